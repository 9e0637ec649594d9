"""The global frame's one transform, as REP-105 has it: T(map, odom) = T(map, body) * inverse(T(odom, body))."""
import math
from collections import deque
from collections.abc import Iterator

from .._subscriber import Pose
from .geometry import Transform, fill
from .graph import JUMP_S, Delivery, Finding, Graph, Level
from .parameters import Parameters
from .tf import Tree

ODOMETRY_WAIT_S = 2.0  # After the first pose, before the robot is taken to have no odometry frame.
MAX_POSE_AGE_S = 0.5  # Behind the odometry. Past it the transform is no longer renewed.
RIVAL_SHOWN_S = 5.0
RECENT = 256


class Broadcaster:
    def __init__(self, graph: Graph, tree: Tree, parameters: Parameters) -> None:
        self._graph, self._tree, self.parameters = graph, tree, parameters
        self._publish = graph.advertise("/tf", "tf2_msgs/TFMessage", Delivery.RELIABLE)
        self._latest: Pose | None = None
        self._tracked: Pose | None = None  # The last that was `tracking`, while nothing since has overturned it.
        self._unused: deque[Pose] = deque(maxlen=RECENT)  # Such poses that odometry has not caught up with.
        self._correction: tuple[float, Transform] | None = None  # With its pose's time.
        self._first_pose_s = math.inf
        self._sent: deque[float] = deque(maxlen=RECENT)
        self._rival_s = -math.inf
        self._child: str | None = None
        self._trouble = ""

    def take(self, pose: Pose, wall_s: float) -> None:
        last, self._latest = self._latest, pose
        self._first_pose_s = min(self._first_pose_s, wall_s)
        if pose.state not in ("tracking", "degraded") or (last and (
                pose.resets != last.resets or pose.map != last.map or pose.seq < last.seq or pose.t < last.t)):
            self._tracked = self._correction = None
            self._unused.clear()
        if pose.state == "tracking":
            self._tracked = pose
            self._unused.append(pose)

    def update(self, wall_s: float) -> None:
        self._trouble = ""
        if not self.parameters.tf_broadcast:
            return
        self._child = self._choose_child(wall_s)
        if any(child == self._child and t not in self._sent for child, t in self._tree.placed):
            self._rival_s = wall_s
        if not (self._child and self._latest and self._tracked):
            return
        odometry_s = self._tree.newest_s(self._child, self.parameters.base_frame_id)
        if odometry_s is not None:
            self._send_correction(self._child, self._latest, odometry_s)
        elif self._latest.t - self._tracked.t <= self.parameters.degraded_timeout:
            # The body moves on, so its pose is neither post-dated nor held.
            if placed := self._place(self._child, self._latest):
                self._send(self._child, self._latest.t, placed)

    def _choose_child(self, wall_s: float) -> str | None:
        """The odometry frame, or failing that the root of the frames that are fixed to the body."""
        odom, body = self.parameters.odom_frame_id, self.parameters.base_frame_id
        links = list(self._tree.above(body))
        if odom == body or any(link.parent == odom for link in links):
            return odom
        if moving := [link.parent for link in links if not link.static]:
            self._trouble = f"tf has {body!r} under the frame {moving[-1]!r}, not {odom!r}: set odom_frame_id"
        elif self._tree.has_children(odom):
            self._trouble = f"tf has no frame {body!r} under {odom!r}: set base_frame_id"
        elif not odom or wall_s - self._first_pose_s > ODOMETRY_WAIT_S:
            return links[-1].parent if links else body
        return None

    def _place(self, child: str, pose: Pose) -> Transform | None:
        body = self._tree.lookup(child, self.parameters.base_frame_id, pose.t)
        return Transform(pose.p, pose.q).then(body.inverse()) if body and pose.p and pose.q else None

    def _send_correction(self, child: str, latest: Pose, odometry_s: float) -> None:
        pose = None
        while self._unused and self._unused[0].t <= odometry_s:
            pose = self._unused.popleft()
        if pose and (placed := self._place(child, pose)):
            self._correction = pose.t, placed
        # While tracking, the correction trails the pose by as much as the odometry does.
        hold_s = self.parameters.degraded_timeout + (JUMP_S if latest.state == "tracking" else 0)
        if abs(odometry_s - latest.t) > JUMP_S:
            self._trouble = (f"the frame {child!r} is {odometry_s - latest.t:+.1f} s from the last pose: "
                             "one of them has stopped, or is on another clock")
        elif self._correction and latest.t - self._correction[0] <= hold_s:
            now_s = min(max(odometry_s, latest.t), latest.t + MAX_POSE_AGE_S)
            self._send(child, now_s + self.parameters.transform_tolerance, self._correction[1])

    def _send(self, child: str, t: float, pose: Transform) -> None:
        graph = self._graph
        stamp = graph.stamp(t)
        if self._sent and 0 <= self._sent[-1] - graph.seconds(stamp) < JUMP_S:
            return
        self._sent.append(graph.seconds(stamp))
        message, each = graph.new("tf2_msgs/TFMessage"), graph.new("geometry_msgs/TransformStamped")
        each.header.stamp, each.header.frame_id, each.child_frame_id = stamp, self.parameters.global_frame_id, child
        fill(each.transform.translation, each.transform.rotation, pose)
        message.transforms = [each]
        self._publish(message)

    def review(self, wall_s: float) -> Iterator[Finding]:
        link = f"{self.parameters.global_frame_id!r} to {self._child!r}"
        if not self.parameters.tf_broadcast:
            yield Finding(Level.OK, "tf_broadcast is off")
        elif self._trouble:
            yield Finding(Level.ERROR, self._trouble)
        elif wall_s - self._rival_s < RIVAL_SHOWN_S:
            yield Finding(Level.ERROR, f"another node publishes the frames {link} too: stop it, such as AMCL")
        elif self._child and self.parameters.odom_frame_id not in ("", self._child):
            yield Finding(Level.WARN, f"tf has no frame {self.parameters.odom_frame_id!r}, so the transform is {link}; "
                                      "set odom_frame_id to '' if that is meant")
        elif self._child:
            yield Finding(Level.OK, link)
