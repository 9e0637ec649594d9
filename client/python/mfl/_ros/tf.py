"""The robot's own part of the tf tree.

tf2's buffer converts every transform that any node sends, and refuses all of them after a bag has looped. This keeps
the messages as they came, converts the few that are asked for, and starts a frame afresh when its time steps back.
"""
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from .geometry import Transform, transform_of
from .graph import JUMP_S, Delivery, Graph, Message

HISTORY = 1000
MAX_DEPTH = 100  # Frames can form a loop.


@dataclass
class Link:
    parent: str
    static: bool
    history: deque[tuple[float, Message]] = field(default_factory=lambda: deque(maxlen=HISTORY))

    def at(self, t: float | None) -> Transform | None:
        """None for the newest."""
        later = None
        for stamp_s, message in reversed(self.history):
            if self.static or t is None or stamp_s <= t:
                pose = transform_of(message.translation, message.rotation)
                if self.static or t is None or stamp_s == t:
                    return pose
                if not (pose and later) or later[0] - stamp_s > JUMP_S:
                    return None
                following = transform_of(later[1].translation, later[1].rotation)
                return following and pose.towards(following, (t - stamp_s) / (later[0] - stamp_s))
            later = stamp_s, message
        return None


class Tree:
    """What hangs directly from the global frame is a localizer's to say, so it goes to `placed` instead."""

    def __init__(self, graph: Graph, global_frame: str) -> None:
        self._graph, self._global_frame = graph, global_frame
        self._links: dict[str, Link] = {}
        self.revision = 0  # Rises with each new link.
        self.placed: set[tuple[str, float | None]] = set()  # Child and stamp, in the last update; None lasts.
        self._fetch_static = graph.subscribe("/tf_static", "tf2_msgs/TFMessage", Delivery.LATCHED)
        self._fetch_moving = graph.subscribe("/tf", "tf2_msgs/TFMessage", Delivery.SENSOR)

    def update(self) -> None:
        self.placed = {each for each in self.placed if each[1] is None}
        for messages, static in ((self._fetch_static(), True), (self._fetch_moving(), False)):
            for message in messages:
                for each in message.transforms:
                    self._take(each, static)

    def _take(self, message: Message, static: bool) -> None:
        parent, child = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        t = self._graph.seconds(message.header.stamp)
        if parent == self._global_frame:
            self.placed.add((child, None if static else t))
            return
        link = self._links.get(child)
        if not link or static or link.static or link.parent != parent or t < link.history[-1][0] - JUMP_S:
            link = self._links[child] = Link(parent, static)
            self.revision += 1
        if not link.history or t > link.history[-1][0]:
            link.history.append((t, message.transform))

    def above(self, frame: str) -> Iterator[Link]:
        """From a frame up to its root."""
        for _ in range(MAX_DEPTH):
            if not (link := self._links.get(frame)):
                return
            yield link
            frame = link.parent

    def has_children(self, frame: str) -> bool:
        return any(link.parent == frame for link in self._links.values())

    def has_mountings(self) -> bool:
        return any(link.static for link in self._links.values())

    def lookup(self, target: str, source: str, t: float | None = None) -> Transform | None:
        """The pose of `source` in `target`, at t or else by the newest of each link."""
        ups = [list(self.above(frame)) for frame in (target, source)]
        if len({up[-1].parent if up else frame for up, frame in zip(ups, (target, source))}) > 1:
            return None
        while ups[0] and ups[1] and ups[0][-1] is ups[1][-1]:
            del ups[0][-1], ups[1][-1]
        poses = [Transform(), Transform()]
        for side, up in enumerate(ups):
            for link in up:
                if not (step := link.at(t)):
                    return None
                poses[side] = step.then(poses[side])
        return poses[0].inverse().then(poses[1]) if ups[0] else poses[1]

    def newest_s(self, ancestor: str, frame: str) -> float | None:
        """Up to when all links between the two are known. None if none of them moves."""
        stamps = []
        for link in self.above(frame):
            if not link.static:
                stamps.append(link.history[-1][0])
            if link.parent == ancestor:
                break
        return min(stamps, default=None)
