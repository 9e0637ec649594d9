"""Failures that could pass for success or for mere silence: the disk, permissions, and locks."""
import itertools
import json
import os
import resource
import shutil

import msgpack
import pytest
import zmq

from daemon import Robot, Source, wait_until

NOBODY = 65534


@pytest.fixture
def shim(build_dir):
    return lambda name: {"LD_PRELOAD": str(build_dir / f"tests/e2e/shims/lib{name}.so"),
                         "ASAN_OPTIONS": os.environ["ASAN_OPTIONS"] + ":verify_asan_link_order=0"}


def saved_choice(daemon):
    state = json.loads(daemon.state_file.read_text()) if daemon.state_file.exists() else {"robots": {"r1": {}}}
    return state["robots"]["r1"].get("choice", {}).get("map", "site")


def try_other_map(daemon):
    """Whatever the reply says must be true of the robot and of the disk. Returns whether it was a success."""
    before = daemon.status()["map"]
    wanted = "other" if before == "site" else "site"
    daemon.client.send(msgpack.packb({"cmd": "use_map", "map": wanted}))
    reply = msgpack.unpackb(daemon.client.recv())
    if not reply["ok"] and "may have been stored" in reply["error"]["message"]:
        wait_until(lambda: saved_choice(daemon) == before, "the choice to be taken back")
    assert daemon.status()["map"] == saved_choice(daemon) == (wanted if reply["ok"] else before), reply
    assert reply["ok"] or str(daemon.state_file.parent) in reply["error"]["message"]
    return reply["ok"]


def test_every_operation_of_a_save_fails_in_turn(serve, versions, shim):
    daemon = serve(db=versions / "maps.db", start=False)
    countdown = daemon.folder / "countdown"
    daemon.start(env={**shim("failing_saves"), "FAIL_COUNTDOWN": str(countdown)})
    refusals = 0
    for nth in itertools.chain([1], itertools.count(1)):  # Only the first save makes the folder.
        countdown.write_bytes(bytes(nth))
        refusals += not try_other_map(daemon)
        if countdown.stat().st_size:
            break
        wait_until(lambda: not daemon.ask("status")["daemon"]["state_error"], "the next save")
        assert os.listdir(daemon.state_file.parent) == ["robots.json"]
    assert refusals >= 6, "making the folder, writing, syncing, naming, renaming, and syncing the folder"
    countdown.unlink()
    in_force = daemon.status()["map"]
    daemon.kill()
    assert daemon.start().status()["map"] == in_force


def test_a_write_that_is_cut_short_leaves_the_old_state_and_fails_its_command(serve, drive, versions, mflctl):
    daemon = serve(db=versions / "maps.db")
    assert try_other_map(daemon)
    size = daemon.state_file.stat().st_size

    def limit(most):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (most, resource.RLIM_INFINITY))
    for most in (0, 1, size // 2, size - 10):
        limit(most)
        assert not try_other_map(daemon)

    limit(4096)
    daemon.ask("record")
    Robot(daemon, drive).go(100)
    assert "broke off" in mflctl("record", "--stop", "-c", daemon.config, status=1).stderr


def test_of_choices_under_way_together_the_last_holds(serve, versions):
    daemon = serve(db=versions / "maps.db")
    operator = daemon.connect(kind=zmq.DEALER)
    for name in ("other", "site", "other"):
        operator.send(msgpack.packb({"cmd": "use_map", "map": name}))
    assert all(msgpack.unpackb(operator.recv())["ok"] for _ in range(3))
    assert daemon.status()["map"] == saved_choice(daemon) == "other"


def test_a_search_holds_no_lock_that_a_frame_waits_for(serve, drive, shim, mfld):
    if b"libtsan.so" in mfld.path.read_bytes():
        pytest.skip("GCC's ThreadSanitizer and the shim would call each other")
    daemon = serve(start=False).start(env=shim("shared_locks"))
    Robot(daemon, drive).track()
    assert "lock of a search" in daemon.log and "lock of a frame" in daemon.log and "lock of both" not in daemon.log


@pytest.fixture
def unprivileged(serve, mfld, site, short_tmp):
    """Makes a daemon that runs as nobody in a folder of its own, as the service does, beside a root that is us."""
    if os.geteuid() != 0:
        pytest.skip("only root can run the daemon as another user")
    short_tmp.chmod(0o755)

    def make(db=site.db, **keys):
        daemon = serve({"r1": {"rig": shutil.copy(site.rig, short_tmp), **keys}}, db, start=False)
        daemon.mfld = shutil.copy(mfld.path, daemon.folder)
        os.chown(daemon.folder, NOBODY, NOBODY)
        daemon.as_nobody = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
        return daemon
    return make


def doctor(mflctl, daemon):
    return mflctl("doctor", "-c", daemon.config, "--user", "nobody", "--listen", 0.05, status=None).stdout


def test_a_drivers_socket_that_is_closed_to_the_daemon_is_named_with_its_mend(unprivileged, drive, mflctl):
    daemon = unprivileged()
    source, socket = Source(daemon), daemon.folder / "input"
    socket.chmod(0o755)
    daemon.start(wrapper=daemon.as_nobody)
    wait_until(lambda: f"chmod g+w {socket}" in daemon.status()["advice"], "the mend")
    assert f"chmod g+w {socket}" in doctor(mflctl, daemon)
    os.chown(socket, 0, NOBODY)
    socket.chmod(0o775)
    Robot(daemon, drive, source=source).place()


def test_a_database_that_root_built_takes_a_push_or_is_named_with_its_mend(unprivileged, mflctl, versions):
    daemon, export = unprivileged(db=None), versions / "site@2.map"
    mflctl("map", "import", export, "--db", daemon.db)
    daemon.start(wrapper=daemon.as_nobody)
    mflctl("push", export, "-c", daemon.config)

    daemon.stop()
    os.chown(daemon.db, 0, 0)
    daemon.db.chmod(0o600)
    daemon.start(wrapper=daemon.as_nobody)
    mend = f"chown nobody {daemon.db}"
    assert mend in daemon.status()["advice"] and mend in doctor(mflctl, daemon)
    assert mend in mflctl("push", export, "-c", daemon.config, status=1).stderr
    os.chown(daemon.db, NOBODY, NOBODY)
    wait_until(lambda: daemon.status()["map"] == "site", "the map")


def test_a_port_that_is_closed_to_the_daemon_is_named_with_its_mend(unprivileged, mflctl):
    board, port = os.openpty()
    device = os.ttyname(port)
    os.close(port)
    with open(board, "wb"):
        daemon = unprivileged(input=f"serial:{device}")
        daemon.start(wrapper=daemon.as_nobody)
        wait_until(lambda: device in daemon.status()["advice"] and "dialout" in daemon.status()["advice"], "the mend")
        assert f"may not read the serial port, {device}" in doctor(mflctl, daemon)
