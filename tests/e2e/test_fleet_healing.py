"""The loop: real daemons meet a change and keep stretches, and one command heals their map and rolls it out."""
import csv
import os
import shutil
import signal
import subprocess
import threading

import numpy as np
import pytest

from daemon import Drive, Robot, wait_until

NAMES = ["r1", "r2", "r3"]
PLACE = ["--site", "corridor", "--area", 80, "--rate", 25, "--duration", 60]


@pytest.fixture(scope="module")
def changed(mflctl, tmp_path_factory):
    """A loop with its map, and six drives round it since something heavy has come to stay."""
    folder = tmp_path_factory.mktemp("changed")
    mflctl("sim", folder, *PLACE, "--runs", 6, "--arrivals", 1)
    mflctl("map", "build", "site", "--db", folder / "maps.db", "--rig", folder / "rig.conf", folder / "survey.csv")
    return folder


def play(mflctl, daemon, log):
    """Returns the share of the drive that was tracking."""
    truth, output = np.loadtxt(log.with_suffix(".tum")), daemon.folder / "poses.csv"
    daemon.ask("set_pose", p=truth[0, 1:4].tolist(), q=truth[0, 4:].tolist())
    mflctl("play", "-c", daemon.config, log, "--odometry", "--speed", "max", "-o", output)
    with output.open() as poses:
        rows = list(csv.DictReader(poses))
    tracking = np.array([row["state"] == "tracking" for row in rows])
    places = np.array([[float(row[axis] or "nan") for axis in "xy"] for row in rows])
    assert len(rows) == len(truth) and np.linalg.norm(places - truth[:, 1:3], axis=1)[tracking].max() < 0.5
    return tracking.mean()


def stretches(daemon):
    return daemon.ask("list_stretches")["stretches"]


@pytest.fixture
def fleet(serve, changed, tmp_path):
    """Three daemons, and the options that heal them from a database of the fleet's own."""
    daemons = [serve({name: {"rig": changed / "rig.conf"}}, changed / "maps.db", max_stretches_mb=5) for name in NAMES]
    (tmp_path / "fleet.conf").write_text("".join(
        f"[robot {name}]\ncontrol = {daemon.control}\n" for name, daemon in zip(NAMES, daemons)))
    return daemons, ["--db", shutil.copy(changed / "maps.db", tmp_path), "--fleet", tmp_path / "fleet.conf"]


def meet_change(mflctl, daemons, changed):
    shares = [play(mflctl, daemon, changed / f"run{number}.csv") for number, daemon in enumerate(daemons, start=1)]
    for daemon in daemons:
        wait_until(lambda: stretches(daemon), "a stretch")
    return shares


def actions(entry):
    return [(robot.get("action"), robot.get("map_version")) for robot in entry["robots"]]


def test_a_fleet_meets_a_change_and_tracks_on_the_healed_map_without_dropping_a_frame(fleet, changed, mflctl):
    daemons, options = fleet
    meet_change(mflctl, daemons, changed)

    # Each goes to and fro on the first five seconds of a drive, which are unchanged floor, while its map is switched.
    rows = (changed / "run1.csv").read_text().splitlines(keepends=True)
    (daemons[0].folder / "start.csv").write_text("".join(rows[:125]))
    route = Drive(daemons[0].folder / "start.csv", changed / "run1.tum")
    robots = [Robot(daemon, route, name) for name, daemon in zip(NAMES, daemons)]
    poses = {robot: [robot.place()] for robot in robots}
    reports = []
    healing = threading.Thread(target=lambda: reports.append(mflctl.json("heal", *options)))
    healing.start()
    for running in iter(lambda: healing.join(0.02) or healing.is_alive(), None):
        for robot in robots:
            poses[robot] += robot.go(5)
        if not running:
            break
    (entry,) = reports[0]["maps"]
    assert (entry["heal"]["report"]["outcome"], entry["previous"], entry["version"]) == ("healed", 1, 2)
    assert actions(entry) == [("switched", 2)] * 3
    for robot, own in poses.items():
        assert [pose["seq"] - own[0]["seq"] for pose in own] == list(range(len(own)))
        versions = [pose["map_version"] for pose in own]
        assert versions == sorted(versions) and (versions[0], versions[-1]) == (1, 2)
        assert all(robot.tracks(pose) for pose in own[versions.index(2) - 1:])
        robot.source.socket.close()

    for number, daemon in enumerate(daemons, start=4):
        daemon.input += "2"
        daemon.write_config()
        daemon.stop()
        before = len(stretches(daemon.start()))
        assert play(mflctl, daemon, changed / f"run{number}.csv") > 0.95
        status = daemon.status()
        assert (status["map_version"], status["input"]["dropped"], len(stretches(daemon))) == (2, 0, before)

    (entry,) = mflctl.json("heal", *options)["maps"]
    assert entry["heal"] is None and actions(entry) == [("current", 2)] * 3

    daemons[2].stop()
    shown = mflctl("heal", *options, "--back-to", "site@1", status=1).stdout
    assert shown.count("now uses site@1") == 2 and "FAILED" in shown
    daemons[2].start()
    (entry,) = mflctl.json("heal", *options)["maps"]
    assert entry["heal"] is None, "what was taken back is not made again from the same stretches"
    assert actions(entry) == [("current", 1), ("current", 1), ("switched", 1)]


def test_one_robots_word_changes_nothing_and_its_stretches_can_be_fetched(fleet, changed, mflctl, mfld, tmp_path):
    daemons, options = fleet
    meet_change(mflctl, daemons[:1], changed)
    (entry,) = mflctl.json("heal", *options)["maps"]
    assert entry["heal"]["report"]["outcome"] == "unconfirmed" and actions(entry) == [("current", 1)] * 3

    collect = ["collect", tmp_path / "logs", *options[2:]]
    counts = [len(robot["stretches"]) for robot in mflctl.json(*collect, "--map", "elsewhere")["robots"]]
    assert counts == [0, 0, 0]
    stretch = mflctl.json(*collect)["robots"][0]["stretches"][0]
    fetched = daemons[0].log.count("stretch_begin")
    assert "1 stretch" in mflctl(*collect).stdout and daemons[0].log.count("stretch_begin") == fetched
    poses = mfld("replay", "--db", changed / "maps.db", "--map", "site", "--rig", stretch["rig"], "--odometry",
                 stretch["log"], "-o", "-").stdout
    assert ",tracking," in poses


def test_an_interrupted_heal_leaves_nothing_behind(fleet, changed, mflctl, tmp_path):
    daemons, options = fleet
    meet_change(mflctl, daemons[:1], changed)
    (tmp_path / "tmp").mkdir()
    daemons[1].process.send_signal(signal.SIGSTOP)  # Holds the command up.
    with subprocess.Popen([mflctl, "heal", *options, "--timeout", "60"],
                          env={**os.environ, "TMPDIR": str(tmp_path / "tmp")}) as heal:
        try:
            wait_until(lambda: list((tmp_path / "tmp").rglob("*.csv")), "the first stretch")
            heal.send_signal(signal.SIGTERM)
        finally:
            daemons[1].process.send_signal(signal.SIGCONT)
    assert heal.returncode == 1 and not os.listdir(tmp_path / "tmp")
    assert [daemon.status()["map_version"] for daemon in daemons] == [1, 1, 1]


def test_robots_on_other_maps_or_unknown_versions_are_left_alone(serve, site, versions, mflctl, tmp_path):
    daemon = serve({"known": {}, "elsewhere": {"map": "other"}}, versions / "maps.db")
    options = ["heal", "-c", daemon.config, "--map", "site"]
    shown = mflctl(*options).stdout
    assert "until max_stretches_mb is set" in shown and "no robot has a new stretch" in shown

    other_survey = tmp_path / "maps.db"
    mflctl("map", "build", "site", "--db", other_survey, "--rig", site.rig, "--spacing", 0.2, site.survey)
    (entry,) = mflctl.json(*options, "--db", other_survey)["maps"]
    assert actions(entry) == [("foreign", 2), ("other_map", daemon.status("elsewhere")["map_version"])]
    assert "map heal" in mflctl("heal", "site", status=2).stderr
    assert "nowhere" in mflctl(*options[:3], "--map", "nowhere", status=1).stderr


def test_a_stretch_that_cannot_be_written_is_reported(serve, changed, mflctl):
    daemon = serve({"r1": {"rig": changed / "rig.conf"}}, changed / "maps.db", max_stretches_mb=5)
    daemon.state_file.parent.mkdir(exist_ok=True)
    (daemon.state_file.parent / "stretches").write_text("in the way")
    play(mflctl, daemon, changed / "run1.csv")
    daemon.wait_for_log("a stretch was not kept")
    assert "stretches" in daemon.ask("status")["daemon"]["stretch_error"]
    assert "not kept" in mflctl("status", "-c", daemon.config).stdout
