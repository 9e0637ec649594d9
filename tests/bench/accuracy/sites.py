"""Sites with their maps, drives through them, and trials of a method on a drive."""
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from outcomes import Outcome

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
BUILD = (ROOT / os.environ.get("MFLD_BUILD", "build")).resolve()
KINDS = ("warehouse", "corridor", "building", "carpark")
MIXES = ((), ("odometry", "imu"), ("gyro",), ("odometry",), ("imu",), ("odometry", "gyro"))  # Every mix of aids.


def call(program, *args, text=True):
    done = subprocess.run([BUILD / program, *map(str, args)], capture_output=True)
    if done.returncode:
        sys.exit(f"{program} {' '.join(map(str, args))} ended with {done.returncode}:\n{done.stderr.decode()}")
    return done.stdout.decode() if text else done.stdout


def mflctl(*args):
    return call("client/mflctl/mflctl", *args)


def name_of(aids):
    return " + ".join(aids).replace("imu", "IMU").replace("gyro", "gyroscope") or "none"


@dataclass(frozen=True)
class Drive:
    name: str
    log: Path
    rig: Path
    db: Path
    aids: tuple = ()
    cold: bool = False  # Starts with no pose.
    data_set: str = "simulated"
    terms: dict = field(default_factory=dict, hash=False)  # Those of an Outcome.

    def using(self, *aids):
        return replace(self, aids=aids)

    def trial(self, method="default", settings=None, *options):
        options += (*(f"--{aid}" for aid in self.aids), *["--cold"] * self.cold,
                    "--alert-limit", self.terms.get("alert_limit_m", Outcome.alert_limit_m),
                    *(f"--set={name}={value}" for name, value in (settings or {}).items()))
        return Outcome.parse(call("tests/bench/accuracy/trial", method, self.log, "--db", self.db, "--map", "site",
                                  "--rig", self.rig, *options, text=False), **self.terms)

    def replay_command(self):
        """The default's trial, as a user would run it. `--imu` takes as much of an IMU as the log holds."""
        truth, poses = self.log.with_suffix(".tum"), self.log.with_name("poses.csv")
        with truth.open() as rows:
            start = ["--init=" + ",".join(next(row for row in rows if row[0] != "#").split()[1:])] * (not self.cold)
        replay = [BUILD / "daemon/mfld", "replay", "--db", self.db, "--map", "site", "--rig", self.rig, *start,
                  *(f"--{aid}".replace("gyro", "imu") for aid in self.aids), self.log, "-o", poses]
        return " && ".join(shlex.join(map(str, words))
                           for words in (replay, [BUILD / "client/mflctl/mflctl", "eval", poses, truth]))


def folder_name(*options):
    return "_".join(map(str, options)).replace("--", "")


def make_once(folder, make):
    """A folder that is kept from an earlier run serves again."""
    if not (folder / "complete").exists():
        make()
        (folder / "complete").touch()


class SimulatedSite:
    """Surveyed and mapped at once. The options are those of `mflctl sim`."""

    def __init__(self, scratch, kind, seed, *options):
        self.kind, self.options = kind, ("--site", kind, "--seed", seed, *options)
        self.folder = scratch / folder_name(*self.options)
        self.db = self.folder / "maps.db"
        make_once(self.folder, self.survey)

    def survey(self):
        mflctl("sim", self.folder, *self.options, "--imu", "full", "--runs", 0)
        mflctl("map", "build", "site", "--db", self.db, "--rig", self.folder / "rig.conf", self.folder / "survey.csv")

    def simulate(self, name, count, *options):
        """Drives with sensors other than the survey's, of which the rig knows nothing."""
        folder = self.folder / folder_name("runs", count, *options)
        make_once(folder, lambda: mflctl("sim", folder, *self.options, *options, "--no-survey", "--runs", count))
        return [Drive(name, folder / f"run{i + 1}.csv", folder / "rig.conf", self.db) for i in range(count)]

    def drives(self, count, duration_s, disturbed, *options):
        troubles = ("--disturbed", "--route-seed", 1000) if disturbed else ()
        return self.simulate(f"{self.kind}, {'disturbed' if disturbed else 'clean'}", count, "--duration", duration_s,
                             *options, *troubles)


# The public recordings, by their folders: the data set, and the terms on which a drive in it can be judged.
RECORDINGS = {
    "aalto": ("Aalto", {}),
    "cea": ("CEA", {"alert_limit_m": 1}),
    "kok-eight": ("Kok", {"alert_limit_m": 2, "truth_m": 0.25}),
    "kok-library": ("Kok", {"alert_limit_m": 2, "truth_m": 0.25}),
    "kaist": ("KAIST", {"alert_limit_m": 4, "truth_m": 1}),
    "handheld-simple": ("Handheld", {"alert_limit_m": 1, "on_the_floor": False}),
}


def recorded_site(scratch, source):
    """A survey is logs with their poses, or points. Every other log with poses is a drive, given all its aids."""
    data_set, terms = RECORDINGS[source.name]
    folder, surveys = scratch / source.name, sorted(source.glob("survey*.csv"))
    db, rig = folder / "maps.db", source / "rig.conf"
    if surveys[0].name == "survey-points.csv":
        inputs = ("--points", surveys[0])
    else:
        inputs, rig = ("--rig", rig, "--rig-out", folder / "rig.conf", *surveys), folder / "rig.conf"
    folder.mkdir(exist_ok=True)
    make_once(folder, lambda: mflctl("map", "build", "site", "--db", db, *inputs))
    for log in sorted(set(source.glob("*.csv")) - set(surveys)):
        if log.with_suffix(".tum").exists():
            with log.open() as rows:
                header = next(rows)
            aids = ("odometry",) * ("odom_v" in header) + ("imu",) * ("accel_x" in header)
            yield Drive(f"{source.name}/{log.stem}", log, rig, db, aids, data_set=data_set, terms=terms)


def recorded_drives(scratch, recordings, folders=tuple(RECORDINGS)):
    return [drive for name in folders if (recordings / name).is_dir()
            for drive in recorded_site(scratch, recordings / name)]


def on_all_cores(function, items):
    with ThreadPoolExecutor(int(os.environ.get("MFLD_JOBS", os.cpu_count()))) as pool:
        return list(pool.map(function, items))
