"""mflctl hub, top and rollout, over several daemons."""
import fcntl
import json
import os
import pty
import select
import signal
import struct
import subprocess
import termios

import pytest
import zmq
from clients import PATIENT, loopback
from daemon import Robot, message, wait_until

QUICK = ("--count", 0, "--interval", 0.05)


def fleet_file(path, robots):
    path.write_text("".join(f"[robot {name}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
                            for name, keys in robots.items()))
    return path


@pytest.mark.threads
def test_chained_hubs_carry_every_pose_and_outlive_a_daemon(background, serve, drive, short_tmp):
    first, second = serve(["r1", "r10"]), serve(["r2"])
    inner, outer = loopback(), f"ipc://{short_tmp}/outer"
    hubs = [background("hub", inner, second.publish, "--bind", outer),
            background("hub", first.publish, first.publish, "--bind", inner)]
    bus = first.subscribe("pose/r1 ", "pose/r2 ", "status/", endpoint=outer)
    for name, daemon in (("r1", first), ("r2", second)):
        bus.next(f"status/{name}")
        assert [pose["seq"] for pose in Robot(daemon, drive, name, bus=bus).go(200)] == list(range(1, 201))

    first.stop()
    hubs[1].until(lambda: f"lost {first.publish}" in hubs[1].err)
    first.robots["r3"] = first.robots["r1"]
    first.write_config()
    first.start()
    bus.next("status/r3")
    for hub in hubs:
        hub.finish(signal=signal.SIGTERM)
    assert not (short_tmp / "outer").exists()


def test_a_hub_has_keys_on_both_sides_and_retries_a_refusal(background, mflctl, serve_with_keys, keys):
    daemon, endpoint = serve_with_keys(), loopback()
    keys.admit("reader")
    source = daemon.tcp_publish.replace("127.0.0.1", "localhost")
    fleet = fleet_file(keys.folder / "fleet.conf", {"r1": {"publish": source, "server_key": "server.pub"}})
    hub = background("hub", "--fleet", fleet, "--key", keys.secret("hub"), "--authorized-keys", keys.list,
                     "--bind", endpoint)
    hub.until(lambda: f"access to {source} is denied" in hub.err)
    keys.admit("reader", "hub")
    assert "denied" in mflctl("top", "--publish", endpoint, *keys.options("stranger", "hub"), status=1).stderr
    assert "wants keys" in mflctl("watch", "--publish", endpoint, *PATIENT, status=1).stderr
    top = background("top", "--json", *QUICK, "--publish", endpoint, *keys.options("reader", "hub"))
    assert top.until(lambda: top.objects and top.objects[-1])[0]["robot"] == "r1"
    assert "refused key" in hub.finish(signal=signal.SIGINT).err


def test_a_hub_returns_to_a_source_that_sent_too_much(background, mock, short_tmp):
    source, endpoint = mock(zmq.XPUB)
    background("hub", endpoint, "--bind", f"ipc://{short_tmp}/hub")
    watch = background("watch", "--json", "--count", 1, "--publish", f"ipc://{short_tmp}/hub", *PATIENT)
    assert source.recv() == b"\1pose/"
    source.send(b"pose/r1 " + bytes(70000))
    assert [source.recv(), source.recv()] == [b"\0pose/", b"\1pose/"]
    source.send(message("pose/r1", t=1, seq=7, state="lost", resets=0))
    assert watch.finish().objects[0]["seq"] == 7


def test_a_hub_asks_for_a_topic_only_while_someone_wants_it(background, mock, short_tmp):
    source, endpoint = mock(zmq.XPUB)
    background("hub", endpoint, "--bind", f"ipc://{short_tmp}/hub")
    readers = [source.context.socket(zmq.SUB) for _ in range(2)]
    for i, reader in enumerate(readers):
        reader.connect(f"ipc://{short_tmp}/hub")
        reader.subscribe("pose/")
        reader.subscribe(f"status/r{i} ")
        while source.recv() != f"\1status/r{i} ".encode():
            pass
    for reader in readers:
        reader.close(0)
    assert {source.recv() for _ in range(3)} == {b"\0pose/", b"\0status/r0 ", b"\0status/r1 "}


def test_a_hub_refuses_what_would_do_harm(mflctl, mock, short_tmp):
    _, taken = mock(zmq.PUB)
    source = f"ipc://{short_tmp}/source"
    assert "already in use" in mflctl("hub", source, "--bind", taken, status=1).stderr
    assert "circle" in mflctl("hub", source, "--bind", source, status=2).stderr
    assert "--fleet" in mflctl("hub", "--bind", source, status=2).stderr


@pytest.mark.parametrize("text, cause", [
    ("[robot r1]\ncontorl = ipc://x\n", "fleet.conf:2: unknown key 'contorl'"), ("[daemon]\n", "fleet.conf:1"),
    ("[robot r1]\ncontrol = 7002\n", "not an endpoint"), ("[robot r1]\n", "has no 'control'"),
    ("; none\n", "fleet.conf"), ("[robot r1]\n[robot r1]\n", "fleet.conf:2"),
])
def test_a_faulty_fleet_file_is_refused_with_its_place(mflctl, tmp_path, text, cause):
    (tmp_path / "fleet.conf").write_text(text)
    assert cause in mflctl("rollout", __file__, "--fleet", tmp_path / "fleet.conf", status=1).stderr


def test_top_shows_each_robot_and_who_has_gone_silent(background, serve, placed, drive, tmp_path):
    daemon = serve(placed("r1", "r2"))
    robot = Robot(daemon, drive)
    robot.track()
    options = ("--fleet", fleet_file(tmp_path / "fleet.conf", {"r9": {}}), "-c", daemon.config, "--silent-after", 1.5)
    top = background("top", *QUICK, *options, *PATIENT)

    def row(name):
        return next((line.split() for line in top.out.splitlines()[::-1] if line.startswith(name)), ["", ""])

    wait_until(lambda: robot.go(1) and row("r1")[1] == "tracking" and row("r2")[1] == "searching")
    assert row("r1")[8:10] == ["site@1", "7/7"] and row("r9")[-2:] == ["never", "heard"]
    top.until(lambda: row("r1")[1] == "STALLED")
    assert top.out.rpartition("Robots: ")[2].startswith("0 tracking")
    daemon.kill()
    top.until(lambda: row("r1")[1] == "SILENT" and "0 tracking, 0 not, 3 silent" in top.out)
    assert row("r1")[-5:-3] == ["last", "heard"]
    top.finish(signal=signal.SIGINT)


def test_watch_fits_80_columns_and_keeps_what_matters(background, mock):
    bus, endpoint = mock(zmq.XPUB)
    watch = background("watch", "--rate", 0, "--count", 4, "--publish", endpoint, *PATIENT)
    assert {bus.recv(), bus.recv()} == {b"\1event/", b"\1pose/"}
    pose = {"t": 1.7e9, "seq": 1, "resets": 0, "p": [-123.456, 4, 0], "q": [0, 0, 1, 0], "vel": [1, 0, 0],
            "omega": [0, 0, 0], "cov": [0.01] * 36, "bound_m": 0.121, "state": "degraded", "reason": "field_changed"}
    words = "the field has changed " * 8 + "µ" * 100
    bus.send(message("event/r1", message=words))
    bus.send(message("pose/r1", **{**pose, "t": 12, "state": "tracking"}))
    bus.send(message("pose/r1", **pose))
    bus.send(message("pose/" + "long" * 15 + "7", **pose))
    bus.send(message("pose/r1", **{**pose, "t": 1e300, "p": [1e30, 1e30, 1e30], "reason": "x" * 30}))
    lines = watch.finish().out.splitlines()
    assert max(map(len, lines)) <= 80 and "".join("".join(lines[:-4]).split()) == "r1event:" + "".join(words.split())
    assert lines[-4] == "r1 t 12.00 tracking  x -123.46 y   4.00 z  0.00 yaw  180 within 0.13 m 1.00 m/s"
    assert "x -123.46" in lines[-3] and lines[-3].endswith("within 0.13 m (field_changed)")
    assert "long7 degraded" in lines[-2] and "within 0.13 m" in lines[-2] and "degraded" in lines[-1]


def test_top_fits_a_terminal_and_puts_trouble_first(background, mock):
    bus, endpoint = mock(zmq.XPUB)
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 10, 50, 0, 0))
    background("top", "--interval", 0.05, "--silent-after", 600, "--publish", endpoint, *PATIENT, stdout=terminal)
    os.close(terminal)
    bus.recv()
    for i in range(30):
        bus.send(message(f"status/r{i}", state="lost\a" if i == 17 else "tracking", input={"state": "flowing"},
                         map="m" * 60, map_version=1))
    shown = b""
    while b"and 25 more" not in shown:
        assert select.select([screen], [], [], 60)[0]
        shown += os.read(screen, 4096)
    os.close(screen)
    lines = shown.partition(b"and 25 more")[0].decode().rpartition("\x1b[J")[2].splitlines()
    assert [line.split()[0] for line in lines[3:]] == ["r17", "r0", "r1", "r2", "r3"]
    assert max(map(len, lines)) == 50 and b"\a" not in shown


@pytest.mark.threads
def test_a_rollout_reports_on_each_robot(mflctl, serve, serve_with_keys, keys, versions, mock, short_tmp):
    shared, guarded, third = serve(["r1", "r2", "spared"]), serve_with_keys(["r3"]), serve(["r4", "r5"])
    fleet = fleet_file(keys.folder / "fleet.conf", {
        "mixed": {"control": mock(zmq.PUB)[1]}, "r1": {"control": shared.control},
        "r3": {"control": guarded.tcp_control, "server_key": '"' + keys.lines["server"].split()[1] + '"'},
        "typo": {"control": shared.control}, "r2": {"control": shared.control}})

    done = mflctl("rollout", versions / "site@2.map", third.control, "--fleet", fleet, "--key", keys.secret("operator"),
                  "--json", *PATIENT, status=1)
    rows = json.loads(done.stdout)["robots"]
    outcomes = {row["robot"]: row.get("map_version") or row["error"]["code"] for row in rows}
    assert outcomes == {"mixed": "denied", "typo": "not_found", "r1": 2, "r2": 2, "r3": 2, "r4": 2, "r5": 2}
    assert "2 of 7 failed" in done.stderr
    shared.ask("reload")
    assert [shared.status(name)["map_version"] for name in ("r1", "r2", "spared")] == [2, 2, 1]

    back = ("rollout", "site@1", "--db", shared.db, third.control, "--fleet", fleet, *PATIENT)
    assert "uses site@1" in mflctl(*back, "-r", "r1", "-r", "r5").stdout
    assert [daemon.status(name)["map_version"] for daemon, name in ((shared, "r1"), (third, "r4"), (third, "r5"))] == [
        1, 2, 1]
    refused = mflctl.json(*back, "-r", "r3", "-r", "r99", "--key", keys.secret("reader"), status=1)["robots"]
    assert [(row["robot"], row["error"]["code"]) for row in refused] == [("r3", "denied"), ("r99", "not_found")]
    assert "FAILED: nothing answers" in mflctl("rollout", shared.db, f"ipc://{short_tmp}/none", status=1).stdout


@pytest.mark.opt_in
def test_the_benchmark_runs_every_part(source_dir, build_dir):
    parts = ["latency", "fleet", "workers", "overload", "footprint", "soak"]
    printed = subprocess.check_output([source_dir / "tests/bench/fleet/run", "--quick", "--only", *parts], text=True,
                                      env={**os.environ, "MFLD_BUILD": build_dir})
    assert all(f"\n{part}: " in printed for part in parts)
