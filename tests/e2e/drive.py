"""A short drive whose every quantity is known in closed form, as the messages that a robot would record."""
import configparser

import numpy as np
from recordings import START_S, Message, field, header, odometry, pose_fields, tf
from scipy.spatial.transform import Rotation

DURATION_S = 4


def pose(position, rpy_deg):
    return np.array(position, float), Rotation.from_euler("xyz", rpy_deg, degrees=True).as_quat()


def chain(first, *rest):
    if not rest:
        return first
    position, attitude = chain(*rest)
    turn = Rotation.from_quat(first[1])
    return first[0] + turn.apply(position), (turn * Rotation.from_quat(attitude)).as_quat()


FOOTPRINT_TO_BASE = pose([0, 0, 0.1], [0, 0, 0])
BASE_TO_BAR = pose([0.2, 0, 0.2], [0, 0, 90])
BASE_TO_LIDAR = pose([-0.1, 0.05, 0.5], [0, 10, 180])
BAR_TO_SENSOR = {"left": pose([0.25, 0, 0], [180, 0, 30]), "right": pose([-0.25, 0, 0], [10, 20, 0])}


def map_to_odom(t):
    return pose([5 + 0.01 * t, -2, 0], [0, 0, 40 + 0.1 * t])


def odom_to_footprint(t):
    return pose([np.sin(t), 1 - np.cos(t), 0], [0, 0, np.degrees(t)])


def map_to_base(t):
    return chain(map_to_odom(t), odom_to_footprint(t), FOOTPRINT_TO_BASE)


def field_ut(sensor, t):
    """Straight in time, so that interpolating it is exact."""
    return np.array([20 + t, -5 + 2 * t, -40 - t]) + (sensor == "right")


def times(rate_hz, start_s=0.0):
    return np.arange(start_s, DURATION_S + 1e-9, 1 / rate_hz)


def readings(sensor, at):
    return [field(f"/{sensor}/mag", t, field_ut(sensor, t) * 1e-6, f"{sensor}_link") for t in at]


def mounts():
    return tf("/tf_static", 0, ("base_footprint", "base_link", FOOTPRINT_TO_BASE), ("base_link", "bar", BASE_TO_BAR),
              ("base_link", "lidar", BASE_TO_LIDAR), *[("bar", f"{s}_link", p) for s, p in BAR_TO_SENSOR.items()])


def record():
    messages = [mounts(), *readings("left", times(100)), *readings("right", times(75, 0.003))]
    for t in times(50):
        messages.append(tf("/tf", t, ("odom", "base_footprint", odom_to_footprint(t))))
    for t in times(20):
        messages.append(odometry("/odom", t, "odom", "base_footprint", odom_to_footprint(t), 1 + t, -t))
    for t in times(5):
        messages += [
            tf("/tf", t, ("map", "odom", map_to_odom(t))),
            odometry("/slam/lidar", t, "map", "lidar", chain(map_to_base(t), BASE_TO_LIDAR)),
            Message("/slam/pose", "geometry_msgs/PoseStamped", t,
                    {"header": header(t, "map"), "pose": pose_fields(map_to_base(t))}),
            Message("/amcl_pose", "geometry_msgs/PoseWithCovarianceStamped", t,
                    {"header": header(t, "map"), "pose": {"pose": pose_fields(map_to_base(t))}}),
            Message("/chatter", "std_msgs/String", t, {"data": "hello " * 1000})]
    return sorted(messages, key=lambda message: message.t)


def read_log(path):
    log = np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
    log["t"] -= START_S
    return log


def assert_readings_true(log, sensor):
    """Returns which rows have a reading."""
    got = np.column_stack([log[f"{sensor}_{axis}"] for axis in "xyz"])
    present = ~np.isnan(got[:, 0])
    np.testing.assert_allclose(got[present], np.reshape([field_ut(sensor, t) for t in log["t"][present]], (-1, 3)),
                               atol=1e-4)
    return present


def assert_same_pose(got, want):
    np.testing.assert_allclose(got[0], want[0], atol=1e-4)
    assert (Rotation.from_quat(got[1]).inv() * Rotation.from_quat(want[1])).magnitude() < 1e-4


def assert_poses_true(path, truth=map_to_base):
    """Returns their times."""
    rows = np.loadtxt(path)
    for row in rows[::5]:
        assert_same_pose((row[1:4], row[4:]), truth(row[0] - START_S))
    return rows[:, 0] - START_S


def assert_rig_true(path):
    rig = configparser.ConfigParser()
    rig.read(path)
    assert rig["rig"]["unit"] == "uT"
    for sensor, mount in BAR_TO_SENSOR.items():
        position, rpy_deg = ([*map(float, rig[f"sensor {sensor}"][key].split())] for key in ("position", "rpy_deg"))
        assert_same_pose(pose(position, rpy_deg), chain(BASE_TO_BAR, mount))
