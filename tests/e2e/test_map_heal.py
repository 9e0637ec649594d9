"""mflctl map heal"""
import csv
import json
import shutil

import numpy as np
import pytest
from surveys import MODEL, Survey, read_table, rms, write_table

SITE = ("--site", "corridor", "--area", 60, "--seed", 5, "--imu", "gyro", "--rate", 25, "--duration", 60)


class Fleet(Survey):
    """A mapped site, four drives after something heavy came to stay, and three from before."""

    def __init__(self, mflctl, folder):
        mflctl("sim", folder / "after", *SITE, "--arrivals", 1, "--runs", 4)
        mflctl("sim", folder / "before", *SITE, "--no-survey", "--runs", 3, "--route-seed", 2)
        super().__init__(mflctl, folder / "after", folder)
        self.build(logs=[self.source / "survey.csv"], model=MODEL)
        self.after, self.before = (sorted((folder / name).glob("run?.csv")) for name in ("after", "before"))


@pytest.fixture(scope="module")
def fleet(mflctl, tmp_path_factory):
    return Fleet(mflctl, tmp_path_factory.mktemp("heal"))


@pytest.fixture
def heal(mflctl, fleet, tmp_path):
    """Heals a copy of the map."""
    def run(*args, **how):
        done = mflctl("map", "heal", "site", "--db", run.db, "--rig", fleet.rig, "--json", *args, **how)
        return {**json.loads(done.stdout), "said": done.stderr}

    run.db = shutil.copy(fleet.db, tmp_path)
    run.versions = lambda: len(mflctl.json("map", "list", "--db", run.db))
    return run


def spoilt(log, folder, spoil):
    rows = read_table(log)[:500]
    spoil(rows[:, 1:22].reshape(len(rows), 7, 3))
    return write_table(folder / f"spoilt-{log.name}", log.read_text().partition("\n")[0], rows)


def test_a_change_that_drives_agree_on_is_taken_up(mflctl, mfld, fleet, heal, tmp_path):
    result = heal(*fleet.after[:3], "--plot", tmp_path / "change.png", "--note", "By the fleet")
    report = result["report"]
    assert (result["version"], result["parent"], result["active"], report["outcome"]) == (2, 1, True, "healed")
    assert report["held_out"]["misfit_ut"][1] < 0.6 * report["held_out"]["misfit_ut"][0]
    assert (tmp_path / "change.png").read_bytes().startswith(b"\x89PNG")
    assert "By the fleet" in mflctl("map", "show", "site", "--db", heal.db).stdout

    healed = Survey(mflctl, fleet.source, tmp_path)
    truth = read_table(fleet.source / "check-points.csv")
    old, new = fleet.sample(truth[:, :3]), healed.sample(truth[:, :3])
    before, after = np.linalg.norm(fleet.errors(), axis=1), np.linalg.norm(healed.errors(), axis=1)
    changed = before > 1.5
    assert changed.sum() > 50 and np.median(after[changed]) < 0.25 * np.median(before[changed])
    assert (after[changed] < 4 * new[changed, 3]).mean() > 0.95  # It knows where it is still wrong.
    far = np.linalg.norm(truth[:, :2] - report["places"][0]["peak_m"][:2], axis=1) > 7
    assert far.any() and (old[far] == new[far]).all()

    mfld("replay", "--db", heal.db, "--map", "site", "--rig", fleet.rig, "--odometry", fleet.after[3],
         "-o", tmp_path / "poses.csv")
    poses = list(csv.DictReader((tmp_path / "poses.csv").open()))
    tracking = np.array([pose["state"] == "tracking" for pose in poses])
    found = np.array([[float(pose[axis] or "nan") for axis in "xy"] for pose in poses])
    assert tracking[tracking.argmax():].mean() > 0.95
    assert rms((found - np.loadtxt(fleet.after[3].with_suffix(".tum"))[:, 1:3])[tracking]) < 0.03


def test_an_unchanged_site_is_left_alone(fleet, heal, tmp_path):
    result = heal(*fleet.before, "--plot", tmp_path / "change.png")
    assert (result["report"]["outcome"], result["version"], result["active"]) == ("unchanged", None, False)
    assert heal.versions() == 1 and (tmp_path / "change.png").exists()


def test_what_one_drive_passed_changes_nothing_however_often_it_is_given(fleet, heal, tmp_path):
    copy = shutil.copy(fleet.after[0], tmp_path / "copy.csv")
    result = heal(fleet.after[0], copy, fleet.after[0], fleet.before[0])
    assert result["report"]["outcome"] == "unconfirmed" and heal.versions() == 1
    assert [log["use"] for log in result["report"]["logs"]] == ["used", "repeated", "repeated", "used"]


@pytest.mark.parametrize("gain, swing_ut, said", [(1.02, 1, "sensor m2 fits far worse"), (1.3, 20, "is left out")])
def test_one_robots_faults_change_nothing(fleet, heal, tmp_path, gain, swing_ut, said):
    def spoil(readings):
        readings[:, 1] = gain * readings[:, 1] + [1, -1, 0.5]
        readings[:, 2] += swing_ut * np.sin(np.arange(len(readings))[:, None] * [0.03, 0.05, 0.07])

    result = heal(*(spoilt(log, tmp_path, spoil) for log in fleet.before), fleet.before[0])
    assert heal.versions() == 1 and said in result["said"]


def test_drives_from_elsewhere_are_named(mflctl, fleet, heal, tmp_path):
    mflctl("sim", tmp_path / "other", *SITE[:4], "--seed", 9, "--no-survey", "--duration", 8, "--rate", 25)
    stranger = tmp_path / "other/run1.csv"
    assert "other/run1.csv is left out" in heal(stranger, fleet.before[0])["said"]
    assert "no drive can be placed" in heal(stranger, status=1)["said"]
    assert "once for each" in heal("--rig", fleet.rig, *fleet.before, status=2)["said"]
    assert heal.versions() == 1
