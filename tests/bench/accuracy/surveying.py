"""What the number of sensors, the array's width and height, and the survey's lanes and poses do to the error."""
import re
from statistics import median

from figures import heading, row, tracking_share
from sites import ROOT, SimulatedSite, on_all_cores

KINDS = ("corridor", "warehouse")
AREA_M2 = 200
PAGE = ROOT / "docs/surveying.md"

# Each departs from the simulator's usual rig and survey in one option.
ARRAYS = {("Sensors", "--sensors"): (1, 2, 3, 4, 7, 12, 24),
          ("Width, m", "--width"): (0.05, 0.1, 0.25, 0.5, 0.8)}
SURVEYS = {("Height, m", "--height"): (0.1, 0.3, 0.6, 1.0),
           ("Lane spacing, m", "--lane-spacing"): (0.3, 0.55, 1.0, 1.5, 2.5),
           ("Error of the survey's poses, m", "--survey-error"): (0, 0.01, 0.03, 0.1)}


def figures_of(sites, count, duration_s, *options):
    """Medians, so that one drive that is lost for a while shows in the share of tracking alone."""
    cells = []
    for disturbed, methods in ((False, ["default"]), (True, ["default", "default+odometry"])):
        drives = [drive for site in sites for drive in site.drives(count, duration_s, disturbed, *options)]
        for method in methods:
            results = on_all_cores(lambda drive: drive.trial(method), drives)
            cells.append(f"{median(r['position_m']['rms'] for r in results):.3f} ({tracking_share(results):.0%})")
    return cells


def run(options, scratch):
    kinds, area_m2, count, duration_s = (KINDS[:1], 50, 1, 10) if options.quick else (KINDS, AREA_M2, 2, 40)

    def survey(*choices):
        return [SimulatedSite(scratch, kind, options.seed, "--area", area_m2, *choices) for kind in kinds]

    usual = survey()
    for (title, option), values in {**ARRAYS, **SURVEYS}.items():
        table = heading(f"Median RMS error in m (share of frames tracking) of {len(kinds) * count} simulated drives",
                        title, "Clean", "Disturbed", "Disturbed, with odometry")
        for value in values[:1] if options.quick else values:
            sites, choices = (usual, (option, value)) if (title, option) in ARRAYS else (survey(option, value), ())
            table += row(value, *figures_of(sites, count, duration_s, *choices))
        if options.write:
            PAGE.write_text(re.sub(rf"^\| {re.escape(title)} \|.*\n(\|.*\n)*", table, PAGE.read_text(), flags=re.M))
    return True
