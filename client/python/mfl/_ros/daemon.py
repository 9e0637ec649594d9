"""All that waits for the daemon's answer, kept off the thread that carries frames."""
import math
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._control import Control
from .._errors import Error
from . import picture
from .config import Robot
from .geometry import Transform, from_rpy, transform_of
from .graph import Delivery, Finding, Graph, Level, Message
from .parameters import Parameters

STATUS_TIMEOUT_S, COMMAND_TIMEOUT_S = 3, 30
REFUSAL_SHOWN_S = 10
FAILURES = (Error, OSError, ValueError)


class Daemon:
    """Any thread may give a command. One calls poll() again and again."""

    def __init__(self, graph: Graph, robot: Robot, parameters: Parameters) -> None:
        self._graph, self._robot, self._parameters = graph, robot, parameters
        self._publish_map = graph.advertise("mfld/map", "nav_msgs/OccupancyGrid", Delivery.LATCHED)
        self._control: Control | None = None
        self._one_command = threading.Lock()
        self._needs_initial_pose = parameters.set_initial_pose
        self._drawn: tuple[str, int, float] | None = None  # The map, its version and the body's height.
        self._refusal = "", -math.inf
        self._absence = self._picture_fault = ""
        self.status: dict[str, Any] = {}

    def poll(self) -> None:
        try:
            self._control = self._control or Control(self._robot.control, access=self._parameters.access,
                                                     timeout_s=STATUS_TIMEOUT_S)
            self.status, self._absence = self._control.status(self._robot.name)["robots"][0], ""
        except FAILURES as cause:
            self.status, self._absence = {}, str(cause)
            self.close()
            return
        if self.status["map"]:
            self._give_initial_pose()
            self._draw(self._control)

    def close(self) -> None:
        if self._control:
            self._control.close()
        self._control = None

    def _give_initial_pose(self) -> None:
        given = self._parameters
        if self._needs_initial_pose and self.status["state"] != "tracking":
            self._command("initial_pose", lambda control: self._place(control, Transform(
                (given.initial_pose_x, given.initial_pose_y, given.initial_pose_z),
                from_rpy(0, 0, given.initial_pose_yaw))))
        self._needs_initial_pose = False

    def _draw(self, control: Control) -> None:
        name, version = self.status["map"], self.status["map_version"]
        z_m = self.status["p"][2] if self.status["state"] == "tracking" else self._drawn[2] if self._drawn else 0.0
        if self._drawn and self._drawn[:2] == (name, version) and abs(z_m - self._drawn[2]) < picture.STOREY_M:
            return
        if not self._graph.has_readers("mfld/map"):
            return
        try:
            sensors_z_m = statistics.fmean(each.pose.p[2] for each in self._robot.sensors.values())
            grid = picture.draw(self._graph, control, name, version, z_m, sensors_z_m)
        except FAILURES as cause:
            self._picture_fault = f"the map cannot be drawn: {cause}"
            return
        grid.header.frame_id = self._parameters.global_frame_id
        grid.header.stamp = grid.info.map_load_time = self._graph.stamp(self._graph.now_s())
        self._publish_map(grid)
        self._drawn, self._picture_fault = (name, version, z_m), ""

    def _command(self, name: str, give: Callable[[Control], object]) -> Error | None:
        """Returns the refusal, which the diagnostics show too: most of AMCL's services have no way to."""
        access, timeout_s = self._parameters.access, COMMAND_TIMEOUT_S if self.status else STATUS_TIMEOUT_S
        try:
            with self._one_command, Control(self._robot.control, access=access, timeout_s=timeout_s) as control:
                give(control)
        except FAILURES as cause:
            self._refusal = f"{name} was refused: {cause}", time.monotonic()
            return cause if isinstance(cause, Error) else Error("invalid", str(cause))
        self._refusal = "", -math.inf
        return None

    def _place(self, control: Control, pose: Transform, sigma_m: float = 0, sigma_rad: float = 0) -> None:
        def give(p: tuple[float, ...]) -> None:
            control.set_pose(p, pose.q, robot=self._robot.name, sigma_m=sigma_m or None, sigma_rad=sigma_rad or None)
        # RViz sends a height of 0 whatever the floor's. Where there are several floors, the robot keeps its own.
        try:
            give(pose.p if pose.p[2] else pose.p[:2])
        except Error as refusal:
            if pose.p[2] or refusal.code != "invalid":
                raise
            give((*pose.p[:2], (self.status.get("p") or pose.p)[2]))

    def set_pose(self, message: Message) -> Error | None:
        """From a PoseWithCovarianceStamped."""
        def give(control: Control) -> None:
            frame, wanted = message.header.frame_id.lstrip("/"), self._parameters.global_frame_id
            if frame not in ("", wanted):
                raise ValueError(f"it is in the frame {frame!r}, not {wanted!r}")
            if not (pose := transform_of(message.pose.pose.position, message.pose.pose.orientation)):
                raise ValueError("its numbers must be finite, and its quaternion not zero")
            variance = message.pose.covariance
            self._place(control, pose, math.sqrt(max(0, variance[0], variance[7])), math.sqrt(max(0, variance[35])))
        return self._command("initialpose", give)

    def relocalize(self) -> Error | None:
        return self._command("global localization", lambda control: control.relocalize(robot=self._robot.name))

    def use_map(self, reference: str) -> int:
        """NAME or NAME@VERSION. Returns the result of a LoadMap."""
        def give(control: Control) -> None:
            name, at, version = reference.partition("@")
            if at and not (version.isdecimal() and len(version) < 10):
                raise ValueError(f"{reference!r} is not NAME or NAME@VERSION")
            control.use_map(name, int(version) if at else None, robot=self._robot.name)
        refusal = self._command("use_map", give)
        return {"not_found": 1, "damaged": 2, "invalid": 3}.get(refusal.code, 255) if refusal else 0

    def review(self, wall_s: float) -> Iterator[Finding]:
        status = self.status
        if self._absence:
            yield Finding(Level.ERROR, f"no answer from the daemon: {self._absence}")
        if status and (names := [sensor["name"] for sensor in status["sensors"]]) != list(self._robot.sensors):
            yield Finding(Level.ERROR, f"the daemon's rig has the sensors {names}, the node's "
                                       f"{list(self._robot.sensors)}: restart whichever read it first")
        if wall_s - self._refusal[1] < REFUSAL_SHOWN_S:
            yield Finding(Level.WARN, self._refusal[0])
        if self._picture_fault:
            yield Finding(Level.WARN, self._picture_fault)
