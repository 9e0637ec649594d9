"""What mflctl import makes of topics: clocks, gaps, frames, units and mistakes."""
import shlex

import drive
import numpy as np
import pytest
from drive import readings, times
from recordings import Message, field, header, stamp, tf, vector, write_ros1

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
    (["--odom", "/odom"], 2, "--mag"),
    ([], 2, "--mag")])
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
