"""Sites with their maps, and trials of a method on them."""
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[2]
BUILD = (ROOT / os.environ.get("MFLD_BUILD", "build")).resolve()
KINDS = ("warehouse", "corridor", "building", "carpark")


def call(program, *args):
    done = subprocess.run([BUILD / program, *map(str, args)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{program} {' '.join(map(str, args))} ended with {done.returncode}:\n{done.stderr}")
    return done.stdout


def mflctl(*args):
    return call("client/mflctl/mflctl", *args)


@dataclass
class Drive:
    name: str
    log: Path
    rig: Path
    db: Path

    def trial(self, method, settings=None, *options):
        """What `mflctl eval --json` gives, and the time per frame."""
        options += tuple(f"--set={name}={value}" for name, value in (settings or {}).items())
        return json.loads(call("tests/bench/accuracy/trial", method, self.log, "--db", self.db, "--map", "site",
                               "--rig", self.rig, *options))


class SimulatedSite:
    """Surveyed and mapped at once. The options are those of `mflctl sim`."""

    def __init__(self, scratch, kind, seed, *options):
        self.kind, self.options = kind, ("--site", kind, "--seed", seed, *options)
        self.folder = scratch / "_".join(map(str, self.options)).replace("--", "")
        self.db = self.folder / "maps.db"
        mflctl("sim", self.folder, *self.options, "--runs", 0)
        mflctl("map", "build", "site", "--db", self.db, "--rig", self.folder / "rig.conf", self.folder / "survey.csv")

    def drives(self, count, duration_s, disturbed, *options):
        """With sensors other than the survey's, of which the rig knows nothing."""
        name = "disturbed" if disturbed else "clean"
        folder = self.folder / "_".join((name, *map(str, options)))
        troubles = ("--disturbed", "--route-seed", 1000) if disturbed else ()
        mflctl("sim", folder, *self.options, *options, *troubles, "--no-survey", "--runs", count,
               "--duration", duration_s)
        return [Drive(f"{self.kind}, {name}", folder / f"run{i + 1}.csv", folder / "rig.conf", self.db)
                for i in range(count)]


def recorded_drives(scratch, recordings):
    """The public recordings, as convert-recordings lays them out."""
    drives, room, building = [], recordings / "aalto", recordings / "cea"
    if room.is_dir():
        db, rig = scratch / "aalto.db", scratch / "aalto.conf"
        mflctl("map", "build", "site", "--db", db, "--rig", room / "rig.conf", "--rig-out", rig,
               *sorted(room.glob("survey*.csv")))
        drives += [Drive(f"Aalto {log.stem}", log, rig, db) for log in sorted(room.glob("run*.csv"))]
    if building.is_dir():
        db = scratch / "cea.db"
        mflctl("map", "build", "site", "--db", db, "--points", building / "survey-points.csv")
        drives.append(Drive("CEA lower storey", building / "lower.csv", building / "rig.conf", db))
    return drives


def on_all_cores(function, items):
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(function, items))
