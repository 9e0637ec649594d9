"""mflctl map build --no-poses"""
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from surveys import Survey, laps, pose_errors, read_table, rms, write_table


def simulated(mflctl, tmp_path_factory, *options):
    folder = tmp_path_factory.mktemp("unposed")
    mflctl("sim", folder, "--unbroken", "--duration", 1, *options)
    (folder / "survey.tum").write_text("0 0 0 0 0 0 0 1\n")  # Nothing may depend on it.
    return folder


@pytest.fixture(scope="module")
def source(mflctl, tmp_path_factory):
    return simulated(mflctl, tmp_path_factory, "--site", "corridor", "--area", 60, "--sensors", 4, "--imu", "full",
                     "--lane-spacing", 0.7, "--seed", 2)


@pytest.fixture
def survey(mflctl, source, tmp_path):
    return Survey(mflctl, source, tmp_path)


def part_of(source, path, frames=slice(None), without=()):
    names = (source / "survey.csv").read_text().partition("\n")[0].split(",")
    kept = [column for column, name in enumerate(names) if not name.startswith(without)]
    rows = read_table(source / "survey.csv")[frames, kept]
    return write_table(path, ",".join(names[column] for column in kept), rows)


def solve(survey, *options, logs=None):
    """The report, and the poses that were found."""
    report = survey.build("--no-poses", "--poses-out", survey.folder / "used.tum", *options,
                          logs=logs or [survey.source / "survey.csv"], model=())
    return report, np.loadtxt(survey.folder / "used.tum")


def shape_error(used, source):
    """Once aligned: the RMS error on the level, and the scale."""
    found, true = ((places - places.mean(axis=0)) @ [1, 1j]
                   for places in (used[:, 1:3], used[:, 1:3] - pose_errors(used, source)[:, :2]))
    turn = np.vdot(found, true) / np.vdot(found, found)
    return rms(abs(found * turn - true)), abs(turn)


@pytest.mark.parametrize("without", [(), ("gyro", "accel"), ("odom",)], ids=["all", "wheels", "imu"])
def test_the_shape_and_the_scale_are_found(survey, without):
    report, used = solve(survey, logs=[part_of(survey.source, survey.folder / "log.csv", without=without)])
    error_m, scale = shape_error(used, survey.source)
    assert error_m < (0.07 if "odom" in without else 0.03) and scale == pytest.approx(1, abs=0.008)
    assert used[0, 1:4] == pytest.approx(0, abs=1e-3) and abs(Rotation.from_quat(used[0, 4:]).as_rotvec()[2]) < 1e-3
    assert len(used) == len(survey.times) and np.ptp(used[:, 3]) < 0.02
    assert all(abs(sensor["delay_s"]) < 1e-3 for sensor in report["sensors"])
    poses = report["poses"]
    assert poses["closures"] > 10 and poses["loops"][0]["drift_m"] > 0.1 and not poses["weak"]


def test_an_array_finds_the_scale_where_the_field_is_smooth(mflctl, tmp_path_factory, tmp_path):
    """The weaker its evidence, the more any flaw of the model shrinks the map."""
    source = simulated(mflctl, tmp_path_factory, "--site", "warehouse", "--area", 300, "--imu", "full")
    _, used = solve(Survey(mflctl, source, tmp_path))
    assert shape_error(used, source)[1] == pytest.approx(1, abs=0.006)


def test_one_sensor_closes_the_right_loops_among_identical_racks(mflctl, tmp_path_factory, tmp_path):
    source = simulated(mflctl, tmp_path_factory, "--site", "warehouse", "--area", 150, "--sensors", 1,
                       "--lane-spacing", 0.4)
    _, used = solve(Survey(mflctl, source, tmp_path))
    assert shape_error(used, source)[0] < 0.1


def test_an_accelerometer_keeps_storeys_apart(mflctl, tmp_path_factory, tmp_path):
    source = simulated(mflctl, tmp_path_factory, "--site", "building", "--area", 200, "--sensors", 1, "--imu", "full",
                       "--lane-spacing", 0.5)
    _, used = solve(Survey(mflctl, source, tmp_path))
    assert shape_error(used, source)[0] < 0.15 and pose_errors(used, source)[:, 2].std() < 0.1


def test_logs_that_overlap_join_and_one_that_does_not_is_named(mflctl, tmp_path_factory, survey):
    other = simulated(mflctl, tmp_path_factory, "--site", "corridor", "--area", 30, "--sensors", 4, "--seed", 7)
    half = len(survey.times) // 2
    logs = [part_of(survey.source, survey.folder / "a.csv", slice(half)), other / "survey.csv",
            part_of(survey.source, survey.folder / "b.csv", slice(half, None))]
    report, used = solve(survey, logs=logs)
    assert report["poses"]["unjoined"] == [str(logs[1])] and f"{logs[1]} is left out" in report["said"]
    assert len(used) == len(survey.times) and shape_error(used, survey.source)[0] < 0.04


def test_a_loop_left_open_is_reported_with_where_to_drive(mflctl, tmp_path_factory, tmp_path):
    source = simulated(mflctl, tmp_path_factory, "--site", "corridor", "--area", 150, "--sensors", 1,
                       "--lane-spacing", 3)
    places = np.loadtxt(source / "survey-true.tum")[:, 1:3]
    home = np.linalg.norm(places - places[0], axis=1) < 4
    log = part_of(source, tmp_path / "log.csv", slice(200 + home[200:].argmax()))
    said = Survey(mflctl, source, tmp_path).run("--no-poses", logs=[log])
    assert "no loop was closed" in said.stderr and "if you can, drive from" in said.stdout


@pytest.mark.parametrize("by", ["points", "trajectory"])
def test_known_places_put_the_map_into_the_sites_frame(survey, by):
    truth = np.loadtxt(survey.source / "survey-true.tum")
    far = np.linalg.norm(truth[:, 1:3] - truth[0, 1:3], axis=1).argmax()
    np.savetxt(survey.folder / "part.tum", truth[:len(truth) // 4])
    options = [f"--known={t},{x},{y}" for t, x, y in truth[[0, far], :3]]
    _, used = solve(survey, *(options if by == "points" else ["--poses", survey.folder / "part.tum"]))
    assert rms(pose_errors(used, survey.source)) < 0.025 and rms(survey.errors()) < 0.6


@pytest.mark.parametrize("options, status, cause", [
    (["--known", "1000,0,0"], 2, "twice or more"),
    (["--known", "5,0,0", "--known", "1010,1,1"], 2, "spans 1000.000 to"),
    (["--known", "1000,0,0,2", "--known", "1010,1,1"], 2, "a log's number"),
    (["--known", "1000,0,0", "--known", "1000.2,1,1"], 1, "over a metre apart"),
    (["--known", "1000,0,0", "--known", "1010,7000,0"], 1, "times as far apart"),
    (["--trust-poses"], 2, "neither")])
def test_known_places_that_cannot_be_right_are_refused(survey, options, status, cause):
    log = part_of(survey.source, survey.folder / "log.csv", slice(400))
    assert cause in survey.run("--no-poses", *options, logs=[log], status=status).stderr


def test_a_log_that_cannot_be_reckoned_is_refused(survey):
    def refusal(**how):
        log = part_of(survey.source, survey.folder / "log.csv", **how)
        return survey.run("--no-poses", logs=[log], status=1).stderr

    assert "needs odom_v and odom_w" in refusal(without=("odom", "gyro", "accel"))
    assert "hardly moves" in refusal(frames=slice(10))
    assert "time steps back" in refusal(frames=np.r_[200:400, :200][:, None])


def test_a_survey_past_the_limit_is_refused(mflctl, tmp_path):
    laps(tmp_path, 81_000)
    said = mflctl("map", "build", "site", "--db", tmp_path / "maps.db", "--rig", tmp_path / "rig.conf", "--no-poses",
                  tmp_path / "laps.csv", status=1).stderr
    assert "may have 80000 keyframes" in said and "in parts" in said and not (tmp_path / "maps.db").exists()


def test_a_map_whose_passes_contradict_each_other_is_refused(survey):
    """As where two different aisles have been laid over each other."""
    log = part_of(survey.source, survey.folder / "log.csv")
    rows = read_table(log)
    spell = slice(len(rows) // 2, len(rows) // 2 + 200)
    rows[spell, 1:13] = rows[300:500, 1:13]
    write_table(log, log.read_text().partition("\n")[0], rows)
    assert "passes contradict each other" in survey.run("--no-poses", logs=[log], status=1).stderr
    assert not survey.db.exists()
