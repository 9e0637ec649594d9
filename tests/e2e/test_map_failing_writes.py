"""Each way to change a map store, with each of its writes, syncs, deletions and renames failing in turn."""
import contextlib
import hashlib
import itertools
import os
import re
import shutil
import signal
import sqlite3
import subprocess

import msgpack
import numpy as np
import pytest
from daemon import Daemon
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
def start(mflctl, tmp_path_factory):
    folder = tmp_path_factory.mktemp("start")
    write_maps(folder / "made.db", level, lambda x, y, z: (20 + x, y, -40, 0.25), tiles=(1, 1))
    write_maps(folder / "other.db", lambda x, y, z: (x, y, -45, 0.25), tiles=(1, 1))
    np.savetxt(folder / "points.csv", [(x, y, 0, 20 + x, y, -40) for x, y in np.mgrid[:1:8j, :1:8j].reshape(2, -1).T])
    for version in "made@1", "made@2":  # One that mfld made itself, so that it gives back space.
        mflctl("map", "import", "made.db", "--map", version, "--db", "maps.db", cwd=folder)
    mflctl("map", "activate", "made@2", "--db", "maps.db", cwd=folder)
    return folder


def shim(build_dir, nth, how):
    return {"LD_PRELOAD": str(build_dir / "tests/e2e/shims/libfailing_writes.so"), "FAIL_AT": str(nth), "FAIL_AS": how,
            "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}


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
    def attempt(nth):
        folder = shutil.copytree(start, tmp_path / str(nth))
        return folder, subprocess.run([mflctl, "map", *COMMANDS[command].split()], cwd=folder, text=True,
                                      capture_output=True, env={**os.environ, **shim(build_dir, nth, how)})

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


@pytest.mark.parametrize("has_database, how", [
    (True, "once"), *(pytest.param(*case, marks=pytest.mark.opt_in)
                      for case in ((True, "always"), (False, "once"), (False, "always")))])
def test_so_does_a_push_and_the_daemon_serves_on(mfld, build_dir, start, short_tmp, has_database, how):
    data = (start / "other.db").read_bytes()

    def push(daemon):
        """Returns the first refusal, or None."""
        requests = [{"cmd": "push_begin", "size": len(data), "sha256": hashlib.sha256(data).hexdigest()},
                    {"cmd": "push_chunk", "offset": 0, "data": data}, {"cmd": "push_commit"}]
        reply, transfer = {"ok": True}, None
        while reply["ok"] and requests:
            daemon.client.send(msgpack.packb({**requests.pop(0), "transfer": transfer}))
            reply = msgpack.unpackb(daemon.client.recv())
            transfer = reply.get("transfer", transfer)
        daemon.ask("transfer_end", transfer=transfer or "")
        return None if reply["ok"] else reply["error"]["message"]

    @contextlib.contextmanager
    def serving(nth):
        (folder := short_tmp / str(nth)).mkdir()
        if has_database:
            shutil.copy(start / "maps.db", folder)
        with contextlib.closing(Daemon(mfld, folder, {})) as daemon:
            yield daemon.start(env={**shim(build_dir, nth, how), "FAIL_THREAD": "mfld-transfers"})

    with serving(10**9) as daemon:
        before = state(daemon.folder)
        assert push(daemon) is None
        after = state(daemon.folder)
    assert before != after
    for nth in itertools.count(1):
        with serving(nth) as daemon:
            refusal, now = push(daemon), state(daemon.folder)
            if "shim: " not in daemon.log:
                break
            if refusal:
                assert re.search("cannot .*(Input/output|I/O|failed)", refusal), refusal
                assert now == before or (now == after and "may have been stored" in refusal), refusal
            else:  # As above; or the upload's own file could not be removed, which the next start does.
                assert now == after and re.search("shim: (sync of a folder|open|unlink)", daemon.log), daemon.log
            assert len(daemon.ask("list_maps")["maps"]) == 2 * has_database + (now == after)
            if how == "once":
                assert push(daemon) is None and state(daemon.folder) == after
    assert refusal is None and nth > 10
    print(f"push: {nth - 1} operations")
