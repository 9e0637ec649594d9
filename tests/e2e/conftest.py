"""Fixtures for the end-to-end tests, which run the programs in $MFLD_BUILD (default: build/)."""
import json
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import pytest

pytest_plugins = ["daemon", "clients", "shares", "console"]

ROOT = Path(__file__).resolve().parents[2]
BUILD = (ROOT / os.environ.get("MFLD_BUILD", "build")).resolve()
SHARED = ROOT.parent / "shared"

# Sanitizers exit with 1 by default, which would pass for a proper refusal.
for sanitizer in ("ASAN", "UBSAN", "TSAN"):
    os.environ.setdefault(f"{sanitizer}_OPTIONS", "halt_on_error=1:exitcode=99")
os.environ["TSAN_OPTIONS"] += f":suppressions='{Path(__file__).with_name('tsan.supp')}'"


class Program:
    """Call it to run it to its end. It also serves as a path: subprocess.Popen([mfld, "-c", config])."""

    def __init__(self, path):
        assert path.exists(), f"{path} is not built; ./run test builds it"
        self.path = path

    def __fspath__(self):
        return str(self.path)

    __str__ = __fspath__

    def __call__(self, *args, status=0, timeout=300, **options):
        """Returns the finished process. Fails the test on any other exit status; None allows 0, 1 and 2."""
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
        done = subprocess.run([self.path, *map(str, args)], timeout=timeout, **options)
        allowed = (0, 1, 2) if status is None else (status,)
        assert done.returncode in allowed, f"{self.path.name} {args} exited with {done.returncode}:\n{done.stderr}"
        return done

    def json(self, *args, **options):
        return json.loads(self(*args, "--json", **options).stdout)


@pytest.fixture(scope="session")
def mflctl():
    return Program(BUILD / "client/mflctl/mflctl")


@pytest.fixture(scope="session")
def mfld():
    return Program(BUILD / "daemon/mfld")


@pytest.fixture(scope="session")
def source_dir():
    return ROOT


@pytest.fixture(scope="session")
def build_dir():
    return BUILD


@pytest.fixture(scope="session")
def shared_data():
    """Recordings that the project may not carry."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the recordings in ../shared/data are absent")
    return SHARED / "data"


@pytest.fixture(scope="session")
def capped(mflctl):
    """A preexec_fn that leaves a program 200 MiB, or what it is told, and half a minute of the processor."""
    is_sanitized = re.search(b"__[at]san_init", mflctl.path.read_bytes())  # Those need all of the address space.

    def cap(megabytes=200):
        resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
        if not is_sanitized:
            resource.setrlimit(resource.RLIMIT_AS, (megabytes << 20,) * 2)
    return cap


@pytest.fixture
def short_tmp():
    """For ipc sockets, whose paths must fit in 107 bytes."""
    with tempfile.TemporaryDirectory(prefix="mfl-", dir="/tmp") as path:
        yield Path(path)


class Site:
    """A small simulated loop, with its map "site" and one drive of ten seconds. Shared, so copy before changing."""

    def __init__(self, folder):
        self.folder, self.map = folder, "site"
        self.db, self.rig, self.survey = folder / "maps.db", folder / "rig.conf", folder / "survey.csv"
        self.log, self.truth = folder / "run1.csv", folder / "run1.tum"

    @property
    def start(self):
        """The drive's first pose: x, y, z, qx, qy, qz, qw."""
        row = next(line for line in self.truth.read_text().splitlines() if not line.startswith("#"))
        return [float(cell) for cell in row.split()[1:]]


@pytest.fixture(scope="session")
def site(mflctl, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    mflctl("sim", site.folder, "--site", "corridor", "--area", 50, "--duration", 10)
    mflctl("map", "build", site.map, "--db", site.db, "--rig", site.rig, site.survey)
    return site


class Installation:
    """Call it for the one installed file that a pattern matches."""

    def __init__(self, root):
        self.root = root

    def __call__(self, pattern):
        found = list(self.root.rglob(pattern))
        assert len(found) == 1, f"{pattern} is installed as {found}"
        return found[0]

    def install(self):
        subprocess.run(["meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir", self.root], check=True)
        return self


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    return Installation(tmp_path_factory.mktemp("installed")).install()


@pytest.fixture(scope="session")
def packages():
    """The Debian packages by name, built afresh."""
    paths = [ROOT / line for line in subprocess.check_output([ROOT / "run", "package"], text=True).splitlines()]
    return {path.name.partition("_")[0]: path for path in paths}


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="also run the tests marked opt_in")


def pytest_runtest_setup(item):
    if item.get_closest_marker("opt_in") and not item.config.getoption("--all"):
        pytest.skip("opt-in: ./run test --all")
