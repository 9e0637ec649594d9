"""mflctl sim: each option shows in the files, and nothing else does."""
import configparser
import itertools
import re

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

SMALL = ("--site", "corridor", "--area", 40)


class Simulated:
    def __init__(self, folder):
        self.folder = folder

    def table(self, name):
        return np.genfromtxt(self.folder / f"{name}.csv", delimiter=",", skip_header=1)

    def columns(self, *names, log="run1"):
        table = np.genfromtxt(self.folder / f"{log}.csv", delimiter=",", names=True)
        return np.column_stack([table[name] for name in names])

    def poses(self, name="run1"):
        return np.loadtxt(self.folder / f"{name}.tum")

    def sensors(self, name="rig"):
        rig = configparser.ConfigParser()
        rig.read(self.folder / f"{name}.conf")
        return [{key: np.array(value.split(), float) for key, value in rig[section].items()}
                for section in rig.sections() if section.startswith("sensor")]

    def readings(self):
        """By frame, sensor and axis."""
        table = self.table("run1")
        return table[:, 1:1 + 3 * len(self.sensors())].reshape(len(table), -1, 3)

    def in_the_world(self, rig_name):
        """The places and fields of the run's readings, as that rig would have them."""
        poses, places, fields = self.poses(), [], []
        attitude = Rotation.from_quat(poses[:, 4:])
        for sensor, readings in zip(self.sensors(rig_name), self.readings().swapaxes(0, 1)):
            corrected = (readings - sensor.get("bias", 0)) @ sensor.get("gain", np.eye(3)).reshape(3, 3).T
            mounting = Rotation.from_euler("xyz", sensor.get("rpy_deg", np.zeros(3)), degrees=True)
            places.append(poses[:, 1:4] + attitude.apply(sensor["position"]))
            fields.append((attitude * mounting).apply(corrected))
        return np.concatenate(places), np.concatenate(fields)


@pytest.fixture
def simulate(mflctl, tmp_path):
    numbers = itertools.count()

    def simulate(*options, survey=False):
        folder = tmp_path / str(next(numbers))
        mflctl("sim", folder, *options, *(() if survey else ("--no-survey",)))
        return Simulated(folder)
    return simulate


def contents(simulated):
    return {path.name: path.read_bytes() for path in simulated.folder.iterdir()}


def test_seeds_decide_the_files(simulate):
    first, again, other_route, other_site = (
        contents(simulate(*SMALL, "--duration", 3, *options, survey=True))
        for options in ((), (), ("--route-seed", 2), ("--seed", 2)))
    assert first == again
    assert {name for name in first if first[name] != other_route[name]} == {"run1.csv", "run1.tum", "run1-true.conf"}
    assert {name for name in first if first[name] == other_site[name]} == {"rig.conf", "SIMULATED"}


@pytest.mark.parametrize("sensors, rate_hz", [(1, 10), (2, 1000), (13, 33), (64, 100)])
def test_any_array_at_any_rate(simulate, sensors, rate_hz):
    run = simulate(*SMALL, "--sensors", sensors, "--width", 0.4, "--rate", rate_hz, "--duration", 2)
    assert run.readings().shape == (2 * rate_hz, sensors, 3)
    assert np.allclose(np.diff(run.table("run1")[:, 0]), 1 / rate_hz, atol=2e-6)
    assert np.array_equal(run.table("run1")[:, 0], run.poses()[:, 0])
    places = np.array([sensor["position"] for sensor in run.sensors()])
    assert len(np.unique(places, axis=0)) == sensors
    assert np.hypot(*places.T[:2]).max() == pytest.approx(0.2 * (sensors > 1), abs=0.001)


@pytest.mark.parametrize("motion", ["differential", "planar"])
def test_the_true_calibration_gives_the_true_field(simulate, motion):
    run = simulate(*SMALL, "--motion", motion, "--bias", 10, "--noise", 0, "--duration", 40)
    checks, misfits_ut = run.table("check-points"), {}
    for rig in ("run1-true", "rig"):
        places, fields = run.in_the_world(rig)
        distances, nearest = cKDTree(places).query(checks[:, :3])
        close = distances < 0.01
        assert close.sum() > 20
        misfits_ut[rig] = np.median(np.linalg.norm(fields[nearest[close]] - checks[close, 3:], axis=1))
    assert misfits_ut["run1-true"] < 0.1
    assert misfits_ut["rig"] == pytest.approx(10, abs=0.5)


def test_noise_has_the_size_asked_for(simulate):
    quiet, noisy = (simulate(*SMALL, "--duration", 5, "--noise", noise).readings() for noise in (0, 1.5))
    assert (noisy - quiet).std() == pytest.approx(1.5, rel=0.05)


def test_a_rig_of_ones_own_keeps_its_unit_and_its_file(mflctl, tmp_path):
    text = "; Mine.\n[rig]\nmotion = planar\nunit = G\n[sensor nose]\nposition = 0.2 0 0.4\nrpy_deg = 180 0 30\n"
    (tmp_path / "rig.conf").write_text(text)
    mflctl("sim", tmp_path, *SMALL, "--rig", tmp_path / "rig.conf", "--duration", 2, "--no-survey")
    assert (tmp_path / "rig.conf").read_text() == text
    assert (tmp_path / "run1.csv").read_text().startswith("t,nose_x,nose_y,nose_z,")
    assert Simulated(tmp_path).readings()[:, 0, 2].mean() == pytest.approx(0.435, abs=0.1)


def test_sensors_freeze_and_drop_out(simulate):
    readings = simulate(*SMALL, "--duration", 10, "--frozen", 2, "--dropped", 3).readings()
    repeats, missing = (np.diff(readings, axis=0) == 0).all(axis=2).sum(axis=0), np.isnan(readings[..., 0]).sum(axis=0)
    assert sorted(repeats) == pytest.approx([0] * 5 + [150] * 2, abs=2)
    assert sorted(missing) == pytest.approx([0] * 4 + [150] * 3, abs=1)


def test_a_magnet_comes_and_goes_and_hits_some_sensors_harder(simulate):
    calm, visited = (simulate(*SMALL, "--duration", 36, *options).readings() for options in ((), ("--magnets",)))
    extra_ut = np.linalg.norm(visited - calm, axis=2)
    for period in extra_ut.reshape(3, 1200, -1):
        assert 200 <= (period.max(axis=1) > 0).sum() <= 500
        assert period.max() > 5 > period.max(axis=0).min() > 0.05


def test_steel_moves_only_where_the_second_survey_goes(simulate):
    before, after = (simulate("--area", 150, "--runs", 0, *options) for options in ((), ("--resurvey", 0.3)))
    x_m, change_ut = before.table("check-points")[:, 0], abs(after.table("check-points") - before.table("check-points"))
    edge_m = after.poses("resurvey")[:, 1].max()
    assert edge_m < 0.6 * x_m.max()
    assert change_ut[x_m < edge_m].max() > 1 and change_ut[x_m > edge_m].max() < 0.1


def test_odometry_is_near_the_truth_but_drifts(simulate):
    run = simulate(*SMALL)
    poses, (speeds, turn_rates) = run.poses(), run.table("run1")[1:, -2:].T
    attitude = Rotation.from_quat(poses[:, 4:])
    true_speeds = attitude[:-1].inv().apply(np.diff(poses[:, 1:4], axis=0))[:, 0] * 100
    true_turn_rates = (attitude[:-1].inv() * attitude[1:]).as_rotvec()[:, 2] * 100
    for reported, true in ((speeds, true_speeds), (turn_rates, true_turn_rates)):
        assert np.polyfit(true, reported, 1) == pytest.approx([1, 0], abs=0.08)
        assert abs((reported - true).sum() / 100) > 0.02


def test_a_base_that_moves_sideways_says_so(simulate):
    run = simulate(*SMALL, "--motion", "planar", "--duration", 30)
    poses = run.poses()
    true_mps = Rotation.from_quat(poses[:-1, 4:]).inv().apply(np.diff(poses[:, 1:4], axis=0))[:, 1] * 100
    assert abs(true_mps).max() > 0.5
    assert np.polyfit(true_mps, run.columns("odom_vy")[1:, 0], 1) == pytest.approx([1, 0], abs=0.15)


def test_wheels_slip_now_and_then_and_nothing_else_does(simulate):
    gripping, slipping = (simulate(*SMALL, "--duration", 120, *options) for options in ((), ("--slip",)))
    extra_mps = abs(slipping.columns("odom_v") - gripping.columns("odom_v"))
    assert 0.02 < (extra_mps > 0).mean() < 0.15 and extra_mps.max() > 0.3
    assert np.array_equal(gripping.readings(), slipping.readings())


@pytest.mark.parametrize("site", [SMALL, ("--site", "building"), ("--site", "volume")], ids=["level", "ramp", "free"])
def test_the_imu_reads_the_motion_of_its_own_mounting(simulate, site):
    run = simulate(*site, "--imu", "full", "--sensors", 1, "--rate", 10, "--route-seed", 3)
    rig = configparser.ConfigParser()
    rig.read(run.folder / "run1-true.conf")
    position_m, rpy_deg = (np.array(rig["imu"][key].split(), float) for key in ("position", "rpy_deg"))
    poses = run.poses()
    body = Rotation.from_quat(poses[:, 4:])
    imu = body * Rotation.from_euler("xyz", rpy_deg, degrees=True)
    rates = (imu[:-1].inv() * imu[1:]).as_rotvec() * 10
    forces = imu[1:-1].inv().apply(np.diff(poses[:, 1:4] + body.apply(position_m), 2, axis=0) * 100 + [0, 0, 9.81])
    gyro, accel = run.columns("gyro_x", "gyro_y", "gyro_z")[1:], run.columns("accel_x", "accel_y", "accel_z")[1:]
    for errors, least_bias, most_bias, most_noise in ((gyro - rates, 0.001, 0.025, 0.01),
                                                      ((accel[1:] + accel[:-1]) / 2 - forces, 0.01, 0.3, 0.08)):
        assert least_bias < np.linalg.norm(errors.mean(axis=0)) < most_bias
        assert errors.std(axis=0).max() < most_noise


def test_a_gyroscope_alone_changes_nothing_else(simulate):
    plain, aided = (simulate(*SMALL, "--duration", 5, *options).table("run1") for options in ((), ("--imu", "gyro")))
    assert np.array_equal(aided[:, :-3], plain)


def test_biases_follow_warmth_and_the_motors(simulate):
    plain, warm, driven = (simulate(*SMALL, "--rate", 10, "--duration", 300, *options)
                           for options in ((), ("--drift", 3), ("--motors", 2)))
    drift_ut, motors_ut = (np.linalg.norm(run.readings() - plain.readings(), axis=2) for run in (warm, driven))
    assert drift_ut[0].max() < 0.03 and drift_ut[-1] == pytest.approx(3 * (1 - np.exp(-1)), abs=0.05)
    assert motors_ut[:, :1] == pytest.approx(2 * abs(plain.columns("odom_v")), abs=0.25)


def test_sensors_count_in_the_step_asked_for(simulate):
    readings = simulate(*SMALL, "--duration", 5, "--resolution", 0.15).readings()
    assert np.diff(np.unique(readings)).min() == pytest.approx(0.15)


def test_things_that_stay_are_met_by_all_and_things_that_pass_by_one(simulate):
    site = ("--site", "corridor", "--sensors", 1, "--rate", 10, "--duration", 30)
    plain, one, two, passed = (simulate(*site, *options)
                               for options in ((), ("--arrivals", 1), ("--arrivals", 2), ("--passing", 1)))
    first, second = (abs(a.table("check-points") - b.table("check-points")).max(axis=1) > 2
                     for a, b in ((plain, one), (one, two)))
    assert 0 < first.mean() < 0.1 and 0 < second.mean() < 0.1 and not (first & second).any()
    assert np.array_equal(passed.table("check-points"), plain.table("check-points"))
    assert np.linalg.norm(passed.readings() - plain.readings(), axis=2).max() > 2


@pytest.mark.parametrize("site", [SMALL, ("--area", 300), ("--site", "building", "--area", 230, "--motion", "planar")],
                         ids=["aisle", "grid", "storeys"])
def test_an_unbroken_survey_takes_every_lane_in_one_drive(simulate, site):
    lanes, drive = (simulate(*site, "--sensors", 1, "--runs", 0, "--survey-error", 0.05, "--imu", "full", *options,
                             survey=True) for options in ((), ("--unbroken",)))
    truth = drive.poses("survey-true")
    assert np.allclose(np.diff(drive.columns("t", "odom_v", "gyro_z", "accel_z", log="survey")[:, 0]), 0.05)
    assert np.linalg.norm(np.diff(truth[:, 1:4], axis=0), axis=1).max() < 0.11
    assert np.quantile(cKDTree(truth[:, 1:4]).query(lanes.poses("survey-true")[:, 1:4])[0], 0.99) < 0.3
    assert (drive.poses("survey") - truth)[:, 1:4].std() == pytest.approx(0.05, rel=0.3)


def test_the_survey_covers_every_storey_and_ramp_of_the_runs(simulate):
    site = simulate("--site", "building", "--area", 230, "--sensors", 1, "--rate", 10, "--duration", 120, survey=True)
    driven = site.poses()[:, 1:4]
    assert np.ptp(driven[:, 2]) == pytest.approx(3)
    assert cKDTree(site.poses("survey")[:, 1:4]).query(driven)[0].max() < 0.4


def test_a_drive_through_a_very_large_site(simulate):
    run = simulate("--area", 100_000, "--duration", 2)
    assert np.ptp(run.table("check-points")[:, :2], axis=0).prod() > 100_000
    assert 20 < np.linalg.norm(run.readings(), axis=2).mean() < 80


@pytest.mark.parametrize("options, cause", [
    (("--site", "moon"), "moon"), (("--motion", "legs"), "legs"), (("--imu", "x"), "--imu"),
    (("--sensors", 65), "--sensors"),
    (("--area", "nan"), "--area"), (("--rate", 0), "--rate"), (("--sensors", 2, "--frozen", 3), "--frozen"),
    (("--site", "building", "--area", 50), "too little"), (("--rig", "rig.conf", "--width", 1), "--width")])
def test_wrong_options_are_named_and_write_nothing(mflctl, tmp_path, options, cause):
    assert cause in mflctl("sim", tmp_path / "site", *options, status=2).stderr
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("kind, storeys", [("warehouse", 2), ("building", 20), ("carpark", 1), ("carpark", 3)])
def test_the_least_area_that_is_suggested_works(mflctl, tmp_path, kind, storeys):
    site = ("sim", tmp_path, "--site", kind, "--storeys", storeys, "--no-survey", "--duration", 1)
    least_m2 = int(re.search(r"give (\d+) or more", mflctl(*site, "--area", 10, status=2).stderr)[1])
    for area_m2 in (least_m2, least_m2 + 30):
        mflctl(*site, "--area", area_m2)


@pytest.mark.parametrize("name", ["rig.conf", "survey.csv", "survey.tum", "run12.csv", "check-points.csv"])
def test_real_recordings_are_never_overwritten(mflctl, tmp_path, name):
    (tmp_path / name).write_text("real")
    assert name in mflctl("sim", tmp_path, *SMALL, status=1).stderr
    assert contents(Simulated(tmp_path)) == {name: b"real"}


def test_its_own_files_are(mflctl, tmp_path):
    for duration_s in (1, 2):
        mflctl("sim", tmp_path, *SMALL, "--no-survey", "--duration", duration_s)
    assert len(Simulated(tmp_path).poses()) == 200
