"""A real `mflctl web` for tests, and what feeds it: robots that drive on by themselves, or a scripted daemon."""
import contextlib
import http.client
import json
import re
import subprocess
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from daemon import PATIENCE_S, message, wait_until

TOKEN = "0123456789abcdef-operator"
MAKE_CERTIFICATE = ("openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost "
                    "-addext subjectAltName=DNS:localhost -keyout key.pem -out cert.pem")
MARKUP = '<img src=x onerror="document.title=1"><b>bold</b></script>&amp; "\\'


class Client:
    def __init__(self, port):
        self.port, self.tls = port, None

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection("localhost", self.port, timeout=PATIENCE_S, context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)

    def ask(self, path, body=None, token=None, method=None, **headers):
        """With a body, which is bytes or else sent as JSON, it is a POST."""
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        if token is not None:
            headers["Authorization"] = f"Bearer {token}"
        data = body if body is None or isinstance(body, bytes) else json.dumps(body).encode()
        with contextlib.closing(self.connect()) as connection:
            connection.request(method or ("GET" if body is None else "POST"), path, data, headers)
            reply = connection.getresponse()
            return SimpleNamespace(status=reply.status, headers=reply.headers, body=reply.read())

    def get(self, path, **options):
        reply = self.ask(path, **options)
        assert reply.status == 200, reply.body
        return json.loads(reply.body) if reply.headers["Content-Type"] == "application/json" else reply.body

    def robots(self):
        return {row["robot"]: row for row in self.get("/api/live")["robots"]}

    def await_robot(self, name, **wanted):
        def seen():
            row = self.robots().get(name, {})
            return wanted.items() <= row.items() and row
        return wait_until(seen, f"{name} to have {wanted}")

    def metrics(self):
        lines = self.get("/metrics").decode().splitlines()
        return {line.rpartition(" ")[0]: float(line.rpartition(" ")[2]) for line in lines if line[0] != "#"}


class Console(Client):
    def __init__(self, command, log_path):
        self.log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, stderr=log, text=True)
        found = re.search(r"https?://\S+:(\d+)/", self.process.stdout.readline())
        assert found, self.log
        self.url = found[0]
        super().__init__(int(found[1]))

    @property
    def log(self):
        return self.log_path.read_text()

    def close(self):
        """Fails if it died by itself or does not stop cleanly."""
        with self.process:
            if self.process.returncode is None:
                self.process.terminate()
                assert self.process.wait(PATIENCE_S) == 0, self.log


class Background:
    """Publishes the messages of `beat` again and again, from a thread of its own, unless `paused`."""

    def __init__(self, endpoint, period_s):
        self.endpoint, self.period_s, self.paused, self.over = endpoint, period_s, False, threading.Event()
        self.socket = zmq.Context.instance().socket(zmq.PUB)
        self.socket.linger, self.socket.sndhwm = 0, 5000
        self.socket.bind(endpoint)
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def run(self):
        due = time.monotonic()
        while not self.over.wait(max(0, (due := due + self.period_s) - time.monotonic())):
            for each in [] if self.paused else self.beat():
                self.socket.send(each)

    def close(self):
        self.over.set()
        self.thread.join()
        self.socket.close()


class Traffic(Background):
    """Drives a daemon's robots at half the log's rate. Those in `carried` see a field that the map does not have."""

    def __init__(self, daemon, drive):
        self.drive, self.t, self.carried = drive, 1000.0, set()
        self.steps = {name: drive.swing * (1 + i) // 4 for i, name in enumerate(daemon.robots)}
        super().__init__(daemon.input, 2 * drive.period_s)

    def beat(self):
        self.t += self.period_s
        for name in self.steps:
            self.steps[name] += 6 if name in self.carried else 2
            readings = np.array(self.drive.at(self.drive.readings, self.steps[name]))
            yield message(f"mag/{name}", t=self.t, b=(readings[::-1] if name in self.carried else readings).tolist())

    def place_of(self, name):
        return self.drive.pose_at(self.steps[name])["p"]


class Script(Background):
    """Stands in for a daemon that says what a real one would not. `robots` has each one's changes to a good status,
    whose poses advance unless `poses` is among them; `extra` has whole messages."""

    def __init__(self, endpoint, robots):
        self.robots, self.extra, self.count = robots, [], 0
        super().__init__(endpoint, 0.05)

    def beat(self):
        self.count += 1
        for name, keys in list(self.robots.items()):
            flow = {"state": "flowing", "age_s": 0, "rate_hz": 100, "poses": keys.get("poses", self.count)}
            yield message(f"status/{name}", **{
                "robot": name, "state": "tracking", "reason": "good_fit", "map": "made", "map_version": 1,
                "p": [2, 3, 0], "q": [0, 0, 0, 1], "bound_m": 0.1, "misfit": 1, "input": flow, **keys})
        yield from self.extra


@pytest.fixture
def web(mflctl, short_tmp):
    """web(*options) starts a console on a free port; web.drive and web.script start what feeds it."""
    with contextlib.ExitStack() as stack:
        def kept(thing):
            return stack.enter_context(contextlib.closing(thing))

        def start(*options, token=True, listen="127.0.0.1:0", wrapper=()):
            command = [*wrapper, mflctl, "web", "--listen", listen, *options]
            log_path = short_tmp / f"web{len(list(short_tmp.iterdir()))}.log"
            return kept(Console(command + ["--token-file", start.token_file] * token, log_path))

        start.token_file = short_tmp / "token"
        start.token_file.touch(0o600)
        start.token_file.write_text(TOKEN + "\n")
        start.nowhere = f"ipc://{short_tmp}/nowhere"
        start.drive = lambda daemon, drive: kept(Traffic(daemon, drive))
        start.script = lambda **robots: kept(Script(f"ipc://{short_tmp}/script", robots))
        yield start
