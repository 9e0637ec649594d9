"""Frames in, poses out: accuracy, inputs that misbehave, and more load than the daemon can take."""
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from daemon import Robot, Source, Subscription, free_port, message, wait_until

POSE_KEYS = {"t", "seq", "state", "map", "map_version", "p", "q", "vel", "omega", "cov", "resets"}


def stream_and_measure(daemon, log, truth_path):
    """Returns the RMS error in metres over the whole run, and the share of it spent tracking."""
    truth = np.loadtxt(truth_path)
    daemon.ask("set_pose", p=truth[0, 1:4].tolist(), q=truth[0, 4:].tolist())
    program = [sys.executable, Path(__file__).with_name("stream_log.py"), daemon.input, daemon.publish, "r1", log]
    poses = [json.loads(line) for line in subprocess.check_output(program, timeout=300).splitlines()]
    assert [pose["seq"] for pose in poses] == list(range(1, len(log.read_text().splitlines())))
    assert all(POSE_KEYS <= pose.keys() and len(pose["cov"]) == 36 for pose in poses)

    assert daemon.status()["input"]["odometry"] == 0
    if "avx2" in Path("/proc/cpuinfo").read_text() or os.uname().machine == "aarch64":
        assert daemon.ask("status")["daemon"]["kernel"] in ("avx2", "avx512", "neon")
    times = [pose["t"] for pose in poses]
    places = np.column_stack([np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)])
    errors = np.linalg.norm(np.array([pose["p"] for pose in poses]) - places, axis=1)
    return math.sqrt(np.mean(errors ** 2)), np.mean([pose["state"] == "tracking" for pose in poses])


def test_another_program_streams_a_simulated_run(serve, site):
    rms_m, tracking = stream_and_measure(serve(), site.log, site.truth)
    assert rms_m <= 0.2 and tracking > 0.7


def test_another_program_streams_a_real_run(serve, mflctl, shared_data, tmp_path):
    aalto, db, rig = shared_data / "real/aalto", tmp_path / "maps.db", tmp_path / "rig.conf"
    mflctl("map", "build", "lab", "--db", db, "--rig", aalto / "rig.conf", "--rig-out", rig,
           *(aalto / f"survey{number}.csv" for number in (1, 2, 3)))
    daemon = serve({"r1": {"rig": rig, "map": "lab"}}, db)
    rms_m, tracking = stream_and_measure(daemon, aalto / "run4.csv", aalto / "run4.tum")
    print(f"run4: {rms_m:.3f} m RMS, tracking {tracking:.0%}")
    assert rms_m <= 0.2 and tracking > 0.7


@pytest.mark.threads
def test_robots_share_an_input_and_a_map_and_each_finds_itself(serve, drive):
    daemon = serve(["r1", "r10", "r2"], workers=3)
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    robots = [Robot(daemon, drive, name, source, bus) for name in daemon.robots]
    for place, robot in enumerate(robots):
        robot.step += place * drive.swing // 3
        assert robot.go(1)[0]["p"] is None
    for robot in robots:
        robot.track()
        assert robot.event("state", state="tracking")["reason"]
        assert daemon.status(robot.name)["input"]["frames"] == len(robot.steps)
    assert daemon.ask("status")["daemon"]["maps_loaded"] == 1


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_the_source_restarts(serve, drive, short_tmp, transport):
    endpoint = f"ipc://{short_tmp}/driver" if transport == "ipc" else f"tcp://127.0.0.1:{free_port()}"
    daemon = serve({"r1": {"input": endpoint}})
    robot = Robot(daemon, drive, source=Source(daemon, endpoint))
    robot.place()
    robot.source.socket.unbind(endpoint)
    robot.source.socket.close()

    def bind_again():
        try:
            return Source(daemon, endpoint)
        except zmq.ZMQError:
            return None
    robot.source = wait_until(bind_again)
    assert robot.tracks(robot.go(50)[-1])


def test_a_stall_shows_and_then_repeated_and_late_frames_are_skipped(serve, drive):
    daemon = serve()
    assert daemon.status()["input"]["state"] == "waiting" and "no frame" in daemon.status()["advice"]
    robot = Robot(daemon, drive)
    before = robot.place()
    robot.event("input", reason="stalled")
    status = daemon.status()
    assert status["input"]["state"] == "stalled" and status["input"]["age_s"] > 1 and daemon.input in status["advice"]

    early, late = robot.next_frame(), robot.next_frame()
    for frame in (late, late, early):
        robot.send(frame)
    answers = [robot.pose() for _ in range(3)]
    assert answers[0]["p"] == answers[1]["p"] == answers[2]["p"]
    assert daemon.status()["input"]["stale"] == 2

    robot.t += 1
    after = robot.go(1)[0]
    assert after["cov"][0] + after["cov"][7] > before["cov"][0] + before["cov"][7]
    robot.track()
    robot.event("input", reason="flowing")


def test_a_step_of_the_clock_is_an_event(serve, drive):
    robot = Robot(serve(), drive)
    robot.place()
    for step_s in (1e9, -5e8):
        robot.t += step_s
        poses = robot.go(50)
        assert robot.event("clock")["step_s"] == pytest.approx(step_s, rel=1e-3)
        assert robot.tracks(poses[-1]) and max(math.hypot(*pose["vel"]) for pose in poses) < 3


def test_malformed_input_is_counted_and_explained(serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    robot.place()
    good = robot.next_frame()
    payloads = [b"", b"\xc1", b"\xdd\x7f\xff\xff\xff", b"\x91" * 100, msgpack.packb(good)[:-3],
                msgpack.packb(good) + b"x", msgpack.packb({"t": math.nan, "b": good["b"]}), msgpack.packb({"t": 1})]
    for payload in payloads:
        robot.source.send_bytes("mag/r1", b"mag/r1 " + payload)
    robot.source.send_bytes("mag/r1", b"mag/r1 ", msgpack.packb(good))
    robot.source.send("odom/r1", t=1, v="fast", w=0)
    robot.send({"t": good["t"], "b": good["b"][:2]})
    assert robot.tracks(robot.go(5)[-1])
    status = daemon.status()["input"]
    assert status["malformed"] == len(payloads) + 3 and "2 readings" in status["error"]

    for _ in range(500):
        robot.source.send_bytes("mag/r1", b"mag/r1 junk")
    robot.go(1)
    assert daemon.status()["input"]["malformed"] == len(payloads) + 503
    assert len(daemon.log.splitlines()) < 100


def test_an_oversized_message_does_not_silence_the_input(serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    robot.place()
    robot.source.send("mag/r1", padding=bytes(20000))
    wait_until(lambda: "8192 bytes" in (daemon.status()["input"]["error"] or ""))
    assert robot.tracks(robot.go(5)[-1])


def test_status_names_a_wrong_unit_and_a_missing_sensor(serve, drive):
    daemon = serve(["tesla", "gappy"])
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    tesla, gappy = (Robot(daemon, drive, name, source, bus) for name in daemon.robots)
    gappy.place()
    for _ in range(300):
        frame = tesla.next_frame()
        tesla.send({**frame, "b": (1e-6 * np.array(frame["b"])).tolist()})
        frame = gappy.next_frame()
        gappy.send({**frame, "b": [[math.nan] * 3, *frame["b"][1:]]})
    assert gappy.tracks(gappy.pose(t=gappy.t)) and tesla.pose(t=tesla.t)["state"] == "searching"
    sensor = daemon.status("gappy")["sensors"][0]
    assert (sensor["health"], sensor["missing"]) == ("missing", 300)
    assert gappy.event("sensor", health="missing")["sensor"] == sensor["name"]
    assert "tesla" in tesla.event("state", reason="wrong_unit")["message"]
    assert "tesla" in daemon.status("tesla")["advice"]


def test_a_stalled_subscriber_holds_nobody_up(serve, drive):
    daemon = serve()
    stalled = daemon.subscribe("pose/", rcvhwm=1)
    robot = Robot(daemon, drive)
    robot.place()
    last = robot.go(4000)[-1]
    assert robot.tracks(last)

    def caught_up():
        robot.go(1)
        while stalled.take(0):
            pass
        return any(pose["seq"] > last["seq"] for pose in stalled.unread["pose/r1"])
    stalled.next("pose/r1")
    wait_until(caught_up)
    assert len(stalled.unread["pose/r1"]) < last["seq"], "the daemon kept everything for it"


def flood(daemon, robots, rounds):
    """Sends each round without waiting, and returns the robots' counts once every frame is accounted for."""
    frames = {robot: [message(f"mag/{robot.name}", **robot.next_frame()) for _ in range(rounds * share)]
              for robot, share in robots.items()}
    for number in range(rounds):
        for robot, share in robots.items():
            for frame in frames[robot][number * share:(number + 1) * share]:
                robot.source.send_bytes(f"mag/{robot.name}", frame)
    for robot in robots:
        robot.pose(t=robot.t)  # The newest is never the one to go.
    counts = [daemon.status(robot.name)["input"] for robot in robots]
    assert [count["poses"] + count["dropped"] for count in counts] == [len(robot.steps) for robot in robots]
    return counts


def costly_robots(serve, drive, names, **settings):
    daemon = serve({name: {"estimator": "idf", "idf_samples": 65536} for name in names}, **settings)
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    for name in names:
        daemon.ask("set_pose", robot=name, **drive.start)
    robots = [Robot(daemon, drive, name, source, bus) for name in names]
    for robot in robots:
        robot.step = 0
    return daemon, robots


def test_overload_drops_the_oldest_frames_and_shares_the_worker_fairly(serve, drive):
    daemon, (greedy, *others) = costly_robots(serve, drive, ["greedy", "a", "b"], workers=1, max_delay=0.05)
    counts = flood(daemon, {greedy: 4, **dict.fromkeys(others, 1)}, 1000)
    assert all(count["dropped"] > 0 for count in counts)
    poses = [count["poses"] for count in counts]
    assert max(poses) <= 2 * min(poses) + 10, "a robot that sends four times as much must not get four times as much"
    greedy.event("input", reason="overload")


def test_a_large_sample_set_spreads_over_idle_workers(serve, drive):
    daemon, (robot,) = costly_robots(serve, drive, ["r1"], workers=2)
    robot.go(50)
    tasks = Path(f"/proc/{daemon.process.pid}/task").iterdir()
    busy_ns = [int((task / "schedstat").read_text().split()[0]) for task in tasks
               if (task / "comm").read_text() == "mfld-worker\n"]
    assert len(busy_ns) == 2 and min(busy_ns) > 0.02 * max(busy_ns)


def test_each_robot_of_a_large_fleet_has_its_status_published_for_whoever_subscribes(serve):
    names = [f"r{i}" for i in range(40)]
    daemon = serve(names)
    for prefix in "status/r39 ", "st", "":  # Each comes after the last has left.
        subscription = Subscription(daemon.connect(daemon.publish, zmq.SUB, subscribe=prefix.encode()))
        for name in 2 * [name for name in names if f"status/{name} ".startswith(prefix)]:  # A greeting, and one more.
            subscription.next(f"status/{name}")
        subscription.socket.close()
