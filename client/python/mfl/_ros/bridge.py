"""The running node: one thread carries frames and poses, and another asks the daemon and the graph how things stand."""
import re
import threading
import time
import traceback
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from typing import Any

from .._errors import Error
from .._publisher import Publisher
from .._subscriber import Subscriber
from .broadcast import Broadcaster
from .config import Robot
from .daemon import FAILURES, Daemon
from .graph import Delivery, Finding, Graph, Level, Message
from .inputs import Inputs
from .outputs import LEVELS, Outputs, status_message
from .parameters import Parameters
from .tf import Tree

REVIEW_PERIOD_S = 1.0
GRAPH_PERIOD_S = 3.0
ANSWER_S = 0.003  # Left to the daemon between the frames and the look for their poses.


class Bridge:
    """Runs from its creation, which may raise ValueError, until close()."""

    ADJUSTABLE = {"tf_broadcast", "transform_tolerance", "degraded_timeout", "update_min_d", "update_min_a"}

    def __init__(self, graph: Graph, robot: Robot, parameters: Parameters) -> None:
        self._graph, self._robot, self._parameters = graph, robot, parameters
        self._tree = Tree(graph, parameters.global_frame_id)
        self._inputs = Inputs(graph, self._tree, robot, parameters)
        self._broadcaster = Broadcaster(graph, self._tree, parameters)
        self.outputs = Outputs(graph, robot.name, parameters)
        self.daemon = Daemon(graph, robot, parameters)
        self._publish_diagnostics = graph.advertise("/diagnostics", "diagnostic_msgs/DiagnosticArray",
                                                    Delivery.RELIABLE)
        self._publisher: Publisher | None = None
        self._subscriber: Subscriber | None = None
        self._socket_fault = ""
        self._published: Mapping[str, str] = {}
        self._logged: dict[str, str] = {}
        self.failed = False  # The process should then end.
        self._stop = threading.Event()
        self._threads = [threading.Thread(target=self._guard, args=(work,), daemon=True)
                         for work in (self._carry, self._watch)]
        for thread in self._threads:
            thread.start()

    def adjust(self, parameters: Parameters) -> None:
        """Takes on those in ADJUSTABLE."""
        self._broadcaster.parameters = self.outputs.parameters = parameters

    def close(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()

    def _guard(self, work: Callable[[], None]) -> None:
        """Half a node must not pass for a whole one."""
        try:
            work()
        except Exception:
            self._stop.set()
            traceback.print_exc()
            self.failed = True

    def _carry(self) -> None:
        """Paced by the wall's clock, so that a paused simulation still gets diagnostics."""
        with ExitStack() as cleanup:
            cleanup.callback(self.outputs.withdraw, "node_stopped")
            self._open_sockets(cleanup)
            due_s = time.monotonic()
            review_s = due_s + REVIEW_PERIOD_S
            while not self._stop.is_set():
                wall_s = time.monotonic()
                self._step(wall_s)
                if wall_s >= review_s:
                    review_s = wall_s + REVIEW_PERIOD_S
                    self._open_sockets(cleanup)
                    self._review(wall_s)
                due_s = max(due_s + 1 / self._parameters.update_rate, wall_s)
                time.sleep(max(0, due_s - time.monotonic()))

    def _open_sockets(self, cleanup: ExitStack) -> None:
        """Tried again until it works: the folder of a socket may come only with the daemon."""
        access, robot = self._parameters.access, self._robot
        try:
            if not self._subscriber:
                self._subscriber = cleanup.enter_context(Subscriber(robot.publish, robot.name, access=access,
                                                                    timeout_s=0))
            if robot.input and not self._publisher:
                self._publisher = cleanup.enter_context(Publisher(robot.input, access=access))
            self._socket_fault = ""
        except FAILURES as cause:
            self._socket_fault = f"cannot open {robot.input if self._subscriber else robot.publish}: {cause}"

    def _step(self, wall_s: float) -> None:
        self._tree.update()
        self._inputs.forward(self._publisher, wall_s)
        time.sleep(ANSWER_S)
        try:
            pose = self._subscriber.latest(0) if self._subscriber else None
        except Error:
            pose = None
        if pose:
            self._broadcaster.take(pose, wall_s)
            self.outputs.take(pose, wall_s)
        self._broadcaster.update(wall_s)
        self.outputs.update(wall_s)

    def _watch(self) -> None:
        looked_s = -GRAPH_PERIOD_S
        try:
            while not self._stop.is_set():
                wall_s = time.monotonic()
                if wall_s - looked_s >= GRAPH_PERIOD_S and any(each.is_silent(wall_s) for each in self._inputs.sources):
                    looked_s, self._published = wall_s, self._graph.published()
                self.daemon.poll()
                self._stop.wait(REVIEW_PERIOD_S)
        finally:
            self.daemon.close()

    def _review(self, wall_s: float) -> None:
        status, state = self.daemon.status, self.outputs.state
        # The status is older than the pose.
        advice = f": {status['advice']}" if status.get("advice") and status["state"] == state["state"] else ""
        parts = {"localization": [Finding(LEVELS.get(str(state["state"]), Level.ERROR),
                                          f"{state['state']} ({state['reason']}){advice}")],
                 "daemon": list(self.daemon.review(wall_s)), "tf": list(self._broadcaster.review(wall_s)),
                 **self._inputs.review(wall_s, self._published)}
        if self._socket_fault:
            parts["daemon"].append(Finding(Level.ERROR, self._socket_fault))
        for sensor in status.get("sensors", ()):
            source = self._inputs.sensors.get(sensor["name"])
            findings = parts.setdefault(source.topic if source else f"sensor {sensor['name']}", [])
            if sensor["health"] != "ok":
                findings.append(Finding(Level.WARN, f"mfld finds the sensor {sensor['health']}"))
        for aid, health in status.get("inputs", {}).items():
            topic = {"clock": "daemon", "odometry": self._parameters.odom_topic}.get(aid, self._parameters.imu_topic)
            if health["fault"]:
                parts[topic].append(Finding(Level.WARN, f"mfld doubts the {aid}: {health['fault']}"))
        for topic, policy in self._graph.qos_faults().items():
            parts.setdefault(topic, []).append(Finding(
                Level.WARN, f"a peer on {self._graph.resolve(topic)} was turned away over its QoS: {policy}"))
        counts = {key: status.get("input", {}).get(key) for key in ("rate_hz", "frames", "dropped", "stale")}
        values: dict[str, Mapping[str, Any]] = {"localization": state, "daemon": counts}
        message = self._graph.new("diagnostic_msgs/DiagnosticArray")
        message.header.stamp = self._graph.stamp(self._graph.now_s())
        message.status = [self._report(name, findings, values.get(name, {})) for name, findings in parts.items()]
        self._publish_diagnostics(message)

    def _report(self, name: str, findings: Iterable[Finding], values: Mapping[str, Any]) -> Message:
        """Also logs a fault, when more than its figures has changed."""
        worst_first = sorted(findings, key=lambda each: -each.level) or [Finding(Level.OK, "ok")]
        whole = Finding(worst_first[0].level, "; ".join(each.text for each in worst_first))
        gist = re.sub(r"[\d.]+", "", whole.text) if whole.level else ""
        if gist != self._logged.get(name, ""):
            self._logged[name] = gist
            self._graph.log(whole.level, str(Error("", f"{name}: {whole.text}")))
        return status_message(self._graph, name, self._robot.name, whole, values)
