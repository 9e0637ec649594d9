"""The parts of the ROS node that need neither ROS nor a daemon."""
import math
import random
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "client/python"))
from mfl import Pose  # noqa: E402
from mfl._ros import Inbox, Parameters, read_robot  # noqa: E402
from mfl._ros.broadcast import Broadcaster  # noqa: E402
from mfl._ros.geometry import Transform, fill  # noqa: E402
from mfl._ros.grouping import Grouper  # noqa: E402
from mfl._ros.inputs import Inputs  # noqa: E402
from mfl._ros.tf import Tree  # noqa: E402


class Fields:
    """A message of any type: a part is there once it is named."""

    def __init__(self, **fields):
        vars(self).update(fields)

    def __getattr__(self, name):
        return vars(self).setdefault(name, Fields())


class Topics:
    """The core's view of a graph, with stamps in plain seconds."""

    def __init__(self):
        self.on = defaultdict(Inbox)
        self.sent = []
        self.stamp = self.seconds = self.resolve = self.now_s = lambda t=0: t

    def subscribe(self, topic, *_):
        return self.on[topic].fetch

    def advertise(self, *_):
        return self.sent.append

    def new(self, _):
        return Fields()

    def link(self, t, parent, child, pose):
        each = Fields(header=Fields(stamp=t or 0, frame_id=parent), child_frame_id=child)
        fill(each.transform.translation, each.transform.rotation, pose)
        self.on["/tf_static" if t is None else "/tf"].append(Fields(transforms=[each]))


def pose(p, rpy_deg):
    return Transform(tuple(p), tuple(Rotation.from_euler("xyz", rpy_deg, degrees=True).as_quat()))


def matrix(transform):
    return np.block([[Rotation.from_quat(transform.q).as_matrix(), np.c_[list(transform.p)]], [np.eye(4)[3]]])


def xyz(x, y, z):
    return Fields(x=x, y=y, z=z)


def test_the_core_imports_no_ros(source_dir):
    script = "import sys, mfl._ros; print(*(m for m in sys.modules if 'ros' in m or 'rcl' in m or 'msgs' in m))"
    modules = subprocess.check_output([sys.executable, "-c", script], cwd=source_dir / "client/python", text=True)
    assert {name.split(".")[0] for name in modules.split()} == {"mfl"}


def group(stamps, delays_s=(0, 0, 0), until_s=4):
    """Each sensor reads (t, its number, 0), and its readings come so much later than `stamps` has them."""
    grouper, frames = Grouper(len(stamps)), []
    arrivals = sorted(((when + delays_s[i], i, t) for i, each in enumerate(stamps) for when, t in each), reverse=True)
    for wall_s in np.arange(0, until_s, 0.04):
        while arrivals and arrivals[-1][0] <= wall_s:
            _, i, t = arrivals.pop()
            grouper.tracks[i].add(t, (t, i, 0), wall_s)
        frames += grouper.frames(wall_s, 100 + wall_s)
    for t, readings in frames:
        assert all(reading is None or reading == pytest.approx((t, i, 0)) for i, reading in enumerate(readings))
    return frames


def ticks(rate_hz, phase_s=0.0, clock_s=100):
    return [(when, clock_s + when) for when in np.arange(0, 3 * rate_hz) / rate_hz + phase_s]


def share_whole(frames):
    return np.mean([None not in readings for _, readings in frames])


def test_readings_of_one_stamp_make_one_frame_however_they_arrive():
    random.seed(1)
    uneven = [(when, t + random.uniform(-0.004, 0.004)) for when, t in ticks(100)]
    lossy = [[each for row, each in enumerate(uneven) if row % 7 != i] for i in range(3)]
    for stamps in ([uneven] * 3, lossy):
        frames = group(stamps, (0, 0.09, 0.02))
        assert [t for t, _ in frames] == [t for _, t in uneven] and share_whole(frames[12:]) == 1


@pytest.mark.parametrize("rates_hz", [(100, 100, 100), (75, 100, 10)])
def test_sensors_out_of_step_are_interpolated_at_the_rate_of_the_fastest(rates_hz):
    frames = group([ticks(rate_hz, 0.003 * i) for i, rate_hz in enumerate(rates_hz)])
    assert 295 <= len(frames) <= 305 and share_whole(frames) > 0.95 and (np.diff([t for t, _ in frames]) > 0).all()


def test_a_sensor_that_falls_silent_is_missing_and_costs_no_frame():
    frames = group([[each for each in ticks(100) if not 1 <= each[0] < 2], ticks(100), []])
    assert [readings[0] is None for _, readings in frames] == [100 <= i < 200 for i in range(300)]


@pytest.mark.parametrize("others", [1, 2])
@pytest.mark.parametrize("clock_s", [0, 5000])
def test_a_sensor_on_another_clock_is_left_out(clock_s, others):
    frames = group([ticks(100, clock_s=clock_s), *[ticks(100)] * others])
    assert len(frames) == 300 and all(readings[0] is None and readings[1] for _, readings in frames)


def test_frames_go_on_when_a_bag_loops():
    twice = ticks(100) + [(when + 3, t) for when, t in ticks(100)]
    frames = group([twice] * 3, (0, 0.03, 0.06), until_s=7)
    assert len(frames) > 585 and share_whole(frames) > 0.95 and (np.diff([t for t, _ in frames]) < 0).sum() == 1


def test_tf_is_chained_interpolated_and_started_afresh():
    topics = Topics()
    tree, bar, lidar = Tree(topics, "map"), pose([1, 2, 3], [10, 20, 30]), pose([0, 1, 0], [0, 90, 0])
    topics.link(None, "/base", "bar", bar)
    topics.link(None, "base", "lidar", lidar)
    topics.link(50, "odom", "base", pose([0, 0, 0], [0, 0, 179]))
    topics.link(50.1, "odom", "base", pose([1, 0, 0], [0, 0, -177]))
    topics.link(None, "egg", "hen", bar)
    topics.link(None, "hen", "egg", bar)
    topics.link(None, "base", "broken", Transform(q=(0, 0, 0, 0)))
    tree.update()
    assert matrix(tree.lookup("lidar", "bar")) == pytest.approx(np.linalg.inv(matrix(lidar)) @ matrix(bar))
    midway = matrix(pose([0.5, 0, 0], [0, 0, 181]))
    assert matrix(tree.lookup("odom", "bar", 50.05)) == pytest.approx(midway @ matrix(bar))
    assert [tree.lookup("odom", "bar", t) for t in (49, 51)] + [tree.lookup("base", each) for each in (
        "egg", "broken", "absent")] == [None] * 5
    topics.link(3, "odom", "base", lidar)
    tree.update()
    assert tree.newest_s("odom", "bar") == 3 and tree.lookup("odom", "bar", 3)


class Driving:
    """Straight ahead at 1 m/s, with odometry that lags."""

    MAP_TO_ODOM = pose([5, -2, 0], [0, 0, 40])

    def __init__(self, **parameters):
        self.topics, self.t = Topics(), 100.0
        self.tree = Tree(self.topics, "map")
        self.broadcaster = Broadcaster(self.topics, self.tree, Parameters(**parameters))

    def go(self, seconds, state, off_m=0, resets=0, odometry=True):
        """Returns the transforms that were sent."""
        self.topics.sent.clear()
        for _ in range(round(seconds / 0.05)):
            self.t += 0.05
            if odometry:
                self.topics.link(self.t - 0.07, "odom", "base_link", Transform((self.t - 0.07, 0, 0)))
            self.tree.update()
            body = self.MAP_TO_ODOM.then(Transform((self.t, off_m, 0)))
            if state:
                self.broadcaster.take(Pose(robot="r1", t=self.t, seq=round(self.t * 20), state=state, resets=resets,
                                           p=body.p, q=body.q), self.t)
            self.broadcaster.update(self.t)
        return [message.transforms[0] for message in self.topics.sent]


def test_the_last_good_correction_is_post_dated_and_held_for_a_bounded_time():
    robot = Driving(degraded_timeout=2.0, transform_tolerance=0.5)
    assert not robot.go(1, "searching") and not robot.go(1, "degraded")
    sent = robot.go(1, "tracking")
    assert sent[-1].header.stamp == pytest.approx(robot.t + 0.5)
    held = robot.go(5, "degraded", off_m=3)
    assert len(held) == pytest.approx(2 / 0.05, abs=1)
    for each in sent + held:
        assert list(vars(each.transform.translation).values()) == pytest.approx(Driving.MAP_TO_ODOM.p)


@pytest.mark.parametrize("then", [{"state": "lost"}, {"state": "searching"}, {"state": "degraded", "resets": 1}])
def test_nothing_is_held_once_it_is_overturned(then):
    robot = Driving()
    assert robot.go(1, "tracking") and not robot.go(0.1, **then) + robot.go(1, **{**then, "state": "degraded"})


def test_the_transform_ends_with_the_poses_or_the_odometry_and_can_be_turned_off():
    for ending in ({"state": None}, {"state": "tracking", "odometry": False}):
        robot = Driving()
        robot.go(1, "tracking")
        assert robot.go(5, **ending)[-1].header.stamp < robot.t - 3.5
    assert not Driving(tf_broadcast=False).go(1, "tracking")


def test_without_an_odometry_frame_the_root_of_the_body_is_placed_at_the_time_of_the_pose():
    robot = Driving(odom_frame_id="")
    robot.topics.link(None, "base_footprint", "base_link", Transform((0, 0, 0.1)))
    last = robot.go(1, "tracking", odometry=False)[-1]
    assert (last.child_frame_id, last.header.stamp) == ("base_footprint", robot.t)
    assert last.transform.translation.z == pytest.approx(-0.1)


def test_a_body_that_tf_does_not_have_under_odom_is_named():
    robot = Driving(base_frame_id="base")
    assert not robot.go(3, "tracking") and "base_frame_id" in next(robot.broadcaster.review(robot.t)).text


@pytest.mark.parametrize("rival", [None, "moving", "static"])
def test_another_localizer_is_told_from_the_echo_of_the_node(rival):
    robot = Driving()
    sent = robot.go(1, "tracking")
    if rival:
        robot.topics.link(robot.t + 0.01 if rival == "moving" else None, "map", "odom", Transform())
    robot.topics.on["/tf"].append(Fields(transforms=sent))
    robot.go(0.5, "lost")
    assert ("another node" in next(robot.broadcaster.review(robot.t)).text) == bool(rival)


RIG = """[Rig]
  MOTION = planar
  unit: "milligauss" ; as the driver has it
[sensor plain]
position = [0.25, \u22120.5, 0.3]
[Sensor "turned"]  # on its back
position = 0,25 0 0,3
rpy_deg = 180,0,90
[sensor 3rd-one]
position = 0\u00a00 0
bias = 1 2 3
"""
CONFIG = """; A comment
[daemon]
control = tcp://127.0.0.1:7002, ipc://my control#1
publish = tcp://*:7001
insecure = yes
[robot r1]
rig = 'a rig.conf'
input = tcp://localhost:5555
[robot r2]
rig = a rig.conf
input = serial:/dev/ttyUSB0
"""


@pytest.fixture
def config(short_tmp):
    (short_tmp / "a rig.conf").write_text(RIG)
    (short_tmp / "mfld.conf").write_text(CONFIG)
    return str(short_tmp / "mfld.conf")


@pytest.mark.parametrize("encoding, newline", [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")])
def test_what_mfld_accepts_is_read(config, mfld, short_tmp, encoding, newline):
    for path in short_tmp.iterdir():
        path.write_text(path.read_text(), encoding, newline=newline)
    mfld("--check", "-c", config)
    robot = read_robot(config, "r1", "/")
    assert (robot.control, robot.publish, robot.input) == (
        f"ipc://{short_tmp}/my control#1", "tcp://127.0.0.1:7001", "tcp://127.0.0.1:5555")
    assert robot.microtesla == 0.1 and list(robot.sensors) == ["plain", "turned", "3rd-one"]
    assert robot.sensors["plain"].pose == Transform((0.25, -0.5, 0.3))
    assert matrix(robot.sensors["turned"].pose) == pytest.approx(matrix(pose([0.25, 0, 0.3], [180, 0, 90])))
    assert read_robot(config, "", "/fleet/r2/") == replace(robot, name="r2", input=None, serial=True)


@pytest.mark.parametrize("text, named", [("rig = x", "mfld.conf:1"), ("[robot a]\ninput = ipc://a", "needs a rig"),
                                         ("[robot a]\ninput = ipc://a\nrig = /dev/zero", "/dev/zero"),
                                         ("[robot a]\ninput = ipc://a\nrig = mfld.conf", "no .sensor"),
                                         ("", "'robot'")])
def test_a_faulty_configuration_is_named(config, text, named):
    Path(config).write_text(text)
    with pytest.raises(ValueError, match=named):
        read_robot(config, "", "/")


@pytest.mark.parametrize("name, value", [("update_rate", 0), ("degraded_timeout", math.inf), ("update_min_d", -1),
                                         ("tf_broadcast", "no"), ("mag_unit", "furlong"), ("base_frame_id", "/map"),
                                         ("odom_topic", "my wheels")])
def test_a_faulty_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"{name}|furlong"):
        Parameters.read(lambda each, default: value if each == name else default)


def test_units_mountings_and_twists_are_carried_to_the_rig(config):
    topics, sent = Topics(), {}
    tree = Tree(topics, "map")
    inputs = Inputs(topics, tree, read_robot(config, "r1", "/"), Parameters())
    topics.link(None, "base_link", "left", pose([0, 1, 0], [0, 0, 90]))
    tree.update()
    header = Fields(stamp=7.0, frame_id="left")
    for topic in ("mag/plain", "mag/turned", "mag/_3rd_one"):
        topics.on[topic].append(Fields(header=header, magnetic_field=xyz(20e-6, 0, -40e-6)))
    topics.on["odom"].append(Fields(header=header, child_frame_id="left",
                                    twist=Fields(twist=Fields(linear=xyz(2, 0, 0), angular=xyz(0, 0, 0.5)))))
    topics.on["imu/data"].append(Fields(header=header, angular_velocity=xyz(1, 0, 0), angular_velocity_covariance=[0],
                                        linear_acceleration=xyz(1, 2, 3), linear_acceleration_covariance=[-1]))
    inputs.forward(Fields(**{kind: lambda _, t, *values, kind=kind: sent.setdefault(kind, values)
                             for kind in ("frame", "odometry", "imu")}), 0)
    assert list(sent) == ["odometry", "imu", "frame"]
    # tf turns only the sensor whose axes and calibration the rig leaves open.
    assert np.array(sent["frame"][0]) == pytest.approx(np.array([[0, 200, -400], [200, 0, -400], [200, 0, -400]]))
    assert sent["odometry"] == pytest.approx((0.5, 0.5, 2))
    assert sent["imu"][0] == pytest.approx((0, 1, 0)) and sent["imu"][1] is None


def test_the_package_builds_with_colcon(source_dir, tmp_path):
    (tmp_path / "src").mkdir()
    (tmp_path / "src/mfld_ros").symlink_to(source_dir / "client/ros")
    subprocess.run(["colcon", "build", "--cmake-args", f"-DPython3_EXECUTABLE={sys.executable}"], cwd=tmp_path,
                   check=True)
    script = ("import mfl._ros, ament_index_python as index; "
              "print(mfl.__file__, index.get_package_share_directory('mfld_ros'))")
    found = subprocess.check_output(["bash", "-c", '. install/setup.bash && "$0" -c "$1"', sys.executable, script],
                                    cwd=tmp_path, text=True).split()
    assert found[0].startswith(f"{tmp_path}/install") and Path(found[1], "launch/mfld.launch.py").exists()


def test_both_nodes_and_the_package_are_installed(installed):
    package = installed("share/mfld_ros")
    assert all((package / name).exists() for name in ("package.xml", "launch/mfld.launch", "launch/mfld.launch.py"))
    assert (package / "ros1/mfld_node").stat().st_mode & 0o111 and installed("resource_index/packages/mfld_ros")
    assert installed("mfl/ros1.py").parent == installed("mfl/ros2.py").parent == installed("_ros/bridge.py").parents[1]
