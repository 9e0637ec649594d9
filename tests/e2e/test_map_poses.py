"""What map build and map update do to the poses that they are given."""
import os
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from surveys import MODEL, Survey, laps, pose_errors, rms, write_table


def simulated(mflctl, tmp_path_factory, *options):
    folder = tmp_path_factory.mktemp("poses")
    mflctl("sim", folder, "--duration", 1, "--seed", 3, *options)
    return folder


@pytest.fixture(scope="module")
def source(mflctl, tmp_path_factory):
    return simulated(mflctl, tmp_path_factory, "--site", "corridor", "--area", 30, "--sensors", 4)


@pytest.fixture
def survey(mflctl, source, tmp_path):
    return Survey(mflctl, source, tmp_path)


def used_poses(survey, *options, **how):
    report = survey.build("--poses-out", survey.folder / "used.tum", *options, **how)
    return report, np.loadtxt(survey.folder / "used.tum")


def test_poor_poses_are_corrected_in_their_own_frame(mflctl, tmp_path_factory, tmp_path):
    source = simulated(mflctl, tmp_path_factory, "--site", "corridor", "--area", 60, "--survey-error", 0.08,
                       "--unbroken", "--imu", "gyro")
    survey = Survey(mflctl, source, tmp_path)
    report, used = used_poses(survey, logs=[source / "survey.csv"], model=())
    before, after = (rms(np.hypot(*pose_errors(poses, source)[:, :2].T)) for poses in (survey.poses, used))
    assert before > 0.08 and after < 0.6 * before
    assert report["poses"]["rms_m"] == pytest.approx(before, rel=0.3)
    assert after / 4 < report["poses"]["left_m"] < 1.5 * after
    assert np.isin(used[:, 0], survey.times).all() and len(used) > 0.99 * len(survey.times)


def test_poses_past_the_limit_are_only_levelled(mflctl, tmp_path):
    given = laps(tmp_path, 81_000)
    given[:, 3] = np.linspace(0, 0.2, len(given))
    np.savetxt(tmp_path / "laps.tum", given, fmt="%.6f")
    said = mflctl("map", "build", "site", "--db", tmp_path / "maps.db", "--rig", tmp_path / "rig.conf", *MODEL,
                  "--trust-rig", "--poses-out", tmp_path / "used.tum", tmp_path / "laps.csv").stderr
    used = np.loadtxt(tmp_path / "used.tum")
    assert "levelled but not corrected" in said and np.ptp(used[:, 3]) < 0.01
    assert used[:, 1:3] == pytest.approx(given[:, 1:3], abs=1e-4)


def test_good_poses_come_to_no_harm_and_trusted_ones_are_untouched(survey):
    survey.poses = np.loadtxt(survey.source / "survey-true.tum")
    report, used = used_poses(survey)
    assert rms(pose_errors(used, survey.source)) < 0.003 and report["poses"]["source"] == "corrected"
    survey.poses[:, 3] += np.linspace(0, 0.2, len(survey.poses))
    report, used = used_poses(survey, "--trust-poses")
    assert used[:, 3] == pytest.approx(np.interp(used[:, 0], *survey.poses[:, [0, 3]].T), abs=1e-4)
    assert report["poses"] == {"source": "trusted", "glitches": []}


def test_the_poses_come_out_on_the_logs_clock(survey):
    survey.times += 0.2
    _, used = used_poses(survey)
    used[:, 0] -= 0.2
    assert rms(pose_errors(used, survey.source)) < 0.012


@pytest.mark.parametrize("level_attitudes", [False, True])
def test_drift_in_height_goes_and_ramps_stay(mflctl, tmp_path_factory, tmp_path, level_attitudes):
    source = simulated(mflctl, tmp_path_factory, "--site", "building", "--area", 200, "--sensors", 1, "--unbroken",
                       "--lane-spacing", 1.5)
    survey = Survey(mflctl, source, tmp_path)
    elapsed_s = survey.poses[:, 0] - survey.poses[0, 0]
    survey.poses[:, 3] += 0.006 * (elapsed_s % 60)  # It drifts, and jumps back at each loop closure.
    if level_attitudes:
        true, level = Rotation.from_quat(survey.poses[:, 4:]), np.zeros((len(elapsed_s), 3))
        level[:, 2] = true.as_euler("xyz")[:, 2]
        survey.poses[:, 4:] = Rotation.from_rotvec(level).as_quat()
    report, used = used_poses(survey, "--trust-rig")
    assert np.ptp(used[:, 3]) > 2.8 and pose_errors(used, source)[:, 2].std() < (0.05 if level_attitudes else 0.025)
    assert report["poses"]["levelled_rms_m"] > 0.07


def far_away(poses):
    poses[:, 1:3] = [3e9, -4e5]


def at_the_origin(poses):
    poses[:, 1:] = [0, 0, 0, 0, 0, 0, 1]


def w_first(poses):
    poses[:, 4:] = np.roll(poses[:, 4:], 1, axis=1)


def a_metre_aside(poses):
    poses[:, 2] += 1


@pytest.mark.parametrize("spoil, first, count", [(far_away, 200, 1), (far_away, 0, 1), (far_away, -1, 1),
                                                 (at_the_origin, 150, 12), (at_the_origin, 0, 5), (w_first, 300, 3),
                                                 (a_metre_aside, 100, 4)])
def test_glitches_are_named_and_left_out(survey, spoil, first, count):
    survey.poses[:, 1:3] += 5
    first %= len(survey.poses)
    spoil(survey.poses[first:first + count])
    report, used = used_poses(survey)
    assert f"survey.tum:{first + 1}: the pose jumps" in report["said"]
    assert [(glitch["line"], glitch["poses"]) for glitch in report["poses"]["glitches"]] == [(first + 1, count)]
    assert abs(pose_errors(used, survey.source)[:, :2] - 5).max() < 0.05


def in_degrees(places):
    places[:, :2] = [60.17, 24.94] + places[:, :2] / [111e3, 55e3]


@pytest.mark.parametrize("spoil, cause", [(w_first, "survey.tum:1: the quaternions seem to have w first"),
                                          (lambda poses: in_degrees(poses[:, 1:]), "latitude and longitude"),
                                          (lambda poses: poses[:, 4:].__setitem__(..., [0, 0, 0, 1]), "rig's body")])
def test_a_useless_map_is_refused_with_its_likely_cause(mflctl, survey, spoil, cause):
    survey.build()
    spoil(survey.poses)
    assert cause in survey.run(*MODEL, status=1).stderr
    assert cause in survey.run(*MODEL, command="update", status=1).stderr
    assert [version["version"] for version in mflctl.json("map", "list", "--db", survey.db)] == [1]


def test_a_doubtful_map_is_kept_only_by_force(survey):
    survey.poses[:, 4:] = [0, 0, 0, 1]
    assert "--force" in survey.run(status=1).stderr
    assert "passes disagree" in survey.build("--force")["said"]


def test_points_in_degrees_are_refused(mflctl, survey):
    points = np.loadtxt(survey.source / "check-points.csv", delimiter=",", skiprows=1)
    in_degrees(points)
    path = write_table(survey.folder / "points.csv", "x,y,z,bx,by,bz", points)
    said = mflctl("map", "build", "site", "--db", survey.db, "--points", path, status=1).stderr
    assert "points.csv" in said and "latitude and longitude" in said


def test_an_update_is_drawn_into_its_parents_frame(survey):
    survey.build()
    survey.poses[:, 1:4] += [0.08, -0.06, 0.1]
    _, used = used_poses(survey, command="update")
    assert rms(pose_errors(used, survey.source)) < 0.02


@pytest.mark.parametrize("routine, call, what", [
    ("LAPACKE_spotrf_work", 1, "the field"), ("LAPACKE_spotrf_work", 250, "the field"),
    ("LAPACKE_dposv", 1, "the calibration"), ("LAPACKE_dposv", 2, "the calibration"),
    ("LAPACKE_dpotrf", 1, "the sensors' mountings"), ("LAPACKE_dsyev", 2, "what the survey can show"),
    ("cs_di_chol", 1, "the floor's heights"), ("cs_di_chol", 4, "the poses")])
def test_no_solve_fails_unseen(mflctl, build_dir, site, survey, routine, call, what):
    shutil.copy(site.db, survey.db)
    env = {**os.environ, "LD_PRELOAD": str(build_dir / "tests/e2e/shims/libfailing_solver.so"), "FAIL_ROUTINE": routine,
           "FAIL_FROM": str(call), "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
    assert f"cannot solve for {what}" in survey.run(*MODEL, env=env, status=1).stderr
    assert len(mflctl.json("map", "list", "--db", survey.db)) == 1 and not survey.rig_out.exists()
