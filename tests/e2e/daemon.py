"""A real mfld for tests, spoken to with nothing but ZeroMQ and msgpack.

    def test_something(serve, drive):
        daemon = serve()                      # robot r1 on a private copy of the `site` fixture's map
        robot = Robot(daemon, drive)          # the source of its frames
        pose = robot.place()
        daemon.ask("relocalize")
"""
import contextlib
import csv
import hashlib
import math
import os
import shutil
import signal
import socket
import subprocess
import time

import msgpack
import numpy as np
import pytest
import zmq

PATIENCE_S = 60


def wait_until(condition, what="the condition"):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def message(topic, **keys):
    return topic.encode() + b" " + msgpack.packb(keys)


def ask(control, cmd, error=None, **keys):
    """Returns the reply, which must be a success; or, if `error` names a code, that failure's message."""
    control.send(msgpack.packb({"cmd": cmd, **keys}))
    return expect(control, error)


def expect(control, error=None):
    reply = msgpack.unpackb(control.recv())
    assert reply.get("error", {}).get("code") == error and reply["ok"] == (error is None), reply
    return reply["error"]["message"] if error else reply


class Daemon:
    """`robots` maps each name to its keys and `settings` holds those of [daemon]; a key set to None is left out.
    After changing either, call write_config()."""

    def __init__(self, mfld, folder, robots, **settings):
        self.mfld, self.folder, self.robots = mfld, folder, robots
        self.config, self.db, self.log_path = folder / "mfld.conf", folder / "maps.db", folder / "log"
        self.state_file = folder / "mfld.state/robots.json"
        self.control, self.publish, self.input = (f"ipc://{folder}/{name}" for name in ("control", "pose", "input"))
        # However busy the machine, no frame is dropped unless a test asks for it.
        self.settings = {"control": self.control, "publish": self.publish, "max_delay": 3600, "workers": 2, **settings}
        self.process, self.sockets, self.client = None, [], None
        self.write_config()

    def write_config(self):
        sections = {"daemon": self.settings}
        sections.update({f"robot {name}": {"input": self.input, **keys} for name, keys in self.robots.items()})
        self.config.write_text("".join(
            f"[{title}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items() if value is not None)
            for title, keys in sections.items()))

    def launch(self, env=None, wrapper=()):
        env = {**os.environ, **(env or {})}
        with self.log_path.open("w") as log:
            self.process = subprocess.Popen([*wrapper, self.mfld, "-c", self.config], stderr=log, env=env)
        if self.client:
            self.client.close()
        self.client = self.connect()

    def start(self, **options):
        self.launch(**options)
        self.wait_for_log("is ready")
        return self

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0, self.log

    def kill(self):
        self.process.kill()
        assert self.process.wait() == -signal.SIGKILL, self.log

    def close(self):
        """Fails if the daemon died by itself or does not stop cleanly."""
        try:
            if self.process and self.process.returncode is None:
                self.stop()
        finally:
            if self.process:
                self.process.kill()
            for each in self.sockets:
                each.close()

    @property
    def log(self):
        return self.log_path.read_text()

    def wait_for_log(self, text, times=1):
        def seen():
            assert self.process.poll() is None, self.log
            return self.log.count(text) >= times
        wait_until(seen, f"'{text}' in the log")

    def socket(self, kind, **options):
        """One that is closed with the daemon."""
        made = zmq.Context.instance().socket(kind)
        for name, value in {"linger": 0, "rcvtimeo": 1000 * PATIENCE_S, "reconnect_ivl": 10, **options}.items():
            setattr(made, name, value)
        self.sockets.append(made)
        return made

    def connect(self, endpoint=None, kind=zmq.REQ, **options):
        made = self.socket(kind, **options)
        made.connect(endpoint or self.control)
        return made

    def ask(self, cmd, **keys):
        return ask(self.client, cmd, **keys)

    def status(self, robot=None):
        """Of one robot."""
        (status,) = self.ask("status", robot=robot)["robots"]
        return status

    def subscribe(self, *topics, endpoint=None, **options):
        """Returns once the subscriptions have taken hold: the daemon greets the last with a status."""
        made = self.connect(endpoint or self.publish, zmq.SUB, **{"rcvhwm": 0, **options})
        for topic in (*topics, "status/"):
            made.subscribe(topic)
        made.recv()
        if "status/" not in topics:
            made.unsubscribe("status/")
        return Subscription(made)

    def upload(self, data, sha256=None):
        """A push, short of its commit. Returns the transfer."""
        begun = self.ask("push_begin", size=len(data), sha256=sha256 or hashlib.sha256(data).hexdigest())
        for offset in range(0, len(data), 32768):
            self.ask("push_chunk", transfer=begun["transfer"], offset=offset, data=data[offset:offset + 32768])
        return begun["transfer"]

    def resident_kib(self):
        with open(f"/proc/{self.process.pid}/statm") as statm:
            return int(statm.read().split()[1]) * os.sysconf("SC_PAGESIZE") // 1024


class Subscription:
    """Sorts what arrives by topic."""

    def __init__(self, subscriber):
        self.socket, self.unread = subscriber, {}

    def take(self, timeout_s=PATIENCE_S):
        """Files one message. False if none came."""
        if not self.socket.poll(1000 * timeout_s):
            return False
        topic, _, payload = self.socket.recv().partition(b" ")
        self.unread.setdefault(topic.decode(), []).append(msgpack.unpackb(payload))
        return True

    def next(self, topic, **wanted):
        """The next message on that topic with these values, skipping others."""
        deadline = time.monotonic() + PATIENCE_S
        while time.monotonic() < deadline:
            if not self.unread.get(topic):
                self.take(1)
            elif wanted.items() <= (found := self.unread[topic].pop(0)).items():
                return found
        pytest.fail(f"nothing came on {topic} with {wanted}")


class Drive:
    """A log and its truth, made endless: it swings smoothly from one end to the other and back."""

    def __init__(self, log, truth):
        with log.open() as file:
            header, *rows = csv.reader(file)
        table = np.array(rows, dtype=float)
        poses = np.loadtxt(truth)
        times = table[:, header.index("t")]
        self.period_s = float(np.median(np.diff(times)))
        self.readings = table[:, [name[-2:] in ("_x", "_y", "_z") for name in header]].reshape(len(rows), -1, 3)
        self.places = np.column_stack([np.interp(times, poses[:, 0], poses[:, axis]) for axis in (1, 2, 3)])
        self.attitudes = poses[np.searchsorted(poses[:, 0], times).clip(max=len(poses) - 1), 4:]
        self.swing = round(math.pi * len(rows) / 2)  # Steps from end to end.
        self.start = self.pose_at(0)

    def row(self, step):
        return (len(self.readings) - 1.001) * (1 - math.cos(math.pi * step / self.swing)) / 2

    def pose_at(self, step):
        return {"p": self.at(self.places, step), "q": self.attitudes[round(self.row(step))].tolist()}

    def at(self, values, step):
        row = self.row(step)
        return (values[int(row)] * (1 - row % 1) + values[int(row) + 1] * (row % 1)).tolist()


class Robot:
    """Publishes a drive's frames to a daemon and reads their poses. Robots on one endpoint share a `source`."""

    def __init__(self, daemon, drive, name="r1", source=None, bus=None):
        self.daemon, self.drive, self.name = daemon, drive, name
        self.step, self.t, self.steps = drive.swing // 4, 1000.0, {}
        self.source = source or Source(daemon)
        self.bus = bus or daemon.subscribe("pose/", "event/")

    def next_frame(self):
        self.step += 1
        self.t += self.drive.period_s
        self.steps[self.t] = self.step
        return {"t": self.t, "b": self.drive.at(self.drive.readings, self.step)}

    def send(self, frame):
        self.source.send(f"mag/{self.name}", **frame)

    def pose(self, **wanted):
        return self.bus.next(f"pose/{self.name}", **wanted)

    def event(self, kind, **wanted):
        return self.bus.next(f"event/{self.name}", event=kind, **wanted)

    def go(self, count):
        """Drives on by so many frames, each of which must be answered in turn. Returns the poses."""
        poses = []
        while len(poses) < count:
            frames = [self.next_frame() for _ in range(min(count - len(poses), 50))]
            for frame in frames:
                self.send(frame)
            poses += [self.pose() for _ in frames]
            assert [pose["t"] for pose in poses[-len(frames):]] == [frame["t"] for frame in frames]
        return poses

    def error_m(self, pose):
        return math.dist(pose["p"], self.drive.at(self.drive.places, self.steps[pose["t"]]))

    def tracks(self, pose):
        return pose["state"] == "tracking" and self.error_m(pose) < 0.5

    def place(self):
        """Tells the daemon where the robot is, which is quicker than a search. Returns the first pose that tracks."""
        self.daemon.ask("set_pose", robot=self.name, **self.drive.pose_at(self.step))
        return self.track()[-1]

    def track(self):
        """Drives until it tracks, at a pace that leaves time for a search. Returns the poses."""
        poses = []

        def arrived():
            poses.extend(self.go(20))
            return poses[-1]["state"] == "tracking"
        wait_until(arrived, f"{self.name} to track")
        assert self.tracks(poses[-1])
        return poses


class Source:
    """Binds an input, and sends nothing before the daemon listens for it."""

    def __init__(self, daemon, endpoint=None, **options):
        self.socket = daemon.socket(zmq.XPUB, sndhwm=0, **options)
        self.socket.bind(endpoint or daemon.input)
        self.topics = set()

    def send(self, topic, **keys):
        self.send_bytes(topic, message(topic, **keys))

    def send_bytes(self, topic, *parts):
        prefix = topic.encode() + b" "
        while prefix not in self.topics or self.socket.poll(0):
            change = self.socket.recv()
            (self.topics.add if change[0] else self.topics.discard)(change[1:])
        self.socket.send_multipart(parts)


@pytest.fixture(scope="session")
def drive(site):
    return Drive(site.log, site.truth)


@pytest.fixture
def serve(mfld, site, short_tmp):
    """serve(robots, db, start, **settings) makes a Daemon in a folder of its own, with a copy of the database.
    `robots` is as for Daemon, or a list of names; each robot has the site's rig and map unless its keys differ."""
    with contextlib.ExitStack() as stack:
        def make(robots=("r1",), db=site.db, start=True, **settings):
            folder = short_tmp / f"d{len(list(short_tmp.iterdir()))}"
            folder.mkdir()
            keys = robots if isinstance(robots, dict) else dict.fromkeys(robots, {})
            robots = {name: {"rig": site.rig, "map": site.map, **keys[name]} for name in keys}
            daemon = Daemon(mfld, folder, robots, **settings)
            stack.callback(daemon.close)
            if db:
                shutil.copy(db, daemon.db)
            return daemon.start() if start else daemon
        yield make


@pytest.fixture(scope="session")
def versions(mflctl, site, tmp_path_factory):
    """A folder with maps.db, which holds site@1, site@2 (active) and a copy called `other`; and with site@2.map."""
    folder = tmp_path_factory.mktemp("versions")
    db = shutil.copy(site.db, folder)
    mflctl("map", "build", site.map, "--db", db, "--rig", site.rig, site.survey)
    mflctl("map", "export", site.map, "--db", db, "-o", folder / "site@2.map")
    mflctl("map", "import", folder / "site@2.map", "--db", db, "--name", "other")
    return folder
