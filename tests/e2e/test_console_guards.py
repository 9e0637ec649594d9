"""Whom the console turns away, and its limits."""
import contextlib
import json
import select
import socket
import ssl
import subprocess
import sys

import pytest
from console import MAKE_CERTIFICATE, TOKEN
from daemon import PATIENCE_S, Robot, wait_until

READS = ["/", "/main.js", "/metrics", "/api/robots", "/api/live", "/api/robots/r1", "/api/robots/r1/maps",
         "/api/maps/site@2", "/api/maps/site@2/changes", "/api/maps/site@2/1/strength/4/0/-1"]
RELOCALIZE = "/api/robots/r1/relocalize"


@pytest.fixture
def lone(web):
    return web("--publish", web.nowhere)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    subprocess.run(MAKE_CERTIFICATE.split(), cwd=folder, check=True, capture_output=True)
    return "--tls-cert", folder / "cert.pem", "--tls-key", folder / "key.pem"


def dial(console, source="127.0.0.1"):
    return socket.create_connection(("127.0.0.1", console.port), PATIENCE_S, (source, 0))


def status_of(connection, text):
    """None if it is closed with no answer."""
    with contextlib.suppress(ConnectionError):
        connection.sendall(text.encode())
        answer = connection.recv(4096)
        return int(answer.split()[1]) if answer else None


def test_strangers_change_nothing_and_foreigners_read_nothing(web, serve, drive, versions):
    daemon = serve(db=versions / "maps.db")
    robot = Robot(daemon, drive)
    robot.place()
    console, read_only = web("-c", daemon.config), web("-c", daemon.config, token=False)
    console.await_robot("r1", map="site")
    before, log = daemon.status(), daemon.log
    own = f"127.0.0.1:{console.port}"
    foreign = [{"Origin": origin} for origin in ("http://evil.example", "null", f"http://{own}.evil.example",
                                                 f"http://127.0.0.1:{console.port + 1}", own, "")]
    foreign += [{"Host": host} for host in ("evil.example", f"localhost.evil.example:{console.port}", "192.0.2.1",
                                            "127.0.0.1:80@evil.example", "127.0.0.1.evil.example", "[::1", "")]
    foreign += [{"Host": "evil.example", "Origin": "http://evil.example"}]
    for command, keys in {"relocalize": {}, "set_pose": drive.start, "use_map": {"map": "other"}}.items():
        path = f"/api/robots/r1/{command}"
        for token in (None, "", "wrong" * 5, TOKEN[:-1], TOKEN + "x"):
            assert console.ask(path, keys, token).status == 401
        for headers in [*foreign, {"Sec_Fetch_Site": "cross-site"}]:
            assert console.ask(path, keys, TOKEN, **headers).status == 403, headers
        assert console.ask(f"{path}?token={TOKEN}", keys).status == 401
        assert console.ask(path, token=TOKEN).status == console.ask(path, keys, TOKEN, "PUT").status == 405
        assert read_only.ask(path, keys, TOKEN).status == 403
    for path in READS:
        console.get(path, Origin=f"http://{own}")
        for headers in foreign:
            reply = console.ask(path, token=TOKEN, **headers)
            assert (reply.status, set(json.loads(reply.body))) == (403, {"ok", "error"}), (path, headers)
    assert console.ask("/api/live", Sec_Fetch_Site="same-site").status == 403
    assert "refused POST /api/robots/r1/relocalize from 127.0.0.1" in console.log and TOKEN not in console.log
    assert console.log.count("refused") < 20 + PATIENCE_S

    after = robot.go(5)[-1]
    assert (after["state"], after["map"], after["resets"]) == ("tracking", "site", before["resets"])
    assert "relocalize" not in daemon.log[len(log):]
    console.get(RELOCALIZE, body={}, token=TOKEN, Origin=f"http://{own}")
    assert robot.go(1)[0]["state"] != "tracking"


def test_its_own_names_are_let_in(web):
    console = web("--publish", web.nowhere, "--host", "Fleet.example")
    for host in ("localhost:9000", "LOCALHOST", "[::1]:7080", "fleet.example"):
        console.get("/api/live", Host=host, Origin=f"https://{host}")


def test_every_reply_carries_the_policy_and_no_path_opens_a_file(lone):
    for path, status in {"/": 200, "/api/live": 200, "/../../../../etc/passwd": 404, "/%2e%2e/meson.build": 404,
                         "/meson.build": 404, "/api/robots/<b>%0a%ff": 404, "/api/maps/..@1": 400}.items():
        reply = lone.ask(path)
        policy = reply.headers["Content-Security-Policy"]
        assert reply.status == status and "default-src 'none'" in policy and "unsafe" not in policy
        assert reply.headers["X-Content-Type-Options"] == "nosniff"
        assert not any(name.startswith("Access-Control") for name in reply.headers)


def test_tls_and_a_viewers_token(web, certificate, short_tmp):
    viewer = "a-token-for-viewers-only"
    (short_tmp / "viewer").write_bytes(f"\r\n {viewer} \r\n".encode("utf-8-sig"))
    console = web("--publish", web.script(r1={}).endpoint, *certificate, "--viewer-token-file", short_tmp / "viewer")
    with dial(console) as plain:
        plain.sendall(b"GET /api/live HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with contextlib.suppress(ConnectionError):
            assert not plain.recv(4096).startswith(b"HTTP")
    console.tls = ssl.create_default_context(cafile=certificate[1])
    wait_until(lambda: b"<li>r1" in console.get("/", token=viewer))
    assert b"<li>r1" not in console.get("/")
    assert {console.ask(path).status for path in READS[2:]} == {401}
    assert [console.get("/api/live", token=token)["operator"] for token in (viewer, TOKEN)] == [False, True]
    assert console.ask(RELOCALIZE, {}, viewer).status == 401
    assert console.ask("/api/live", token=viewer, Origin=f"http://localhost:{console.port}").status == 403


def test_listening_further_takes_tls_and_a_token_or_the_flag(web, mflctl, certificate):
    apart = ["unshare", "--map-root-user", "--net"]
    if subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("this machine does not permit a network namespace")
    apart += ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    for options in ((), certificate, ("--token-file", web.token_file)):
        for listen in ("0.0.0.0:0", "*:0", "[::]:0"):
            done = subprocess.run([*apart, mflctl, "web", "--publish", web.nowhere, "--listen", listen, *options],
                                  capture_output=True, text=True, timeout=PATIENCE_S)
            assert done.returncode == 2 and "--insecure" in done.stderr

    client = ("import http.client as h, ssl, sys; c = h.HTTPConnection('localhost', sys.argv[1]) if not sys.argv[2:] "
              "else h.HTTPSConnection('localhost', sys.argv[1], context=ssl.create_default_context(cafile=sys.argv[2]))"
              "; c.request('GET', '/metrics'); print(c.getresponse().status)")
    for options, trusted, status in ((certificate, [certificate[1]], 401), (["--insecure"], [], 200)):
        console = web("--publish", web.nowhere, *options, listen="0.0.0.0:0", wrapper=apart)
        inside = ["nsenter", f"--target={console.process.pid}", "--user", "--net", "--preserve-credentials"]
        answer = subprocess.check_output([*inside, sys.executable, "-c", client, str(console.port), *trusted])
        assert int(answer) == status


def test_bad_options_are_refused_with_their_cause(mflctl, web, lone, certificate, short_tmp):
    (short_tmp / "short").write_text("secret\n")
    for options, status, cause in [
        (["--token-file", short_tmp / "short"], 1, "16 to 256"),
        (["--token-file", short_tmp / "absent"], 1, "absent"),
        (["--token-file", web.token_file, "--viewer-token-file", web.token_file], 1, "give each its own"),
        (certificate[:2], 2, "go together"),
        ([*certificate[:3], certificate[1]], 1, "a pair in PEM"),
        (["--db", short_tmp / "absent"], 1, "absent"),
        (["--listen", "7080"], 2, "HOST:PORT"),
        (["--listen", "localhost:65536"], 2, "HOST:PORT"),
        (["--listen", f"localhost:{lone.port}"], 1, "in use"),
    ]:
        listen = [] if "--listen" in options else ["--listen", "127.0.0.1:0"]
        assert cause in mflctl("web", "--publish", web.nowhere, *listen, *options, status=status, timeout=60).stderr


def test_sizes_are_refused_before_the_rest_is_sent(lone):
    post = f"POST {RELOCALIZE} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {TOKEN}\r\n"
    get = "GET /api/live HTTP/1.1\r\nHost: localhost\r\n"
    for text, statuses in {
        f"{post}Content-Length: 4096\r\n\r\n{'{}':4096}": {404},
        f"{post}Content-Length: 4097\r\n\r\n": {413},
        f"{post}Content-Length: {10 ** 30}\r\n\r\n": {413},
        f"{post}Transfer-Encoding: chunked\r\n\r\n": {411},
        f"{post}Content-Length: 4000\r\n\r\n{'[' * 4000}": {400},
        f"{get}X: {'x' * 8000}\r\n\r\n": {200},
        f"{get}X: {'x' * 8200}\r\n\r\n": {431},
        f"{get}X: {'x' * 100000}": {431, None},
        f"GET /{'x' * 100000}": {414, None},
        "GET / HTTP/1.0\r\n\r\n": {403},
    }.items():
        with dial(lone) as connection:
            assert status_of(connection, text) in statuses, text[:200]


def test_rates_are_limited_for_each_address(lone):
    request = "GET /icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\n"

    def flood():
        answers = b""
        with dial(lone) as connection, contextlib.suppress(ConnectionError):
            connection.sendall((request * 1500 + request.replace("Host", "Connection: close\r\nHost")).encode())
            while more := connection.recv(1 << 20):
                answers += more
        return answers
    assert flood().count(b"200 OK") >= 400
    wait_until(lambda: b"429 Too Many" in flood() or "too many requests" in lone.log)
    with dial(lone, "127.0.0.2") as other:
        assert status_of(other, request) == 200

    wait_until(lambda: lone.ask(RELOCALIZE, {}, TOKEN).body.count(b"too many commands"))
    wait_until(lambda: lone.ask(RELOCALIZE, {}, TOKEN).status == 404)


def test_connections_are_limited_and_dawdlers_are_dropped(lone):
    request = "HEAD /icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with contextlib.ExitStack() as stack:
        held = []
        for source in ("127.0.0.2", "127.0.0.3"):
            held += [stack.enter_context(dial(lone, source)) for _ in range(128)]
            assert status_of(held[-1], request) == 200
            assert status_of(stack.enter_context(dial(lone, source)), request) is None
        assert status_of(stack.enter_context(dial(lone)), request) is None

        def dropped():  # A byte now and then keeps it from being silent.
            with contextlib.suppress(ConnectionError):
                held[0].send(b"G")
                return select.select([held[0]], [], [], 0.5)[0]
            return True
        wait_until(dropped)

        def let_in():
            with dial(lone) as connection:
                return status_of(connection, request) == 200
        wait_until(let_in)


def test_a_reader_that_has_stopped_holds_up_nobody(web):
    script = web.script(**{f"r{i}": {"advice": "x" * 1000} for i in range(20)})
    console = web("--publish", script.endpoint)
    console.await_robot("r19", state="tracking")
    with dial(console, "127.0.0.2") as stopped:
        stopped.sendall(b"GET /api/robots HTTP/1.1\r\nHost: localhost\r\n\r\n" * 500)
        script.robots["r0"] = {"state": "lost"}
        console.await_robot("r0", state="lost")


def test_robots_past_the_limit_are_counted_and_left(web):
    script = web.script(**{f"r{i}": {} for i in range(2050)})
    script.period_s = 0.5
    console = web("--publish", script.endpoint)

    def full():
        metrics = console.metrics()
        return metrics["mfld_console_robots"] == 2048 and metrics["mfld_console_ignored_messages_total"] > 0
    wait_until(full)
