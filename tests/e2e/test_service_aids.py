"""Odometry and an IMU on their way through a live daemon, and what it says of each input."""
import csv
import json

import numpy as np
import pytest

from daemon import Robot, Source, wait_until

AID_COLUMNS = ["odom_v", "odom_w", "odom_vy", *(f"{kind}_{axis}" for kind in ("gyro", "accel") for axis in "xyz")]


def recorded_aids(path):
    with open(path) as log:
        return np.array([[float(row[name] or "nan") for name in AID_COLUMNS] for row in csv.DictReader(log)])


@pytest.fixture(scope="module")
def aided(mflctl, tmp_path_factory):
    """A drive on the `site` fixture's floor by a robot that can move sideways, with wheels and an IMU."""
    folder = tmp_path_factory.mktemp("aided")
    mflctl("sim", folder, "--site", "corridor", "--area", 50, "--duration", 10, "--imu", "full", "--motion", "planar")
    return folder


def play(mflctl, daemon, aided, *options):
    truth = np.loadtxt(aided / "run1.tum")
    daemon.ask("set_pose", p=truth[0, 1:4].tolist(), q=truth[0, 4:].tolist())
    output = daemon.folder / "poses.csv"
    mflctl("play", "-c", daemon.config, aided / "run1.csv", "--speed", "max", "-o", output, *options)
    with output.open() as poses:
        return list(csv.DictReader(poses))


def test_what_is_played_is_used_and_recorded(serve, mflctl, aided):
    daemon = serve({"r1": {"rig": aided / "rig.conf"}})
    path = daemon.ask("record")["recording"]["path"]
    poses = play(mflctl, daemon, aided, "--odometry", "--imu")
    daemon.ask("record", stop=True)
    np.testing.assert_allclose(recorded_aids(path), recorded_aids(aided / "run1.csv"), atol=1e-5)
    status = daemon.status()
    assert status["input"]["odometry"] == status["input"]["imu"] == len(poses)
    healths = {name: each["health"] for name, each in status["inputs"].items()}
    assert healths == dict.fromkeys(["clock", "odometry", "gyroscope", "accelerometer"], "ok")
    assert status["bound_m"] == pytest.approx(float(poses[-1]["bound_m"]), abs=1e-3) and status["alert_limit_m"] == 0.5
    shown = mflctl("status", "-c", daemon.config).stdout
    assert "gyroscope" in shown and "alert limit is 0.5 m" in shown


def test_aids_that_are_switched_off_change_no_pose(serve, mflctl, aided):
    rig = {"rig": aided / "rig.conf"}
    ignoring = serve({"r1": {**rig, "odometry": "no", "imu": "no"}})
    play(mflctl, ignoring, aided, "--odometry", "--imu")
    assert [ignoring.status()["inputs"][name]["health"] for name in ("odometry", "gyroscope")] == ["absent"] * 2
    plain = serve({"r1": rig})
    play(mflctl, plain, aided)
    assert plain.status()["input"]["imu"] == 0


def test_a_late_fast_imu_is_recorded_with_the_frames_of_its_time(serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    path = daemon.ask("record")["recording"]["path"]
    frames = [robot.next_frame() for _ in range(20)]
    for frame in frames:
        robot.send(frame)
    for number, frame in enumerate(frames):
        for early, value in ((0.5, number - 1), (0, number + 1)):
            robot.source.send("imu/r1", t=frame["t"] - early * drive.period_s, w=[0, 0, value / 100])
    robot.source.send("imu/r1", t=robot.t, w=[0, 0])
    wait_until(lambda: "IMU" in (daemon.status()["input"]["error"] or ""))
    daemon.ask("record", stop=True)
    aids = recorded_aids(path)
    np.testing.assert_allclose(aids[:, 5], np.arange(20) / 100, atol=1e-6)
    assert np.isnan(aids[:, [0, 1, 2, 6, 7, 8]]).all()


def test_a_clean_first_fix_logs_no_alarm(serve, drive):
    daemon = serve(["found", "placed"])
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    found, placed = (Robot(daemon, drive, name, source, bus) for name in daemon.robots)
    found.track()
    placed.place()
    daemon.stop()
    lines = [line for line in daemon.log.splitlines() if "frames have stopped" not in line]
    assert not [line for line in lines if "warning" in line or "contradict" in line or "disturbed" in line]


def test_a_bound_past_the_alert_limit_is_not_tracking(serve, mflctl, aided):
    daemon = serve({"r1": {"rig": aided / "rig.conf", "alert_limit_m": 0.01}})
    poses = play(mflctl, daemon, aided)
    assert all(pose["state"] != "tracking" for pose in poses) and "alert limit" in daemon.status()["advice"]
    daemon.robots["r1"]["alert_limit_m"] = 0.3
    daemon.write_config()
    daemon.ask("reload")
    bounds = [float(pose["bound_m"]) for pose in play(mflctl, daemon, aided) if pose["state"] == "tracking"]
    assert len(bounds) > len(poses) / 2 and max(bounds) <= 0.3


def test_wheels_in_another_unit_are_named_in_status_advice_and_events(serve, mflctl, site, tmp_path):
    header, *rows = csv.reader(site.log.read_text().splitlines())
    for row in rows:
        row[header.index("odom_v")] = str(1000 * float(row[header.index("odom_v")]))
    (tmp_path / "run1.csv").write_text("".join(",".join(row) + "\n" for row in (header, *rows)))
    (tmp_path / "run1.tum").symlink_to(site.truth)
    daemon = serve()
    events = daemon.subscribe("event/")
    play(mflctl, daemon, tmp_path, "--odometry")
    status = daemon.status()
    wheels = status["inputs"]["odometry"]
    assert wheels["health"] == "set_aside" and wheels["test_ratio"] > 1 and wheels["fault"] in status["advice"]
    assert "odometry" in events.next("event/r1", event="aid", input="odometry", health="set_aside")["message"]


def test_tesla_is_named_even_behind_a_calibration(serve, drive, site, tmp_path):
    rig = tmp_path / "rig.conf"
    rig.write_text(site.rig.read_text().replace("\nposition", "\nbias = 20 -30 25\nposition"))
    daemon = serve({"r1": {"rig": rig}})
    robot = Robot(daemon, drive)
    for _ in range(100):
        frame = robot.next_frame()
        robot.send({**frame, "b": (1e-6 * np.array(frame["b"])).tolist()})
    assert robot.pose(t=robot.t)["state"] != "tracking"
    assert "unit = T and multiply each bias" in daemon.status()["advice"]


def test_only_a_pose_that_was_tracking_is_saved(serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    last = robot.place()
    for _ in range(300):
        frame = robot.next_frame()
        robot.send({**frame, "b": [None] * len(frame["b"])})
        pose = robot.pose()
        last = pose if pose["state"] == "tracking" else last
    assert pose["state"] != "tracking"
    daemon.stop()
    assert json.loads(daemon.state_file.read_text())["robots"]["r1"]["pose"]["p"] == pytest.approx(last["p"], abs=1e-4)

    daemon.start()
    daemon.ask("set_pose", **drive.start)
    daemon.stop()
    assert "pose" not in json.loads(daemon.state_file.read_text())["robots"]["r1"]
