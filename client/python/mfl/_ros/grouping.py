"""Makes frames of readings that come one by one, by their stamps and whatever the order of their arrival.

A frame is due at the earliest stamp not yet used, and uses up one reading of each sensor that has one before any
sensor repeats. So frames come at the rate of the fastest sensor. A sensor with another stamp is interpolated.
"""
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from .geometry import Vector, blend
from .graph import BACKLOG, JUMP_S

MAX_GAP_S = 0.15  # Across a longer one a sensor is missing. It leaves room for a sensor of 10 Hz.
PATIENCE_S = 0.15  # How long a frame waits for a reading, on the wall's clock.
SILENT_S = 0.5  # A sensor not heard for so long is not waited for.


class Frame(NamedTuple):
    t: float
    readings: list[Vector | None]


class Track:
    """One sensor's readings: stamp, field and time of arrival."""

    def __init__(self) -> None:
        self.unused: deque[tuple[float, Vector, float]] = deque(maxlen=BACKLOG)
        self.used: tuple[float, Vector, float] | None = None
        self.newest_s = self.heard_s = -math.inf

    def add(self, t: float, field: Vector, arrival_s: float) -> None:
        if t < self.newest_s - JUMP_S:
            self.unused.clear()
            self.used = None
        elif t <= self.newest_s:
            return
        self.unused.append((t, field, arrival_s))
        self.newest_s, self.heard_s = t, arrival_s

    def use(self, t: float, before_s: float) -> Vector | None:
        """The field at t, which no unused reading precedes."""
        if not self.unused:
            return None
        earlier, (later_s, field, _) = self.used, self.unused[0]
        if later_s < before_s:
            self.used = self.unused.popleft()
        if later_s == t:
            return field
        if not earlier or later_s - earlier[0] > MAX_GAP_S:
            return None
        return blend(earlier[1], field, (t - earlier[0]) / (later_s - earlier[0]))


class Grouper:
    def __init__(self, sensors: int) -> None:
        self.tracks = [Track() for _ in range(sensors)]
        self.strays: list[Track] = []  # On another clock than most, and so left out.
        self.last_s = -math.inf

    def frames(self, wall_s: float, clock_s: float) -> Iterator[Frame]:
        """Those that are ready. `clock_s` only settles a tie between sensors' clocks."""
        tracks = self._in_step([each for each in self.tracks if wall_s - each.heard_s < SILENT_S], clock_s)
        if tracks and max(each.newest_s for each in tracks) < self.last_s - JUMP_S:
            self.last_s = -math.inf
        for track in tracks:
            while track.unused and track.unused[0][0] <= self.last_s:
                track.used = track.unused.popleft()
        while heads := [each.unused[0] for each in tracks if each.unused]:
            stamps = [head[0] for head in heads]
            t = min(stamps)
            if stamps.count(t) == len(self.tracks):  # The usual case, made quick.
                self.last_s = t
                for track in tracks:
                    track.used = track.unused.popleft()
                yield Frame(t, [head[1] for head in heads])
                continue
            repeats_s = min([each.unused[1][0] for each in tracks if len(each.unused) > 1], default=math.inf)
            whole = len(heads) == len(tracks) and (repeats_s < math.inf or max(stamps) == t)
            if not whole and wall_s - heads[stamps.index(t)][2] < PATIENCE_S:
                return
            self.last_s = t
            yield Frame(t, [each.use(t, repeats_s) if each in tracks else None for each in self.tracks])

    def _in_step(self, live: list[Track], clock_s: float) -> list[Track]:
        stamps = [each.newest_s for each in live]
        if not live or max(stamps) - min(stamps) <= JUMP_S:
            self.strays = []
            return live
        usual_s = min(stamps, key=lambda t: (sum(abs(t - other) > JUMP_S for other in stamps), abs(t - clock_s)))
        self.strays = [each for each in live if abs(each.newest_s - usual_s) > JUMP_S]
        return [each for each in live if each not in self.strays]
