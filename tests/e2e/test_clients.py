"""libmfl's installed files, the Python client, and the example of each. libmfl's functions have unit tests."""
import json
import math
import os
import re
import signal
import subprocess
import sys

import msgpack
import numpy as np
import pytest
import zmq
from clients import loopback
from daemon import PATIENCE_S, Robot, message, wait_until


def output_of(*command, **options):
    return subprocess.check_output(list(map(str, command)), text=True, **options)


def test_libmfl_exports_its_header_and_nothing_else(installed):
    declared = set(re.findall(r"^\w[\w *]*\b(mfl_\w+)\(", installed("mfl.h").read_text(), re.MULTILINE))
    listing = output_of("nm", "--dynamic", "--defined-only", installed("libmfl.so"))
    assert {line.split()[-1].partition("@")[0] for line in listing.splitlines()} == declared | {"MFL_1", "MFL_1.1"}
    assert "mfl_publish_frame" in declared


def c_example(installed, build_dir, folder):
    flags = output_of("pkg-config", "--cflags", "--libs", "mfl", env={
        **os.environ, "PKG_CONFIG_LIBDIR": installed("mfl.pc").parent, "PKG_CONFIG_SYSROOT_DIR": installed.root})
    # A library that was built with a sanitizer needs the same compiler and sanitizer in the program.
    built_with = json.loads((build_dir / "compile_commands.json").read_text())[0]["command"]
    compiler = built_with.partition(" -")[0].split() + re.findall(r"-fsanitize=\S+", built_with)
    output_of(*compiler, "-std=c99", "-pedantic", "-Wall", "-Werror", installed("locate.c"), *flags.split(),
              "-o", folder / "locate")
    return [folder / "locate"], {"LD_LIBRARY_PATH": installed("libmfl.so").parent}


def python_example(installed, *_):
    return [sys.executable, installed("locate.py")], {"PYTHONPATH": installed("py.typed").parents[1]}


@pytest.mark.parametrize("example", [c_example, python_example])
def test_the_installed_example_tracks_a_robot(example, installed, build_dir, serve, placed, drive, tmp_path):
    command, env = example(installed, build_dir, tmp_path)
    daemon = serve(placed("r1"))
    steps = range(700)
    lines = "".join(" ".join(map(str, [step / 100, *np.ravel(drive.at(drive.readings, step))])) + "\n"
                    for step in steps)
    printed = output_of(*command, "r1", "site", daemon.input, daemon.publish, daemon.control, input=lines,
                        env={**os.environ, **env}, timeout=PATIENCE_S)
    rows = [row.split() for row in printed.splitlines()]
    assert [float(row[0]) for row in rows] == [step / 100 for step in steps]
    errors_m = [math.dist(map(float, row[2:]), drive.at(drive.places, step)[:2])
                for step, row in zip(steps, rows) if row[1] == "tracking"]
    assert errors_m and max(errors_m) < 0.5


def test_python_commands_and_poses(mfl, serve, placed, drive, versions):
    daemon = serve(placed("r1", "r10"), db=versions / "maps.db")
    robot = Robot(daemon, drive)
    with mfl.Control(daemon.control) as control, mfl.Subscriber(daemon.publish, "r1") as poses:
        sent = robot.track()[-1]
        Robot(daemon, drive, "r10", robot.source, robot.bus).go(1)
        pose = wait_until(lambda: (newest := poses.latest(PATIENCE_S)).seq == sent["seq"] and newest)
        assert (pose.robot, pose.state, pose.map, pose.p, pose.cov) == (
            "r1", "tracking", "site", tuple(sent["p"]), tuple(sent["cov"]))
        assert math.cos(pose.yaw - 2 * math.atan2(pose.q[2], pose.q[3])) == pytest.approx(1)

        assert control.use_map("site", 1, robot="r1") == control.status("r1")["robots"][0]["map_version"] == 1
        control.relocalize(robot="r1", p=pose.p, radius_m=3)
        control.set_pose(np.array(pose.p, np.float32), np.array(pose.q), robot="r1", sigma_m=0.1)
        assert robot.error_m(robot.go(1)[0]) < 0.5 and next(iter(poses)).map_version == 1
        with pytest.raises(mfl.Error) as refusal:
            control.use_map("nowhere", robot="r1")
        assert refusal.value.code == "not_found"
        with pytest.raises(mfl.Error, match="no pose came"):
            poses.next(0.01)


def test_python_control_outlives_a_time_out(mfl, serve):
    daemon = serve()
    with mfl.Control(daemon.control, timeout_s=1) as control:
        daemon.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(mfl.Error) as failure:
                control.command("list_maps")
        finally:
            daemon.process.send_signal(signal.SIGCONT)
        assert failure.value.code == "timeout"

        def answer():
            try:
                return control.status()
            except mfl.Error:
                return None
        assert "robots" in wait_until(answer)


def test_python_names_what_stands_in_the_way(mfl, mock, short_tmp):
    with pytest.raises(mfl.Error, match="is mfld running") as failure:
        mfl.Control(f"ipc://{short_tmp}/none", timeout_s=0.01)
    assert failure.value.code == "unreachable"
    (short_tmp / "notes").write_text("precious")
    with pytest.raises(FileExistsError):
        mfl.Publisher(f"ipc://{short_tmp}/notes")
    bus, endpoint = mock(zmq.XPUB)
    with pytest.raises(OSError, match="in use"):
        mfl.Publisher(endpoint)
    with pytest.raises(mfl.Error, match="mixed up"):
        mfl.Control(endpoint)
    with pytest.raises(ValueError, match="not an endpoint"):
        mfl.Subscriber("/run/mfld/pose")
    with pytest.raises(ValueError, match="robot name"):
        mfl.Subscriber(endpoint, "r 1")
    with mfl.Subscriber(endpoint) as poses:
        bus.recv()
        for sent in (b"pose/r1 \xc1", b"pose/r1 \x01", message("pose/r1", t=1)):
            bus.send(sent)
            with pytest.raises(mfl.Error, match="a message is not"):
                poses.next(PATIENCE_S)
        bus.send(message("pose/r1", t=1, seq=1, state="searching", resets=0, p=None, from_a_later_release=1))
        assert poses.next(PATIENCE_S) == mfl.Pose(robot="r1", t=1, seq=1, state="searching", resets=0)
        bus.send(message("pose/r1", t=1, seq=2, state="degraded", resets=0, bound_m=0.75))
        assert poses.next(PATIENCE_S).bound_m == 0.75
    assert str(mfl.Error("failed", "a\x1b\nµ")) == r"a\x1b\nµ"


@pytest.mark.parametrize("endpoint, local", [
    ("ipc:///x", True), ("tcp://127.0.0.1:1", True), ("tcp://[::1]:1", True), ("tcp://localhost:1", True),
    ("tcp://*:1", False), ("tcp://0.0.0.0:1", False), ("tcp://127.0.0.1.invalid:1", False)])
def test_python_knows_which_endpoints_need_keys(mfl, endpoint, local):
    assert mfl._access.is_local(endpoint) == local


def test_python_publishes_frames_and_leaves_no_file(mfl, short_tmp):
    with mfl.Publisher(f"ipc://{short_tmp}/in") as frames, zmq.Context() as context, context.socket(zmq.SUB) as reader:
        with pytest.raises(mfl.Error, match="nobody subscribed"):
            frames.wait("r1", 0)
        assert (short_tmp / "in").stat().st_mode & 0o020
        reader.connect(f"ipc://{short_tmp}/in")
        reader.subscribe("")
        frames.wait("r1")
        for t, readings in ((math.nan, [[1, 2, 3]]), (1, []), (1, [[1, 2]]), (1, [None] * 65)):
            with pytest.raises(ValueError):
                frames.frame("r1", t, readings)
        for rate, force in (([1, 2], None), ([1, 2, math.inf], None), ([1, 2, 3], [0, math.nan, 9])):
            with pytest.raises(ValueError):
                frames.imu("r1", 5, rate, force)
        frames.odometry("r1", 5, 0.5, -1)
        frames.odometry("r1", 5, 0.5, -1, 0)
        frames.imu("r1", 5, np.arange(3))
        frames.imu("r1", 5, (0, 0, 1), (0, 0, 9.81))
        frames.frame("r1", np.float32(5), [np.arange(3), None])
        got = [(topic, msgpack.unpackb(payload)) for topic, payload in (reader.recv().split(b" ", 1) for _ in "12345")]
    assert got == [
        (b"odom/r1", {"t": 5, "v": 0.5, "w": -1}), (b"odom/r1", {"t": 5, "v": 0.5, "w": -1, "vy": 0}),
        (b"imu/r1", {"t": 5, "w": [0, 1, 2]}), (b"imu/r1", {"t": 5, "w": [0, 0, 1], "a": [0, 0, 9.81]}),
        (b"mag/r1", {"t": 5, "b": [[0, 1, 2], None]})]
    assert not list(short_tmp.iterdir())


def test_python_uses_curve_both_ways(mfl, serve_with_keys, keys):
    source = loopback()
    daemon = serve_with_keys({"r1": {"input": source, "input_key": keys.public("hub")}})

    def access(name, server="server"):
        return mfl.Access(keys.secret(name), keys.public(server))

    with (mfl.Subscriber(daemon.tcp_publish, access=access("reader")) as poses,
          mfl.Control(daemon.tcp_control, access=access("reader")) as control,
          mfl.Publisher(source, access=mfl.Access(keys.secret("hub"), authorized_keys=keys.list)) as frames):
        frames.wait("r1")
        frames.frame("r1", 1, [[20, 0, -40]] * 7)
        assert poses.next(PATIENCE_S).t == 1
        for refused in (control.relocalize, lambda: mfl.Control(daemon.tcp_control, access=access("stranger")),
                        lambda: mfl.Control(daemon.tcp_control),
                        lambda: mfl.Subscriber(source, access=access("stranger", server="hub"))):
            with pytest.raises(mfl.Error) as failure:
                refused()
            assert failure.value.code == "denied"
