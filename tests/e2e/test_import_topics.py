"""What mflctl import makes of topics: clocks, gaps, frames, units and mistakes."""
import shlex

import drive
import numpy as np
import pytest
from drive import readings, times
from recordings import Message, field, header, odometry, stamp, tf, vector, write_ros1
from scipy.spatial.transform import Rotation

BOTH = ["--mag", "/*/mag"]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return write_ros1(tmp_path_factory.mktemp("whole") / "drive.bag", drive.record())


@pytest.fixture
def run(mflctl, tmp_path):
    """Imports a bag, or a list of messages, to out.csv. Returns what was said."""
    def run(bag, *options, status=0):
        path = write_ros1(tmp_path / "in.bag", bag) if isinstance(bag, list) else bag
        return mflctl("import", path, *options, "-o", "out.csv", cwd=tmp_path, status=status).stderr
    return run


def restamped(messages, new_stamp):
    return [m._replace(fields={**m.fields, "header": {**m.fields["header"], "stamp": new_stamp(m.t)}})
            for m in messages]


def test_the_order_of_messages_in_the_bag_does_not_matter(run, tmp_path):
    messages = drive.record()
    results = []
    for order in (messages, sorted(messages, key=lambda m: m.topic), messages[::-1]):
        said = run(order, *BOTH, "--poses", "tf", "--odom", "odom")
        results.append([(tmp_path / name).read_text() for name in ("out.csv", "out.tum")])
    assert results[0] == results[1] == results[2]
    drive.assert_poses_true(tmp_path / "out.tum")
    assert "/left/mag: time steps back" not in said  # Each step is small.


def test_a_silent_sensor_is_missing_and_the_next_one_leads(run, tmp_path):
    run(readings("left", [t for t in times(100) if not 1 < t < 2]) + readings("right", times(40, 0.003)), *BOTH)
    log = drive.read_log(tmp_path / "out.csv")
    silent = (log["t"] > 1.001) & (log["t"] < 1.999)
    assert (drive.assert_readings_true(log, "left") == ~silent).all()
    assert drive.assert_readings_true(log, "right")[silent].all()
    assert 38 <= silent.sum() <= 40 and (np.diff(log["t"]) > 0).all()


def test_nan_and_zero_are_counted_and_the_rest_is_used(run, tmp_path):
    messages = readings("left", times(50)) + [field("/right/mag", t, [0, 0, 0]) for t in times(5)]
    messages += [field("/left/mag", t, [1e-5, np.nan, 1e-5]) for t in times(50, 0.01)] + readings("left", [0])
    said = run(messages, *BOTH)
    assert "/left/mag: 200 of 402 messages are NaN" in said and "/right/mag: 21 of 21" in said
    assert "left out 1 messages that repeat" in said and "time steps back by 4.0 s" in said
    log = drive.read_log(tmp_path / "out.csv")
    assert drive.assert_readings_true(log, "left").sum() == 201 and not drive.assert_readings_true(log, "right").any()
    assert "has nothing to use" in run(messages, "--mag", "/right/mag", status=1)


def test_without_stamps_the_time_of_receipt_serves(run, tmp_path):
    unstamped = restamped(readings("left", times(10)), lambda t: {"sec": 0, "nanosec": 0})
    assert "41 messages have no stamp" in run(unstamped, *BOTH)
    assert drive.assert_readings_true(drive.read_log(tmp_path / "out.csv"), "left").sum() == 41


@pytest.mark.parametrize("other", [
    ["--mag", "/right/mag"], ["--odom", "/odom"], ["--poses", "/slam/pose"], ["--poses", "/tf"]])
def test_a_sensor_on_another_clock_is_noticed(run, tmp_path, other):
    messages = [m for m in drive.record() if m.topic != "/left/mag" and m.t <= 1]
    messages += restamped(readings("left", times(20)), lambda t: stamp(t - 1e9))
    assert "add --time received" in run(messages, "--mag", "/left/mag", *other, status=1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.bag"]
    run(tmp_path / "in.bag", "--mag", "/left/mag", *other, "--time", "received")
    drive.assert_readings_true(drive.read_log(tmp_path / "out.csv"), "left")


@pytest.mark.parametrize("unit, ut_per_unit", [("uT", 1), ("G", 100), ("nT", 1e-3)])
def test_a_driver_that_sends_no_tesla_is_caught(mflctl, run, tmp_path, unit, ut_per_unit):
    messages = [field("/left/mag", t, drive.field_ut("left", t) / ut_per_unit) for t in times(10)]
    assert f"add --unit {unit}" in run(messages, *BOTH, status=1)
    assert f"--unit {unit} " in mflctl("import", tmp_path / "in.bag").stdout
    run(messages, *BOTH, "--unit", unit)
    assert drive.assert_readings_true(drive.read_log(tmp_path / "out.csv"), "left").all()


def test_an_old_driver_that_sends_vectors(run, tmp_path):
    run([Message("/left/mag", "geometry_msgs/Vector3Stamped", t,
                 {"header": header(t, "imu"), "vector": vector(drive.field_ut("left", t) * 1e-6)})
         for t in times(5)], *BOTH)
    assert drive.assert_readings_true(drive.read_log(tmp_path / "out.csv"), "left").sum() == 21


@pytest.mark.parametrize("source", [
    ["/slam/pose"], ["/amcl_pose"], ["/slam/lidar"], ["/odom", "--world", "map"]])
def test_every_source_of_poses_gives_the_body_in_the_map(run, tmp_path, whole, source):
    assert "poses of base_link in map" in run(whole, *BOTH, "--poses", *source)
    assert len(drive.assert_poses_true(tmp_path / "out.tum")) >= 21


def test_other_frames_can_be_chosen(run, tmp_path, whole):
    run(whole, *BOTH, "--poses", "/tf", "--world", "odom", "--body", "lidar")
    drive.assert_poses_true(tmp_path / "out.tum", lambda t: drive.chain(
        drive.odom_to_footprint(t), drive.FOOTPRINT_TO_BASE, drive.BASE_TO_LIDAR))
    assert "which drifts" in run(whole, *BOTH, "--poses", "/odom")


def test_no_pose_is_made_up_while_slam_is_silent(run, tmp_path):
    def is_lost_correction(m):
        return m.topic == "/tf" and m.fields["transforms"][0]["child_frame_id"] == "odom" and 1.1 < m.t < 2.9

    run([m for m in drive.record() if not is_lost_correction(m)], *BOTH, "--poses", "/tf")
    posed = drive.assert_poses_true(tmp_path / "out.tum")
    assert len(posed) == 102 and not ((posed > 1.01) & (posed < 2.99)).any()


def test_mounts_that_ros1_repeats_on_tf_make_a_rig(run, tmp_path):
    edges = [("/base_link", "/bar", drive.BASE_TO_BAR),
             *[("/bar", f"/{s}_link", p) for s, p in drive.BAR_TO_SENSOR.items()]]
    messages = [tf("/tf", t, *edges) for t in times(2)] + readings("left", times(2)) + readings("right", times(2))
    assert "2 of 2 sensors placed on base_link" in run(messages, *BOTH, "--rig-out", "rig.conf")
    drive.assert_rig_true(tmp_path / "rig.conf")
    assert "never moves" in run(messages, *BOTH, "--poses", "/tf", status=1)


def test_each_robot_has_its_own_tf(run, tmp_path):
    mine = [m._replace(topic=f"/r2{m.topic}") for m in drive.record()]
    other = [tf("/r1/tf", t, ("map", "odom", drive.pose([t, 9, 9], [0, 0, 0]))) for t in times(5, 0.01)]
    run(other + mine, "--mag", "left=/r2/left/mag", "--mag", "right=/r2/right/mag", "--poses", "/r2/tf",
        "--rig-out", "rig.conf")
    drive.assert_poses_true(tmp_path / "out.tum")
    drive.assert_rig_true(tmp_path / "rig.conf")


def test_a_rig_is_never_replaced_and_an_unplaced_sensor_is_named(run, tmp_path):
    said = run(readings("left", times(2)), *BOTH, "--rig-out", "rig.conf")
    assert "write the position and rpy_deg of sensor left" in said
    (tmp_path / "rig.conf").write_text("calibrated")
    assert "rig.conf is left as it is" in run(tmp_path / "in.bag", *BOTH, "--rig-out", "rig.conf")
    assert (tmp_path / "rig.conf").read_text() == "calibrated"


@pytest.mark.parametrize("options, status, cause", [
    (["--mag", "/left/mgg"], 1, "did you mean /left/mag?"),
    (["--mag", "/odom"], 1, "/odom is nav_msgs/Odometry, not a MagneticField"),
    (["--mag", "m=/*/mag"], 1, "would be the sensor 'm'"),
    (["--mag", "a b=/left/mag"], 2, "sensor"),
    ([*BOTH, "--poses", "/slam/*"], 1, "stands for both"),
    ([*BOTH, "--poses", "/tf", "--body", "base"], 1, "tf has no frame 'base'"),
    ([*BOTH, "--poses", "/tf", "--world", "earth"], 1, "does not link 'earth' to 'base_link'"),
    ([*BOTH, "--unit", "oersted"], 2, "--unit must be"),
    ([*BOTH, "--imu", "/odom"], 1, "not an Imu"),
    (["--rate", "5"], 2, "for a table")])
def test_mistakes_are_explained_and_write_nothing(run, tmp_path, whole, options, status, cause):
    assert cause in run(whole, *options, status=status)
    assert not list(tmp_path.iterdir())


def test_names_in_a_bag_stay_text(mflctl, tmp_path):
    topics = ["/a'; echo $(x) '/mag", "/imu/mag", "/imu/magnetic_field"]
    path = write_ros1(tmp_path / "my drive.bag", [field(topic, 0, [0, 0, 5e-5], "\x1b[2J") for topic in topics])
    listing = mflctl("import", path).stdout
    assert "\x1b" not in listing
    command = shlex.split(listing.split("To import it:")[1].replace("\\\n", ""))
    assert command[2:5] == [str(path), "--mag", topics[0]]
    assert "\x1b" not in mflctl(*command[1:], cwd=tmp_path).stderr
    assert len(drive.read_log(tmp_path / "my drive.csv").dtype.names) == 10


def test_the_largest_rig_and_one_sensor_more(run, tmp_path):
    messages = [field(f"/m{i}/mag", t + i / 1000, drive.field_ut("", t + i / 1000) * 1e-6)
                for t in times(5) for i in range(65)]
    assert "at most 64 sensors" in run(messages, *BOTH, status=1)
    run([m for m in messages if m.topic != "/m64/mag"], *BOTH)
    log = drive.read_log(tmp_path / "out.csv")
    assert log.dtype.names[1::3] == tuple(f"m{i}_x" for i in range(64))
    assert len(log) == len(times(5))
    assert all(drive.assert_readings_true(log, f"m{i}")[1:].all() for i in range(64))


def test_with_no_topic_named_the_output_says_what_is_wanted(mflctl, run, tmp_path, whole):
    run(whole)
    assert drive.read_log(tmp_path / "out.csv").dtype.names[1::3] == ("left_x", "right_x")
    assert "taking --poses /tf" in mflctl("import", whole, "-o", tmp_path / "poses.tum").stderr
    drive.assert_poses_true(tmp_path / "poses.tum")
    mflctl("import", whole, "--poses", "/tf", "-o", tmp_path / "poses.csv")
    assert (np.loadtxt(tmp_path / "poses.csv", delimiter=",", skiprows=1) == np.loadtxt(tmp_path / "poses.tum")).all()
    assert "must name the log" in mflctl("import", whole, *BOTH, "-o", tmp_path / "log.tum", status=2).stderr


def test_sensors_on_one_topic_are_split_by_frame(run, tmp_path):
    both = sorted(readings("left", times(20)) + readings("right", times(20)), key=lambda m: m.t)
    messages = [drive.mounts(), *[m._replace(topic="/mag") for m in both]]
    run(messages, "--mag", "/mag")
    assert drive.read_log(tmp_path / "out.csv").dtype.names[1::3] == ("left_link_x", "right_link_x")
    assert "--mag left=/mag:right_link" in run(messages, "--mag", "m=/mag", status=1)
    run(messages, "--mag", "left=/mag:left_link", "--mag", "right=/mag:right_link", "--rig-out", "rig.conf")
    log = drive.read_log(tmp_path / "out.csv")
    assert drive.assert_readings_true(log, "left").all() and drive.assert_readings_true(log, "right").all()
    drive.assert_rig_true(tmp_path / "rig.conf")
    counting = [field("/mag", t, [0, 0, 5e-5], str(i)) for i, t in enumerate(times(20))]
    assert "more than 64 frames" in run(counting, status=1)


def test_two_robots_on_one_topic_are_not_mixed(run):
    messages = [odometry("/odom", t, "odom", f"r{i}/base_link", drive.map_to_odom(t), i)
                for t in times(5) for i in (1, 2)]
    messages += readings("left", times(5))
    assert "stands for both" in run(messages, "--odom", "/odom", status=1)
    run(messages, "--odom", "/odom:r2/base_link")


def twist(t, frame, linear, angular, kind="geometry_msgs/TwistStamped"):
    numbers = {"linear": vector(linear), "angular": vector(angular)}
    if kind == "nav_msgs/Odometry":
        return Message("/twist", kind, t, {"header": header(t, "odom"), "child_frame_id": frame,
                                           "twist": {"twist": numbers}})
    return Message("/twist", kind, t, {"header": header(t, frame), "twist": numbers})


@pytest.mark.parametrize("kind", ["geometry_msgs/TwistStamped", "nav_msgs/Odometry"])
@pytest.mark.parametrize("sideways", [0, 0.3])
def test_a_twist_is_carried_to_the_body_with_its_lever_arm(run, tmp_path, kind, sideways):
    arm, to_lidar = drive.BASE_TO_LIDAR[0], Rotation.from_quat(drive.BASE_TO_LIDAR[1]).inv().apply
    twists = [twist(t, "lidar", to_lidar([1 + t, sideways, 0] + np.cross([0, 0, -t], arm)), to_lidar([0, 0, -t]), kind)
              for t in times(10)]
    assert "mflctl:" not in run([drive.mounts(), *twists, *readings("left", times(20))], "--odom", "/twist")
    log = drive.read_log(tmp_path / "out.csv")
    np.testing.assert_allclose([log["odom_v"], log["odom_w"]], [1 + log["t"], -log["t"]], atol=1e-5)
    assert np.allclose(log["odom_vy"], sideways) if sideways else "odom_vy" not in log.dtype.names


@pytest.mark.parametrize("frame, linear, said", [
    ("odom", lambda t: [np.cos(t), np.sin(t), 0], "turned into those of 'base_link'"),
    ("odom", lambda t: [1, 0, 0], "taken as the body's own"), ("elsewhere", lambda t: [1, 0, 0], "does not link")])
def test_a_twist_in_a_frame_that_is_not_on_the_robot(run, tmp_path, frame, linear, said):
    messages = [m for m in drive.record() if m.topic in ("/tf", "/tf_static")] + readings("left", times(10))
    assert said in run(messages + [twist(t, frame, linear(t), [0, 0, 1]) for t in times(10)], "--odom", "/twist")
    log = drive.read_log(tmp_path / "out.csv")
    np.testing.assert_allclose([log["odom_v"], log["odom_w"]], 1, atol=1e-4)


def imu(t, rate, **more):
    return Message("/imu", "sensor_msgs/Imu", t, {"header": header(t, "lidar"), "angular_velocity": vector(rate),
                                                  "linear_acceleration": vector([0, t, 9.8]), **more})


def test_a_fast_imu_is_averaged_and_placed_in_the_rig(mflctl, run, tmp_path):
    shaken = [imu(t, [0.1, 0.2, 0.3 + (-1) ** i]) for i, t in enumerate(times(200))]
    messages = [drive.mounts(), *shaken, *readings("left", times(20))]
    assert "have a section [imu] with position = -0.1000 0.0500 0.5000" in run(messages, "--imu", "/imu")
    log = drive.read_log(tmp_path / "out.csv")[1:]
    np.testing.assert_allclose([[*row] for row in log[["gyro_x", "gyro_y", "gyro_z", "accel_z"]]],
                               [[0.1, 0.2, 0.3, 9.8]] * len(log), atol=1e-6)
    assert "--imu /imu" in mflctl("import", tmp_path / "in.bag").stdout
    assert "mflctl:" not in run(messages, "--imu", "/imu", "--rig-out", "rig.conf")
    assert "[imu]\nposition = -0.1 0.05 0.5\n" in (tmp_path / "rig.conf").read_text()


def test_a_gyroscope_alone_has_no_columns_of_force(run, tmp_path):
    gyro = [imu(t, [0, 0, t], linear_acceleration_covariance=[-1] + [0] * 8) for t in times(5)]
    run(gyro + readings("left", times(20)), "--imu", "/imu")
    log = drive.read_log(tmp_path / "out.csv")
    assert log.dtype.names[-1] == "gyro_z" and np.allclose(log["gyro_z"], log["t"], atol=1e-5)
