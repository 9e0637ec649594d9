"""mflctl calibrate, on simulated tumbles and drives, and on real tumbles where they are present."""
import configparser
import shutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

FIELD_UT = 50
RIG = "; Mine\n[rig]\nmotion = free\nunit = {unit}\n"
SENSOR = "[sensor {name}]\nposition = 0 0 0\n"


class Sensor:
    """Reads iron @ field + bias, in counts."""

    def __init__(self, seed, counts_per_ut=1.0):
        self.random = np.random.default_rng(seed)
        skew = self.random.normal(0, 0.06, (3, 3))
        stretch = np.eye(3) + (skew + skew.T) / 2
        self.scale = counts_per_ut
        self.iron = self.scale * stretch / np.cbrt(np.linalg.det(stretch))
        self.bias = self.scale * self.random.normal(0, 60, 3)

    def read(self, fields, noise_ut=0.3):
        return fields @ self.iron.T + self.bias + self.scale * self.random.normal(0, noise_ut, fields.shape)

    def spike(self, readings, share):
        wild = self.random.random(len(readings)) < share
        sizes = 10 ** self.random.uniform(1.3, 3.5, (wild.sum(), 1))
        readings[wild] += self.scale * sizes * self.random.normal(size=(wild.sum(), 3))
        return readings

    def worst_error_ut(self, bias, gain):
        fields = tumble(500)
        return np.linalg.norm((self.read(fields, 0) - bias) @ np.transpose(gain) - fields, axis=1).max()


def tumble(count, lowest=-1.0):
    """A spiral over the sphere."""
    z = np.linspace(lowest, 1, count)
    angle = np.linspace(0, 25 * np.pi, count)
    return FIELD_UT * np.c_[np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z]


def flat_turn(count, turns=2.0, down=-45):
    angle = np.linspace(0, 2 * np.pi * turns, count)
    return np.c_[22 * np.cos(angle), 22 * np.sin(angle), np.full(count, down)]


def save(path, readings, header=""):
    np.savetxt(path, readings, fmt="%.7g", delimiter=",", header=header, comments="")
    return path


def numbers(rig, sensor, key):
    parser = configparser.ConfigParser()
    parser.read(rig)
    return np.array(parser[f"sensor {sensor}"][key].split(), float)


def calibration(rig, sensor):
    return numbers(rig, sensor, "bias"), numbers(rig, sensor, "gain").reshape(3, 3)


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.conf").write_text(RIG.format(unit="uT") + SENSOR.format(name="a"))
    return tmp_path / "rig.conf"


@pytest.mark.parametrize("seed, counts_per_ut, rows, spikes, resting", [
    (1, 1, 1000, 0, 0), (2, 13, 150, 0.05, 0), (3, 1e-6, 3000, 0.25, 0), (4, 120, 1000, 0.02, 20000)])
def test_a_tumble_gives_the_iron(mflctl, tmp_path, rig, seed, counts_per_ut, rows, spikes, resting):
    sensor = Sensor(seed, counts_per_ut)
    fields = np.r_[np.repeat(tumble(1), resting, axis=0), tumble(rows)]
    path = save(tmp_path / "tumble.csv", sensor.spike(sensor.read(fields), spikes))
    for _ in range(2):  # The second run starts from the first one's result.
        mflctl("calibrate", path, "--rig", rig, "--field", FIELD_UT)
        assert sensor.worst_error_ut(*calibration(rig, "a")) < 0.4
    assert rig.read_text().startswith("; Mine\n")


def test_a_long_flat_turn_does_not_outvote_the_tumble(mflctl, tmp_path, rig):
    sensor = Sensor(1)
    path = save(tmp_path / "tumble.csv", sensor.read(np.r_[flat_turn(5000, turns=20), tumble(500)]))
    mflctl("calibrate", path, "--rig", rig, "--field", FIELD_UT)
    assert sensor.worst_error_ut(*calibration(rig, "a")) < 0.4


def test_the_scale_is_kept_unless_readings_are_raw_counts(mflctl, tmp_path, rig):
    path = save(tmp_path / "tumble.csv", Sensor(1, 10).read(tumble(500)))
    done = mflctl("calibrate", path, "--rig", rig)
    assert "raw counts and scaled to 48 uT" in done.stderr and "in mG" in done.stderr
    rig.write_text(rig.read_text().replace("unit = uT", "unit = mG"))
    assert mflctl.json("calibrate", path, "--rig", rig)[0]["field_ut"] == pytest.approx(FIELD_UT, abs=0.1)


def test_a_flipped_axis_stays_flipped(mflctl, tmp_path, rig):
    sensor = Sensor(1)
    rig.write_text(rig.read_text() + "gain = 1.2 1 -0.9\n")
    mflctl("calibrate", save(tmp_path / "tumble.csv", sensor.read(tumble(500))), "--rig", rig, "--field", FIELD_UT)
    bias, gain = calibration(rig, "a")
    assert sensor.worst_error_ut(bias, np.diag([1, 1, -1]) @ gain) < 0.3


def test_a_log_brings_all_sensors_to_one_scale(mflctl, tmp_path, rig):
    rig.write_text(rig.read_text() + SENSOR.format(name="b") + SENSOR.format(name="c"))
    sensors = {"a": Sensor(1, 1), "b": Sensor(2, 1.1), "c": Sensor(3, 0.9)}
    rows = np.c_[np.arange(600) / 50, np.hstack([s.read(tumble(600)) for s in sensors.values()])]
    rows[::2, 4:7] = np.nan
    log = save(tmp_path / "log.csv", rows, "t," + ",".join(f"{s}_{axis}" for s in sensors for axis in "xyz"))
    before, one = rig.read_text(), tmp_path / "one.conf"
    mflctl("calibrate", log, "--rig", rig, "--dry-run")
    mflctl("calibrate", log, "--rig", rig, "--sensor", "b", "--rig-out", one)
    assert rig.read_text() == before and one.read_text().count("bias") == 1
    assert numbers(one, "b", "bias") == pytest.approx(sensors["b"].bias, abs=0.2)
    mflctl("calibrate", log, "--rig", rig)
    assert all(sensor.worst_error_ut(*calibration(rig, name)) < 0.3 for name, sensor in sensors.items())


@pytest.mark.parametrize("line, options", [
    ("{0:.1f},{1:.1f},{2:.1f}", []), ("7,8,9,{0:.1f},{1:.1f},{2:.1f}", ["--columns", "4-6"]),
    ("Z: {2:.1f}  X: {0:.1f}  Y: {1:.1f} uT", ["--columns", "4,6,2"])])
def test_what_a_board_printed(mflctl, line, options):
    sensor = Sensor(1)
    lines = [line.format(*row) for row in sensor.read(tumble(300))]
    text = "\r\n".join(["Board v3", "Offsets 83.7, -293.8, -380.5", *lines[:99], 'say "again', *lines[99:], "Done."])
    (result,) = mflctl.json("calibrate", "-", *options, input=text)
    assert result["readings"] == 300 and result["bias"] == pytest.approx(sensor.bias, abs=0.2)


@pytest.mark.parametrize("seed, axis, spikes", [(1, "z", 0), (2, "z", 0.03), (3, "x", 0.01), (4, "y", 0.1)])
def test_a_flat_turn_leaves_its_axis_alone(mflctl, tmp_path, rig, seed, axis, spikes):
    sensor = Sensor(seed)
    fields = np.roll(flat_turn(800), "zxy".index(axis), axis=1)
    path = save(tmp_path / "turn.csv", sensor.spike(sensor.read(fields), spikes))
    assert f"a flat turn cannot determine the {axis} axis" in mflctl("calibrate", path, "--rig", rig).stderr
    bias, gain = calibration(rig, "a")
    corrected = (sensor.read(fields, 0) - bias) @ gain.T
    centre = corrected.mean(axis=0)
    normal = np.linalg.svd(corrected - centre, full_matrices=False)[2][2]
    assert np.ptp(np.linalg.norm(corrected - centre, axis=1)) < 0.3
    # The circle's centre lies on the turn's axis, as well as noise lets that axis be known.
    assert np.linalg.norm(np.cross(centre, normal)) < 0.1 + 0.005 * np.linalg.norm(centre)
    assert abs(bias @ normal) < 0.5 and gain @ normal == pytest.approx(normal, abs=0.01)


@pytest.mark.parametrize("name, fields", {
    "at rest": np.repeat(tumble(1), 2000, axis=0),
    "few": tumble(12),
    "a cap": tumble(1000, lowest=0.5),
    "an arc": flat_turn(500, turns=0.15),
    "two rings": np.r_[flat_turn(400), flat_turn(400, down=45)],
    "crossed rings": np.r_[flat_turn(400, down=0), np.roll(flat_turn(400, down=0), 1, axis=1)],
    "a line": np.linspace([0, 0, 0], [30, 20, 10], 500),
    "a changing field": tumble(1000) * (1 + 0.3 * np.sin(np.arange(1000) / 7))[:, None],
}.items())
@pytest.mark.parametrize("spikes", [0, 0.02])
def test_what_determines_nothing_is_refused(mflctl, tmp_path, rig, name, fields, spikes):
    sensor, before = Sensor(5), rig.read_text()
    path = save(tmp_path / "poor.csv", sensor.spike(sensor.read(fields), spikes))
    assert "poor.csv: sensor a: " in mflctl("calibrate", path, "--rig", rig, status=1).stderr
    assert rig.read_text() == before


@pytest.mark.parametrize("options", [["--columns", "4-5"], ["--columns", "0-2"], ["--columns", "1,2,3,4"],
                                     ["--columns", "x"], ["--map", "site"], ["--field", "0"]])
def test_wrong_usage(mflctl, options):
    assert options[0] in mflctl("calibrate", "unread.csv", *options, status=2).stderr


def test_a_new_rig_is_written_over_nothing(mflctl, tmp_path, rig):
    path, new = save(tmp_path / "tumble.csv", Sensor(1).read(tumble(300))), tmp_path / "new.conf"
    assert "cannot write .csv" in mflctl("calibrate", path, "--rig", rig, "--rig-out", path, status=2).stderr
    assert "would replace" in mflctl("calibrate", path, "--rig-out", rig, status=2).stderr
    mflctl("calibrate", path, "--sensor", "imu", "--rig-out", new)
    assert Sensor(1).worst_error_ut(*calibration(new, "imu")) < 0.4


def test_real_tumbles(mflctl, shared_data):
    captures = shared_data / "captures"
    (clean,) = mflctl.json("calibrate", captures / "lsm303-tumble.csv")
    assert clean["bias"] == pytest.approx([53.6, -43.7, 43.9], abs=0.5) and clean["spread"] < 0.007

    assert "--columns" in mflctl("calibrate", captures / "arduino-serial.log", status=1).stderr
    assert mflctl.json("calibrate", captures / "arduino-serial.log", "--columns", "4-6") == [clean]

    (spiky,) = mflctl.json("calibrate", captures / "qmc5883l-spikes.csv")
    readings = np.loadtxt(captures / "qmc5883l-spikes.csv", delimiter=",", skiprows=1)
    sizes = np.sort(np.linalg.norm((readings - spiky["bias"]) @ np.transpose(spiky["gain"]), axis=1))[:-2]
    assert spiky["rejected"] == 2 and sizes.std() / sizes.mean() < 0.018

    (flat,) = mflctl.json("calibrate", captures / "hmc5883l-flat-turn.txt")
    assert flat["undetermined"] == "z" and flat["gain"][2][2] == pytest.approx(1, abs=0.01)


@pytest.fixture
def from_drive(site, tmp_path, mflctl):
    """Calibrates the first sensor from the survey's drive, after its readings have been spoilt."""
    rig = shutil.copy(site.rig, tmp_path / "rig.conf")
    rows = np.genfromtxt(site.survey, delimiter=",", skip_header=1)[:, :4]

    def run(spoilt, late_s=0.0, poses=site.survey.with_suffix(".tum"), status=0):
        log = tmp_path / "drive.csv"
        np.savetxt(log, np.c_[rows[:, 0] + late_s, spoilt], fmt="%.4f", delimiter=",", header="t,m0_x,m0_y,m0_z")
        return mflctl("calibrate", log, "--rig", rig, "--sensor", "m0", "--db", site.db, "--map", site.map,
                      "--poses", poses, status=status).stderr

    def error_ut(spoilt):
        bias, gain = calibration(rig, "m0")
        return np.sqrt(np.mean(((spoilt - bias) @ gain.T - rows[:, 1:]) ** 2))

    run.readings, run.error_ut, run.rig = rows[:, 1:], error_ut, rig
    return run


def test_a_drive_gives_the_iron(from_drive):
    sensor = Sensor(1, 13)
    spoilt = sensor.read(from_drive.readings, 0)
    assert "clock is 0.2" in from_drive(sensor.spike(spoilt.copy(), 0.1), late_s=0.25)
    assert from_drive.error_ut(spoilt) < 0.8


@pytest.mark.parametrize("turn, told", [(Rotation.from_euler("z", 90, degrees=True).as_matrix(), "turned by"),
                                        (np.diag([1, -1, 1]), "mirrored"), (np.diag([1, 1, -1]), "mirrored")])
def test_a_drive_finds_wrong_axes(from_drive, turn, told):
    assert told in from_drive(from_drive.readings @ turn.T)
    assert from_drive.error_ut(from_drive.readings @ turn.T) < 0.8


def test_a_drive_that_does_not_fit_is_refused(from_drive, site, tmp_path):
    assert "no frame has a pose" in from_drive(from_drive.readings, late_s=1e5, status=1)
    assert "follow the map" in from_drive(np.random.default_rng(1).permutation(from_drive.readings), status=1)
    np.savetxt(tmp_path / "far.tum", np.loadtxt(site.survey.with_suffix(".tum")) + [0, 500, 0, 0, 0, 0, 0, 0])
    assert "in the map's frame" in from_drive(from_drive.readings, poses=tmp_path / "far.tum", status=1)
    assert from_drive.rig.read_text() == site.rig.read_text()


def test_a_drive_finds_the_sensor_that_lags(mflctl, site, tmp_path):
    header = site.survey.read_text().partition("\n")[0]
    rows = np.loadtxt(site.survey, delimiter=",", skiprows=1)
    for column in (1, 2, 3):
        rows[:, column] = np.interp(rows[:, 0] - 0.15, rows[:, 0], rows[:, column])
    np.savetxt(tmp_path / "drive.csv", rows, fmt="%.4f", delimiter=",", header=header)
    rig = tmp_path / "rig.conf"
    done = mflctl("calibrate", tmp_path / "drive.csv", "--rig", site.rig, "--rig-out", rig, "--db", site.db,
                  "--map", site.map, "--poses", site.survey.with_suffix(".tum"))
    assert numbers(rig, "m0", "delay_s") == pytest.approx([0.15], abs=0.02)
    assert rig.read_text().count("delay_s") == 1 and "clock" not in done.stderr
