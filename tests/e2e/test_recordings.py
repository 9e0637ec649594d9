"""convert-recordings, on stand-ins for the public data sets whose right answer is known."""
import subprocess
import sys

import numpy as np
import pytest


@pytest.fixture
def convert(source_dir, tmp_path):
    def convert(*options):
        return subprocess.run([sys.executable, source_dir / "tests/bench/accuracy/convert-recordings", tmp_path / "out",
                               *options], capture_output=True, text=True)
    return convert


def save(path, *columns, header=""):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header)


def check_drive(stem, speed_mps, sensors):
    """The stand-ins go round the origin, 2 m out, in a field of 20 uT along x and 40 uT down."""
    poses, log = np.loadtxt(f"{stem}.tum")[30:-30], np.loadtxt(f"{stem}.csv", delimiter=",", skiprows=1)[30:-30]
    place, heading = poses[:, 1] + 1j * poses[:, 2], (poses[:, 7] + 1j * poses[:, 6]) ** 2
    assert np.array_equal(poses[:, 0], log[:, 0])
    assert np.allclose(place, -2j * heading, atol=0.005)
    for x, y, z in log[:, 1:-2].T.reshape(sensors, 3, -1):
        assert np.allclose((x + 1j * y) * heading, 20, atol=0.01) and np.allclose(z, -40)
    assert log[:, -2:].mean(axis=0) == pytest.approx([speed_mps, speed_mps / 2], rel=0.06)


def test_aalto(convert, mflctl, tmp_path):
    sensors = {"invensense": (0.0547, 50, 1), "nexus": (-0.0113 + 0.0148j, 49, 1),
               "trivisio": (0.0629 + 0.064j, 100, 44.7)}
    for delay, (sensor, (arm_m, rate_hz, unit_ut)) in enumerate(sensors.items()):
        t_s = np.arange(10 + 0.013 * delay, 22, 1 / rate_hz)
        place = (arm_m - 2j) * np.exp(0.3j * t_s)
        for trial in (1, 2, 3, 4, 6, 8):
            stem = tmp_path / f"clone/data/{sensor}/{trial}"
            save(stem.with_name(f"{trial}-time.csv"), t_s)
            save(stem.with_name(f"{trial}-loc.csv"), place.real, place.imag)
            save(stem.with_name(f"{trial}-mag.csv"), np.outer(np.ones(len(t_s)), [20, 0, -40]) / unit_ut)
    assert convert("--aalto", tmp_path / "clone").returncode == 0
    out = tmp_path / "out/aalto"
    check_drive(out / "run8", 0.6, 3)
    mflctl("map", "build", "room", "--db", tmp_path / "maps.db", "--rig", out / "rig.conf", out / "survey1.csv")


def test_cea(convert, tmp_path):
    place = 2 * np.exp(1j * np.cumsum(np.random.default_rng(1).uniform(0.02, 0.04, 400)))
    for walk in ("training", "test"):
        save(tmp_path / f"clone/corridor/corridor_{walk}.csv", place.real, place.imag,
             np.outer(np.ones(len(place)), [3, 20, 0, -40]), header="x0,x1,x2,y0,y1,y2")
    assert convert("--cea", tmp_path / "clone").returncode == 0
    check_drive(tmp_path / "out/cea/lower", 1, 1)
    assert (tmp_path / "out/cea/survey-points.csv").read_text().startswith("x,y,z,bx,by,bz\n")


def test_a_folder_that_is_no_clone_is_named(convert, tmp_path):
    done = convert("--cea", tmp_path)
    assert done.returncode == 1 and "corridor_training.csv" in done.stderr and "Traceback" not in done.stderr
