"""mflctl's commands to one running daemon."""
import csv
import json
import math
import os
import shutil
import signal

import msgpack
import pytest
import zmq
from clients import PATIENT, loopback
from daemon import Robot, message, wait_until

COMMANDS = (["status"], ["set-pose", "1,2,3"], ["relocalize"], ["use-map", "site"], ["maps"], ["reload"], ["record"],
            ["push", __file__], ["pull", "site", "-o", "unused"], ["watch"], ["top"])


def at(daemon):
    return "-c", daemon.config, *PATIENT


def endpoint_option(command):
    return "--publish" if command[0] in ("watch", "top") else "--control"


def test_status_shows_what_the_daemon_knows(mflctl, serve, placed, drive):
    daemon = serve(placed("r1", "r2"))
    Robot(daemon, drive).track()
    reply = json.loads(mflctl("--control", daemon.control, "--json", "status", *PATIENT).stdout)
    assert [robot["robot"] for robot in reply["robots"]] == ["r1", "r2"]
    text = mflctl("status", *at(daemon)).stdout
    rows = {line.split()[0]: line for line in text.splitlines() if line}
    assert f"kernel {reply['daemon']['kernel']}" in text
    assert f"{reply['robots'][0]['p'][0]:.2f}" in rows["r1"] and "site@1" in rows["r1"]
    assert "input waiting" in rows["r2"] and "no frame has come" in rows["r2:"]
    assert "m6 " in mflctl("status", "--robot", "r1", *at(daemon)).stdout
    assert mflctl.json("status", "--robot", "r3", *at(daemon), status=1)["error"]["code"] == "not_found"


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[0])
def test_an_absent_daemon_is_named(mflctl, short_tmp, command):
    done = mflctl(*command, endpoint_option(command), f"ipc://{short_tmp}/none", "--json", status=1, cwd=short_tmp)
    assert f"nothing answers at ipc://{short_tmp}/none: is mfld running" in done.stderr
    assert json.loads(done.stdout)["error"]["code"] == "unreachable"
    assert not list(short_tmp.iterdir())


def test_a_socket_of_another_group_says_how_to_join(mflctl, mock, short_tmp):
    _, endpoint = mock(zmq.REP)
    (short_tmp / "mock").chmod(0)
    short_tmp.chmod(0o755)
    user = {"user": 65534} if os.getuid() == 0 else {}  # Root may open anything.
    program = type(mflctl)(short_tmp / shutil.copy(mflctl, short_tmp))
    done = program("status", "--control", endpoint, "--json", status=1, **user)
    assert "is denied: join the group" in done.stderr and json.loads(done.stdout)["error"]["code"] == "denied"


def test_a_daemon_that_does_not_answer_times_out(mflctl, mock):
    _, endpoint = mock(zmq.REP)
    assert mflctl.json("reload", "--control", endpoint, "--timeout", 0.3, status=1)["error"]["code"] == "timeout"


def test_mixed_up_endpoints_are_named(mflctl, mock):
    _, endpoint = mock(zmq.PUB)
    assert "mixed up" in mflctl("status", "--control", endpoint, *PATIENT, status=1).stderr


@pytest.mark.parametrize("args, cause", [
    (["set-pose", "1,2"], "not a pose"), (["set-pose", "1,2,nan"], "not a pose"), (["use-map", "../x"], "map name"),
    (["relocalize", "--radius", 3], "--near"), (["relocalize", "--near", "1"], "X,Y"),
    (["status", "--timeout", 0], "--timeout"), (["status", "--control", "/run/x"], "not an endpoint"),
    (["play", "log.csv"], "--config"), (["play", "log.csv", "--speed", "fast"], "max"),
    (["watch", "--robot", "a b"], "robot name"), (["keygen", "x", "--role", "root"], "operator"),
])
def test_wrong_usage_is_refused_before_connecting(mflctl, tmp_path, args, cause):
    (tmp_path / "log.csv").touch()
    assert cause in mflctl(*args, status=2, cwd=tmp_path).stderr


@pytest.mark.parametrize("args, sent", [
    (["set-pose", "-1", "2", "180", "--sigma", 2, "--sigma-deg", 90, "-r", "r7"],
     {"cmd": "set_pose", "robot": "r7", "p": [-1, 2], "q": [0, 0, 1, 0], "sigma_m": 2, "sigma_rad": math.pi / 2}),
    (["set-pose", "1,2,3,0,0,0,1"], {"cmd": "set_pose", "p": [1, 2, 3], "q": [0, 0, 0, 1]}),
    (["relocalize", "--near=-4,5", "--radius", 7], {"cmd": "relocalize", "p": [-4, 5], "radius_m": 7}),
    (["use-map", "hall@3", "--pose", "1,2,0"],
     {"cmd": "use_map", "map": "hall", "version": 3, "p": [1, 2], "q": [0, 0, 0, 1]}),
    (["record", "--max-mb", 2], {"cmd": "record", "max_bytes": 2 << 20}),
])
def test_typed_values_become_the_request(background, mock, args, sent):
    control, endpoint = mock(zmq.REP)
    job = background(*args, "--control", endpoint, *PATIENT)
    assert msgpack.unpackb(control.recv()) == {key: pytest.approx(value, abs=1e-12) for key, value in sent.items()}
    control.send(msgpack.packb({"ok": True}))
    job.finish()


@pytest.mark.parametrize("ok", [True, False])
@pytest.mark.parametrize("command", [["status"], ["status", "--json"], ["maps"], ["record"], ["reload"]], ids=" ".join)
def test_text_from_a_daemon_cannot_steer_the_terminal(background, mock, command, ok):
    control, endpoint = mock(zmq.REP)
    job = background(*command, "--control", endpoint, *PATIENT)
    text = "%n\x1b[2J\u009b"
    entry = dict.fromkeys(["robot", "state", "advice", "map", "note", "name", "path", "message", "version"], text)
    control.recv()
    control.send(msgpack.packb({"ok": ok, "error": entry, "daemon": entry, "robots": [{**entry, "sensors": [entry]}],
                                "maps": [entry], "recording": entry, "restart_needed": [text]}))
    shown = job.finish(0 if ok else 1).out + job.err
    assert "%n" in shown and "\x1b" not in shown and "\u009b" not in shown


def test_commands_take_effect(mflctl, serve, placed, drive, versions):
    daemon = serve(placed("r1"), db=versions / "maps.db")
    robot = Robot(daemon, drive)
    place = robot.track()[-1]
    assert mflctl("use-map", "site@1", *at(daemon)).stdout == "r1 uses site@1.\n"
    assert robot.go(1)[0]["map_version"] == 1
    mflctl("relocalize", *at(daemon))
    assert robot.go(1)[0]["state"] != "tracking"
    mflctl("set-pose", *place["p"], *place["q"], *at(daemon))
    assert robot.error_m(robot.go(1)[0]) < 0.5
    assert mflctl.json("set-pose", "9000,0,0", *at(daemon), status=1)["error"]["code"] == "invalid"

    assert "is recorded to" in mflctl("record", *at(daemon)).stdout
    robot.go(20)
    recording = mflctl.json("record", "--stop", *at(daemon))["recording"]
    assert recording["frames"] == 20 and os.path.exists(recording["path"])

    daemon.robots["r2"] = daemon.robots["r1"]
    daemon.write_config()
    mflctl("reload", *at(daemon))
    assert daemon.status("r2")["robot"] == "r2"
    daemon.config.write_text("[daemon]\nwrokers = 2\n")
    assert "mfld.conf:2" in mflctl("reload", "--control", daemon.control, *PATIENT, status=1).stderr


def test_a_map_is_pushed_listed_and_pulled(mflctl, serve, versions, tmp_path):
    daemon = serve(db=None)
    assert "no map yet" in mflctl("maps", *at(daemon)).stdout
    pushed = mflctl.json("push", "site@1", "--db", versions / "maps.db", *at(daemon), env={**os.environ,
                                                                                           "TMPDIR": str(tmp_path)})
    assert (pushed["map"], pushed["map_version"]) == ("site", 1) and not list(tmp_path.iterdir())
    mflctl("push", versions / "site@2.map", "--no-activate", *at(daemon))
    rows = [line.split() for line in mflctl("maps", *at(daemon)).stdout.splitlines()[1:]]
    assert [row[:3] for row in rows] == [["site", "1", "yes"], ["site", "2", "-"]] and rows[0][3].startswith("20")

    for _ in range(9):  # More than the daemon has room for at once.
        mflctl("pull", "site@2", "-o", tmp_path / "pulled", *at(daemon))
    checksums = [mflctl.json("map", "list", "--db", db)[0]["checksum"]
                 for db in (tmp_path / "pulled", versions / "site@2.map")]
    assert checksums[0] == checksums[1]
    assert mflctl.json("pull", "site@3", "-o", tmp_path / "x", *at(daemon), status=1)["error"]["code"] == "not_found"
    assert "holds 2 map versions" in mflctl("pull", "site", "-o", daemon.db, *at(daemon), status=1).stderr
    assert mflctl.json("push", __file__, *at(daemon), status=1)["error"]["code"] == "damaged"
    assert "--db" in mflctl("push", "site", *at(daemon), status=1, cwd=tmp_path).stderr


@pytest.mark.parametrize("data, cause", [(b"bad!", "checksum"), (b"", "ends after 0 of 4")])
def test_a_damaged_pull_leaves_the_old_file(background, mock, tmp_path, data, cause):
    control, endpoint = mock(zmq.REP)
    (tmp_path / "map").write_text("old")
    job = background("pull", "site", "-o", tmp_path / "map", "--control", endpoint, *PATIENT)
    for reply in ({"transfer": "t", "size": 4, "sha256": "0" * 64}, {"data": data}, {}):
        control.recv()
        control.send(msgpack.packb({"ok": True, **reply}))
    assert cause in job.finish(1).err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_play_at_full_speed_loses_no_frame(mflctl, serve, placed, site, tmp_path):
    daemon = serve(placed("r1"), max_delay=0.01)
    played = mflctl.json("play", site.log, "--speed", "max", "--odometry", "-o", tmp_path / "poses.csv", *at(daemon))
    frames = len(site.log.read_text().splitlines()) - 1
    counts = daemon.status()["input"]
    assert played["frames"] == played["poses"] == counts["poses"] == counts["odometry"] == frames
    assert mflctl.json("eval", tmp_path / "poses.csv", site.truth)["position_m"]["rms"] < 0.2


def test_play_keeps_the_pace_and_sits_through_no_jump_of_the_clock(background, short_tmp):
    (short_tmp / "rig").write_text("[rig]\nmotion = planar\nunit = uT\n[sensor a]\nposition = 0 0 0\n")
    times = [1, 2, 1.5, 3, 1e9, 1e9 + 1, 5]
    (short_tmp / "log").write_text("t,a_x,a_y,a_z\n" + "".join(f"{t},1,2,{3 if t != 2 else ''}\n" for t in times))
    job = background("play", "log", "--rig", "rig", "-r", "r1", "--input", "ipc://in", "--speed", 10, "--json",
                     *PATIENT, cwd=short_tmp)
    with zmq.Context() as context, context.socket(zmq.SUB) as frames:
        frames.rcvtimeo = 60000
        frames.connect(f"ipc://{short_tmp}/in")
        frames.subscribe("mag/r1 ")
        got = [msgpack.unpackb(frames.recv().partition(b" ")[2]) for _ in times]
    assert got == [{"t": t, "b": [[1, 2, 3] if t != 2 else None]} for t in times]
    played = json.loads(job.finish().out)
    assert played["log_s"] == 3 and played["elapsed_s"] >= 0.3


def test_play_says_when_no_daemon_listens(mflctl, site, short_tmp):
    done = mflctl("play", site.log, "--rig", site.rig, "-r", "r1", "--input", f"ipc://{short_tmp}/in", "--timeout", 0.1,
                  status=1)
    assert "nobody subscribed to mag/r1" in done.stderr


def test_watch_shows_and_keeps_poses_until_interrupted(background, serve, placed, drive, tmp_path):
    daemon = serve(placed("r1"))
    robot = Robot(daemon, drive)
    as_text = background("watch", "-o", tmp_path / "poses.csv", *at(daemon))
    as_json = background("watch", "--json", "--count", 3, *at(daemon))
    robot.track()
    wait_until(lambda: robot.go(1) and "tracking" in as_text.out and as_json.process.poll() is not None)
    first, _, third = as_json.finish().objects
    assert first["robot"] == "r1" and third["seq"] == first["seq"] + 2
    as_text.finish(signal=signal.SIGINT)
    with open(tmp_path / "poses.csv") as file:
        *_, row = csv.DictReader(file)
    t = min(robot.steps, key=lambda sent: abs(sent - float(row["t"])))
    assert robot.error_m({"t": t, "p": [float(row[axis]) for axis in "xyz"]}) < 0.5


def test_watch_skips_nonsense_and_keeps_robots_out_of_one_file(background, mock, tmp_path):
    bus, endpoint = mock(zmq.XPUB)
    job = background("watch", "-o", tmp_path / "poses.csv", "--publish", endpoint, *PATIENT)
    assert {bus.recv(), bus.recv()} == {b"\1event/", b"\1pose/"}
    pose = {"t": 1, "seq": 1, "state": "searching", "resets": 0}
    for sent in (b"pose/\x1b ", b"pose/r1 junk", message("event/r1", message="a\x1bb"), message("pose/r1", **pose),
                 message("pose/r2", **pose)):
        bus.send(sent)
    assert "skipped a pose" in job.finish(1).err and "choose with --robot" in job.err
    assert r"a\x1bb" in job.out and len((tmp_path / "poses.csv").read_text().splitlines()) == 2


def test_watch_gives_up_on_silence_only_when_asked(mflctl, mock):
    _, endpoint = mock(zmq.PUB)
    done = mflctl("watch", "--publish", endpoint, "--timeout", 0.3, "--json", status=1)
    assert json.loads(done.stdout)["error"]["code"] == "timeout"


def test_keygen_never_replaces_a_key(mflctl, tmp_path):
    made = mflctl.json("keygen", "alice.key", cwd=tmp_path)
    secret = (tmp_path / "alice.key").read_text()
    assert made["role"] == "read-only" and made["public_key"] in (tmp_path / "alice.pub").read_text()
    assert "exists" in mflctl("keygen", "alice", cwd=tmp_path, status=1).stderr
    assert (tmp_path / "alice.key").read_text() == secret


def test_keys_decide_what_mflctl_may_do(mflctl, serve_with_keys, keys):
    daemon = serve_with_keys()

    def run(command, *options, status=0):
        return mflctl(command, "--control", daemon.tcp_control, *options, status=status).stderr

    run("relocalize", *keys.options("operator"))
    run("status", *keys.options("reader"))
    assert "read-only" in run("relocalize", *keys.options("reader"), status=1)
    assert "not among its authorized keys" in run("status", *keys.options("stranger"), status=1)
    assert "server key is wrong" in run("status", *keys.options("reader", server="hub"), status=1)
    assert "wants keys" in run("status", *PATIENT, status=1)
    assert "own secret key" in run("status", "--server-key", keys.public("server"), status=1)


def test_play_feeds_an_input_under_curve(mflctl, serve, keys, site):
    robots = {"r1": {"input": loopback(), "input_key": keys.public("operator")}}
    daemon = serve(robots, secret_key=keys.secret("server"))
    played = mflctl.json("play", site.log, "--speed", "max", "--key", keys.secret("operator"), "--authorized-keys",
                         keys.list, *at(daemon))
    assert played["poses"] == played["frames"] > 0
