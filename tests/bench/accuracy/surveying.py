"""What the number of sensors, the array's width and height, the survey's lanes and poses, and aids do to the error."""
import functools
import re
from statistics import median

from figures import heading, row, verdicts
from outcomes import rms, share
from sites import MIXES, ROOT, SimulatedSite, name_of, on_all_cores

KINDS = ("corridor", "warehouse")
AREA_M2 = 200
PAGE = ROOT / "docs/surveying.md"
ALL_AIDS = ("odometry", "imu")
DRIVES = {"Clean": (False, ()), "Disturbed": (True, ()), "Disturbed, with wheels and IMU": (True, ALL_AIDS)}

# Each departs from the simulator's usual rig and survey in one option. The page says that the first of the two values
# at the end is worse than the second.
ARRAYS = {"Sensors": ("--sensors", (1, 2, 3, 4, 7, 12), (1, 7)),
          "Width, m": ("--width", (0.1, 0.25, 0.5, 0.8), (0.1, 0.5))}
SURVEYS = {"Height, m": ("--height", (0.1, 0.3, 0.6, 1.0), (1.0, 0.3)),
           "Lane spacing, m": ("--lane-spacing", (0.3, 0.55, 1.0, 1.5), (1.5, 0.55)),
           "Error of the survey's poses, m": ("--survey-error", (0.01, 0.03, 0.1), (0.1, 0.01))}
USUAL = {"--sensors": 7, "--width": 0.5, "--height": 0.3, "--lane-spacing": 0.55, "--survey-error": 0.01}


class Study:
    def __init__(self, options, scratch):
        self.options, self.scratch = options, scratch
        self.kinds, self.area_m2, self.count, self.duration_s = (
            (KINDS[:1], 50, 1, 20) if options.quick else (KINDS, AREA_M2, 2, 40))

    @functools.cache
    def sites(self, *choices):
        return tuple(on_all_cores(lambda kind: SimulatedSite(self.scratch, kind, self.options.seed, "--area",
                                                             self.area_m2, *choices), self.kinds))

    @functools.cache
    def measure(self, sites, disturbed, aids, *choices):
        """The median, so that one drive that is lost for a while shows in the share of tracking alone."""
        drives = [drive.using(*aids) for site in sites
                  for drive in site.drives(self.count, self.duration_s, disturbed, "--imu", "full", *choices)]
        outcomes = on_all_cores(lambda drive: drive.trial(), drives)
        return median(rms([outcome]) for outcome in outcomes), share(outcomes, "tracking")

    def table(self, title, columns, rows):
        """Takes each row's name with its measures, and returns the errors in the first column."""
        text = heading(f"Median RMS error in m (share of frames tracking) of {len(self.kinds) * self.count} "
                       "simulated drives", title, *columns)
        errors_m = {}
        for name, measures in rows:
            text += row(name, *(f"{error_m:.3f} ({tracking:.0%})" for error_m, tracking in measures))
            errors_m[name] = measures[0][0]
        if self.options.write:
            PAGE.write_text(re.sub(rf"^\| {re.escape(title)} \|.*\n(\|.*\n)*", text, PAGE.read_text(), flags=re.M))
        return errors_m

    def vary(self, title, option, values):
        def rows():
            for value in values:
                change = () if value == USUAL[option] else (option, value)
                sites, choices = (self.sites(*change), ()) if title in SURVEYS else (self.sites(), change)
                yield value, [self.measure(sites, *drive, *choices) for drive in DRIVES.values()]
        return self.table(title, DRIVES, rows())

    def one_sensor(self, mixes):
        """The robot surveys with that sensor too."""
        low, high = (self.sites("--sensors", 1, "--height", height_m) for height_m in (0.3, 0.6))
        columns = {"0.3 m high": (low,), "0.6 m high": (high,),
                   "0.3 m high, with slip, magnets and moved steel": (low, "--slip", "--magnets", "--moved", 0.2)}
        return self.table("One sensor, and", columns, (
            (name_of(aids), [self.measure(sites, False, aids, *choices) for sites, *choices in columns.values()])
            for aids in mixes))


def run(options, scratch):
    study, claims = Study(options, scratch), {}

    def compare(title, errors_m, worse, better):
        claims[f"{title}: {better} is better than {worse}, at {errors_m[better]:.3f} m against {errors_m[worse]:.3f}"
               ] = errors_m[better] < errors_m[worse]

    errors_m = study.one_sensor(((), ALL_AIDS) if options.quick else sorted(MIXES, key=len))
    compare("One sensor's aids", errors_m, name_of(()), name_of(ALL_AIDS))
    for title, (option, values, pair) in {**ARRAYS, **SURVEYS}.items():
        compare(title, study.vary(title, option, pair if options.quick else values), *pair)
    return verdicts(claims)
