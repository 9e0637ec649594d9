import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Literal

import zmq

from ._access import Access
from ._dial import Deadline
from ._errors import Error, checked_name
from ._socket import Socket, unpack

MAX_BUS_BYTES = 65536


@dataclass(frozen=True, kw_only=True)
class Pose:
    """One pose, in the map frame. From `p` on, all is None while there is no estimate."""

    robot: str
    t: float  #: The frame's.
    seq: int  #: Rises by one per pose, so a gap shows a loss.
    state: Literal["searching", "tracking", "degraded", "lost"]  #: Only "tracking" is safe to drive on.
    resets: int  #: Counts jumps.
    reason: str | None = None
    map: str | None = None
    map_version: int | None = None
    p: tuple[float, float, float] | None = None
    q: tuple[float, float, float, float] | None = None
    vel: tuple[float, float, float] | None = None
    omega: tuple[float, float, float] | None = None
    cov: tuple[float, ...] | None = None  #: 6 by 6, row by row: x, y, z, roll, pitch, yaw.
    bound_m: float | None = None  #: The truth is this near, 999 times in 1,000. None where nothing can be said.

    @property
    def yaw(self) -> float | None:
        """The heading, anticlockwise from the map's x axis."""
        if self.q is None:
            return None
        x, y, z, w = self.q
        return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


POSE_KEYS = {field.name for field in fields(Pose)} - {"robot"}


def decode_pose(message: bytes) -> Pose:
    topic, _, payload = message.partition(b" ")
    known = {key: value for key, value in unpack(payload).items() if key in POSE_KEYS and value is not None}
    known.update((key, tuple(value)) for key, value in known.items() if isinstance(value, list))
    try:
        return Pose(robot=checked_name(topic.removeprefix(b"pose/").decode()), **known)
    except (TypeError, ValueError) as cause:
        raise Error("failed", f"a message is not a pose: {cause}") from cause


class Subscriber(Socket):
    """Receives the poses of one robot, or of all, from a daemon or a hub. Iterating yields them without end.

    The time-out limits connecting; with 0 that happens in the background. It then outlives outages and refusals.
    """

    def __init__(self, endpoint: str = "ipc:///run/mfld/pose", robot: str | None = None, *, access: Access = Access(),
                 timeout_s: float | None = 30) -> None:
        topic = "pose/" if robot is None else f"pose/{checked_name(robot)} "
        super().__init__(zmq.SUB, endpoint, MAX_BUS_BYTES)
        self._socket.subscribe(topic)
        self._dial = self._connect(access, timeout_s)

    def next(self, timeout_s: float | None = None) -> Pose:
        """The oldest pose not yet read."""
        return decode_pose(self._receive(timeout_s))

    def latest(self, timeout_s: float | None = None) -> Pose:
        """Skips to the newest that has arrived: for a control loop slower than the frames."""
        message = self._receive(timeout_s)
        with suppress(zmq.Again):
            while True:
                message = self._take()
        return decode_pose(message)

    def __iter__(self) -> Iterator[Pose]:
        while True:
            yield self.next()

    def _receive(self, timeout_s: float | None) -> bytes:
        if not self._dial.wait(zmq.POLLIN, Deadline(timeout_s)):
            trouble = self._dial.trouble()
            raise Error("timeout", f"no pose came from {self._endpoint} in time" + (f": {trouble}" if trouble else ""))
        return self._take()

    def _take(self) -> bytes:
        """The first part of a waiting message. Asking the frame for more is quicker than asking the socket."""
        first = part = self._socket.recv(zmq.DONTWAIT, copy=False)
        while part.more:
            part = self._socket.recv(copy=False)
        return first.bytes
