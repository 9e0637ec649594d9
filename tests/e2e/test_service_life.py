"""Starting, reloading, stopping and being killed; what systemd hears; and what is kept."""
import contextlib
import ctypes
import json
import math
import os
import random
import select
import shutil
import signal
import socket
import sqlite3
import subprocess
import time
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq

from daemon import PATIENCE_S, Robot, Source, wait_until
from made_maps import level, write_maps


class Supervisor:
    """Plays systemd's end of the notify socket."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(str(path))
        self.socket.settimeout(PATIENCE_S)
        self.env = {"NOTIFY_SOCKET": str(path)}

    def hear(self, start):
        """Returns all lines up to the datagram with one that starts so."""
        lines, deadline = [], time.monotonic() + PATIENCE_S
        while not any(line.startswith(start) for line in lines):
            assert time.monotonic() < deadline, lines
            lines += self.socket.recv(4096).decode().splitlines()
        return lines

    def drain(self):
        lines = []
        while select.select([self.socket], [], [], 0)[0]:
            lines += self.socket.recv(4096).decode().splitlines()
        return lines


@pytest.fixture
def supervisor(short_tmp):
    supervisor = Supervisor(short_tmp / "notify")
    with supervisor.socket:
        yield supervisor


def test_systemd_hears_of_readiness_status_reload_and_stop(serve, drive, supervisor):
    daemon = serve(start=False)
    lock = sqlite3.connect(daemon.db)
    lock.execute("BEGIN EXCLUSIVE")
    daemon.launch(env=supervisor.env)
    assert "READY=1" not in supervisor.hear("EXTEND_TIMEOUT_USEC=")
    lock.close()
    assert "STATUS=1 robot: 1 without input" in supervisor.hear("READY=1")
    assert daemon.status()["map"] == "site"

    robot = Robot(daemon, drive)
    robot.place()
    wait_until(lambda: robot.go(1) and "STATUS=1 robot: 1 tracking" in supervisor.drain())
    daemon.process.send_signal(signal.SIGHUP)
    assert "RELOADING=1" in supervisor.hear("READY=1")
    daemon.stop()
    assert "STOPPING=1" in supervisor.drain()
    assert not Path(daemon.control.removeprefix("ipc://")).exists()


@contextlib.contextmanager
def frozen_thread(daemon, name):
    """Stops one thread of our own child, as a debugger would."""
    seize, interrupt, detach, any_child = 0x4206, 0x4207, 17, 0x40000000
    ptrace = ctypes.CDLL(None).ptrace
    (task,) = (task for task in Path(f"/proc/{daemon.process.pid}/task").iterdir()
               if (task / "comm").read_text() == name + "\n")
    thread = int(task.name)
    if ptrace(seize, thread, None, None) != 0:
        pytest.skip("this machine does not permit ptrace")
    ptrace(interrupt, thread, None, None)
    os.waitpid(thread, any_child)
    try:
        yield
    finally:
        ptrace(detach, thread, None, None)


@pytest.mark.parametrize("thread, complaint", [("mfld-worker", "a worker is stuck"), ("mfld-bus", "input thread is")])
def test_the_watchdog_is_fed_only_while_work_advances(serve, drive, supervisor, thread, complaint):
    daemon = serve(start=False, workers=1).start(env={**supervisor.env, "WATCHDOG_USEC": "200000"})
    robot = Robot(daemon, drive)
    for _ in range(3):
        supervisor.hear("WATCHDOG=1")
    with frozen_thread(daemon, thread):
        earlier = daemon.log.count(complaint)
        robot.send(robot.next_frame())
        daemon.wait_for_log(complaint, times=earlier + 2)
        supervisor.drain()
        daemon.wait_for_log(complaint, times=daemon.log.count(complaint) + 3)
        assert "WATCHDOG=1" not in supervisor.drain()
    robot.pose(seq=1)
    supervisor.hear("WATCHDOG=1")


def in_own_mounts(script):
    """A wrapper that runs the script and then the daemon, in namespaces of their own."""
    wrapper = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-ec", script + '; exec "$@"', "sh"]
    if subprocess.run([*wrapper, "true"], stderr=subprocess.DEVNULL).returncode:
        pytest.skip("this machine does not permit a mount namespace")
    return wrapper


def test_under_systemd_the_log_has_fields(serve, short_tmp):
    daemon = serve(start=False)
    daemon.log_path.touch()
    stream = daemon.log_path.stat()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as journal:
        journal.bind(str(short_tmp / "journal"))
        journal.settimeout(PATIENCE_S)
        daemon.launch({"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}, in_own_mounts(
            "mount -t tmpfs run /run; mkdir -p /run/systemd/journal; "
            f"ln -s {short_tmp}/journal /run/systemd/journal/socket"))
        daemon.ask("relocalize")
        entry = {}
        while entry.get("MFLD_EVENT") != "command":
            entry = dict(line.split("=", 1) for line in journal.recv(65536).decode().splitlines())
        assert (entry["MFLD_ROBOT"], entry["MFLD_REASON"], entry["PRIORITY"]) == ("r1", "relocalize", "5")
        assert entry["MFLD_SENDER"] in entry["MESSAGE"] and daemon.log == ""


def test_check_validates_without_touching_anything(serve, mfld):
    daemon = serve(start=False)
    assert "1 robot" in mfld("--check", "-c", daemon.config).stdout
    assert sorted(os.listdir(daemon.folder)) == ["maps.db", "mfld.conf"]
    daemon.settings["colour"] = "red"
    daemon.write_config()
    for options in (["--check"], []):
        assert "mfld.conf:6" in mfld(*options, "-c", daemon.config, status=1).stderr


def test_a_second_instance_is_refused(serve, mfld, drive):
    daemon = serve()
    assert "another mfld" in mfld("-c", daemon.config, status=1, timeout=PATIENCE_S).stderr
    daemon.settings["control"] += "2"
    daemon.write_config()
    assert "already in use" in mfld("-c", daemon.config, status=1, timeout=PATIENCE_S).stderr
    daemon.client = daemon.connect()
    assert daemon.ask("status")["daemon"]["pid"] == daemon.process.pid
    Robot(daemon, drive).place()


def test_a_fresh_install_says_what_to_do_and_notices_its_first_map(serve, site):
    daemon = serve([], db=None)
    daemon.wait_for_log("[robot NAME]")
    daemon.robots["r1"] = {"rig": site.rig, "map": site.map}
    daemon.write_config()
    daemon.ask("reload")
    assert "mflctl map build" in daemon.status()["advice"]
    shutil.copy(site.db, daemon.db)
    wait_until(lambda: daemon.status()["map"] == site.map)


@pytest.mark.threads
def test_reload_changes_only_what_changed_and_refuses_a_faulty_file(serve, drive, versions):
    daemon = serve(["kept", "changed", "removed"], versions / "maps.db")
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    kept, changed, removed = (Robot(daemon, drive, name, source, bus) for name in daemon.robots)
    for robot in (kept, changed, removed):
        robot.place()
    recording = daemon.ask("record", robot="removed")["recording"]

    daemon.config.write_text(daemon.config.read_text() + "colour = red\n")
    assert "colour" in daemon.ask("reload", error="invalid")
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("the old configuration stays in force", times=2)
    assert removed.tracks(removed.go(5)[-1])

    daemon.robots["added"] = daemon.robots.pop("removed")
    daemon.robots["changed"]["seed"] = 7
    daemon.robots["kept"]["map"] = "site@1"
    daemon.settings["workers"] = 3
    daemon.write_config()
    assert daemon.ask("reload")["restart_needed"] == ["workers"]
    assert [robot["robot"] for robot in daemon.ask("status")["robots"]] == ["kept", "changed", "added"]
    removed.event("recording", reason="stopped", path=recording["path"])
    pose = kept.go(1)[0]
    assert kept.tracks(pose) and (pose["seq"], pose["map_version"]) == (len(kept.steps), 1)
    Robot(daemon, drive, "added", source, bus).place()
    assert changed.track()[0]["seq"] == 1

    daemon.robots["kept"]["map"] = "missing"
    daemon.write_config()
    assert daemon.ask("reload")["waiting_for_map"] == ["kept"]
    assert kept.tracks(kept.go(1)[0]) and "missing" in daemon.status("kept")["advice"]


def test_sigterm_does_not_wait_for_a_stuck_command(serve, drive):
    """The lock would hold the command for two minutes, which is longer than stop() waits."""
    daemon = serve()
    Robot(daemon, drive).place()
    with contextlib.closing(sqlite3.connect(daemon.db)) as lock:
        lock.execute("BEGIN EXCLUSIVE")
        operator = daemon.connect(kind=zmq.DEALER)
        for cmd in ("use_map", "status"):
            operator.send(msgpack.packb({"cmd": cmd, "map": "site"}))
        operator.recv()
        daemon.stop()
    assert saved(daemon)["pose"]


@pytest.mark.threads
def test_sigterm_cuts_searches_short(serve, drive):
    daemon = serve([f"r{number}" for number in range(20)])
    source, bus = Source(daemon), daemon.subscribe("pose/")
    robots = [Robot(daemon, drive, name, source, bus) for name in daemon.robots]
    for robot in robots:
        robot.go(50)
    daemon.stop()
    assert daemon.log.endswith("stopped\n")


def saved(daemon):
    return json.loads(daemon.state_file.read_text())["robots"]["r1"] if daemon.state_file.exists() else {}


def biases(daemon):
    return np.array([sensor["bias_ut"] for sensor in daemon.status()["sensors"]])


def resume(daemon, robot):
    robot.source.socket.close()
    daemon.input = f"ipc://{daemon.folder}/input{len(daemon.sockets)}"
    daemon.write_config()
    daemon.start()
    robot.source, robot.bus = Source(daemon), daemon.subscribe("pose/", "event/")


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_pose_biases_and_map_survive(serve, drive, versions, ending):
    daemon = serve(db=versions / "maps.db")
    daemon.ask("use_map", map="other")
    robot = Robot(daemon, drive)
    robot.place()
    last, learned = robot.go(600)[-1], biases(daemon)
    assert np.abs(learned).max() > 0.2
    if ending == "kill":
        wait_until(lambda: "pose" in saved(daemon) and math.dist(saved(daemon)["pose"]["p"], last["p"]) < 0.1)
    getattr(daemon, ending)()

    resume(daemon, robot)
    assert np.abs(biases(daemon) - learned).max() < 0.15
    frame = robot.next_frame()
    robot.send({**frame, "b": [None] * len(frame["b"])})
    assert robot.pose()["state"] != "tracking", "only readings can bear the saved pose out"
    first = robot.go(1)[0]
    assert first["map"] == "other" and robot.error_m(first) < 0.3, "no search is that quick"
    robot.track()


def test_robots_that_were_moved_while_off_are_not_believed(serve, drive):
    daemon = serve([f"r{number}" for number in range(8)], start=False)
    record = {"pose": {"map": "site", **drive.start}}
    daemon.state_file.parent.mkdir()
    daemon.state_file.write_text(json.dumps(
        {"format": "mfld-state", "version": 1, "robots": dict.fromkeys(daemon.robots, record)}))
    daemon.start()
    source, bus = Source(daemon), daemon.subscribe("pose/")
    robots = [Robot(daemon, drive, name, source, bus) for name in daemon.robots]
    far = [step for step in range(drive.swing) if math.dist(drive.at(drive.places, step), drive.start["p"]) > 1]
    for robot, step in zip(robots, far[::len(far) // len(robots)]):
        robot.step = step
        assert all(robot.tracks(pose) for pose in robot.go(100) if pose["state"] == "tracking"), step
    robots[0].track()


def test_a_state_saved_in_format_1_opens(serve, source_dir, tmp_path):
    data = source_dir / "tests/e2e/stored/state-v1"
    record = json.loads((data / "robots.json").read_text())["robots"]["r1"]
    rig = Path(shutil.copy(data / "rig.conf", tmp_path))
    daemon = serve({"r1": {"rig": rig, "map": "made"}}, db=None, start=False)
    write_maps(daemon.db, level, level)
    shutil.copytree(data, daemon.state_file.parent)
    daemon.start()
    assert (daemon.status()["map"], daemon.status()["map_version"]) == ("made", 1)
    want = [sensor["bias_ut"] for sensor in record["sensors"].values()]
    assert np.allclose(biases(daemon), want) and np.abs(want).max() > 0.2
    daemon.stop()
    assert saved(daemon)["pose"]["p"] == pytest.approx(record["pose"]["p"])

    rig.write_text(rig.read_text() + "bias = 1 2 3\n")
    daemon.robots["r1"]["map"] = "made@2"
    daemon.write_config()
    daemon.start()
    assert daemon.status()["map_version"] == 2, "a change in the configuration ends the choice"
    assert np.allclose(biases(daemon), [*want[:-1], [0, 0, 0]]), "a new calibration replaces what was learned"


@pytest.mark.parametrize("text", ['{"format": "mfld-st', '{"format": "mfld-state", "version": 2, "robots": {}}'])
def test_a_state_that_cannot_be_read_is_kept_aside(serve, text):
    daemon = serve(start=False)
    daemon.state_file.parent.mkdir()
    daemon.state_file.write_text(text)
    daemon.start().stop()
    assert daemon.state_file.with_suffix(".json.unread").read_text() == text and "robots.json" in daemon.log


def test_kill_at_random_moments_loses_nothing(serve, drive, versions, mflctl):
    daemon, data, chance = serve(), (versions / "site@2.map").read_bytes(), random.Random(1)
    robot = Robot(daemon, drive)
    for _ in range(8):
        daemon.ask("use_map", map="site", version=1)
        transfer, operator = daemon.upload(data), daemon.connect(kind=zmq.DEALER)
        robot.go(10)
        for cmd in 3 * ["push_commit", "use_map"]:
            operator.send(msgpack.packb({"cmd": cmd, "transfer": transfer, "map": "site", "version": 1}))
        time.sleep(chance.uniform(0, 0.15) ** 2)
        daemon.kill()
        operator.close()
        resume(daemon, robot)
        assert "unread" not in daemon.log and daemon.status()["map_version"] == 1
        assert not list(daemon.state_file.parent.glob(".transfer*"))
        mflctl("map", "verify", "--db", daemon.db)
    robot.track()


def test_the_disk_fills(serve, drive, site, versions, mflctl):
    daemon = serve(start=False, db=None, state_dir="disk")
    disk, data = daemon.folder / "disk", (versions / "site@2.map").read_bytes()
    disk.mkdir()
    daemon.start(wrapper=in_own_mounts(f"mount -t tmpfs -o size=8m disk {disk}; cp {site.db} {disk}/maps.db"))
    disk = Path(f"/proc/{daemon.process.pid}/root{disk}")
    robot = Robot(daemon, drive)
    robot.place()
    daemon.ask("use_map", map="site", version=1)
    transfer = daemon.upload(data)
    daemon.ask("record")

    def fill():
        with contextlib.suppress(OSError), open(disk / "ballast", "ab", buffering=0) as ballast:
            while True:
                ballast.write(bytes(65536))
        robot.go(20)
        return daemon.ask("status")["daemon"]["state_error"]
    assert "space" in wait_until(fill)
    robot.go(100)
    robot.event("recording", reason="failed")
    daemon.ask("push_commit", transfer=transfer, error="no_space")
    daemon.ask("push_begin", size=len(data), sha256="0" * 64, error="no_space")
    daemon.ask("record", error="no_space")
    assert robot.tracks(robot.go(50)[-1])
    assert (disk / "maps.db").read_bytes() == site.db.read_bytes()
    assert json.loads((disk / "mfld.state/robots.json").read_text())["robots"]["r1"]["choice"]["map"] == "site@1"
    assert all(log.read_text().endswith("\n") for log in (disk / "recordings").iterdir())

    (disk / "ballast").unlink()
    assert daemon.ask("push_commit", transfer=transfer)["map_version"] == 2
    wait_until(lambda: daemon.ask("status")["daemon"]["state_error"] is None)
