"""Looking after versions with mflctl map."""
import shutil
from pathlib import Path

import numpy as np
import pytest

from made_maps import bump, level, write_maps


@pytest.fixture
def db(tmp_path):
    """hall@1, its child hall@2 (active), room@1 and walk@1."""
    return shutil.copy(Path(__file__).parent / "stored/maps-v1/maps.db", tmp_path)


def held(mflctl, db):
    return [f"{each['name']}@{each['version']}" + "*" * each["active"]
            for each in mflctl.json("map", "list", "--db", db)]


def test_list_and_show_tell_a_versions_story(mflctl, db):
    row = mflctl("map", "list", "--db", db).stdout.splitlines()[2].split()
    assert row[:4] == ["hall", "2", "yes", "1"] and row[-2:] == ["Schränke", "moved"]
    shown = mflctl("map", "show", "hall", "--db", db).stdout
    for part in ("hall@2 (active)", "hall@1", row[4], row[6], "Schränke moved", "resurvey.csv", "length_m"):
        assert part in shown


def test_a_note_cannot_steer_the_terminal(mflctl, tmp_path):
    db = write_maps(tmp_path / "made.db", level, note="\x1b[2J\x9b\n%n")
    for command in (["list"], ["show", "made"], ["list", "--json"]):
        assert not set("\x1b\x9b") & set(mflctl("map", *command, "--db", db).stdout)
    assert mflctl.json("map", "show", "made", "--db", db)["note"] == "\x1b[2J\x9b\n%n"


def test_going_back_is_one_command_and_the_active_version_stays(mflctl, db):
    for active in ("hall", "hall@2"):
        assert "hall@2 is the active version" in mflctl("map", "remove", active, "--db", db, status=1).stderr
    mflctl("map", "activate", "hall@1", "--db", db)
    mflctl("map", "remove", "hall@2", "--db", db)
    mflctl("map", "remove", "room", "--all", "--db", db)
    assert held(mflctl, db) == ["hall@1*", "walk@1*"]
    assert mflctl("map", "verify", "--db", db).stdout == "map hall@1: whole\nmap walk@1: whole\n"


def test_import_keeps_numbers_unless_they_were_used(mflctl, db, tmp_path):
    export, robot = tmp_path / "hall.mflmap", tmp_path / "robot.db"
    mflctl("map", "export", "hall", "--db", db, "-o", export)
    for _ in range(2):
        mflctl("map", "import", export, "--db", robot)
    assert "name one" in mflctl("map", "import", db, "--db", robot, status=1).stderr
    mflctl("map", "import", db, "--map", "hall@1", "--db", robot)
    mflctl("map", "import", export, "--name", "copy", "--db", robot)
    assert held(mflctl, robot) == ["copy@2*", "hall@2*", "hall@3"]
    mflctl("map", "import", db, "--map", "hall@1", "--db", robot, "--activate")
    assert held(mflctl, robot) == ["copy@2*", "hall@2", "hall@3*"]


@pytest.mark.parametrize("command, status, words", [
    ("show hal", 1, "no map named hal; it has hall, room, walk"),
    ("show hall@7", 1, "no version 7 of map hall; it has 1, 2"),
    ("show hall@new", 2, "whole number"),
    ("show ../hall", 2, "name"),
    ("activate hall", 2, "name the version"),
    ("remove hall@1 --all", 2, "without one"),
    ("diff room", 1, "no earlier version"),
    ("export hall -o maps.db", 2, "is an input"),
    ("export hall -o absent/hall.mflmap", 1, "No such file"),
    ("render hall -o maps.db", 2, "is an input"),
    ("sample hall absent.csv", 1, "absent.csv"),
])
def test_a_mistake_is_named_and_changes_nothing(mflctl, db, tmp_path, command, status, words):
    before = Path(db).read_bytes()
    done = mflctl("map", *command.split(), "--db", db, status=status, cwd=tmp_path)
    assert words in done.stderr and not done.stdout
    assert Path(db).read_bytes() == before


def test_a_wrong_file_leaves_no_database_behind(mflctl, tmp_path):
    (tmp_path / "notes.txt").write_text("These are not the maps.\n" * 20)
    assert "not a map database" in mflctl("map", "import", "notes.txt", "--db", "new.db", status=1, cwd=tmp_path).stderr
    assert "No such file" in mflctl("map", "list", "--db", "new.db", status=1, cwd=tmp_path).stderr
    assert not (tmp_path / "new.db").exists()


def test_verify_names_a_damaged_version_and_passes_the_others(mflctl, db):
    Path(db).write_bytes(Path(db).read_bytes().replace(b"first survey", b"First survey"))
    findings = mflctl.json("map", "verify", "--db", db, status=1)
    assert [each["ok"] for each in findings["versions"]] == [False, True, True, True]
    assert "hall@1" in findings["versions"][0]["damage"] and "checksum" in mflctl("map", "list", "--db", db).stdout
    mflctl("map", "remove", "hall@1", "--db", db)
    mflctl("map", "verify", "--db", db)


def test_diff_finds_where_the_field_changed_beyond_doubt(mflctl, tmp_path):
    def later(x, y, z):
        bx = 20 + bump(x, y, (2, 2), 8, 0.5) + bump(x, y, (10, 10), 4, 0.4) + bump(x, y, (10, 2), 8, 0.5)
        return bx, 0, -40, np.where(x < 1, np.nan, np.where((x > 8) & (y < 4), 5, 0.25))
    db = write_maps(tmp_path / "made.db", level, later, level)
    change = mflctl.json("map", "diff", "made@2", "--db", db, "--threshold", 2)
    assert (change["common_m2"], change["added_m2"], change["dropped_m2"]) == (132, 0, 12)
    peaks_m = [each["peak_m"][:2] for each in change["regions"]]
    assert peaks_m == [pytest.approx([2, 2], abs=0.2), pytest.approx([10, 10], abs=0.2)]
    assert change["regions"][0]["area_m2"] == pytest.approx(2 * np.pi * 0.5 ** 2 * np.log(8 / 2), rel=0.1)
    assert change["regions"][0]["peak_ut"] == pytest.approx(8, rel=0.15)
    assert (change["identical_tiles"], change["tiles"]) == (4, 9)
    assert "12.0 m2 added" in mflctl("map", "diff", "made", "--db", db).stdout
    assert "identical" in mflctl("map", "diff", "made@1", "made@3", "--db", db).stdout.splitlines()[0]
