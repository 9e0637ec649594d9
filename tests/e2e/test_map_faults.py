"""mflctl map build on surveys with the faults of real robots."""
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from surveys import Survey, read_sensors, rms, write_table

ACCURATE_UT = 0.35


def simulated(mflctl, tmp_path_factory, sensors):
    folder = tmp_path_factory.mktemp("faults")
    mflctl("sim", folder, "--site", "corridor", "--area", 20, "--duration", 40, "--rate", 25, "--sensors", sensors,
           "--lane-spacing", 0.3, "--seed", 2)
    return folder


@pytest.fixture(scope="module")
def sources(mflctl, tmp_path_factory):
    return {sensors: simulated(mflctl, tmp_path_factory, sensors) for sensors in (1, 2, 4)}


@pytest.fixture
def survey(mflctl, sources, tmp_path):
    return Survey(mflctl, sources[4], tmp_path)


@pytest.mark.parametrize("factor, unit", [(1e-6, "tesla"), (1e-2, "gauss"), (1e3, "nanotesla")])
def test_a_wrong_unit_is_named_with_the_size_seen(mflctl, survey, factor, unit):
    survey.readings *= factor
    points = write_table(survey.folder / "points.csv", "x,y,z,bx,by,bz", [[0, 0, 0, 0, 30 * factor, -40 * factor]])
    for said in (survey.run(status=1).stderr,
                 mflctl("map", "build", "site", "--db", survey.db, "--points", points, status=1).stderr):
        assert unit in said
        assert any(40 < float(size) / factor < 60 for size in re.findall(r"\b\d[\d.]*(?:e[-+]\d+)?\b", said))
    assert not survey.db.exists()


def turn(axis, degrees):
    return Rotation.from_euler(axis, degrees, degrees=True).as_matrix()


@pytest.mark.parametrize("sensors, wrong, error", [
    (4, 1, [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
    (4, 0, np.diag([1, 1, -1])),
    (4, 2, turn("z", 120)),
    (4, 3, turn("x", 15)),
    (2, 0, np.diag([-1, 1, 1])),
    (2, 1, turn("z", 90)),
    (1, 0, [[0, 0, 1], [0, 1, 0], [1, 0, 0]]),
    (1, 0, turn("z", 45)),
], ids=["swapped", "flipped", "turned", "tilted", "first-of-two", "second-of-two", "alone-swapped", "alone-turned"])
def test_a_wrong_mounting_is_named_with_the_one_that_fits(mflctl, sources, tmp_path, sensors, wrong, error):
    survey = Survey(mflctl, sources[sensors], tmp_path)
    survey.readings[:, wrong] = survey.readings[:, wrong] @ error
    said = survey.build()["said"]
    assert re.findall(r"sensor (\w+) is not mounted as the rig says", said) == [f"m{wrong}"]
    fitting = read_sensors(survey.source / "survey-true.conf")[wrong]["matrix"] @ error
    assert read_sensors(survey.rig_out)[wrong]["matrix"] == pytest.approx(fitting, abs=0.06)
    *rpy_deg, axis = re.search(r"rpy_deg = (\S+) (\S+) (\S+) (?:with its (.) axis flipped )?would fit", said).groups()
    named = turn("xyz", np.array(rpy_deg, float)) * [-1 if axis == name else 1 for name in "xyz"]
    assert named == pytest.approx(fitting, abs=0.07)
    assert rms(survey.errors()) < (ACCURATE_UT if sensors > 2 else 1)


@pytest.mark.parametrize("missing", ["nan", ""])
def test_missing_readings_are_counted_and_the_rest_used(survey, missing):
    survey.readings[::2, :2] = np.nan
    survey.readings[1::2, 2, 1] = np.nan
    survey.readings[:, 3] = np.nan
    log = survey.write()
    log.write_text(log.read_text().replace("nan", missing))
    report = survey.build(logs=[log])
    frames = len(survey.times)
    for sensor in report["sensors"][:3]:
        assert abs(sensor["readings"]["missing"] - frames / 2) <= 1 and sensor["readings"]["used"] > 0.47 * frames
    assert report["sensors"][3]["readings"]["missing"] == frames
    assert report["warnings"] == ["sensor m3 gave no usable reading"]
    assert rms(survey.errors()) < 1.5 * ACCURATE_UT


def test_a_survey_with_no_reading_is_refused(survey):
    survey.readings[:] = np.nan
    assert "no usable reading" in survey.run(status=1).stderr


@pytest.mark.parametrize("offset_s, word", [(0.1, "ahead of"), (-0.1, "behind"), (0.25, "ahead of")])
def test_an_offset_between_the_clocks_is_found_and_reported(survey, offset_s, word):
    survey.times += offset_s
    report = survey.build()
    assert report["logs"][0]["clock_offset_s"] == pytest.approx(offset_s, abs=0.01)
    assert word in report["said"]
    assert all(abs(sensor["delay_s"]) < 0.01 for sensor in read_sensors(survey.rig_out)), "clocks are not the rig's"
    assert rms(survey.errors()) < ACCURATE_UT


def test_a_large_offset_is_found_where_the_body_turns(mflctl, sources, tmp_path):
    drive = Survey(mflctl, sources[4], tmp_path, "run1")
    drive.times -= 1.3
    assert drive.build()["logs"][0]["clock_offset_s"] == pytest.approx(-1.3, abs=0.02)


def test_a_late_sensor_gets_its_delay(survey):
    survey.readings[2:, 1] = survey.readings[:-2, 1].copy()
    assert survey.build()["warnings"] == []
    assert [sensor["delay_s"][0] for sensor in read_sensors(survey.rig_out)] == pytest.approx([0, 0.1, 0, 0], abs=0.01)


def test_clocks_that_do_not_overlap_are_an_error_with_both_spans(survey):
    survey.times += 5000
    said = survey.run(status=1).stderr
    for times in (survey.times, survey.poses[:, 0]):
        assert f"{times[0]:.3f} to {times[-1]:.3f} s" in said


def test_bad_readings_are_rejected_and_counted(survey):
    survey.readings[45:445:40, 0, 2] += 25
    survey.readings[[100, 300, 301], 1] = [[0, 0, 0], [4912, 0, 0], [1e30, 1e30, -1e30]]
    survey.readings[200:260, 2] = survey.readings[200, 2]
    survey.readings[400:430, 3] += np.outer(np.hanning(30) ** 0.3, [12, -9, 15])  # Someone walks alongside.
    counts = [sensor["readings"] for sensor in survey.build()["sensors"]]
    assert counts[0]["spikes"] >= 9 and counts[0]["spikes"] + counts[0]["outliers"] >= 10
    assert (counts[1]["absurd"], counts[2]["frozen"]) == (3, 59)
    assert 24 <= counts[3]["outliers"] <= 34
    assert sum(count["outliers"] for count in counts[:3]) < 0.005 * 3 * len(survey.times)
    assert all(2 * count["given"] == sum(count.values()) for count in counts)
    assert rms(survey.errors()) < ACCURATE_UT and abs(survey.errors()).max() < 2


def test_a_clipped_axis_and_a_coarse_sensor_that_freezes_are_rejected(survey):
    survey.readings[200:260, 0, 2] = survey.readings[200, 0, 2]
    survey.readings[:, 1] = np.round(survey.readings[:, 1] / 1.5) * 1.5
    survey.readings[300:360, 1] = survey.readings[300, 1]
    counts = [sensor["readings"] for sensor in survey.build()["sensors"]]
    assert 40 <= counts[0]["absurd"] < 60 and 59 <= counts[1]["frozen"] < 70


def test_a_noisy_sensor_is_named_and_counts_for_little(survey):
    survey.readings[:, 1] += np.random.default_rng(1).normal(0, 3, (len(survey.times), 3))
    assert "sensor m1 fits poorly" in survey.build()["said"]
    assert read_sensors(survey.rig_out)[1]["noise_ut"] == pytest.approx(3, rel=0.1)
    assert rms(survey.errors()) < 1.2 * ACCURATE_UT


@pytest.mark.parametrize("frames", [1, 30, 150])
def test_a_short_straight_survey_leaves_the_mountings_alone(survey, frames):
    report = survey.build(logs=[survey.write(frames=slice(frames))])
    assert "not mounted" not in report["said"] and "in the rig" in report["undetermined"][0]
    for found, given in zip(read_sensors(survey.rig_out), read_sensors(survey.rig)):
        assert found["matrix"] == pytest.approx(given["matrix"], abs=1e-3)


def test_positions_in_millimetres_are_refused(survey):
    survey.poses[:, 1:4] *= 1000
    assert "in metres?" in survey.run(status=1).stderr
