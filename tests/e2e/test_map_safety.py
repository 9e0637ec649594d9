"""Real builds against kills, full disks, read-only media and a live daemon. The unit tests of the store go through
every write and flip single bits; these check that the programs, on real file systems, behave as those predict."""
import contextlib
import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path

import pytest

from daemon import Robot, wait_until

V1 = Path(__file__).parent / "stored/maps-v1"


@pytest.fixture
def build(mflctl, site):
    """The command line, short of its --db, of a quick build."""
    return [str(word) for word in (mflctl, "map", "build", site.map, "--rig", site.rig, site.survey, "--trust-rig",
                                   "--length", 0.5, "--sigma", 5, "--noise", 0.3)]


@pytest.fixture(scope="session")
def in_own_mounts():
    """Runs a shell script where mounts are private and go away with it."""
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-ec"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "mount -t tmpfs none /tmp"]).returncode:
        pytest.skip("this machine permits no mount namespaces")
    return lambda script, *words, cwd: subprocess.run([*unshare, script, "sh", *words], cwd=cwd, text=True,
                                                      capture_output=True, timeout=300)


def test_a_build_killed_in_its_transaction_leaves_no_trace(mflctl, build, tmp_path):
    db = shutil.copy(V1 / "maps.db", tmp_path)
    before = mflctl.json("map", "list", "--db", db)
    with contextlib.closing(sqlite3.connect(db)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM map").fetchall()  # Its lock keeps the build from committing.
        with subprocess.Popen([*build, "--db", db]) as process:
            try:
                wait_until(Path(f"{db}-journal").exists, "the build to write")
            finally:
                process.kill()
    assert process.returncode == -signal.SIGKILL
    assert mflctl.json("map", "list", "--db", db) == before
    subprocess.run([*build, "--db", db], check=True, capture_output=True)
    assert len(mflctl.json("map", "verify", "--db", db)["versions"]) == len(before) + 1


def test_a_full_disk_is_named_and_costs_nothing(build, in_own_mounts, tmp_path):
    (tmp_path / "disk").mkdir()
    shutil.copy(V1 / "maps.db", tmp_path)
    done = in_own_mounts("""
        mount -t tmpfs -o size=224k none disk
        cp maps.db disk
        echo old > disk/hall.mflmap
        "$@" --db disk/maps.db || echo "build $?"
        "$1" map export hall --db disk/maps.db -o disk/hall.mflmap || echo "export $?"
        "$1" map verify --db disk/maps.db | wc -l
        ls -A disk
        cat disk/hall.mflmap""", *build, cwd=tmp_path)
    assert done.stdout.splitlines() == ["build 1", "export 1", "4", "hall.mflmap", "maps.db", "old"], done.stderr
    assert "cannot write disk/maps.db: the disk is full" in done.stderr
    assert "cannot write disk/hall.mflmap: the disk is full" in done.stderr


def test_an_export_opens_on_read_only_media(mflctl, in_own_mounts, tmp_path):
    (tmp_path / "disk").mkdir()
    done = in_own_mounts("""
        mount -t tmpfs none disk
        "$1" map export hall@1 --db "$2" -o disk/hall.mflmap
        mount -o remount,ro,bind disk
        "$1" map verify --db disk/hall.mflmap
        "$1" map import disk/hall.mflmap --db new.db
        "$1" map activate hall@1 --db disk/hall.mflmap""", mflctl, shutil.copy(V1 / "maps.db", tmp_path), cwd=tmp_path)
    assert done.stdout.splitlines()[1:] == ["map hall@1: whole", "Imported hall@1, which is active"], done.stderr
    assert done.returncode == 1 and "read-only" in done.stderr


def test_builds_run_beside_each_other_and_a_live_daemon(mflctl, build, serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    robot.track()
    with contextlib.ExitStack() as stack:
        builds = [stack.enter_context(subprocess.Popen([*build, "--db", daemon.db], stdout=subprocess.DEVNULL))
                  for _ in range(2)]

        def finished():
            assert {pose["map_version"] for pose in robot.go(5)} == {1}
            daemon.ask("use_map", map="site", version=1)
            return None not in [each.poll() for each in builds]
        wait_until(finished, "the builds")
    assert [each.returncode for each in builds] == [0, 0]
    assert daemon.ask("use_map", map="site")["map_version"] == 3
    mflctl("map", "verify", "--db", daemon.db)
