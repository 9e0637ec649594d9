"""Each command that changes a map store, with each of its writes, syncs, deletions and renames failing in turn."""
import contextlib
import itertools
import os
import re
import shutil
import signal
import sqlite3
import subprocess

import numpy as np
import pytest
from made_maps import level, write_maps

COMMANDS = {
    "first import": "import other.db --db new.db",
    "import": "import other.db --name other --db maps.db",
    "activate": "activate made@1 --db maps.db",
    "remove": "remove made@1 --db maps.db",
    "export": "export made --db maps.db -o other.db",
    "build": "build made --db maps.db --points points.csv --length 0.5 --sigma 5 --noise 0.3",
}


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    write_maps(folder / "made.db", level, lambda x, y, z: (20 + x, y, -40, 0.25), tiles=(1, 1))
    write_maps(folder / "other.db", lambda x, y, z: (x, y, -45, 0.25), tiles=(1, 1))
    np.savetxt(folder / "points.csv", [(x, y, 0, 20 + x, y, -40) for x, y in np.mgrid[:1:8j, :1:8j].reshape(2, -1).T])
    return folder


def stored(path):
    """What a database holds, as far as that is the same at any time of day. Opening it undoes an unfinished change."""
    with contextlib.closing(sqlite3.connect(path)) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        if not db.execute("SELECT * FROM sqlite_schema").fetchall():
            return []
        return [row for table in ("* FROM map", "map, number, tiles FROM version", "* FROM tile")
                for row in db.execute(f"SELECT {table}")]


def state(folder):
    return {path.name: rows for path in folder.glob("*.db") if (rows := stored(path))}


@pytest.mark.parametrize("command, how", [
    pytest.param(command, how, marks=[pytest.mark.opt_in] * (how != "once" and command != "first import"))
    for command in COMMANDS for how in ("once", "always", "signal")])
def test_the_command_reports_it_and_what_was_stored_is_whole(mflctl, build_dir, start, tmp_path, command, how):
    if not (start / "maps.db").exists():  # One that mfld made itself, so that it gives back space.
        for version in "made@1", "made@2":
            mflctl("map", "import", "made.db", "--map", version, "--db", "maps.db", cwd=start)
        mflctl("map", "activate", "made@2", "--db", "maps.db", cwd=start)

    def attempt(nth):
        folder = shutil.copytree(start, tmp_path / str(nth))
        shim = {"LD_PRELOAD": str(build_dir / "tests/e2e/shims/libfailing_writes.so"), "FAIL_AT": str(nth),
                "FAIL_AS": how, "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}
        return folder, subprocess.run([mflctl, "map", *COMMANDS[command].split()], cwd=folder, text=True,
                                      capture_output=True, env={**os.environ, **shim})

    before, after = state(start), state(attempt(10**9)[0])
    assert before != after
    for nth in itertools.count(1):
        folder, done = attempt(nth)
        if "shim: " not in done.stderr:
            break
        strays = {*os.listdir(folder)} - {*os.listdir(start)}
        now = state(folder)
        if how == "signal":
            assert done.returncode == -signal.SIGTERM and now in (before, after), done.stderr
        elif done.returncode == 0:
            # Some file systems cannot sync a folder, and a failed open is tried once more.
            assert now == after and re.search("shim: (sync of a folder|open)", done.stderr), done.stderr
        else:
            assert done.returncode == 1 and not done.stdout, done.stderr
            assert re.search(r"cannot .*\.db: .*(Input/output|I/O|failed)", done.stderr), done.stderr
            assert now == before or (now == after and "may have been stored" in done.stderr), done.stderr
        if how != "always":
            assert strays <= ({"new.db", "other.db.~1~"} if now == after else set()), done.stderr
        shutil.rmtree(folder)
    assert done.returncode == 0 and nth > 10
    print(f"{command}: {nth - 1} operations")
