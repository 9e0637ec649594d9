"""Simulated surveys that a test may spoil, and the maps made of them."""
import configparser
import io
import json

import numpy as np
from scipy.spatial.transform import Rotation

# With these a build learns nothing, and is several times as quick.
MODEL = ("--length", "0.55,1.1", "--sigma", "4,2", "--noise", "0.2,0.2")


def read_table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


def write_table(path, header, rows):
    np.savetxt(path, rows, fmt="%.12g", delimiter=",", header=header, comments="")
    return path


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def read_sensors(path):
    """For each sensor: the matrix and the bias that take a reading to the body, and the rest of its keys."""
    rig = configparser.ConfigParser()
    rig.read(path)
    sensors = []
    for name in rig.sections()[1:]:
        keys = {"rpy_deg": "0 0 0", "bias": "0 0 0", "gain": "1 0 0 0 1 0 0 0 1", "delay_s": "0", **rig[name]}
        sensor = {key: np.array(text.split(), float) for key, text in keys.items()}
        mounting = Rotation.from_euler("xyz", sensor["rpy_deg"], degrees=True).as_matrix()
        sensors.append({**sensor, "matrix": mounting @ sensor["gain"].reshape(3, 3)})
    return sensors


class Survey:
    """A survey from `mflctl sim` in memory: readings is [frame, sensor, axis]."""

    def __init__(self, mflctl, source, folder, name="survey"):
        self.mflctl, self.source, self.folder = mflctl, source, folder
        self.header = (source / f"{name}.csv").read_text().partition("\n")[0].partition(",odom")[0]
        rows = read_table(source / f"{name}.csv")[:, :self.header.count(",") + 1]
        self.times, self.readings = rows[:, 0], rows[:, 1:].reshape(len(rows), -1, 3)
        self.poses = np.loadtxt(source / f"{name}.tum")
        self.rig, self.rig_out, self.db = source / "rig.conf", folder / "found.conf", folder / "maps.db"

    def write(self, name="survey", frames=slice(None)):
        np.savetxt(self.folder / f"{name}.tum", self.poses, fmt="%.12g")
        rows = np.c_[self.times, self.readings.reshape(len(self.times), -1)]
        return write_table(self.folder / f"{name}.csv", self.header, rows[frames])

    def run(self, *options, command="build", logs=None, **how):
        return self.mflctl("map", command, "site", "--db", self.db, "--rig", self.rig, "--rig-out", self.rig_out,
                           *(logs or [self.write()]), *options, **how)

    def build(self, *options, model=MODEL, **how):
        """Returns the report, with the result around it as "result" and stderr as "said"."""
        done = self.run("--json", *model, *options, **how)
        result = json.loads(done.stdout)
        return {**result["report"], "result": result, "said": done.stderr}

    def sample(self, places, name="site"):
        """Rows of bx, by, bz and sigma; NaN where the map does not reach."""
        path = write_table(self.folder / "places.csv", "x,y,z", places)
        text = self.mflctl("map", "sample", name, "--db", self.db, path).stdout
        return np.genfromtxt(io.StringIO(text), delimiter=",", skip_header=1, ndmin=2)[:, 3:]

    def errors(self, name="site"):
        """Of the map at the simulator's check points, less the common vertical bias that no ground survey shows."""
        truth = read_table(self.source / "check-points.csv")
        errors = self.sample(truth[:, :3], name)[:, :3] - truth[:, 3:]
        return errors - [0, 0, np.median(errors[:, 2])]


def pose_errors(poses, source, name="survey-true"):
    """Rows of x, y and z: TUM rows less the simulator's truth."""
    truth = np.loadtxt(source / f"{name}.tum")
    return poses[:, 1:4] - np.transpose([np.interp(poses[:, 0], truth[:, 0], truth[:, axis]) for axis in (1, 2, 3)])


def laps(folder, frames):
    """Writes a rig, and a log and its poses that go round and round at a keyframe for each frame. Returns the poses."""
    radius_m, speed_mps, times = 10, 3.5, np.arange(frames) / 10
    angles = times * speed_mps / radius_m
    attitudes = Rotation.from_euler("z", angles + np.pi / 2)
    fields = np.c_[20 + 4 * np.sin(9 * angles), 3 * np.cos(13 * angles), 5 * np.sin(7 * angles) - 45]
    (folder / "rig.conf").write_text("[rig]\nmotion = differential\nunit = uT\n[sensor m0]\nposition = 0 0 0.3\n")
    write_table(folder / "laps.csv", "t,m0_x,m0_y,m0_z,odom_v,odom_w",
                np.c_[times, attitudes.inv().apply(fields), np.outer(np.ones(frames), [1, 1 / radius_m]) * speed_mps])
    poses = np.c_[times, radius_m * np.c_[np.cos(angles), np.sin(angles)], np.zeros(frames), attitudes.as_quat()]
    np.savetxt(folder / "laps.tum", poses, fmt="%.6f")
    return poses
