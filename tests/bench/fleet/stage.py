"""The processes that the fleet benchmark measures: a daemon on a simulated site, and the load on it."""
import json
import os
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import mfl

BUILD = Path(os.environ.get("MFLD_BUILD", "build")).resolve()
MFLD, MFLCTL = BUILD / "daemon/mfld", BUILD / "client/mflctl/mflctl"
LOAD, RELAY = BUILD / "tests/bench/fleet/fleet_load", BUILD / "tests/bench/fleet/fleet_relay"
RATE_HZ = 100
SETTLING_FRAMES = 500
STRIDE_FRAMES = 29  # Robots start this far apart along one drive.


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def cpu_s(pid):
    return time.clock_gettime(~pid << 3 | 2)  # What clock_getcpuclockid gives on Linux.


class Site:
    """A site with two versions of its map "site", and one drive."""

    def __init__(self, folder, kind, area_m2, drive_s, moved_share):
        def mflctl(*args):
            done = subprocess.run([MFLCTL, *map(str, args)], cwd=folder, capture_output=True, text=True)
            assert done.returncode == 0, done.stderr

        self.folder, self.area_m2 = folder, area_m2
        mflctl("sim", ".", "--site", kind, "--area", area_m2, "--duration", drive_s, "--resurvey", 0.1,
               "--moved", moved_share)
        mflctl("map", "build", "site", "--db", "maps.db", "--rig", "rig.conf", "--rig-out", "fitted.conf", "survey.csv")
        mflctl("map", "update", "site", "--db", "maps.db", "--rig", "fitted.conf", "resurvey.csv")
        rows = [row.split()[1:] for row in (folder / "run1.tum").read_text().splitlines() if not row.startswith("#")]
        self.there_and_back = rows + rows[::-1]

    def start_of(self, robot):
        return ",".join(self.there_and_back[robot * STRIDE_FRAMES % len(self.there_and_back)])


class Load:
    """Runs in the background. Its options are fleet_load's."""

    def __init__(self, site, folder, **options):
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in {"stride": STRIDE_FRAMES, **options}.items()]
        self.process = subprocess.Popen([LOAD, site.folder / "rig.conf", site.folder / "run1.csv", f"ipc://{folder}/in",
                                         f"ipc://{folder}/pose", *flags], stdout=subprocess.PIPE)

    def ticks(self, interval_s):
        """Yields at that interval for as long as the load lasts."""
        while True:
            try:
                self.process.wait(interval_s)
                return
            except subprocess.TimeoutExpired:
                yield

    def result(self):
        output = self.process.communicate()[0]
        assert self.process.returncode == 0, "the load generator failed"
        return json.loads(output)


class Daemon:
    def __init__(self, site, folder, robots, process, control):
        self.site, self.folder, self.robots, self.pid, self.control = site, folder, robots, process.pid, control
        self.next_frame = 0

    def load(self, **options):
        return Load(self.site, self.folder, **{"robots": self.robots, "first": self.next_frame, **options})

    def settle(self):
        """Drives, unmeasured, until the field has had time to bear out where each robot started."""
        self.load(window=1, frames=SETTLING_FRAMES).result()
        self.next_frame += SETTLING_FRAMES
        for _ in range(300):  # Searches that began meanwhile must end too.
            before_s = self.cpu_s()
            time.sleep(0.2)
            if self.cpu_s() - before_s < 0.02:
                break

    def total(self, key):
        return sum(robot["input"][key] for robot in self.control.status()["robots"])

    def memory_mib(self, kind="VmRSS"):
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(kind)) / 1024

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def cpu_s(self):
        return cpu_s(self.pid)


@contextmanager
def daemon(site, robots, workers=2, **tuning):
    with tempfile.TemporaryDirectory(prefix="mfl-", dir="/tmp") as path:
        folder = Path(path)
        config = f"[daemon]\ndatabase = {site.folder}/maps.db\npublish = ipc://pose\ncontrol = ipc://control\n"
        config += f"workers = {workers}\n"
        for i in range(robots):
            keys = {"rig": site.folder / "fitted.conf", "map": "site@1", "input": "ipc://in",
                    "initial_pose": site.start_of(i), **tuning}
            config += f"[robot r{i}]\n" + "".join(f"{key} = {value}\n" for key, value in keys.items())
        (folder / "mfld.conf").write_text(config)
        with open(folder / "log", "w") as log, running(MFLD, "-c", folder / "mfld.conf", stderr=log) as process:
            try:
                with mfl.Control(f"ipc://{folder}/control") as control:
                    while not all(robot["map"] for robot in control.status()["robots"]):
                        assert control.status()["daemon"]["uptime_s"] < 60, "the map does not load"
                        time.sleep(0.05)
                    yield Daemon(site, folder, robots, process, control)
            except Exception as failure:
                raise RuntimeError("mfld's log ends:\n" + (folder / "log").read_text()[-2000:]) from failure


@contextmanager
def relay():
    """Yields the folder of its endpoints, and its process id."""
    with tempfile.TemporaryDirectory(prefix="mfl-", dir="/tmp") as folder:
        with running(RELAY, f"ipc://{folder}/in", f"ipc://{folder}/pose") as process:
            yield folder, process.pid
