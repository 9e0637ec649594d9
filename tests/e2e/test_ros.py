"""The node in a real ROS graph with a real mfld: ROS 2 where that is sourced, and otherwise ROS 1."""
import math
import os
import re
import shutil
import time

import numpy as np
import pytest
from daemon import Daemon, wait_until
from ros_graph import KINDS, Graph, Recording, can_unshare, link, ros_version, xyz
from scipy.spatial.transform import Rotation

POSE, STATE = "geometry_msgs/PoseWithCovarianceStamped", "diagnostic_msgs/DiagnosticStatus"
only_ros2 = pytest.mark.parametrize("graph", [2], indirect=True, ids=["ros2"])


@pytest.fixture(scope="module")
def peer(mfld, mflctl, tmp_path_factory):
    if not ros_version() or not can_unshare():
        pytest.skip("needs ROS and a network namespace")
    made = Graph(ros_version(), tmp_path_factory.mktemp("ros"), [mfld, mflctl])
    yield made
    made.close()


@pytest.fixture(params=[1, 2], ids=["ros1", "ros2"])
def graph(request, peer):
    if request.param != peer.version:
        pytest.skip("ROS 2 is not sourced" if request.param == 2 else "ROS 2 is sourced, which hides ROS 1")
    yield peer
    statuses, logs = peer.reset(), peer.logs
    print(logs)
    for log in peer.home.glob("*.out"):
        log.unlink()
    assert not any(statuses) and "Traceback" not in logs


@pytest.fixture(scope="module")
def logs(mflctl, tmp_path_factory):
    """Two drives through the `site`, whose own rig leaves the IMU's mounting to tf."""
    folder = tmp_path_factory.mktemp("drives")
    mflctl("sim", folder, "--site", "corridor", "--area", 50, "--no-survey", "--runs", 2, "--imu", "full")
    return folder / "run1.csv", folder / "run2.csv"


def values(status):
    return {pair["key"]: pair["value"] for pair in status["values"]}


def place(fields):
    return [fields["x"], fields["y"]]


def said(graph, part, *words, level=None):
    """Waits for a diagnostic with those words."""
    def found():
        return any(status["name"].endswith(f": {part}") and level in (None, status["level"])
                   and all(word in status["message"] for word in words)
                   for message in graph.heard("/diagnostics", -1) for status in message["status"])
    wait_until(found, f"{words} of {part}")


class Robot:
    """Drives a recording on, with a clock of its own."""

    def __init__(self, graph, recording, **options):
        self.graph, self.recording, self.options = graph, recording, options
        self.row, self.shift_s = 0, 0.0
        self.state_topic, self.pose_topic = f"{recording.namespace}/mfld/state", f"{recording.namespace}/amcl_pose"
        graph.watch_tf(recording.tf)
        graph.listen(self.state_topic, STATE, latched=True)
        graph.listen(self.pose_topic, POSE, latched=True)
        recording.connect(graph)

    @property
    def t(self):
        return self.recording.t[self.row - 1] + self.shift_s

    @property
    def state(self):
        return "".join(each["message"] for each in self.graph.heard(self.state_topic, -1))

    def steps(self, count=20):
        if self.row + count > len(self.recording.t):
            self.carry_to(0)
        self.row += count
        return self.recording.steps(range(self.row - count, self.row), self.shift_s, **self.options)

    def carry_to(self, row):
        """The wheels' frame notices nothing."""
        recording = self.recording
        self.shift_s = self.t + 0.01 - recording.t[row]
        turn = Rotation.from_quat(recording.odom_q[self.row - 1]) * Rotation.from_quat(recording.odom_q[row]).inv()
        recording.odom_p = recording.odom_p[self.row - 1] + turn.apply(recording.odom_p - recording.odom_p[row])
        recording.odom_q = (turn * Rotation.from_quat(recording.odom_q)).as_quat()
        self.row = row

    def until(self, condition, what):
        wait_until(lambda: self.graph.play(self.steps()) or condition(), what)

    def is_placed(self):
        """Truly, by tf and by amcl_pose, and lately."""
        t, poses = self.t - 0.1, self.graph.heard(self.pose_topic, -1)
        found = self.graph.look_up(self.recording.tf, f"{self.recording.prefix}base_link", t)
        if not (found and poses and self.state == "tracking" and abs(poses[0]["header"]["stamp"] - t) < 0.5):
            return False
        return all(math.dist(place(p), self.recording.true_place(when - self.shift_s)) < 0.25 for p, when in (
            (found["translation"], t), (poses[0]["pose"]["pose"]["position"], poses[0]["header"]["stamp"])))

    def hint(self, frame="map"):
        truth = self.recording.truth[np.searchsorted(self.recording.truth[:, 0], self.t - self.shift_s)]
        return {"header": {"frame_id": frame}, "pose": {
            "pose": {"position": xyz([*truth[1:3], 0]), "orientation": xyz(truth[4:])},
            "covariance": np.diag([0.25, 0.25, 0, 0, 0, 0.07]).ravel().tolist()}}


def test_a_drive_can_be_looked_up_and_is_as_good_as_replay(graph, serve, site, logs, mfld, tmp_path):
    recording = Recording(logs[0])
    daemon = serve({"r1": {"rig": recording.rig}})
    node = graph.node(config=daemon.config)
    graph.listen("/mfld/odometry", KINDS["odom"])
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    robot = Robot(graph, recording)
    robot.until(robot.is_placed, "the first fix")
    steps = robot.steps(1200)
    found = graph.play(steps, ("/tf", "base_link"))
    assert np.mean([pose is not None for pose in found]) >= 0.99

    mfld("replay", "--db", site.db, "--map", site.map, "--rig", recording.rig, "--odometry", "--imu", logs[0],
         "-o", tmp_path / "replayed.tum")
    replayed = {round(t, 3): p for t, *p in np.loadtxt(tmp_path / "replayed.tum")[:, :3]}
    errors = [[math.dist(p, recording.true_place(t)) for p in (place(pose["translation"]), replayed[round(t, 3)])]
              for (t, _), pose in zip(steps, found) if pose and round(t, 3) in replayed]
    by_tf_m, by_replay_m = np.sqrt(np.mean(np.square(errors), axis=0))
    print(f"looked up {np.mean([pose is not None for pose in found]):.2%}: {by_tf_m:.4f} m, replay {by_replay_m:.4f} m")
    assert len(errors) > 1000 and by_tf_m <= 1.2 * by_replay_m
    assert {each["child_frame_id"] for each in graph.heard("/tf")} == {"odom"}

    moving = [each for each in graph.heard("/mfld/odometry") if each["header"]["stamp"] > steps[0][0]]
    speeds = np.interp([each["header"]["stamp"] for each in moving], recording.t, recording.log["odom_v"])
    twists = np.array([place(each["twist"]["twist"]["linear"]) for each in moving])
    assert speeds.mean() > 0.3 and np.abs(twists - np.column_stack([speeds, 0 * speeds])).mean() < 0.05
    assert (moving[0]["header"]["frame_id"], moving[0]["child_frame_id"]) == ("map", "base_link")
    assert 0 < moving[0]["pose"]["covariance"][0] < 0.1
    tracking = [values(each) for each in graph.heard("/mfld/state") if each["message"] == "tracking"][-1]
    assert tracking["map"] == site.map and 0 < float(tracking["bound_m"]) <= 0.5
    assert any(all(status["level"] == 0 for status in each["status"]) for each in graph.heard("/diagnostics"))

    assert graph.finish(node) == 0
    wait_until(lambda: robot.state == "lost", "the state to be withdrawn")


def test_it_recovers_from_kidnapping_a_restart_and_a_looping_bag(graph, serve, logs):
    daemon = serve()
    graph.node(config=daemon.config)
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    robot = Robot(graph, Recording(logs[0]))
    robot.until(robot.is_placed, "the first fix")
    assert [daemon.status()["inputs"][aid]["fault"] for aid in ("odometry", "gyroscope")] == [None, None]

    here, heard = robot.recording.true_place(robot.t), len(graph.heard(robot.state_topic))
    robot.carry_to(int(np.argmax([math.dist(here, robot.recording.true_place(t)) for t in robot.recording.t[:3000]])))
    robot.until(robot.is_placed, "a fix after the kidnapping")
    assert {each["message"] for each in graph.heard(robot.state_topic, heard)} > {"tracking"}

    daemon.kill()
    robot.until(lambda: robot.state == "lost", "the state to be withdrawn")
    graph.play(robot.steps(100))
    assert not graph.look_up("/tf", "base_link", robot.t)
    said(graph, "daemon", "no answer", daemon.control, level=2)
    daemon.start()
    robot.until(robot.is_placed, "a fix after the restart")

    robot.row, robot.shift_s = 0, 0.0
    graph.clear_tf("/tf")
    graph.play(robot.steps())
    robot.until(lambda: graph.clear_tf("/tf") or graph.play(robot.steps(50)) or robot.is_placed(), "a fix in the loop")


def test_initialpose_and_the_services_reach_the_daemon(graph, serve, logs, versions, site):
    daemon = serve(db=versions / "maps.db")
    graph.node(config=daemon.config, update_min_d=100, update_min_a=100)
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    robot = Robot(graph, Recording(logs[0]))
    graph.offer("/initialpose", POSE)
    robot.row = 1
    graph.publish("/initialpose", robot.hint("odom"))
    said(graph, "daemon", "initialpose", "'odom'", level=1)
    graph.publish("/initialpose", robot.hint())
    daemon.wait_for_log("set_pose")
    graph.play(robot.steps(2))
    assert math.dist(wait_until(lambda: daemon.status()["p"])[:2], robot.recording.true_place(robot.t)) < 0.3

    robot.until(lambda: robot.state == "tracking" and graph.heard("/amcl_pose"), "a pose")
    graph.play(robot.steps())
    poses = len(graph.heard("/amcl_pose"))
    assert poses <= len(graph.heard(robot.state_topic)) and graph.heard("/amcl_pose")[-1]["header"]["stamp"] < robot.t
    graph.call("/request_nomotion_update", "std_srvs/Empty", {})
    robot.until(lambda: len(graph.heard("/amcl_pose")) > poses, "another pose")

    load_map = f"{'nav_msgs' if graph.version == 1 else 'nav2_msgs'}/LoadMap"
    for reference, result in (("absent", 1), ("site@x", 3), ("site@1", 0)):
        assert graph.call("/mfld/use_map", load_map, {"map_url": reference})["result"] == result
    assert daemon.status()["map_version"] == 1
    graph.call("/reinitialize_global_localization", "std_srvs/Empty", {})
    daemon.wait_for_log("relocalize")
    if graph.version == 2:
        graph.call("/set_initial_pose", "nav2_msgs/SetInitialPose", {"pose": robot.hint()})
        daemon.wait_for_log("set_pose", 2)

    graph.listen("/mfld/map", "nav_msgs/OccupancyGrid", latched=True)
    grid, = wait_until(lambda: graph.heard("/mfld/map", -1), "the map")
    info, rows = grid["info"], range(0, 3000, 10)
    cells = np.reshape(grid["data"], (info["height"], info["width"]))
    at = [(robot.recording.true_place(robot.recording.t[row]) - place(info["origin"]["position"])) // info["resolution"]
          for row in rows]
    strengths = [np.linalg.norm(robot.recording.vector("m0", row)) for row in rows]
    assert np.corrcoef([cells[int(y), int(x)] for x, y in at], strengths)[0, 1] > 0.9
    assert grid["header"]["frame_id"] == "map" and cells.min() == -1 and cells.max() <= 100


def test_two_namespaces_from_the_launch_file(graph, mfld, site, logs, short_tmp):
    """The second robot has no odometry frame, sensors that are out of step, and one that is dead."""
    daemon = Daemon(mfld, short_tmp, {name: {"rig": site.rig, "map": site.map, "input": f"ipc://{name}.sock"}
                                      for name in ("r1", "r2")}, publish="ipc://pose.sock")
    shutil.copy(site.db, daemon.db)
    robots = []
    for name, log in zip(daemon.robots, logs):
        frames = f"base_frame_id: {name}/base_link, odom_frame_id: {name}/odom"
        file = short_tmp / f"{name}.yaml"
        file.write_text(f"{{{frames}}}" if graph.version == 1 else f"/**: {{ros__parameters: {{{frames}}}}}")
        graph.launch(config=daemon.config, namespace=name, params_file=file, daemon=str(name == "r1").lower())
        recording = Recording(log, f"/{name}", "/tf" if graph.version == 1 else f"/{name}/tf", f"{name}/")
        robots.append(Robot(graph, recording, odometry_frame=name == "r1"))
    for robot in robots:  # In ROS 1 they share one latched publisher.
        graph.publish(f"{robot.recording.tf}_static",
                      {"transforms": [each for other in robots for each in other.recording.mountings]})

    def both_placed():
        first, second = (robot.steps() for robot in robots)
        for row, ((_, together), (_, messages)) in enumerate(zip(first, second)):
            out_of_step = [each for i, each in enumerate(messages[:6]) if (row + i) % (1 + i % 3) == 0]
            together += out_of_step + messages[7:]
        graph.play(first)
        time.sleep(0.05)
        return all(robot.is_placed() for robot in robots)
    wait_until(both_placed, "both robots")
    children = {each["child_frame_id"] for robot in robots for each in graph.heard(robot.recording.tf)}
    assert children == {"r1/odom", "r2/base_link"}


def test_what_is_wrong_is_named(graph, serve, logs):
    daemon, recording = serve(start=False), Recording(logs[0])
    graph.node(config=daemon.config)
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    del recording.topics["/mag/m0"], recording.topics["/mag/m1"]
    graph.offer("/compass", KINDS["mag"], await_reader=False)
    if graph.version == 1:  # Some DDS refuse a second type for a topic.
        graph.offer("/mag/m1", KINDS["imu"], await_reader=False)
    robot = Robot(graph, recording)
    expected = {"daemon": ["no answer", daemon.control], "mag/m0": ["nobody publishes", "/mag/m0", "/compass"],
                "mag/m1": ["type sensor_msgs/Imu" if graph.version == 1 else "nobody publishes"],
                "mag/m2": ["wrong unit", "sends G,"], "mag/m3": ["clock", "ahead"], "mag/m4": ["clock stands still"],
                "mag/m5": ["frame 'nowhere'"], "mag/m6": ["frame 'imu_link'", "degrees"], "odom": ["frame 'axle'"],
                "tf": ["frame 'wheel_odom'", "odom_frame_id"]}

    def all_named():
        steps = robot.steps()
        for _, messages in steps:
            fields = dict(messages)
            fields["/mag/m2"]["magnetic_field"] = xyz([0.2, 0, -0.4])
            fields["/mag/m3"]["header"]["stamp"] += 3600
            fields["/mag/m4"]["header"]["stamp"] = 0
            fields["/mag/m5"]["header"]["frame_id"] = "nowhere"
            fields["/mag/m6"]["header"]["frame_id"] = "imu_link"
            fields["/odom"]["child_frame_id"] = "axle"
            fields["/tf"]["transforms"][0]["header"]["frame_id"] = "wheel_odom"
            del messages[:2]
        graph.play(steps)
        for message in graph.heard("/diagnostics", -1):
            for status in message["status"]:
                part = status["name"].partition(": ")[2]
                if status["level"] and all(word in status["message"] for word in expected.get(part, ())):
                    expected.pop(part, None)
        return not expected
    try:
        wait_until(all_named)
    finally:
        print(expected)
    assert "wrong unit" in graph.logs


def test_a_board_on_a_serial_port_needs_no_topics_and_gets_the_odometry(graph, serve, logs, short_tmp):
    board, port = os.openpty()
    daemon = serve({"r1": {"input": f"serial:{os.ttyname(port)}", "serial_framing": "text",
                           "aid_input": f"ipc://{short_tmp}/aids"}})
    recording = Recording(logs[0])
    recording.topics = {topic: kind for topic, kind in recording.topics.items() if "mag" not in topic}
    graph.node(config=daemon.config, simulated=False)
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    graph.watch_tf("/tf")
    recording.connect(graph)

    def parked():
        os.write(board, " ".join(str(b) for name in recording.sensors for b in recording.vector(name, 0)).encode())
        os.write(board, b"\n")
        t = time.time()
        graph.play([(t, recording.messages(0, t)[len(recording.sensors):])])
        return daemon.status()["input"]["odometry"] > 10 and graph.heard("/diagnostics", -1)
    statuses = wait_until(parked, "odometry")[0]["status"]
    assert not any("mag/" in status["name"] for status in statuses)
    daemon.stop()
    for each in (board, port):
        os.close(each)


def test_a_bad_parameter_ends_the_node_with_its_name(graph, serve):
    daemon = serve(["r1", "r2"], start=False)
    faults = {"'robot' to one of": {}, "transform_tolerance must be a number": {"transform_tolerance": "soon"},
              "a topic of its own": {"robot": "r1", "mag_topic": "compass"}}
    nodes = [graph.node(f"/n{i}", config=daemon.config, **each) for i, each in enumerate(faults.values())]
    assert [graph.finish(node, interrupt=False) for node in nodes] == [1, 1, 1]
    assert all(words in graph.logs for words in faults)


def test_keys_and_an_initial_pose(graph, mfld, site, logs, keys, short_tmp):
    robot = {"rig": site.rig, "map": site.map, "input": "tcp://127.0.0.1:7000", "input_key": keys.public("operator")}
    daemon = Daemon(mfld, short_tmp, {"r1": robot}, control="tcp://*:7001", publish="tcp://*:7002",
                    secret_key=keys.secret("server"), authorized_keys=keys.list)
    shutil.copy(site.db, daemon.db)
    graph.run(mfld, "-c", daemon.config)
    recording = Recording(logs[0], "/base")
    x, y, _, *q = recording.truth[0, 1:]
    yaw = Rotation.from_quat(q).as_rotvec()[2]
    start = {"initial_pose_x": x, "initial_pose_y": y, "initial_pose_a": yaw} if graph.version == 1 else {
        "initial_pose.x": x, "initial_pose.y": y, "initial_pose.yaw": yaw, "set_initial_pose": True}
    graph.node("/base", config=daemon.config, secret_key=keys.secret("operator"), server_key=keys.public("server"),
               authorized_keys=keys.list, **start)
    wait_until(lambda: "set_pose" in graph.logs, "the initial pose")
    robot = Robot(graph, recording)
    robot.until(robot.is_placed, "the first fix")


@pytest.mark.opt_in
@pytest.mark.parametrize("graph", [1], indirect=True, ids=["ros1"])
def test_the_tutorial_from_a_bag_to_a_transform(graph, mflctl, source_dir, short_tmp):
    mflctl("sim", short_tmp / "sim", "--site", "corridor", "--area", 50, "--sensors", 1, "--imu", "full", "--unbroken",
           "--rate", 50, "--duration", 50)
    survey, drive = Recording(short_tmp / "sim/survey.csv"), Recording(short_tmp / "sim/run1.csv")
    for recording, bag in ((survey, "survey.bag"), (drive, "drive.bag")):
        steps = recording.steps(range(len(recording.t)))
        for _, messages in steps:
            messages[0] = "/imu/mag", {**messages[0][1], "header": {**messages[0][1]["header"], "frame_id": "compass"}}
        mountings = [*recording.mountings, link(0, "base_link", "compass", (0, 0, 0.3))]
        graph.write_bag(short_tmp / bag, {**recording.topics, "/imu/mag": KINDS["mag"], "/tf_static": KINDS["tf"]},
                        [(steps[0][0], [("/tf_static", {"transforms": mountings})]), *steps])

    prepare, run = re.findall(r"^```bash\n(.*?)^```", (source_dir / "docs/tutorial.md").read_text(), re.M | re.S)
    launch, play = (f"cd {short_tmp} && exec {line}" for line in run.splitlines())
    assert graph.finish(graph.run("bash", "-ec", f"cd {short_tmp}\n{prepare}"), interrupt=False, patience_s=900) == 0
    graph.watch_tf("/tf", also="odom")
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    graph.run("bash", "-c", launch)
    said(graph, "imu/mag", "nobody publishes")
    assert graph.finish(graph.run("bash", "-c", f"{play} >/dev/null"), interrupt=False, patience_s=900) == 0

    # The map has a frame of its own, which the survey's trajectory ties to the truth's.
    solved = np.loadtxt(short_tmp / "survey.tum")
    ours, true = solved[:, 1:3] @ [1, 1j], survey.true_place(solved[:, 0]).T @ [1, 1j]
    turn = np.exp(1j * np.angle(np.vdot(ours - ours.mean(), true - true.mean())))
    found = {t: graph.look_up("/tf", "base_link", t) for t in drive.t[::10]}
    errors_m = [abs((complex(*place(pose["translation"])) - ours.mean()) * turn + true.mean()
                    - complex(*drive.true_place(t))) for t, pose in found.items() if pose]
    print(f"looked up {len(errors_m)} of {len(found)}: median {np.median(errors_m):.3f} m, worst {max(errors_m):.3f} m")
    assert len(errors_m) > 0.5 * len(found) and max(errors_m) < 0.5


@only_ros2
def test_lifecycle_parameters_and_qos(graph, serve, logs):
    def change(transition):
        number = {"configure": 1, "cleanup": 2, "activate": 3, "deactivate": 4}[transition]
        assert graph.call("/mfld/change_state", "lifecycle_msgs/ChangeState", {"transition": {"id": number}})["success"]
        return graph.call("/mfld/get_state", "lifecycle_msgs/GetState", {})["current_state"]["label"]

    daemon = serve()
    graph.node(autostart=False)
    assert graph.set_parameter("/mfld", "config", str(daemon.config))["successful"]
    assert [change("configure"), change("activate")] == ["inactive", "active"]
    graph.listen("/diagnostics", "diagnostic_msgs/DiagnosticArray")
    robot = Robot(graph, Recording(logs[0]))
    robot.until(robot.is_placed, "the first fix")
    graph.listen("/mfld/odometry", KINDS["odom"], latched=True)
    said(graph, "mfld/odometry", "QoS", "DURABILITY", level=1)

    assert "unconfigured" in graph.set_parameter("/mfld", "base_frame_id", "other")["reason"]
    assert graph.set_parameter("/mfld", "tf_broadcast", False)["successful"]
    robot.until(lambda: robot.state == "tracking" and not graph.look_up("/tf", "base_link", robot.t - 1), "tf to end")
    assert graph.set_parameter("/mfld", "tf_broadcast", True)["successful"]

    assert change("deactivate") == "inactive"
    wait_until(lambda: robot.state == "lost", "the state to be withdrawn")
    assert [change(each) for each in ("cleanup", "configure", "activate")] == ["unconfigured", "inactive", "active"]
    robot.until(robot.is_placed, "a fix after the pause")
    graph.publish("/tf", {"transforms": [link(robot.t + 0.123, "map", "odom")]})
    said(graph, "tf", "another node", level=2)
