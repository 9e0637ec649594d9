"""A board on a real pty, into a running mfld. The framings are written here from docs/serial.md."""
import math
import os
import struct
import time
import zlib

import numpy as np
import pytest
from daemon import Source, wait_until
from test_service_aids import recorded_aids

BANNER = b"\x00\xffboot v1.2\r\nfound 7 sensors\r\n"
FRAMINGS = ["binary", "text"]


def binary(sequence, time_us, readings, flags=0):
    payload = np.array(readings, "<f4").tobytes()
    frame = b"\xb7\x4d\x01" + struct.pack("<BHHI", flags, len(payload), sequence % 2**16, time_us % 2**32) + payload
    return frame + struct.pack("<I", zlib.crc32(frame))


def text(sequence, time_us, readings):
    return ",".join([str(time_us % 2**32), *(f"{axis:.2f}" for axis in np.ravel(readings))]).encode() + b"\r\n"


class Cable:
    """Each plugging makes a new pty behind the same link, as udev does in /dev/serial/by-id."""

    def __init__(self, link):
        self.link, self.master = link, None

    def plug(self):
        self.master, device = os.openpty()
        self.link.symlink_to(os.ttyname(device))
        os.close(device)

    def pull(self):
        if self.master is not None:
            self.link.unlink()
            os.close(self.master)
            self.master = None

    def write(self, data):
        while data:
            data = data[os.write(self.master, data):]


class Board:
    """Drives in real time, with a clock that runs 1 % fast and wraps a second after the start. Its bytes go out in
    bunches, as over USB."""

    def __init__(self, daemon, cable, route, encode):
        self.daemon, self.cable, self.route, self.encode = daemon, cable, route, encode
        self.bus, self.step = daemon.subscribe("pose/", "event/"), route.swing // 12
        daemon.ask("set_pose", p=route.at(route.places, self.step), q=route.start["q"])  # A search takes seconds.

    def boot(self):
        self.cable.plug()
        wait_until(lambda: port(self.daemon)["open"], "the port to open")
        self.cable.write(BANNER)
        self.boot_s, self.sequence = time.monotonic(), 0

    def bunch(self):
        frames = []
        for _ in range(4):
            self.step, self.sequence = self.step + 1, self.sequence + 1
            time_us = round(self.sequence * self.route.period_s * 1.01e6) - 10**6
            frames.append(self.encode(self.sequence, time_us, self.route.at(self.route.readings, self.step)))
        time.sleep(max(0, self.boot_s + self.sequence * self.route.period_s - time.monotonic()))
        return frames

    def go(self, bunches, damage=None):
        """Each frame must get a pose, but for the second of each bunch if that is damaged. Returns the poses."""
        poses = []
        for _ in range(bunches):
            frames = self.bunch()
            if damage:
                frames[1] = damage(frames[1])
            self.cable.write(b"".join(frames))
            poses += [self.bus.next("pose/r1") for _ in range(len(frames) - bool(damage))]
        return poses

    def tracks(self, pose):
        """Of the last frame's pose."""
        return pose["state"] == "tracking" and math.dist(pose["p"], self.route.at(self.route.places, self.step)) < 0.2

    def track(self):
        wait_until(lambda: self.tracks(self.go(3)[-1]), "the robot to track")


def port(daemon):
    return daemon.status()["input"]["serial"]


def fault(daemon):
    return daemon.status()["input"]["error"] or ""


@pytest.fixture
def cable(tmp_path):
    cable = Cable(tmp_path / "usb-board-if00")
    yield cable
    cable.pull()


@pytest.fixture
def make_board(serve, drive, cable):
    def make(framing, **keys):
        if framing == "text":
            keys = {"serial_columns": "t_us " + " ".join(f"m{i}" for i in range(drive.readings.shape[1])), **keys}
        daemon = serve({"r1": {"input": f"serial:{cable.link}", "serial_framing": framing, **keys}})
        return Board(daemon, cable, drive, text if framing == "text" else binary)
    return make


def test_a_fast_wrapping_clock_and_bunched_bytes_give_even_host_times(make_board, drive):
    board = make_board("binary")
    board.boot()
    start_s = time.time()
    poses = board.go(25)
    times = np.array([pose["t"] for pose in poses])
    assert start_s < times[0] and times[-1] <= time.time() and (np.diff(times) > 0).all()
    # By arrival, no step would be near the period: three in four would be nothing.
    assert np.mean(abs(np.diff(times) / drive.period_s - 1) < 0.02) > 0.6
    board.track()


@pytest.mark.parametrize("framing", FRAMINGS)
def test_damage_costs_only_the_frames_that_it_hits(make_board, framing):
    board = make_board(framing)
    board.boot()
    # Until the speed and the biases are learned, the bound of a robot that starts on the move hovers about the limit.
    wait_until(lambda: (board.go(3)[-1]["bound_m"] or math.inf) < 0.25, "the bound to settle")
    before = board.daemon.status()["input"]
    for damage in (lambda frame: frame[:30] + bytes([frame[30] ^ 0x80]) + frame[31:],
                   lambda frame: frame[:20] + frame[50:],
                   lambda frame: frame[:40] + bytes(range(14, 256)) + frame[40:]):
        poses = board.go(3, damage)
        assert all(pose["state"] == "tracking" for pose in poses) and board.tracks(poses[-1])
    wait_until(lambda: port(board.daemon)["bad_frames"] == before["serial"]["bad_frames"] + 9, "the errors' count")
    after = board.daemon.status()["input"]
    assert (after["frames"] - before["frames"], after["malformed"] - before["malformed"]) == (27, 9)
    assert after["serial"]["lost_frames"] == (9 if framing == "binary" else 0)


@pytest.mark.parametrize("framing", FRAMINGS)
def test_the_device_comes_late_vanishes_and_returns(make_board, cable, framing):
    board = make_board(framing)
    wait_until(lambda: "No such file" in fault(board.daemon), "the absence to be named")
    board.boot()
    board.track()
    for reopens in (1, 2, 3):
        cable.write(board.bunch()[0][:25])
        cable.pull()
        wait_until(lambda: not port(board.daemon)["open"] and str(cable.link) in fault(board.daemon), "the loss")
        board.boot()
        board.track()
        assert port(board.daemon)["reopens"] == reopens
    held = [os.path.realpath(entry) for entry in os.scandir(f"/proc/{board.daemon.process.pid}/fd")
            if int(entry.name) > 2]
    assert [path for path in held if path.startswith("/dev/pts/")] == [os.path.realpath(cable.link)]


def test_wrong_settings_are_explained_and_a_reload_mends_them(mfld, make_board, cable):
    board = make_board("text", serial_columns=None)
    daemon, keys = board.daemon, board.daemon.robots["r1"]
    board.boot()
    cable.write(board.bunch()[0])
    wait_until(lambda: "22 columns, not 21; see serial_columns" in fault(daemon), "the cause")

    keys["serial_columns"] = "t_us m0 m1"
    daemon.write_config()
    assert "serial_columns lacks m2_x" in mfld("--check", "-c", daemon.config, status=1).stderr

    keys["serial_columns"] += " m2 m3 m4 m5 m6"
    daemon.write_config()
    daemon.ask("reload")
    wait_until(lambda: port(daemon)["open"] and port(daemon)["bytes"] == 0, "the port to open anew")
    cable.write(b"\n")
    board.track()
    daemon.ask("reload")
    assert board.tracks(board.go(3)[-1]) and port(daemon)["reopens"] == 0


@pytest.mark.parametrize("framing", FRAMINGS)
def test_a_board_sends_its_aids(make_board, framing):
    columns = {"serial_columns": "t_us m0 m1 m2 m3 m4 m5 m6 odom_v odom_w odom_vy gyro accel"}
    board = make_board(framing, serial_baud=250000, **(columns if framing == "text" else {}))
    aids, plain = [0.5, 0.25, -0.25, 0, 0, 0.25, 0, 0, 9.75], board.encode
    flags = {"flags": 0x0f} if framing == "binary" else {}
    board.encode = lambda sequence, time_us, readings: plain(sequence, time_us, [*np.ravel(readings), *aids], **flags)
    board.boot()
    path = board.daemon.ask("record")["recording"]["path"]
    board.go(3)
    board.daemon.ask("record", stop=True)
    assert recorded_aids(path).tolist() == [aids] * 12 and board.daemon.status()["input"]["imu"] == 12


def test_aids_come_by_the_bus_beside_a_board(make_board, short_tmp):
    board = make_board("binary", aid_input=f"ipc://{short_tmp}/wheels")
    board.boot()
    wheels = Source(board.daemon, f"ipc://{short_tmp}/wheels")
    wheels.send("mag/r1", t=time.time(), b=[None] * 7)
    wheels.send("odom/r1", t=time.time(), v=0.5, w=0)
    wait_until(lambda: board.daemon.status()["input"]["odometry"] == 1, "the odometry")
    board.go(2)
    assert board.daemon.status()["input"]["frames"] == 8


def test_a_boards_clock_that_stands_still_is_named_and_tracking_goes_on(make_board):
    board = make_board("binary")
    board.boot()
    board.track()
    board.encode = lambda sequence, _, readings: binary(sequence, 12345, readings)
    wait_until(lambda: board.go(5) and "clock stands still" in (board.daemon.status()["advice"] or ""), "the verdict")
    assert board.daemon.status()["inputs"]["clock"]["health"] == "set_aside"
    board.bus.next("event/r1", event="aid", input="clock", health="set_aside")
    board.track()


def test_a_program_that_shares_the_port_is_named(make_board, cable, mflctl):
    board = make_board("binary")
    board.cable.plug()
    cable.plug = lambda: None
    board.daemon.stop()
    with open(os.open(cable.link, os.O_RDONLY | os.O_NOCTTY)):
        board.daemon.start()
        board.boot()

        def lose_frames():
            cable.write(b"".join(board.bunch()[::2]))
            return "another program" in (board.daemon.status()["advice"] or "")
        wait_until(lose_frames, "the advice")
        assert f"(pid {os.getpid()}) has" in mflctl("doctor", "-c", board.daemon.config, status=None).stdout


def test_what_a_real_arduino_printed(serve, cable, shared_data, tmp_path):
    capture = shared_data / "captures/arduino-serial.log"
    want = np.loadtxt(capture, delimiter=",", skiprows=5, comments="Done")[:, 3:]
    (tmp_path / "rig.conf").write_text("[rig]\nmotion = free\nunit = mG\n[sensor m]\nposition = 0 0 0\n")
    cable.plug()
    daemon = serve({"r1": {"input": f"serial:{cable.link}", "serial_framing": "text", "serial_columns": "- - - m",
                           "rig": tmp_path / "rig.conf", "map": None}})
    wait_until(lambda: port(daemon)["open"], "the port to open")
    path = daemon.ask("record")["recording"]["path"]
    cable.write(capture.read_bytes())
    wait_until(lambda: daemon.status()["input"]["frames"] == len(want), "every line")
    daemon.ask("record", stop=True)
    np.testing.assert_array_equal(np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:4], want)
