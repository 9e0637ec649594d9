"""mflctl doctor, with real sockets, a pty, a database and a daemon."""
import contextlib
import itertools
import os
import shutil
import threading
import tty

import daemon
import msgpack
import numpy as np
import pytest
import zmq

CONFIG = """[daemon]
database = maps.db
publish = ipc://pose
control = ipc://control
[robot r1]
rig = rig.conf
map = site
input = ipc://input
"""
# The doctor stops listening once it has enough frames, so only silence takes as long as it is given.
PATIENT_S, BRIEF_S = 60, 0.1


@contextlib.contextmanager
def repeating(action):
    """Calls action(0), action(1) and so on, in the background."""
    done = threading.Event()

    def repeat():
        for index in itertools.takewhile(lambda _: not done.wait(0.001), itertools.count()):
            action(index)

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class Robot:
    """A sound set-up, for a test to spoil. It stands where the site's drive starts."""

    def __init__(self, folder, site, mflctl):
        self.folder, self.mflctl, self.config = folder, mflctl, folder / "mfld.conf"
        self.config.write_text(CONFIG)
        self.rig = shutil.copy(site.rig, folder / "rig.conf")
        self.db = shutil.copy(site.db, folder / "maps.db")
        count = site.rig.read_text().count("[sensor")
        rows = np.loadtxt(site.log, delimiter=",", skiprows=1, max_rows=50)
        self.readings = rows[:, 1:1 + 3 * count].reshape(len(rows), count, 3)

    def edit(self, path, old, new):
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))

    @contextlib.contextmanager
    def sending(self, spoil=lambda frame: frame, name="r1", aids=None):
        with zmq.Context() as context, context.socket(zmq.PUB) as socket:
            socket.linger = 0
            socket.bind(f"ipc://{self.folder}/input")

            def send(index):
                frame = spoil({"t": index / 100, "b": self.readings[index % len(self.readings)].copy()})
                socket.send(f"mag/{name} ".encode() + msgpack.packb(frame, default=np.ndarray.tolist))
                for topic, keys in (aids or {}).items():
                    late = {"t": frame["t"] - keys.get("late_s", 0)}
                    socket.send(f"{topic}/{name} ".encode() + msgpack.packb({**keys, **late}))

            with repeating(send):
                yield

    def findings(self, *options, listen=BRIEF_S):
        """Lines of 'level subject: message fix'."""
        result = self.mflctl.json("doctor", "-c", self.config, "--listen", listen, *options, status=None)
        assert result["ok"] == all(finding["level"] != "problem" for finding in result["findings"])
        return ["{level} {subject}: {message} {fix}".format(**finding) for finding in result["findings"]]

    def expect(self, start, *parts, options=(), listen=BRIEF_S):
        findings = self.findings(*options, listen=listen)
        assert any(f.startswith(start) and all(part in f for part in parts) for f in findings), "\n".join(findings)

    def expect_in_time(self, start, *parts):
        """For input that yields no frame: listens ever longer, until the sender has been heard."""
        for listen in (0.3, 2, 10):
            with contextlib.suppress(AssertionError):
                return self.expect(start, *parts, listen=listen)
        self.expect(start, *parts, listen=PATIENT_S)


@pytest.fixture
def robot(short_tmp, site, mflctl):
    return Robot(short_tmp, site, mflctl)


def test_a_sound_robot_passes(robot, mflctl):
    robot.edit(robot.config, "[daemon]", "[daemon]\nstate_dir = not/made/yet")
    with robot.sending():
        lines = mflctl("doctor", "-c", robot.config, "--listen", PATIENT_S).stdout.splitlines()
    assert lines[-1] == "0 problems, 1 warning"
    assert any("daemon: it is not running" in line for line in lines)
    assert any(line.startswith("ok") and "r1 input: frames come at 100 Hz" in line for line in lines)


def test_all_faults_are_told_at_once(robot, mflctl):
    robot.edit(robot.rig, "position", "postion")
    robot.edit(robot.config, "map = site", "map = hall")
    robot.edit(robot.config, "ipc://pose", "ipc://absent/pose")
    text = mflctl("doctor", "-c", robot.config, status=1).stdout
    assert "did you mean 'position'" in text and "hall" in text and "absent, does not exist" in text
    assert "3 problems" in text and text.count("fix:") == 4


def test_faults_of_the_configuration(robot):
    robot.edit(robot.config, "[daemon]", "[daemon]\nsecret_key = absent.key")
    robot.expect("problem configuration", "mfld.conf:2", "absent.key")
    robot.edit(robot.config, "database", "data\x1b[2Jbase")
    robot.expect("problem configuration", "mfld.conf:3", "unknown key", "\\x1b")


def test_faults_of_the_map(robot):
    robot.edit(robot.rig, "position = 0 0 0.3", "position = 0 0 1.9")
    robot.expect("problem map", "height of sensor m0")
    os.truncate(robot.db, robot.db.stat().st_size // 2)
    robot.expect("problem map", "mflctl map verify")
    robot.db.unlink()
    robot.expect("problem map", "mflctl map build")
    assert not robot.db.exists()


def test_sensors_in_one_place(robot):
    robot.rig.write_text("[rig]\nmotion = planar\n[sensor a]\nposition = 0 0 0.3\n[sensor b]\nposition = 0 0 0.3\n")
    robot.expect("warning rig", "a and b are in the same place")


def test_permissions_of_the_daemons_user(robot):
    options = ["--user", "nobody"]
    robot.expect("problem permissions", "nobody may not read the rig", f"mode of {robot.folder},", options=options)
    robot.folder.chmod(0o777)
    robot.config.chmod(0o644)
    robot.db.chmod(0o666)
    robot.rig.chmod(0o600)
    (problem,) = [f for f in robot.findings(*options) if "permissions" in f and not f.startswith("ok")]
    assert f"mode of {robot.rig}," in problem


def set_sensor(frame, change):
    readings = list(frame["b"])
    return {**frame, "b": [readings[0], change(readings[1]), *readings[2:]]}


@pytest.mark.parametrize("spoil, expected", [
    (lambda f: {**f, "b": f["b"] * 1e-6}, ["problem input", "likely unit is T"]),
    (lambda f: {**f, "t": f["t"] * 1e6}, ["problem input", "send t in seconds"]),
    (lambda f: {**f, "t": 0}, ["problem input", "repeat a time"]),
    (lambda f: {**f, "t": f["t"] * 20}, ["warning input", "5.0 Hz"]),
    (lambda f: set_sensor(f, lambda b: None), ["problem input", "sensor m1 is missing"]),
    (lambda f: set_sensor(f, lambda b: [20, 0, -40]), ["warning input", "sensor m1 gave the same reading"]),
    (lambda f: set_sensor(f, lambda b: b * [1, -1, -1]), ["warning input", "sensor m1 shows", "rpy_deg"]),
], ids=["tesla", "microseconds", "no clock", "slow", "missing", "frozen", "upside down"])
def test_faults_of_the_frames(robot, spoil, expected):
    with robot.sending(spoil):
        robot.expect(*expected, listen=PATIENT_S)


@pytest.mark.parametrize("aids, expected", [
    ({"odom": {"v": 1, "w": 0.5, "late_s": 0.2}}, ["ok odometry", "100 Hz"]),
    ({"odom": {"v": 1, "w": 29}}, ["problem odometry", "degrees"]),
    ({"odom": {"v": 800, "w": 0}}, ["problem odometry", "metres per second"]),
    ({"odom": {"v": 1, "w": 0, "vy": 0.5}}, ["warning odometry", "planar"]),
    ({"odom": {"v": 1, "w": 0, "late_s": 5}}, ["problem odometry", "5 s behind"]),
    ({"imu": {"w": [0, 0, 0.5], "a": [0, 0, 9.8]}}, ["ok imu", "100 Hz"]),
    ({"imu": {"w": [0, 0, 29]}}, ["problem imu", "degrees"]),
    ({"imu": {"w": [0, 0, 0], "a": [0, 0, 1]}}, ["problem imu", "looks like g"]),
    ({"imu": {"w": [0, 0, 0], "a": [0, 0, -9.8]}}, ["problem imu", "180 degrees", "[imu]"]),
    ({"imu": {"w": 0}}, ["warning input", "the IMU"]),
])
def test_faults_of_the_aids(robot, aids, expected):
    with robot.sending(aids=aids):
        robot.expect(*expected, listen=PATIENT_S)


def test_why_no_frames_come(robot):
    robot.expect("problem input", "nothing came", "start the sensors' driver")
    with robot.sending(name="r10"):
        robot.expect_in_time("problem input", "publishes mag/r10, but not mag/r1")
    with robot.sending(lambda frame: {**frame, "b": frame["b"][:2]}):
        robot.expect_in_time("problem input", "a frame has 2 sensors")


def test_with_a_running_daemon(serve, drive, mflctl):
    running = serve()
    running.robots["r2"] = running.robots["r1"]
    running.write_config()
    mover = daemon.Robot(running, drive)
    mover.track()

    def findings(*options):
        result = mflctl.json("doctor", "-c", running.config, *options, status=None)
        return {finding["subject"]: finding for finding in result["findings"]}

    with repeating(lambda _: mover.go(1)):
        found = findings("--robot", "r1", "--listen", PATIENT_S)
    assert [found[subject]["level"] for subject in ("daemon", "permissions", "map", "input")] == ["ok"] * 4
    assert found["status"]["robot"] == "r1"
    assert "mflctl reload" in findings("--robot", "r2", "--listen", BRIEF_S)["status"]["fix"]
    daemon.wait_until(lambda: running.status()["input"]["state"] == "stalled")
    stalled = findings("--robot", "r1", "--listen", BRIEF_S)["status"]
    assert "gets no frames" in stalled["message"] and "driver" in stalled["fix"]


def test_each_fault_gets_its_own_fix(serve, mflctl, short_tmp):
    running = serve({"r1": {"map": None, "input": f"serial:{short_tmp}/unplugged"}})
    fixes = {f["subject"]: f["fix"] for f in mflctl.json("doctor", "-c", running.config, status=1)["findings"]}
    assert "set map" in fixes["map"] and "plug the board in" in fixes["status"]


def test_serial_input(robot):
    robot.edit(robot.config, "ipc://input", "serial:port")
    robot.expect("problem input", "plug the board in")
    board, port = os.openpty()
    tty.setraw(port)
    os.set_blocking(board, False)
    (robot.folder / "port").symlink_to(os.ttyname(port))

    def send(index):
        with contextlib.suppress(BlockingIOError):
            os.write(board, ",".join(map(str, robot.readings[index % 50].flat)).encode() + b"\r\n")

    with repeating(send):
        robot.expect_in_time("problem input", "but no frame", "serial_framing")
        robot.edit(robot.config, "serial:port", "serial:port\nserial_framing = text")
        robot.expect("ok input", "frames come", listen=PATIENT_S)
    os.close(board)
    os.close(port)
