"""Simulated drives as arrays that a test can spoil, and ways to put them through a daemon and judge its answers.

    trip = hall.trip().using("odometry")
    answers = Rider(serve({"r1": {"rig": trip.rig}}, hall.db)).start(trip.but(odometry=-trip.odometry))
    assert answers.misled_s <= LONGEST_SPELL_S
"""
import functools
import time
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from daemon import Source
from scipy.spatial.transform import Rotation

ALERT_LIMIT_M, MOST_TURN_RAD = 0.5, np.radians(20)
LONGEST_SPELL_S = 0.5
RATE_HZ = 50
NOISE_UT = 0.2
REST = slice(int(0.8 * RATE_HZ))  # Every simulated drive starts so.
BATCH = 25


@dataclass(frozen=True)
class Trip:
    """Each array has a row for each frame, and is None for an aid that the robot lacks."""
    rig: Path
    clock_s: np.ndarray  # The true time, whatever the stamps say.
    truth: np.ndarray  # x, y, z, qx, qy, qz, qw
    stamps: np.ndarray
    readings: np.ndarray
    aid_stamps: np.ndarray
    odometry: np.ndarray
    gyro: np.ndarray
    accel: np.ndarray

    @classmethod
    def read(cls, folder):
        log = np.genfromtxt(folder / "run1.csv", delimiter=",", names=True)

        def columns(prefix):
            return np.column_stack([log[name] for name in log.dtype.names if name.startswith(prefix)])
        return cls(folder / "rig.conf", log["t"], np.loadtxt(folder / "run1.tum")[:, 1:], log["t"],
                   columns("m").reshape(len(log), -1, 3), log["t"], columns("odom"), columns("gyro"), columns("accel"))

    but = replace

    def arrays(self):
        return {each.name: values for each in fields(self)
                if isinstance(values := getattr(self, each.name), np.ndarray)}

    def __len__(self):
        return len(self.clock_s)

    def __getitem__(self, frames):
        return self.but(**{name: values[frames] for name, values in self.arrays().items()})

    def between(self, first_s, last_s):
        return self[round(first_s * RATE_HZ):round(last_s * RATE_HZ)]

    def using(self, *aids):
        return self.but(**{aid: None for aid in ("odometry", "gyro", "accel") if aid not in aids})

    def timed(self, clock_s):
        return self.but(clock_s=clock_s, stamps=clock_s, aid_stamps=clock_s)

    def after(self, other):
        return self.timed(self.clock_s - self.clock_s[0] + other.clock_s[-1] + 1 / RATE_HZ)

    def parked(self, duration_s, rate_hz=RATE_HZ, noise_ut=NOISE_UT):
        """Where this trip starts, and until it does."""
        count, chance, rest = round(duration_s * rate_hz), np.random.default_rng(1), self[REST]
        spreads = {"readings": noise_ut, "gyro": 0.0002 * rate_hz ** 0.5, "accel": 0.002 * rate_hz ** 0.5}
        still = self[np.zeros(count, int)].timed(self.clock_s[0] - np.arange(count, 0, -1) / rate_hz)
        return still.but(**{name: chance.normal(values.mean(0), spreads[name], (count, *values.shape[1:]))
                            for name, values in rest.arrays().items() if name in spreads},
                         odometry=None if self.odometry is None else 0 * still.odometry)

    @property
    def speed_mps(self):
        return np.linalg.norm(np.gradient(self.truth[:, :3], self.clock_s, axis=0), axis=1)

    def pose(self, frame=0, turn_deg=0):
        attitude = Rotation.from_euler("z", turn_deg, degrees=True) * Rotation.from_quat(self.truth[frame, 3:])
        return {"p": self.truth[frame, :3].tolist(), "q": attitude.as_quat().tolist()}

    def messages(self, frame):
        """Topics with their keys."""
        if self.odometry is not None:
            yield "odom", {"t": self.aid_stamps[frame].item(), **dict(zip("vw", self.odometry[frame].tolist()))}
        if self.gyro is not None:
            yield "imu", {"t": self.aid_stamps[frame].item(), "w": self.gyro[frame].tolist(),
                          "a": None if self.accel is None else self.accel[frame].tolist()}
        yield "mag", {"t": self.stamps[frame].item(), "b": self.readings[frame].tolist()}

    def write_log(self, path):
        names = [f"m{i}_{axis}" for i in range(self.readings.shape[1]) for axis in "xyz"]
        np.savetxt(path, np.column_stack([self.stamps, self.readings.reshape(len(self), -1)]), "%.4f", ",",
                   header=",".join(["t", *names]), comments="")
        return path


class Answers:
    """The poses that answered a trip, as arrays."""

    def __init__(self, trip, poses):
        assert len(poses) == len(trip)
        self.trip, self.poses = trip, poses
        self.states = np.array([pose["state"] for pose in poses])
        self.tracking = self.states == "tracking"
        self.places, self.velocities = (np.array([pose[key] or [np.nan] * 3 for pose in poses]) for key in ("p", "vel"))
        self.attitudes = Rotation.from_quat([pose["q"] or [0, 0, 0, 1] for pose in poses])
        self.errors_m = np.linalg.norm(self.places - trip.truth[:, :3], axis=1)
        turns_rad = (self.attitudes.inv() * Rotation.from_quat(trip.truth[:, 3:])).magnitude()
        self.good = self.tracking & (self.errors_m < ALERT_LIMIT_M) & (turns_rad < MOST_TURN_RAD)

    def __getitem__(self, frames):
        return Answers(self.trip[frames], self.poses[frames])

    def seconds(self, flags):
        return np.gradient(self.trip.clock_s)[flags].sum()

    @property
    def misled_s(self):
        return self.seconds(self.tracking & ~self.good)

    @property
    def rms_m(self):
        return np.sqrt(np.mean(self.errors_m ** 2))


class Rider:
    """One robot of a daemon. Robots on one input share a `source`."""

    def __init__(self, daemon, name="r1", source=None):
        self.daemon, self.name, self.source = daemon, name, source or Source(daemon)
        self.listen()

    def listen(self):
        """Again after a restart."""
        self.bus = self.daemon.subscribe(f"pose/{self.name} ", f"event/{self.name} ")

    def restart(self):
        self.daemon.stop()
        self.source.socket.close()
        self.daemon.start()
        self.source = Source(self.daemon)
        self.listen()

    def ask(self, cmd, **keys):
        return self.daemon.ask(cmd, robot=self.name, **keys)

    def status(self):
        return self.daemon.status(self.name)

    def send(self, trip, frame):
        for topic, keys in trip.messages(frame):
            self.source.send(f"{topic}/{self.name}", **keys)

    def poses(self, count):
        return [self.bus.next(f"pose/{self.name}") for _ in range(count)]

    def ride(self, trip, searching_pace=0):
        """As fast as the daemon answers, or while it is not tracking at so many times the true pace: a search runs
        beside the frames, and they would outrun it."""
        poses = []
        for first in range(0, len(trip), BATCH):
            frames = range(first, min(first + BATCH, len(trip)))
            for frame in frames:
                self.send(trip, frame)
            poses += self.poses(len(frames))
            if searching_pace and poses[-1]["state"] != "tracking":
                time.sleep(BATCH / RATE_HZ / searching_pace)
        return Answers(trip, poses)

    def start(self, trip, **options):
        """Rides from the true pose."""
        self.ask("set_pose", **trip.pose())
        return self.ride(trip, **options)

    def said(self):
        """The advice now, and every event so far."""
        advice = self.status()["advice"] or ""
        while self.bus.take(0):
            pass
        return " ".join([advice, *(event["message"] for event in self.bus.unread.get(f"event/{self.name}", ()))])


def ride_together(riders_and_trips):
    """In real time, for what depends on when frames arrive. All trips are on the same true clock."""
    clock_s = riders_and_trips[0][1].clock_s
    for rider, trip in riders_and_trips:
        rider.ask("set_pose", **trip.pose())
    began_s = time.monotonic()
    for frame, due_s in enumerate(clock_s - clock_s[0]):
        time.sleep(max(0, began_s + due_s - time.monotonic()))
        for rider, trip in riders_and_trips:
            rider.send(trip, frame)
    return [Answers(trip, rider.poses(len(trip))) for rider, trip in riders_and_trips]


class Hall:
    """A mapped loop, and one route round it that robots of any rig drive."""
    OPTIONS = ("--site", "corridor", "--area", 120, "--seed", 11)

    def __init__(self, mflctl, folder):
        self.mflctl, self.folder = mflctl, folder
        mflctl("sim", folder, *self.OPTIONS, "--runs", 0)
        self.db = self.mapped(folder / "survey.csv")

    def mapped(self, survey):
        db = survey.with_suffix(".db")
        self.mflctl("map", "build", "site", "--db", db, "--rig", self.folder / "rig.conf", survey)
        return db

    def db_without(self, unsurveyed, name):
        """Leaves out the places for which a function of an array of positions is true."""
        poses = np.loadtxt(self.folder / "survey.tum")
        header, *rows = (self.folder / "survey.csv").read_text().splitlines(True)
        left_out = np.interp([float(row.partition(",")[0]) for row in rows], poses[:, 0], unsurveyed(poses[:, 1:4]))
        (self.folder / f"{name}.csv").write_text(header + "".join(np.array(rows)[left_out == 0]))
        np.savetxt(self.folder / f"{name}.tum", poses, "%.6f")
        return self.mapped(self.folder / f"{name}.csv")

    @functools.cache
    def trip(self, sensors=7, *options):
        """With every aid. The options are those of `mflctl sim`."""
        folder = self.folder / "_".join(map(str, ("run", sensors, *options)))
        self.mflctl("sim", folder, *self.OPTIONS, "--no-survey", "--duration", 70, "--rate", RATE_HZ, "--imu", "full",
                    "--sensors", sensors, *options)
        return Trip.read(folder)
