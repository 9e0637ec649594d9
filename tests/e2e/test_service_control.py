"""The control channel: commands, map switches, transfers, keys and limits."""
import hashlib
import math
import os
import sqlite3
import subprocess
import sys

import msgpack
import pytest
import zmq
import zmq.auth

from daemon import Robot, Source, ask, expect, free_port, wait_until


def test_set_pose_and_relocalize(serve, drive):
    daemon = serve()
    robot = Robot(daemon, drive)
    robot.step = 0
    daemon.ask("set_pose", p=drive.start["p"][:2], q=drive.start["q"], sigma_m=0.1, sigma_rad=0.05)
    assert robot.error_m(robot.go(1)[0]) < 0.3
    robot.track()
    for region in ({}, {"p": drive.start["p"], "radius_m": 30}):
        daemon.ask("relocalize", robot="r1", **region)
        assert robot.go(1)[0]["state"] == "searching"
        robot.track()
    daemon.wait_for_log(f"r1: relocalize from uid {os.getuid()} pid {os.getpid()}", times=2)


def test_a_refused_request_names_its_cause_and_changes_nothing(serve, drive):
    daemon = serve(["r1", "r2"])
    robot = Robot(daemon, drive)
    before = robot.place()
    pose = {"robot": "r1", **drive.start}
    nested = []
    for _ in range(20):
        nested = [nested]
    for cmd, keys, code, cause in [
        ("set_pose", {**pose, "p": [math.nan, 0, 0]}, "bad_request", "not finite"),
        ("set_pose", {**pose, "q": [0, 0, 0, 0]}, "invalid", "quaternion"),
        ("set_pose", {**pose, "p": [1e6, 0, 0]}, "invalid", "map"),
        ("set_pose", {**pose, "p": "here"}, "bad_request", "'p'"),
        ("set_pose", {**pose, "q": None}, "bad_request", "'q' is missing"),
        ("set_pose", {**pose, "sigma_m": -1}, "invalid", "sigma_m"),
        ("set_pose", drive.start, "bad_request", "2 robots"),
        ("relocalize", {"robot": "r1", "p": [0, 0]}, "bad_request", "radius_m"),
        ("relocalize", {"robot": "r3"}, "not_found", "no robot r3"),
        ("relocalize", {"robot": "\x1b[2J%n\nforged"}, "invalid", "name"),
        ("use_map", {"robot": "r1", "map": "nowhere"}, "not_found", "nowhere"),
        ("use_map", {"robot": "r1", "map": "site", "version": 9}, "not_found", "9"),
        ("use_map", {"robot": "r1", "map": "site", "version": 2 ** 32 + 1}, "invalid", "version"),
        ("use_map", {"robot": "r1", "map": "../maps"}, "invalid", "name"),
        ("use_map", {"robot": "r1", "map": "x'; DROP TABLE tile; --"}, "invalid", "name"),
        ("use_map", {**pose, "map": "site", "p": [1e6, 0]}, "invalid", "map"),
        ("pull_begin", {"map": "m" * 64}, "invalid", "name"),
        ("pull_chunk", {"transfer": "../../etc/passwd", "offset": 0}, "not_found", "no such pull"),
        ("push_begin", {"size": 2 ** 40, "sha256": "0" * 64}, "too_large", "max_map_mb"),
        ("record", {"robot": "r1", "max_bytes": 2 ** 40}, "too_large", "max_recording_mb"),
        ("setpose", {}, "unknown_command", "set_pose"),
        ("status", {"padding": bytes(600000)}, "too_large", "bytes"),
        ("status", {"padding": nested}, "too_large", "nested"),
        ("status", {"padding": [0] * 5000}, "too_large", "values"),
    ]:
        assert cause in daemon.ask(cmd, error=code, **keys), (cmd, keys)
    for parts in ([b""], [b"\xdd\x7f\xff\xff\xff"], [msgpack.packb([1])], [msgpack.packb({})],
                  [msgpack.packb({"cmd": "status"})] * 2):
        daemon.client.send_multipart(parts)
        expect(daemon.client, "bad_request")

    after = robot.go(1)[0]
    assert robot.tracks(after) and (after["resets"], after["map_version"]) == (before["resets"], 1)
    assert daemon.ask("status")["daemon"]["bad_requests"] >= 5
    daemon.stop()
    assert "\x1b" not in daemon.log and all(line.startswith("mfld: ") for line in daemon.log.splitlines())


def test_every_kind_of_client_gets_its_reply(serve):
    daemon = serve()
    ask(daemon.connect(req_relaxed=1, req_correlate=1), "status", unknown_key=1)
    ask(daemon.connect(kind=zmq.DEALER), "status")


@pytest.mark.threads
def test_a_thousand_map_switches_under_load_lose_no_frame(serve, drive, versions):
    daemon = serve(["r1", "r2"], versions / "maps.db")
    source, bus = Source(daemon), daemon.subscribe("pose/", "event/")
    robot, bystander = (Robot(daemon, drive, name, source, bus) for name in daemon.robots)
    bystander.place()
    resets = robot.place()["resets"]
    operator, poses = daemon.connect(kind=zmq.DEALER), []
    for _ in range(50):
        for switch in range(20):
            operator.send(msgpack.packb({"cmd": "use_map", "robot": "r1", "map": "site", "version": 1 + switch % 2}))
        for switch in range(20):
            poses += robot.go(2)
            assert bystander.go(1)[0]["map_version"] == 2
        assert [expect(operator)["map_version"] for _ in range(20)] == [1, 2] * 10

    daemon.ask("use_map", robot="r1", map="site", version=1)
    poses += robot.go(1)
    assert poses[-1]["map_version"] == 1 and {pose["map_version"] for pose in poses} == {1, 2}
    assert all(robot.error_m(pose) < 0.5 and pose["resets"] == resets for pose in poses)
    assert sum(pose["state"] == "tracking" for pose in poses) > 0.95 * len(poses)
    assert daemon.ask("status")["daemon"]["maps_loaded"] == 2


def test_another_site_starts_a_search_unless_a_pose_comes_with_it(serve, drive, versions):
    daemon = serve(db=versions / "maps.db")
    robot = Robot(daemon, drive)
    robot.place()
    assert daemon.ask("use_map", map="other")["map"] == "other"
    pose = robot.go(1)[0]
    assert (pose["map"], pose["state"], pose["p"]) == ("other", "searching", None)
    assert robot.event("map", reason="command")["map"] == "other"

    last = robot.track()[-1]
    daemon.ask("use_map", map="site", p=last["p"], q=last["q"])
    pose = robot.go(1)[0]
    assert pose["map"] == "site" and robot.error_m(pose) < 0.5
    assert daemon.ask("status")["daemon"]["maps_loaded"] == 1


def test_a_damaged_map_is_refused_and_the_old_one_kept(serve, drive, versions):
    daemon = serve(db=versions / "maps.db")
    robot = Robot(daemon, drive)
    robot.place()
    with sqlite3.connect(daemon.db) as db:
        db.execute("UPDATE tile SET data = substr(data, 1, 40)")
    db.close()
    daemon.ask("use_map", map="other", error="damaged")
    os.truncate(daemon.db, daemon.db.stat().st_size // 2)
    daemon.ask("use_map", map="other", error="damaged")
    pose = robot.go(5)[-1]
    assert robot.tracks(pose) and pose["map"] == "site"

    daemon.stop()
    daemon.start()
    assert daemon.status()["map"] is None and "damaged" in daemon.status()["advice"]


def test_a_slow_command_blocks_nothing_and_outlives_its_client(serve, drive, versions):
    daemon = serve(db=versions / "maps.db")
    robot = Robot(daemon, drive)
    robot.place()
    lock = sqlite3.connect(daemon.db)
    lock.execute("BEGIN EXCLUSIVE")
    client = subprocess.Popen([sys.executable, "-c", f"""
import msgpack, zmq
control = zmq.Context().socket(zmq.DEALER)
control.connect("{daemon.control}")
control.send(msgpack.packb(dict(cmd="use_map", map="site", version=1)))
control.send(msgpack.packb(dict(cmd="dying")))
control.recv(), control.recv()
"""])
    try:
        daemon.wait_for_log("no command 'dying'")
    finally:
        client.kill()
        client.wait()
    assert robot.go(20)[-1]["map_version"] == daemon.status()["map_version"] == 2
    assert daemon.ask("record")["recording"]["active"]

    crowd = daemon.connect(kind=zmq.DEALER)
    for _ in range(256):
        crowd.send(msgpack.packb({"cmd": "list_maps"}))
    expect(crowd, "busy")
    daemon.status()
    lock.close()
    wait_until(lambda: daemon.status()["map_version"] == 1)
    assert robot.tracks(robot.go(5)[-1])


def test_a_map_is_pushed_to_a_fresh_daemon_and_pulled_back(serve, drive, versions):
    daemon, data = serve(db=None), (versions / "site@2.map").read_bytes()
    assert "mflctl push" in daemon.status()["advice"] and "mflctl push" in daemon.log
    assert daemon.ask("list_maps")["maps"] == []
    assert "mflctl push" in daemon.ask("set_pose", error="invalid", **drive.start)
    robot = Robot(daemon, drive)
    assert robot.go(1)[0].items() >= {"state": "searching", "map": None, "p": None}.items()

    transfer = daemon.upload(data)
    assert daemon.ask("push_chunk", transfer=transfer, offset=0, data=b"again")["received"] == len(data)
    for _ in range(2):
        assert daemon.ask("push_commit", transfer=transfer) == {"ok": True, "map": "site", "map_version": 2}
    assert daemon.status()["map_version"] == 2
    robot.track()
    (listed,) = daemon.ask("list_maps")["maps"]
    assert (listed["map"], listed["version"], listed["active"]) == ("site", 2, True)

    pull, pulled = daemon.ask("pull_begin", map="site"), b""
    while len(pulled) < pull["size"]:
        pulled += daemon.ask("pull_chunk", transfer=pull["transfer"], offset=len(pulled))["data"]
    assert pulled == data and pull["sha256"] == hashlib.sha256(data).hexdigest()
    daemon.ask("transfer_end", transfer=pull["transfer"])
    assert not list(daemon.state_file.parent.glob(".transfer*"))


def test_a_push_that_is_cut_off_or_damaged_stores_nothing(serve, versions):
    daemon, data = serve(), (versions / "site@2.map").read_bytes()
    before, checksum = daemon.db.read_bytes(), hashlib.sha256(data).hexdigest()
    transfer = daemon.ask("push_begin", size=len(data), sha256=checksum)["transfer"]
    daemon.ask("push_chunk", transfer=transfer, offset=0, data=data[:1000])
    daemon.ask("push_chunk", transfer=transfer, offset=2000, data=b"x", error="invalid")
    daemon.ask("push_chunk", transfer=transfer, offset=1000, data=bytes(300000), error="too_large")
    assert "only 1000" in daemon.ask("push_commit", transfer=transfer, error="invalid")
    assert "checksum" in daemon.ask("push_commit", transfer=daemon.upload(data[::-1], checksum), error="damaged")
    for wrong in (data[:len(data) // 2], b"not a map" * 1000):
        daemon.ask("push_commit", transfer=daemon.upload(wrong), error="damaged")
    for error in (None, None, None, None, "busy"):
        daemon.ask("push_begin", size=1, sha256=checksum, error=error)
    assert daemon.db.read_bytes() == before

    daemon.kill()
    daemon.start()
    assert not list(daemon.state_file.parent.glob(".transfer*"))
    assert daemon.ask("push_commit", transfer=daemon.upload(data))["map_version"] == 2
    assert daemon.status()["map_version"] == 1


def test_a_recording_replays_and_keeps_to_its_size(serve, drive, site, mfld, tmp_path):
    daemon = serve()
    robot = Robot(daemon, drive)
    path = daemon.ask("record")["recording"]["path"]
    assert daemon.ask("record")["recording"]["path"] == path
    start = drive.pose_at(robot.step)
    robot.source.send("odom/r1", t=robot.t, v=0.25, w=0)
    robot.go(400)
    recording = daemon.ask("record", stop=True)["recording"]
    assert (recording["active"], recording["frames"], recording["bytes"]) == (False, 400, os.path.getsize(path))
    with open(path) as log:
        assert log.readlines()[1].endswith(",0.25,0,,,,,,,\n")
    mfld("replay", "--db", site.db, "--map", site.map, "--rig", site.rig, path, "-o", tmp_path / "poses.csv",
         "--init=" + ",".join(map(str, start["p"] + start["q"])))
    rows = (tmp_path / "poses.csv").read_text().splitlines()
    assert len(rows) == 401 and ",tracking," in rows[-1]

    path = daemon.ask("record", max_bytes=5000)["recording"]["path"]
    robot.go(100)
    robot.event("recording", reason="full", path=path)
    with open(path) as log:
        text = log.read()
    assert 4000 < len(text) <= 5000 and text.endswith("\n")


class Keys:
    def __init__(self, mflctl, folder):
        self.folder, self.listed = folder, folder / "authorized_keys"
        for name in ("daemon", "alice", "viewer", "stranger"):
            mflctl("keygen", folder / name)

    def pair(self, name):
        return zmq.auth.load_certificate(self.folder / f"{name}.key")

    def admit(self, **roles):
        lines = (f"{role} {self.pair(name)[0].decode()} {name}\n" for name, role in roles.items())
        self.listed.write_text("".join(lines))

    def options(self, name):
        public, secret = self.pair(name)
        return {"curve_publickey": public, "curve_secretkey": secret, "curve_serverkey": self.pair("daemon")[0]}


@pytest.fixture
def keys(mflctl, tmp_path):
    keys = Keys(mflctl, tmp_path)
    keys.admit(alice="operator", viewer="read-only")
    return keys


def test_unknown_read_only_and_revoked_keys(serve, drive, keys):
    control, publish, source = (f"tcp://127.0.0.1:{free_port()}" for _ in range(3))
    daemon = serve({"r1": {"input": source, "input_key": keys.folder / "alice.pub"}}, start=False,
                   secret_key=keys.folder / "daemon.key", authorized_keys=keys.listed)
    daemon.settings.update(control=f"{daemon.control} {control}", publish=publish)
    daemon.write_config()
    daemon.start()
    outsiders = [daemon.connect(control, **keys.options("stranger")), daemon.connect(control)]
    for outsider in outsiders:
        outsider.send(msgpack.packb({"cmd": "relocalize"}))
    for options in (keys.options("stranger"), {}):
        outsiders.append(daemon.connect(publish, zmq.SUB, subscribe=b"", **options))
    daemon.wait_for_log(f"refused key {keys.pair('stranger')[0].decode()}", times=2)

    robot = Robot(daemon, drive, source=Source(daemon, source, curve_secretkey=keys.pair("alice")[1], curve_server=1),
                  bus=daemon.subscribe("pose/", endpoint=publish, **keys.options("viewer")))
    robot.place()
    alice, viewer = (daemon.connect(control, **keys.options(name)) for name in ("alice", "viewer"))
    ask(viewer, "status")
    ask(viewer, "pull_begin", map="site")
    for cmd in ("set_pose", "relocalize", "use_map", "reload", "record", "push_begin", "push_chunk", "push_commit",
                "list_stretches", "stretch_begin"):
        assert "read-only" in ask(viewer, cmd, error="denied")
    ask(alice, "use_map", map="site")
    daemon.wait_for_log("r1: use_map from key alice at 127.0.0.1")

    keys.admit(viewer="read-only")
    ask(alice, "relocalize", error="denied")
    ask(alice, "status", error="denied")
    daemon.wait_for_log("refused a request from key")
    keys.listed.write_text("nonsense\n")
    ask(viewer, "status", error="denied")
    assert daemon.ask("status")["daemon"]["denied_requests"] == 13
    assert robot.tracks(robot.go(5)[-1]) and not any(outsider.poll(0) for outsider in outsiders)
