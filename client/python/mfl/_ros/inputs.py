"""From topics to mfld."""
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from operator import itemgetter

from .._publisher import Publisher
from .config import MICROTESLA, Mounting, Robot, microtesla_per
from .geometry import NO_TURN, Transform, add, angle_between_rad, cross, rotate, vector_of
from .graph import Delivery, Finding, Graph, Level, Message
from .grouping import Grouper
from .parameters import Parameters
from .tf import Tree

SILENT_S = 2.0
CLOCK_SLACK_S = 3.0  # More than SILENT_S, by which the last stamp may be old.
AID_LEAD_S = 0.3  # An aid waits for the frames of its time, unless it is further ahead than this.
MAX_WAITING_AIDS = MAX_FRAMES = 1000
MOUNTING_SLACK_M, MOUNTING_SLACK_RAD = 0.1, math.radians(15)
EARTH_UT = 47.0
PLAUSIBLE_UT = (5.0, 2000.0)  # Wide, for an uncalibrated sensor beside a motor.

Send = tuple[float, Callable[[], None]]


class Source:
    """A topic with stamped messages, and what can be wrong with it."""

    def __init__(self, graph: Graph, topic: str, kind: str, required: bool = False) -> None:
        self.graph, self.topic, self.kind, self.required = graph, topic, kind, required
        self.name = graph.resolve(topic)
        self.last: Message = None
        self._heard_s, self._count = -math.inf, 0
        self._reviewed = 0, math.nan  # The count and the stamp.
        self._fetch = graph.subscribe(topic, kind, Delivery.SENSOR)

    def take(self, wall_s: float) -> list[Message]:
        if messages := self._fetch():
            self.last, self._heard_s = messages[-1], wall_s
            self._count += len(messages)
        return messages

    def is_silent(self, wall_s: float) -> bool:
        return wall_s - self._heard_s > SILENT_S

    def review_silence(self, published: Mapping[str, str], ours: set[str]) -> Finding:
        name = self.name
        if published.get(name, self.kind) != self.kind:
            return Finding(Level.ERROR, f"the topic {name} has the type {published[name]}, not {self.kind}")
        level = Level.ERROR if self.required else Level.WARN
        if self.last:
            return Finding(level, f"the topic {name} has fallen silent")
        if name in published:
            return Finding(level, f"the topic {name} has a publisher, but no message has come")
        others = sorted(other for other, kind in published.items() if kind == self.kind and other not in ours)
        hint = f"; remap it if one of these is meant: {', '.join(others[:8])}" if others else ""
        return Finding(level if self.required else Level.OK, f"nobody publishes the topic {name}{hint}")

    def review_clock(self) -> Iterator[Finding]:
        t, now_s = self.graph.seconds(self.last.header.stamp), self.graph.now_s()
        (count, earlier_s), self._reviewed = self._reviewed, (self._count, t)
        if t == 0 or (t == earlier_s and self._count > count + 1):
            yield Finding(Level.ERROR, f"the driver's clock stands still: every stamp is {t:.3f}")
        elif now_s == 0:
            yield Finding(Level.WARN, "use_sim_time is set, but nothing has come on /clock")
        elif abs(t - now_s) > CLOCK_SLACK_S:
            yield Finding(Level.WARN, f"stamps are {abs(t - now_s):.0f} s {'behind' if t < now_s else 'ahead of'} the "
                                      "node's clock: check use_sim_time, and that the machines' clocks agree")


class Inputs:
    def __init__(self, graph: Graph, tree: Tree, robot: Robot, parameters: Parameters) -> None:
        self._graph, self._tree, self._robot, self._body = graph, tree, robot, parameters.base_frame_id
        self._unit = parameters.mag_unit
        self._scale = microtesla_per(self._unit) / robot.microtesla
        self.sensors = {name: Source(graph, parameters.topic_of(name), "sensor_msgs/MagneticField", required=True)
                        for name in (() if robot.serial else robot.sensors)}
        self._odometry = Source(graph, parameters.odom_topic, "nav_msgs/Odometry")
        self._imu = Source(graph, parameters.imu_topic, "sensor_msgs/Imu")
        self.sources = [*self.sensors.values(), self._odometry, self._imu]
        if len({source.name for source in self.sources}) < len(self.sources):
            raise ValueError(f"each input needs a topic of its own, not {[source.name for source in self.sources]}: "
                             "see to the remappings, and that mag_topic holds the word SENSOR")
        self._grouper = Grouper(len(self.sensors))
        self._waiting: list[Send] = []
        self._placements: dict[str, Transform | None] = {}  # In the body. Mountings are rigid, so these are kept...
        self._placed_by = 0  # ...until the tree has another shape.

    def forward(self, publisher: Publisher | None, wall_s: float) -> None:
        """Sends all that is ready, in the order of its stamps."""
        if self._placed_by != self._tree.revision or len(self._placements) > MAX_FRAMES:
            self._placements, self._placed_by = {}, self._tree.revision
        self._take_readings(wall_s)
        frames = list(self._grouper.frames(wall_s, self._graph.now_s()))
        twists, rates = self._odometry.take(wall_s), self._imu.take(wall_s)
        if not publisher:
            return
        aids = [*self._waiting[-MAX_WAITING_AIDS:], *self._twists(publisher, twists), *self._rates(publisher, rates)]
        last_s = self._grouper.last_s
        self._waiting = [aid for aid in aids if 0 < aid[0] - last_s < AID_LEAD_S]
        due = [aid for aid in aids if not 0 < aid[0] - last_s < AID_LEAD_S]
        due += [(t, partial(publisher.frame, self._robot.name, t, readings)) for t, readings in frames]
        for _, send in sorted(due, key=itemgetter(0)):
            send()

    def _placed(self, frame: str) -> Transform | None:
        if frame not in self._placements:
            self._placements[frame] = self._tree.lookup(self._body, frame.lstrip("/") or self._body)
        return self._placements[frame]

    def _turn(self, mounting: Mounting, frame: str) -> Transform | None:
        """What tf adds to the rig, if anything."""
        placed = self._placed(frame) if mounting.turned_by_tf else None
        return placed if placed and placed.q != NO_TURN else None

    def _take_readings(self, wall_s: float) -> None:
        seconds, scale = self._graph.seconds, self._scale
        for (name, source), track in zip(self.sensors.items(), self._grouper.tracks):
            messages = source.take(wall_s)
            turn = self._turn(self._robot.sensors[name], messages[-1].header.frame_id) if messages else None
            for message in messages:
                b = message.magnetic_field
                field = (b.x * scale, b.y * scale, b.z * scale)
                track.add(seconds(message.header.stamp), rotate(turn.q, field) if turn else field, wall_s)

    def _twists(self, publisher: Publisher, messages: list[Message]) -> Iterator[Send]:
        for message in messages:
            if not (placed := self._placed(frame := message.child_frame_id)):
                continue
            twist = message.twist.twist
            v, w = vector_of(twist.linear), vector_of(twist.angular)
            if frame != self._body:
                w = rotate(placed.q, w)
                v = add(rotate(placed.q, v), cross(placed.p, w))
            if math.isfinite(v[0] + v[1] + w[2]):
                t = self._graph.seconds(message.header.stamp)
                # An exact 0 is what a driver leaves there that does not measure it.
                yield t, partial(publisher.odometry, self._robot.name, t, v[0], w[2], v[1] or None)

    def _rates(self, publisher: Publisher, messages: list[Message]) -> Iterator[Send]:
        turn = self._turn(self._robot.imu, messages[-1].header.frame_id) if messages else None
        for message in messages:
            w, a = vector_of(message.angular_velocity), vector_of(message.linear_acceleration)
            # A covariance that starts with -1 marks what the IMU does not have.
            if message.angular_velocity_covariance[0] == -1 or not math.isfinite(sum(w)):
                continue
            has_force = message.linear_acceleration_covariance[0] != -1 and any(a) and math.isfinite(sum(a))
            if turn:
                w, a = rotate(turn.q, w), rotate(turn.q, a)
            t = self._graph.seconds(message.header.stamp)
            yield t, partial(publisher.imu, self._robot.name, t, w, a if has_force else None)

    def review(self, wall_s: float, published: Mapping[str, str]) -> dict[str, list[Finding]]:
        """By topic."""
        ours = {source.name for source in self.sources}
        return {source.topic: [source.review_silence(published, ours)] if source.is_silent(wall_s)
                else [*self._review_content(index, source), *source.review_clock()]
                for index, source in enumerate(self.sources)}

    def _review_content(self, index: int, source: Source) -> Iterator[Finding]:
        if source.required:
            yield from self._review_unit(math.hypot(*vector_of(source.last.magnetic_field)))
            yield from self._review_mounting(list(self._robot.sensors.values())[index], source.last.header.frame_id)
            if self._grouper.tracks[index] in self._grouper.strays:
                yield Finding(Level.ERROR, "left out: its stamps are on another clock than the other sensors'")
        elif not self._robot.input:
            yield Finding(Level.OK, "not used: the robot's input is a serial port")
        elif source is self._imu:
            yield from self._review_mounting(self._robot.imu, source.last.header.frame_id)
        elif not self._placed(frame := source.last.child_frame_id):
            yield Finding(Level.WARN, f"left out: tf does not join its child frame {frame!r} to {self._body!r}")

    def _review_unit(self, size: float) -> Iterator[Finding]:
        size_ut = size * microtesla_per(self._unit)
        if not 0 < size < math.inf:
            yield Finding(Level.WARN, f"the field reads {size}")
        elif not PLAUSIBLE_UT[0] < size_ut < PLAUSIBLE_UT[1]:
            likely = min(MICROTESLA, key=lambda unit: abs(math.log(size) + math.log(MICROTESLA[unit] / EARTH_UT)))
            yield Finding(Level.ERROR, f"wrong unit: the field reads {size:.3g}, which is not the Earth's in "
                                       f"{'tesla' if self._unit == 'T' else self._unit}. If the driver sends "
                                       f"{likely}, set mag_unit to that")

    def _review_mounting(self, mounting: Mounting, frame: str) -> Iterator[Finding]:
        if frame.lstrip("/") in ("", self._body):
            return
        if not (placed := self._placed(frame)):
            yield Finding(Level.WARN if self._tree.has_mountings() else Level.OK,
                          f"tf does not join the frame {frame!r} to {self._body!r}, so the rig alone places it")
            return
        apart_m = math.dist(placed.p, mounting.pose.p)
        apart_rad = 0 if mounting.turned_by_tf else angle_between_rad(placed.q, mounting.pose.q)
        if apart_rad > MOUNTING_SLACK_RAD or (apart_m > MOUNTING_SLACK_M and mounting.pose != Transform()):
            yield Finding(Level.WARN, f"tf has the frame {frame!r} {apart_m:.2f} m and {math.degrees(apart_rad):.0f} "
                                      "degrees from where the rig has it; the rig is used")
