"""mflctl map update"""
import shutil

import numpy as np
import pytest
from surveys import MODEL, Survey, read_table, rms, write_table


@pytest.fixture(scope="module")
def parent(mflctl, tmp_path_factory):
    """The check points show the field as it is after the change."""
    folder = tmp_path_factory.mktemp("update")
    mflctl("sim", folder, "--site", "carpark", "--area", 100, "--duration", 1, "--resurvey", 0.35)
    survey = Survey(mflctl, folder, tmp_path_factory.mktemp("parent"))
    survey.build()
    return survey


@pytest.fixture
def resurvey(mflctl, parent, tmp_path):
    survey = Survey(mflctl, parent.source, tmp_path, "resurvey")
    shutil.copy(parent.db, survey.db)
    return survey


def test_new_readings_win_and_untouched_tiles_are_shared(mflctl, parent, resurvey):
    resurvey.readings[:, 0, 2] += 14  # Another day's bias, whose mean over the sensors the survey alone cannot show.
    report = resurvey.build(command="update")
    before, after = parent.errors(), resurvey.errors()
    changed = np.linalg.norm(before, axis=1) > 0.8
    assert changed.sum() > 20 and rms(after[changed]) < 0.25 * rms(before[changed])
    assert rms(after[~changed]) <= rms(before[~changed])
    assert report["update"]["changed_m2"] > 1

    shown = mflctl.json("map", "show", "site", "--db", resurvey.db)
    assert (shown["version"], shown["parent"]) == (2, 1)
    assert shown["tiles"] > shown["shared_tiles"] >= report["update"]["untouched_tiles"] > 0.4 * shown["tiles"]
    assert np.array_equal(resurvey.errors("site@1"), before)


def test_an_update_leaves_no_step_at_its_edge(parent, resurvey):
    resurvey.build(command="update")
    truth = read_table(parent.source / "check-points.csv")[:, :3]
    lines = truth[:300, None] + np.arange(-10, 11)[:, None] * [0.03, 0.02, 0]
    bends = [abs(np.diff(survey.sample(lines.reshape(-1, 3))[:, :3].reshape(lines.shape), 2, axis=1))
             for survey in (parent, resurvey)]
    assert np.nanmax(bends[1]) < 1.5 * np.nanmax(bends[0])


def test_an_update_extends_a_map(mflctl, resurvey):
    def lanes(name, west):
        x, y = (grid.ravel() for grid in np.meshgrid(np.arange(west, west + 4, 0.1), [0, 0.5, 1]))
        rows = np.c_[x, y, 0 * x + 1, 5 + x / 2, 20 - y / 2, 0 * x - 40]
        return write_table(resurvey.folder / name, "x,y,z,bx,by,bz", rows)

    mflctl("map", "build", "hall", "--db", resurvey.db, "--points", lanes("west.csv", 0), *MODEL)
    done = mflctl("map", "update", "hall@1", "--db", resurvey.db, "--points", lanes("east.csv", 3), *MODEL)
    assert "0 m2 since version 1" in done.stdout
    places = np.array([[x, 0.5, 1] for x in np.arange(0, 7, 0.1)])
    assert np.isnan(resurvey.sample(places, "hall@1")[-1]).all()
    assert resurvey.sample(places, "hall")[:, 0] == pytest.approx(5 + places[:, 0] / 2, abs=0.1)


def test_an_update_needs_its_parent(mflctl, resurvey):
    for name in ("elsewhere", "site@7"):
        done = mflctl("map", "update", name, "--db", resurvey.db, "--rig", resurvey.rig, resurvey.write(), status=1)
        assert name.partition("@")[0] in done.stderr
    assert len(mflctl.json("map", "list", "--db", resurvey.db)) == 1
