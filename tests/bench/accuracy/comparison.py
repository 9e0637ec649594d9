"""The paper's comparison: its four baselines, its own method and the default, on the same maps and drives."""
import json
from statistics import mean

from figures import heading, row, verdicts
from outcomes import rms
from sites import HERE, KINDS, SimulatedSite, recorded_drives

SETTINGS = HERE / "settings.json"
BASELINES = {"descriptor": "Descriptor MAP", "ekf": "Gauss-Newton EKF*", "particles": "Particle filter*", "dtw": "DTW*"}
METHODS = {**BASELINES, "idf": "idf", "default": "Default", "default odometry": "Default*"}
COMPARED_RECORDINGS = ("aalto", "cea")
LEGEND = "RMS position error in m / time per frame in us, searches left out. * has odometry."


def compare_on(drives, settings):
    """Prints a row, and returns each method's error and time. One trial runs at a time, for the timing's sake."""
    figures = {}
    for method in METHODS:
        name, *aids = method.split()
        outcomes = [drive.using(*aids).trial(name, settings.get(name)) for drive in drives]
        figures[method] = rms(outcomes), mean(outcome.following_us for outcome in outcomes)
    show(drives[0].name, figures)
    return figures


def show(name, figures):
    row(name, *(f"{error_m:.3f} / {time_us:.1f}" for error_m, time_us in figures.values()))


def show_mean(name, rows):
    means = {method: [mean(figures[method][i] for figures in rows) for i in (0, 1)] for method in METHODS}
    show(f"**{name}**", means)
    return {method: error_m for method, (error_m, _) in means.items()}


def run(options, scratch):
    settings, claims = json.loads(SETTINGS.read_text()), {}
    count, duration_s = (1, 15) if options.quick else (3, 60)
    sites = [SimulatedSite(scratch, kind, options.seed) for kind in (("corridor",) if options.quick else KINDS)]
    heading(f"Simulated, {count} x {duration_s} s in each row. {LEGEND}", "Site", *METHODS.values())
    for name, disturbed in (("clean", False), ("disturbed", True)):
        rows = [compare_on(site.drives(count, duration_s, disturbed), settings["simulated"]) for site in sites]
        errors_m = show_mean(f"mean, {name}", rows)
        rival = min(BASELINES, key=errors_m.get)
        claims[f"on {name} drives the default, without odometry, beats every baseline: {errors_m['default']:.3f} m "
               f"against {errors_m[rival]:.3f} m for {rival}"] = errors_m["default"] < errors_m[rival]

    recorded = [] if options.quick else recorded_drives(scratch, options.recordings, COMPARED_RECORDINGS)
    if recorded:
        heading(f"Real fields; all odometry, and CEA's clock and heading, are synthetic. {LEGEND}", "Recording",
                *METHODS.values())
        show_mean("mean", [compare_on([drive], settings[drive.data_set]) for drive in recorded])
    else:
        print("\nNo real recordings were run; see docs/simulator.md for how to add them.")
    return verdicts(claims)
