"""The daemon as most robots run it: built for aarch64, here under qemu, which checks results and not speed."""
import csv
import subprocess

import pytest
from daemon import Robot

pytestmark = pytest.mark.opt_in


@pytest.fixture(scope="module")
def emulated(source_dir):
    """The emulator's command, and the program."""
    built = subprocess.check_output([source_dir / "run", "arm"], text=True).strip()
    return ["qemu-aarch64", "-L", source_dir / "build-arm/sysroot"], source_dir / built


def test_the_daemon_tracks_a_drive_with_the_neon_kernel(emulated, serve, drive):
    daemon = serve(start=False)
    qemu, daemon.mfld = emulated
    daemon.start(wrapper=qemu)
    assert daemon.ask("status")["daemon"]["kernel"] == "neon"
    robot = Robot(daemon, drive)
    robot.place()
    assert all(map(robot.tracks, robot.go(500)))


def test_a_replay_finds_the_robot_where_this_machine_does(emulated, mfld, site):
    qemu, program = emulated
    replay = ("replay", site.log, "--db", site.db, "--map", site.map, "--rig", site.rig)
    here, there = (list(csv.DictReader(poses.splitlines()))[-1]
                   for poses in (mfld(*replay).stdout, subprocess.check_output([*qemu, program, *replay], text=True)))
    assert here["state"] == there["state"] == "tracking"
    assert [float(there[axis]) for axis in "xyz"] == pytest.approx([float(here[axis]) for axis in "xyz"], abs=0.05)
