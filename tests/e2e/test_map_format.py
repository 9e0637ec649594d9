"""Stored maps keep opening, and are what docs/maps.md says they are."""
import contextlib
import csv
import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from made_maps import NOISE_UT, write_maps

V1 = Path(__file__).parent / "stored/maps-v1"


def sample(mflctl, db, ref, places):
    text = "x,y,z\n" + "".join(",".join(map(str, place)) + "\n" for place in places)
    rows = mflctl("map", "sample", ref, "--db", db, "/dev/stdin", input=text).stdout.splitlines()
    assert rows[0] == "x,y,z,bx,by,bz,sigma"
    return [numbers(row.split(",")) for row in rows[1:]]


def numbers(cells):
    return [float(cell) if cell else None for cell in cells]


def assert_field_as_recorded(mflctl, db, ref):
    rows = [numbers(row[1:]) for row in csv.reader((V1 / "samples.csv").read_text().splitlines()) if row[0] == ref]
    assert len(rows) == 12
    assert sample(mflctl, db, ref, [row[:3] for row in rows]) == [pytest.approx(row, abs=2e-4) for row in rows]


@pytest.fixture
def db(tmp_path):
    return shutil.copy(V1 / "maps.db", tmp_path)


def test_a_version_1_database_opens_whole(mflctl, db):
    recorded, listed = json.loads((V1 / "versions.json").read_text()), mflctl.json("map", "list", "--db", db)
    assert len(listed) == len(recorded) == 4
    for was, now in zip(recorded, listed):
        assert was.items() <= now.items()
        assert_field_as_recorded(mflctl, db, f"{was['name']}@{was['version']}")
    shown = mflctl.json("map", "show", "hall", "--db", db)
    assert [each["file"] for each in shown["inputs"]] == ["rig.conf", "resurvey.csv", "resurvey.tum"]
    assert shown["parameters"]["length_m"] == [0.5339, 0.6923] and shown["shared_tiles"] == 6
    assert mflctl.json("map", "verify", "--db", db)["ok"]


def test_a_version_1_export_imports_with_its_checksum(mflctl, tmp_path):
    export = shutil.copy(V1 / "hall.mflmap", tmp_path)
    imported = mflctl.json("map", "import", export, "--db", tmp_path / "new.db")
    assert imported["checksum"] == json.loads((V1 / "versions.json").read_text())[1]["checksum"]
    assert_field_as_recorded(mflctl, tmp_path / "new.db", "hall@2")
    assert_field_as_recorded(mflctl, export, "hall@2")


def test_a_map_written_from_the_manual_alone_gives_its_formula(mflctl, tmp_path):
    db = write_maps(tmp_path / "made.db", lambda x, y, z: (20 + x, 2 * y, 4 * z - 40, 0.5), first_tile=(-1, -2))
    sigma = (0.5 ** 2 + NOISE_UT ** 2) ** 0.5
    assert sample(mflctl, db, "made", [(-3.3, 1.7, 0.4), (7.9, -7.9, 0.7), (1, 1, 2), (8.1, 1, 0.4)]) == [
        pytest.approx([-3.3, 1.7, 0.4, 16.7, 3.4, -38.4, sigma], abs=1e-3),
        pytest.approx([7.9, -7.9, 0.7, 27.9, -15.8, -37.2, sigma], abs=1e-3),
        [1, 1, 2, None, None, None, None], [8.1, 1, 0.4, None, None, None, None]]


def test_a_map_of_absurd_extent_is_refused(mflctl, tmp_path):
    db = write_maps(tmp_path / "made.db", lambda x, y, z: (1, 2, 3, 1), floors_m=(0, 1e6))
    assert "layers tall" in mflctl("map", "verify", "--db", db, status=1).stdout
    assert "layers tall" in mflctl("map", "import", db, "--db", tmp_path / "maps.db", status=1).stderr


@pytest.mark.parametrize("change, words", [
    ("PRAGMA user_version = 2", "has map format 2"),
    ("PRAGMA application_id = 0x47504b47", "its application id is 0x47504b47"),
    ("ALTER TABLE tile ADD COLUMN extra", "a table is missing or altered"),
])
def test_a_newer_or_foreign_database_is_refused_by_name_and_left_alone(mflctl, db, tmp_path, change, words):
    with contextlib.closing(sqlite3.connect(db)) as connection:
        connection.execute(change)
    before = Path(db).read_bytes()
    for command in (["list"], ["activate", "hall@1"], ["import", shutil.copy(V1 / "hall.mflmap", tmp_path)]):
        refusal = mflctl("map", *command, "--db", db, status=1).stderr
        assert words in refusal and str(db) in refusal
    assert Path(db).read_bytes() == before
