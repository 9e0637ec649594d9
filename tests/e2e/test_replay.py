"""mfld replay, from the command line."""
import csv
import re

import numpy as np
import pytest


@pytest.fixture
def replay(mfld, site):
    def replay(*options, log=site.log, rig=site.rig, **more):
        return mfld("replay", "--db", site.db, "--map", site.map, "--rig", rig, *options, log, **more)
    return replay


@pytest.fixture
def init(site):
    return "--init=" + ",".join(map(str, site.start))


@pytest.mark.parametrize("options, limit_m", [((), 0.085), (("--odometry",), 0.085), (("--estimator", "idf"), 0.2)])
def test_a_drive_is_followed(replay, init, mflctl, site, tmp_path, options, limit_m):
    replay(init, *options, "-o", tmp_path / "poses.csv")
    assert len((tmp_path / "poses.csv").read_text().splitlines()) == len(site.log.read_text().splitlines())
    assert mflctl.json("eval", tmp_path / "poses.csv", site.truth)["position_m"]["rms"] < limit_m


def test_without_a_start_the_rows_are_empty_until_the_robot_is_found(replay):
    rows = list(csv.DictReader(replay().stdout.splitlines()))
    assert (rows[0]["state"], rows[0]["x"]) == ("searching", "")
    assert rows[-1]["state"] == "tracking"


@pytest.mark.parametrize("estimator, draws_samples", [("default", False), ("idf", True)])
def test_a_run_repeats_and_no_row_looks_ahead(replay, init, site, tmp_path, estimator, draws_samples):
    options = (init, "--estimator", estimator, "--seed")
    whole = replay(*options, 5).stdout
    (tmp_path / "half.csv").write_text("".join(site.log.read_text().splitlines(True)[:500]))
    assert whole.startswith(replay(*options, 5, log=tmp_path / "half.csv").stdout)
    assert (whole != replay(*options, 6).stdout) == draws_samples


def test_a_name_ending_in_tum_gets_tum_rows(replay, init, tmp_path):
    replay(init, "-o", tmp_path / "poses.tum")
    assert {len(line.split()) for line in (tmp_path / "poses.tum").read_text().splitlines()} == {8}


@pytest.mark.parametrize("option, status, cause", [
    ("--init=1,2", 2, "--init"), ("--init=nan,0,0", 2, "--init"), ("--init=500,0,0", 1, "off the map"),
    ("--estimator=best", 2, "default or idf"), ("--idf-samples=3", 2, "idf_samples"), ("--seed=-1", 2, "seed")])
def test_bad_options_leave_the_output_alone(replay, tmp_path, option, status, cause):
    (tmp_path / "poses.csv").write_text("earlier")
    assert cause in replay(option, "-o", tmp_path / "poses.csv", status=status).stderr
    assert (tmp_path / "poses.csv").read_text() == "earlier"


def test_it_says_so_when_the_robot_is_never_found(replay, init, site, tmp_path):
    (tmp_path / "brief.csv").write_text("".join(site.log.read_text().splitlines(True)[:3]))
    assert "never found: none of 2 frames" in replay(log=tmp_path / "brief.csv").stderr
    assert replay(init).stderr == ""


def test_a_wrong_unit_is_named(replay, site, tmp_path):
    (tmp_path / "rig.conf").write_text(site.rig.read_text().replace("unit = uT", "unit = T"))
    assert "uT" in replay(rig=tmp_path / "rig.conf", status=1).stderr.partition("run1.csv")[2]


@pytest.mark.parametrize("unit, per_ut, bias_ut", [("T", 1e-6, 0.5), ("T", 1e-6, 45), ("G", 0.01, 45), ("nT", 1e3, 45)])
def test_a_calibrated_rig_is_told_the_unit_and_the_advice_works(replay, init, site, tmp_path, unit, per_ut, bias_ut):
    header, *rows = site.log.read_text().splitlines()[:300]
    is_field = np.array([bool(re.fullmatch(r"m\d+_[xyz]", name)) for name in header.split(",")])
    values = np.loadtxt(rows, delimiter=",")
    values[:, is_field] = (values[:, is_field] + np.resize([bias_ut, 0, 0], is_field.sum())) * per_ut
    np.savetxt(tmp_path / "log.csv", values, delimiter=",", header=header, comments="")

    def attempt(unit, bias, **options):
        rig = re.sub(r"(?m)^position", f"bias = {bias} 0 0\nposition", site.rig.read_text().split("[imu]")[0])
        (tmp_path / "rig.conf").write_text(rig.replace("unit = uT", f"unit = {unit}"))
        return replay(init, log=tmp_path / "log.csv", rig=tmp_path / "rig.conf", **options)

    assert f"set unit = {unit} and multiply each bias by {per_ut:g}" in attempt("uT", bias_ut, status=1).stderr
    assert ",tracking," in attempt(unit, bias_ut * per_ut).stdout
    if unit == "T":
        half_done = attempt(unit, bias_ut)
        assert ",tracking," in half_done.stdout and "taken as microtesla" in half_done.stderr
    if unit == "G":
        assert "convert each bias" in attempt(unit, bias_ut, status=1).stderr


def test_repeated_frames_are_counted(replay, init, site, tmp_path):
    lines = site.log.read_text().splitlines(True)
    (tmp_path / "twice.csv").write_text("".join(lines[:200] + lines[190:300]))
    assert "10 were repeated or out of order" in replay(init, log=tmp_path / "twice.csv").stderr


@pytest.mark.parametrize("option, columns", [("--odometry", "odom_v,odom_w"), ("--imu", "gyro_x,gyro_y,gyro_z")])
def test_an_aid_with_an_empty_column_is_told_of(replay, init, site, tmp_path, option, columns):
    header, *rows = (",".join(line.split(",")[:-2]) for line in site.log.read_text().splitlines()[:20])
    for last, told in ("", True), ("0", False):
        cells = ",0" * columns.count(",") + "," + last
        (tmp_path / "log.csv").write_text(f"{header},{columns}\n" + "".join(f"{row}{cells}\n" for row in rows))
        assert ("no row has" in replay(init, option, log=tmp_path / "log.csv").stderr) == told
