"""A search for the settings under which some drives cost least."""
import functools
from statistics import mean

from sites import on_all_cores

LEAST_GAIN = 0.01  # Costs are logarithms, so this is a hundredth of the error.


class Descent:
    """`cost_of(drive, settings)` is asked once for each pair, so fits to sets of drives that overlap share the work."""

    def __init__(self, cost_of):
        self.cost_of = functools.cache(lambda drive, settings: cost_of(drive, dict(settings)))

    def cost(self, drives, settings):
        return mean(on_all_cores(lambda drive: self.cost_of(drive, tuple(settings.items())), drives))

    def fit(self, drives, settings, factors, names=None):
        """For each factor, scales every setting up and down alone. The changes that gained are then made, the best
        first, each as often as it still gains."""
        def scaled(name, step):
            return {**settings, name: float(f"{settings[name] * step:.2g}")}

        least = self.cost(drives, settings)
        for factor in factors:
            alone = sorted((self.cost(drives, scaled(name, step)), name, step)
                           for name in names or settings for step in (factor, 1 / factor))
            for _, name, step in [change for change in alone if change[0] < least - LEAST_GAIN]:
                while (cost := self.cost(drives, scaled(name, step))) < least - LEAST_GAIN:
                    settings, least = scaled(name, step), cost
        return settings
