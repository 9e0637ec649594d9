"""mflctl map build on sound surveys, and on wrong usage."""
import hashlib
import os
import pty
import subprocess

import numpy as np
import pytest
from surveys import MODEL, Survey, read_sensors, read_table, rms, write_table


@pytest.fixture(scope="module")
def source(mflctl, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    mflctl("sim", folder, "--site", "corridor", "--area", 30, "--duration", 1, "--survey-bias", 3, "--seed", 4)
    return folder


@pytest.fixture
def survey(mflctl, source, tmp_path):
    return Survey(mflctl, source, tmp_path)


@pytest.fixture(scope="module")
def built(mflctl, source, tmp_path_factory):
    survey = Survey(mflctl, source, tmp_path_factory.mktemp("built"))
    survey.report = survey.build("--threads", 1, "--note", "First light", model=())
    return survey


def test_the_map_is_accurate_with_nothing_to_tune(built):
    assert rms(built.errors()) < 0.3
    assert built.report["said"] == ""
    assert 25 < built.report["surveyed_m2"] < 60
    assert rms(built.errors()) < built.report["held_out_ut"] < 3


def test_sigma_is_what_a_fresh_reading_differs_by(built):
    sigma = built.sample(read_table(built.source / "check-points.csv")[:, :3])[:, 3:]
    fresh = built.errors() + np.random.default_rng(1).normal(0, 0.2, (len(sigma), 3))
    # Sigma also allows for the errors of the survey's poses, which these exact places lack.
    assert 0.6 < rms(fresh / sigma) < 1.2


def test_the_calibration_is_found_with_the_map(built):
    found, true = read_sensors(built.rig_out), read_sensors(built.source / "survey-true.conf")
    fields = [np.array([(built.readings[:, i] - s["bias"]) @ s["matrix"].T for i, s in enumerate(rig)])
              for rig in (found, true, read_sensors(built.rig))]
    after, before = (field - fields[1] - [0, 0, np.mean((field - fields[1])[..., 2])] for field in fields[::2])
    assert rms(after) < 0.15 and rms(before) > 1
    assert all(0.15 < sensor["noise_ut"] < 0.4 and abs(sensor["delay_s"]) < 0.01 for sensor in found)
    assert abs(np.mean(built.report["logs"][0]["added_bias_ut"], axis=0)[2]) < 0.02
    assert "bias along body z" in built.report["undetermined"][0]


@pytest.mark.threads
def test_the_map_is_the_same_for_any_number_of_threads(built, survey):
    again = survey.build("--threads", 5, model=())
    assert again["result"]["checksum"] == built.report["result"]["checksum"]
    assert survey.rig_out.read_text() == built.rig_out.read_text()


def test_a_version_records_where_it_came_from(mflctl, built):
    shown = mflctl.json("map", "show", "site", "--db", built.db)
    assert [given["role"] for given in shown["inputs"]] == ["rig", "log", "poses"]
    assert shown["inputs"][1]["sha256"] == hashlib.sha256((built.folder / "survey.csv").read_bytes()).hexdigest()
    assert shown["note"] == "First light"
    assert shown["parameters"] == built.report["result"]["parameters"]
    assert shown["report"] == built.report["result"]["report"]


def test_each_log_has_its_own_bias_and_the_rig_takes_the_latest(survey):
    half = len(survey.times) // 2
    survey.readings[half:, 2] += [6, -4, 3]
    late, early = survey.write("late", slice(half, None)), survey.write("early", slice(half))
    report = survey.build(logs=[late, early])
    step = np.subtract(*(log["added_bias_ut"] for log in report["logs"]))
    assert np.linalg.norm(step[2] - np.delete(step, 2, 0).mean(0)) == pytest.approx(np.linalg.norm([6, 4, 3]), abs=0.3)
    true = read_sensors(survey.source / "survey-true.conf")[2]["bias"] + [6, -4, 3]
    assert read_sensors(survey.rig_out)[2]["bias"][:2] == pytest.approx(true[:2], abs=1)
    assert rms(survey.errors()) < 0.35


def test_options_override_what_would_be_learned(mflctl, survey):
    poses = survey.write().with_suffix(".tum").rename(survey.folder / "slam.txt")
    logs = [survey.folder / "survey.csv"]
    assert "--poses" in survey.run(logs=logs, status=1).stderr
    options = ("--trust-rig", "--poses", poses, "--spacing", 0.2, "--length", 0.7, "--sigma", "3,1")
    parameters = survey.build(*options, logs=logs, model=())["result"]["parameters"]
    assert (parameters["length_m"], parameters["sigma_ut"]) == ([0.7, 0.7], [3, 1])
    assert max(parameters["noise_ut"]) > 0.4, "the biases are left in, and should show as noise"
    assert not any(sensor["bias"].any() for sensor in read_sensors(survey.rig_out))
    assert mflctl.json("map", "show", "site", "--db", survey.db)["traits"]["spacing_m"] == 0.2
    second = survey.build(*options, "--no-activate", logs=logs, model=())["result"]
    assert (second["version"], second["active"]) == (2, False)


def test_the_report_names_gaps_and_flat_places(mflctl, tmp_path):
    """Lanes over a field that is uniform beyond x = 8, with a hole around (3, 3)."""
    x, y = (grid.ravel() for grid in np.meshgrid(np.arange(0, 12, 0.1), np.arange(0, 6, 0.4)))
    places = np.c_[x, y, 0 * x][(abs(x - 3) > 1.1) | (abs(y - 3) > 1.1)]
    random = np.random.default_rng(2)
    field = random.normal([0, 20, -40], 0.1, places.shape)
    for source in random.uniform([-1, -1, -0.6], [6.5, 7, -0.6], (90, 3)):
        offset = places - source
        field += random.normal(0, 2) * offset / np.linalg.norm(offset, axis=1)[:, None] ** 3 * \
            np.exp(-np.sum(offset ** 2, axis=1) / 8)[:, None]
    points = write_table(tmp_path / "points.csv", "x,y,z,bx,by,bz", np.c_[places, field])
    command = ("map", "build", "site", "--db", tmp_path / "maps.db", "--points", points, *MODEL)
    report = mflctl.json(*command)["report"]
    assert report["gaps"]["count"] == 1
    assert report["gaps"]["largest"][0]["centre_m"] == pytest.approx([3, 3, 0], abs=0.6)
    assert report["flat"]["largest"][0]["centre_m"][0] > 9 and report["flat"]["area_m2"] > 12
    text = mflctl(*command).stdout
    assert all(label in text for label in ("site@2 (active)", "Surveyed:", "Held out:", "Gaps:", "Too flat:"))


def test_progress_is_shown_on_a_terminal(mflctl, survey):
    master, terminal = pty.openpty()
    command = [mflctl, "map", "build", "site", "--db", survey.db, "--rig", survey.rig, survey.write()]
    with subprocess.Popen([*command, *MODEL], stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError), open(master, "rb", buffering=0) as screen:  # Once the other side has closed.
            while True:
                shown += screen.read(4096)
    assert process.returncode == 0
    assert b"\rfield" in shown and b"[####" in shown and shown.endswith(b"\r\033[K")


@pytest.mark.parametrize("words, cause", [
    ("site", "give the survey"),
    ("site a.csv", "give the survey"),
    ("site --points p.csv --rig r.conf", "go with no log or rig"),
    ("site --rig r.conf a.csv b.csv c.csv --poses a --poses b", "2 times for 3"),
    ("site --points p.csv --length 0", "--length takes"),
    ("site --points p.csv --sigma 1,2,3", "--sigma takes"),
    ("site --points p.csv --spacing 3", "--spacing"),
    ("site@2 --points p.csv", "site@2"),
])
def test_wrong_usage_is_refused(mflctl, tmp_path, words, cause):
    assert cause in mflctl("map", "build", "--db", "maps.db", *words.split(), cwd=tmp_path, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_rig_that_cannot_be_written_is_refused_before_the_build(survey):
    survey.rig_out = survey.folder / "absent" / "rig.conf"
    assert "absent" in survey.run(status=1).stderr
    assert not survey.db.exists()


@pytest.mark.parametrize("places", [
    [[1, 2, 3]],
    [[1, 2, 3]] * 500,
    [[500_000 + k / 20, 5_400_000, 300] for k in range(100)],
    [[k * 7, k * 3, k * 5] for k in range(20)],
    [[0, 0, k / 20] for k in range(200)],
], ids=["single", "parked", "national-grid", "scattered", "lift"])
def test_odd_surveys_give_their_field_back(mflctl, survey, places):
    rows = np.c_[places, np.tile([5, 20, -40], (len(places), 1))]
    points = write_table(survey.folder / "points.csv", "x,y,z,bx,by,bz", rows)
    mflctl("map", "build", "site", "--db", survey.db, "--points", points)
    assert survey.sample(places)[:, :3] == pytest.approx(rows[:, 3:], abs=0.05)


def test_the_real_building_is_mapped_as_well_as_published(mflctl, survey, shared_data):
    mflctl("map", "build", "site", "--db", survey.db, "--points", shared_data / "real/cea/survey-points.csv")
    truth = read_table(shared_data / "real/cea/check-points.csv")
    found = survey.sample(truth[:, :3])
    assert np.mean((found[:, :3] - truth[:, 3:]) ** 2) < 1.14
    assert 0.88 < np.mean(abs(found[:, :3] - truth[:, 3:]) < 1.96 * found[:, 3:]) < 0.995


@pytest.mark.parametrize("seed", [1, 7001])
def test_steel_beside_one_sensor_is_not_taken_for_its_gain(mflctl, tmp_path, seed):
    """The floor's field is weak, and the same sensor passes nearest to every rack."""
    mflctl("sim", tmp_path, "--site", "warehouse", "--area", 80, "--duration", 1, "--seed", seed)
    survey = Survey(mflctl, tmp_path, tmp_path)
    survey.build()
    for found, true in zip(read_sensors(survey.rig_out), read_sensors(tmp_path / "survey-true.conf")):
        assert found["matrix"] == pytest.approx(true["matrix"], abs=0.025)
    truth = read_table(tmp_path / "check-points.csv")
    assert abs(np.mean(survey.sample(truth[:, :3])[:, :3] - truth[:, 3:], axis=0)).max() < 0.4
