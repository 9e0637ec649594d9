"""Many kilometres of fresh driving with the default estimator: is it honest, and how often is it of use?"""
import itertools
import random
import shutil
from dataclasses import dataclass, replace

import numpy as np
from figures import heading, row, verdicts
from outcomes import distance_km, median_while_tracking, pooled, rms, share
from sites import KINDS, MIXES, Drive, SimulatedSite, name_of, on_all_cores

MOST_MISLED_SHARE = 1e-4
LONGEST_SPELL_S = 0.5
MOST_PAST_BOUND_SHARE = 1e-3
TRUE_MEDIAN_SIGMAS = 1.177  # Half of a Gaussian in two dimensions lies within this many standard deviations.
TRUE_MEDIAN_OF_BOUND = 0.317  # And within this share of the radius that holds 999 in 1,000.
MOST_WIDTH, LEAST_WIDTH = 2.5, 0.7  # Of the covariance's ellipse, over that of a true one.
MOST_BOUND_WIDTH = 4  # It also has to cover rival places and heavy tails.
LEAST_AVAILABILITY = 0.85
MOST_SPEED_ERROR_MPS = 0.05
MOST_HEADING_ERROR_DEG = 1.0

AREAS_M2 = {"warehouse": 300, "corridor": 200, "building": 260, "carpark": 350}
RIGS = {7: (0.5,), 1: (0.5,), 3: (0.1, 0.3)}  # The widths that so many sensors have.
SURVEYS = (("good", ()), ("wide lanes", ("--lane-spacing", 1.5)), ("good", ("--unbroken",)),
           ("poses off", ("--unbroken", "--survey-error", 0.07)))
SENSORS = ("--resolution", 0.15, "--drift", 1, "--motors", 0.3)
CONDITIONS = {"clean": (), "disturbed": ("--disturbed", "--slip"), "changed": ("--passing", 1, "--slip")}
M2_PER_ARRIVAL = 35  # Of heavy things that have come to stay on a changed site.
ALL_SITES = len(RIGS) * len(SURVEYS) * len(KINDS)
KM_PER_S = 0.00075
QUICK_SITES = (0, 4, 20, 9, 3)  # Each rig on a good survey, and the wide one on careless surveys too.
QUICK_AREA_M2, QUICK_DURATION_S = 90, 40


@dataclass
class Site:
    number: int
    sensors: int
    survey: str
    area_m2: int
    simulated: SimulatedSite


@dataclass
class Case:
    """A drive, and what the tables sort it by."""
    site: Site
    condition: str
    drive: Drive


def make_site(scratch, options, number):
    """Any 12 sites in a row pair every rig with every survey, and ALL_SITES pair those with every kind of site."""
    sensors, (survey, surveying) = list(RIGS)[number % len(RIGS)], SURVEYS[number % len(SURVEYS)]
    kind = KINDS[(number + number // len(SURVEYS)) % len(KINDS)]
    width_m = RIGS[sensors][number // len(RIGS) % len(RIGS[sensors])]
    motion = "planar" if number % 5 == 4 else "differential"
    area_m2 = QUICK_AREA_M2 if options.quick else AREAS_M2[kind]
    return Site(number, sensors, survey, area_m2,
                SimulatedSite(scratch, kind, 1000 * options.seed + number, "--area", area_m2, "--sensors", sensors,
                              "--width", width_m, "--motion", motion, *surveying))


def make_case(site, lap, duration_s):
    """Any 6 laps in a row have every mix of aids, and 18 pair each with every condition."""
    chance = random.Random(f"{site.number}.{lap}")
    aids = MIXES[(lap + site.number // len(RIGS)) % len(MIXES)]
    condition = list(CONDITIONS)[(lap + lap // len(MIXES) + site.number // len(SURVEYS)) % len(CONDITIONS)]
    arrivals = site.area_m2 // M2_PER_ARRIVAL * (condition == "changed")
    drive, = site.simulated.simulate(f"{site.number}.{lap}", 1, "--route-seed", lap, "--duration", duration_s,
                                     "--rate", chance.choice((50, 50, 100)), *SENSORS, *CONDITIONS[condition],
                                     "--arrivals", arrivals, "--imu", "gyro" if "gyro" in aids else "full")
    return Case(site, condition, replace(drive, aids=aids, cold=chance.random() < 0.25))


def follow(sites, laps, options):
    """Returns each case with its outcome."""
    def attempt(lap_and_site):
        case = make_case(lap_and_site[1], lap_and_site[0], QUICK_DURATION_S if options.quick else options.duration)
        outcome = case.drive.trial()
        if not options.keep:
            shutil.rmtree(case.drive.log.parent)
        return case, outcome
    return on_all_cores(attempt, itertools.product(laps, sites))


def drive_for(km, scratch, options):
    count = int(np.clip(km / (KM_PER_S * options.duration * len(MIXES)), len(RIGS), ALL_SITES))
    sites = on_all_cores(lambda number: make_site(scratch, options, number), range(count))
    results = []
    for lap in itertools.count():
        results += follow(sites, [lap], options)
        if distance_km(among(results)) >= km:
            return results


def drive_quickly(scratch, options):
    sites = on_all_cores(lambda number: make_site(scratch, options, number), QUICK_SITES)
    return follow(sites, range(len(MIXES)), options)


def among(results, wanted=lambda case: True):
    return [outcome for case, outcome in results if wanted(case)]


def width(outcomes):
    return TRUE_MEDIAN_SIGMAS / median_while_tracking(outcomes, lambda outcome: outcome["sigmas"])


def bound_width(outcomes):
    with np.errstate(divide="ignore", invalid="ignore"):
        return TRUE_MEDIAN_OF_BOUND / median_while_tracking(outcomes, lambda each: each.off_m / each["bound_m"])


def longest_spell_s(outcomes):
    return max(outcome.longest_spell_s for outcome in outcomes)


COLUMNS = {
    "km": lambda outcomes: f"{distance_km(outcomes):.2f}",
    "Tracking": lambda outcomes: f"{share(outcomes, 'tracking'):.1%}",
    "Misled": lambda outcomes: f"{share(outcomes, 'misled'):.4%}",
    "Longest spell, s": lambda outcomes: f"{longest_spell_s(outcomes):.2f}",
    "Past the bound": lambda outcomes: f"{share(outcomes, 'past_bound'):.3%}",
    "RMS error while tracking, m": lambda outcomes: f"{rms(outcomes, while_tracking=True):.3f}",
    "Median bound, m": lambda outcomes: f"{median_while_tracking(outcomes, lambda each: each['bound_m']):.2f}",
    "Covariance's width": lambda outcomes: f"{width(outcomes):.1f}",
}


def table(results, title, **keys):
    """A row for each combination of the keys, which are functions of a case."""
    groups = {}
    for case, outcome in results:
        groups.setdefault(tuple(key(case) for key in keys.values()), []).append(outcome)
    heading(title, *keys, *COLUMNS)
    for cells in sorted(groups):
        row(*cells, *(column(groups[cells]) for column in COLUMNS.values()))


def describe(case):
    return (f"{case.site.simulated.kind}, {case.site.sensors} sensors, survey {case.site.survey}, {case.condition}, "
            f"aids {name_of(case.drive.aids)}{', cold start' * case.drive.cold}")


def show_drives(results, title, keep):
    table(results, title, Drive=lambda case: case.drive.name, What=describe)
    print()
    for case, outcome in results if keep else ():
        wrong = outcome.misled if outcome.misled.any() else outcome.off_m > outcome["bound_m"]
        when = f", first wrong {outcome['elapsed_s'][:wrong.argmax() + 1].sum():.1f} s in" * bool(wrong.any())
        print(f"# {case.drive.name}{when}\n{case.drive.replay_command()}")


def show(results, keep):
    table(results, "By rig and aids", Sensors=lambda case: case.site.sensors,
          Aids=lambda case: name_of(case.drive.aids))
    table(results, "By survey and condition", Survey=lambda case: case.site.survey, Site=lambda case: case.condition)
    table(results, "In all", Start=lambda case: "no pose" if case.drive.cold else "known pose")
    row("**all**", *(column(among(results)) for column in COLUMNS.values()))
    faults = [(outcome.misled.sum(), outcome.past_bound.sum()) for _, outcome in results]
    worst = [results[i] for i in sorted(range(len(results)), key=faults.__getitem__)[::-1][:10] if any(faults[i])]
    if worst:
        show_drives(worst, "The least honest drives; --drive NAME --keep FOLDER gives the files of one", keep)


def honesty_claims(outcomes):
    misled, spell_s, past = share(outcomes, "misled"), longest_spell_s(outcomes), share(outcomes, "past_bound")
    return {f"under {MOST_MISLED_SHARE:.2%} of frames mislead: {misled:.4%} did": misled < MOST_MISLED_SHARE,
            f"no misleading spell is over {LONGEST_SPELL_S} s: {spell_s:.2f} s": spell_s <= LONGEST_SPELL_S,
            f"under {MOST_PAST_BOUND_SHARE:.1%} are past the bound: {past:.3%} were": past < MOST_PAST_BOUND_SHARE}


def width_claims(outcomes, who):
    """A wide enough covariance or bound would meet the claims of honesty with no merit."""
    ellipse, bound = width(outcomes), bound_width(outcomes)
    return {f"the covariance is not too small {who}: {ellipse:.2f} of a true one's width": ellipse >= LEAST_WIDTH,
            f"the covariance is not needlessly large {who}: {ellipse:.2f}": ellipse <= MOST_WIDTH,
            f"the bound is not needlessly large {who}: {bound:.2f}": bound <= MOST_BOUND_WIDTH}


def use_claims(results):
    """So would never tracking."""
    good = [(case, outcome) for case, outcome in results if case.site.survey == "good"]
    wide = among(good, lambda case: case.site.sensors == 7 and case.condition != "changed")
    aided = among(good, lambda case: len(case.drive.aids) == 2 and not case.drive.cold)
    clean = [(case, outcome) for case, outcome in good if case.site.sensors == 7 and case.condition == "clean"]
    speed_mps = rms(among(clean, lambda case: {"odometry", "imu"} & set(case.drive.aids)), "speed_mps", True)
    heading_deg, lost = rms(among(clean), "heading_deg", True), sum(outcome.ends_lost for outcome in wide)
    return {
        **{f"{who} tracks {LEAST_AVAILABILITY:.0%} of the time on a good survey: {share(group, 'tracking'):.1%}":
           share(group, "tracking") >= LEAST_AVAILABILITY
           for who, group in (("a wide array", wide), ("any rig with wheels and an IMU", aided))},
        f"no wide array ends lost there: {lost} of {len(wide)} did": lost == 0,
        f"its heading on clean drives is within {MOST_HEADING_ERROR_DEG} degrees: {heading_deg:.2f}":
        heading_deg <= MOST_HEADING_ERROR_DEG,
        f"its speed, with wheels or an IMU, is within {MOST_SPEED_ERROR_MPS} m/s: {speed_mps:.3f}":
        speed_mps <= MOST_SPEED_ERROR_MPS}


def claims(results):
    found = {**honesty_claims(among(results)), **use_claims(results)}
    for sensors in RIGS:
        found.update(width_claims(among(results, lambda case: case.site.sensors == sensors), f"with {sensors} sensors"))
    return found


def draw(outcomes, path):
    """A Stanford diagram: frames under the diagonal are past their bound."""
    from matplotlib import colors, pyplot  # The quick part does without it.
    edges_m, limit_m = np.geomspace(0.002, 30, 140), outcomes[0].alert_limit_m
    figure, panels = pyplot.subplots(1, 2, figsize=(10, 4.4), sharey=True, layout="constrained")
    for axes, tracking, title in zip(panels, (True, False), ("tracking", "in other states")):
        errors_m, bounds_m = (
            pooled(outcomes, lambda each: values_of(each)[(each.tracking == tracking) & np.isfinite(each["bound_m"])])
            .clip(edges_m[0], edges_m[-1]) for values_of in (lambda each: each.off_m, lambda each: each["bound_m"]))
        mesh = axes.hist2d(errors_m, bounds_m, edges_m, norm=colors.LogNorm(1, 1e5), rasterized=True)[3]
        axes.plot(edges_m, edges_m, "k", linewidth=0.8)
        axes.axhline(limit_m, color="tab:red", linewidth=0.8, label="alert limit")
        axes.axvline(limit_m, color="tab:red", linewidth=0.8)
        axes.set(xscale="log", yscale="log", xlabel="error, m", title=f"{len(errors_m):,} frames {title}")
    panels[0].set_ylabel("bound_m")
    panels[0].legend(loc="upper left")
    figure.colorbar(mesh, label="frames")
    figure.suptitle(f"Error against bound over {distance_km(outcomes):.0f} km of simulated driving")
    figure.savefig(path, dpi=90)


def run(options, scratch):
    if options.drive:
        number, lap = options.drive
        results = follow([make_site(scratch, options, number)], [lap], options)
        show_drives(results, "One drive", options.keep)
        return verdicts(honesty_claims(among(results)))
    results = drive_quickly(scratch, options) if options.quick else drive_for(options.km, scratch, options)
    show(results, options.keep)
    if options.picture:
        draw(among(results), options.picture)
    return verdicts(claims(results))
