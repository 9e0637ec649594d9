"""From mfld's poses to topics. Only `tracking` reaches the pose and the odometry."""
import math
from collections.abc import Mapping

from .._subscriber import Pose
from .geometry import Transform, angle_between_rad, conjugate, fill, rotate
from .graph import Delivery, Finding, Graph, Level, Message
from .parameters import Parameters

STATE_PERIOD_S = 0.5  # Between changes, for the bound.
NO_POSE_S = 1.0
LEVELS = {"tracking": Level.OK, "degraded": Level.WARN, "searching": Level.WARN}
# mfld gives no covariance of its velocity, and robot_localization would take zeros for certainty.
NOMINAL_TWIST_COVARIANCE = [0.1**2 if i % 7 == 0 else 0.0 for i in range(36)]


def status_message(graph: Graph, name: str, robot: str, finding: Finding, values: Mapping[str, object]) -> Message:
    message = graph.new_status(finding.level)
    message.name, message.hardware_id, message.message = f"{graph.own_name()}: {name}", robot, finding.text
    for key, value in values.items():
        pair = graph.new("diagnostic_msgs/KeyValue")
        pair.key, pair.value = key, "" if value is None else str(value)
        message.values.append(pair)
    return message


class Outputs:
    def __init__(self, graph: Graph, robot: str, parameters: Parameters) -> None:
        self._graph, self._robot, self.parameters = graph, robot, parameters
        self._publish_pose = graph.advertise("amcl_pose", "geometry_msgs/PoseWithCovarianceStamped", Delivery.LATCHED)
        self._publish_odometry = graph.advertise("mfld/odometry", "nav_msgs/Odometry", Delivery.RELIABLE)
        self._publish_state = graph.advertise("mfld/state", "diagnostic_msgs/DiagnosticStatus", Delivery.LATCHED)
        self._posed: Transform | None = None  # What amcl_pose last said.
        self._heard_s = self._stated_s = -math.inf
        self.state: dict[str, object] = {}
        self.withdraw("no_poses")

    def repeat_pose(self) -> None:
        """The next is published however little the robot has moved."""
        self._posed = None

    def take(self, pose: Pose, wall_s: float) -> None:
        self._heard_s = wall_s
        changed = (pose.state, pose.resets, pose.map) != tuple(self.state[key] for key in ("state", "resets", "map"))
        if changed or wall_s - self._stated_s >= STATE_PERIOD_S:
            self._stated_s = wall_s
            self._say(pose.state, pose.reason, pose)
        if changed:
            self.repeat_pose()
        if pose.state != "tracking" or not (pose.p and pose.q):
            return
        body, last = Transform(pose.p, pose.q), self._posed
        if (not last or math.dist(body.p, last.p) >= self.parameters.update_min_d
                or angle_between_rad(body.q, last.q) >= self.parameters.update_min_a):
            self._posed = body
            self._publish_pose(self._message("geometry_msgs/PoseWithCovarianceStamped", pose, body))
        if pose.vel and pose.omega and self._graph.has_readers("mfld/odometry"):
            message = self._message("nav_msgs/Odometry", pose, body)
            message.child_frame_id, message.twist.covariance = self.parameters.base_frame_id, NOMINAL_TWIST_COVARIANCE
            for part, in_map in ((message.twist.twist.linear, pose.vel), (message.twist.twist.angular, pose.omega)):
                part.x, part.y, part.z = map(float, rotate(conjugate(body.q), in_map))
            self._publish_odometry(message)

    def update(self, wall_s: float) -> None:
        if wall_s - self._heard_s > NO_POSE_S and self.state["reason"] != "no_poses":
            self.withdraw("no_poses")

    def withdraw(self, reason: str) -> None:
        """A latched `tracking` must not outlive the poses."""
        self._say("lost", reason, None)

    def _say(self, state: str, reason: str | None, pose: Pose | None) -> None:
        self.state = {"state": state, "reason": reason,
                      **{key: getattr(pose, key, None) for key in ("bound_m", "t", "resets", "map", "map_version")}}
        finding = Finding(LEVELS.get(state, Level.ERROR), state)
        self._publish_state(status_message(self._graph, "state", self._robot, finding, self.state))

    def _message(self, kind: str, pose: Pose, body: Transform) -> Message:
        message = self._graph.new(kind)
        message.header.stamp, message.header.frame_id = self._graph.stamp(pose.t), self.parameters.global_frame_id
        fill(message.pose.pose.position, message.pose.pose.orientation, body)
        if pose.cov:
            message.pose.covariance = list(map(float, pose.cov))
        return message
