"""How a method fared on a drive, frame by frame, and on many drives taken together."""
import json
from dataclasses import dataclass

import numpy as np

SEARCHING, TRACKING, DEGRADED, LOST = range(4)
OTHER_STOREY_M = 1.5


@dataclass
class Outcome:
    """`frames` has the columns that trial.c writes. Errors up to `truth_m` may be the truth's own."""
    frames: np.ndarray
    parameters: dict  # As shipped.
    following_us: float = 0
    searching_us: float = 0
    alert_limit_m: float = 0.5
    truth_m: float = 0
    on_the_floor: bool = True

    @classmethod
    def parse(cls, output, **terms):
        line, _, rows = output.partition(b"\n")
        head = json.loads(line)
        return cls(np.frombuffer(rows, [(name, np.float32) for name in head.pop("columns")]), **head, **terms)

    def __getitem__(self, column):
        return self.frames[column]

    @property
    def off_m(self):
        """The error that the bound is about: for a ground rig that on the level, unless the storey is wrong."""
        level = self.on_the_floor & (self["error_m"] ** 2 - self["level_m"] ** 2 < OTHER_STOREY_M ** 2)
        return np.maximum(np.where(level, self["level_m"], self["error_m"]) - self.truth_m, 0)

    @property
    def tracking(self):
        return self["state"] == TRACKING

    @property
    def misled(self):
        return self.tracking & (self.off_m > self.alert_limit_m)

    @property
    def past_bound(self):
        """For each frame that has a bound, whatever its state. One that is tracking must have one."""
        return ~(self.off_m <= self["bound_m"])[np.isfinite(self["bound_m"]) | self.tracking]

    @property
    def longest_spell_s(self):
        """Of being misled."""
        clock_s = np.r_[0, np.cumsum(self["elapsed_s"], dtype=float)]
        edges = np.flatnonzero(np.diff(self.misled, prepend=False, append=False))
        return (clock_s[edges[1::2]] - clock_s[edges[::2]]).max(initial=0)

    @property
    def ends_lost(self):
        """By its own account, or in fact."""
        return self["state"][-1] in (LOST, SEARCHING) or self.off_m[-1] > self.alert_limit_m


def pooled(outcomes, values_of):
    return np.concatenate([np.empty(0, np.float32), *map(values_of, outcomes)])


def share(outcomes, flag):
    """Of frames that are `tracking`, `misled` or `past_bound`."""
    flags = pooled(outcomes, lambda outcome: getattr(outcome, flag))
    return flags.sum(dtype=float) / max(len(flags), 1)


def rms(outcomes, column="error_m", while_tracking=False):
    values = pooled(outcomes, lambda outcome: outcome[column][outcome.tracking if while_tracking else ...])
    values = values[~np.isnan(values)]
    return np.sqrt(np.mean(values ** 2, dtype=float)) if len(values) else np.nan


def median_while_tracking(outcomes, values_of):
    values = pooled(outcomes, lambda outcome: values_of(outcome)[outcome.tracking])
    return np.median(values) if len(values) else np.nan


def distance_km(outcomes):
    return sum(np.nansum(outcome["step_m"], dtype=float) for outcome in outcomes) / 1000
