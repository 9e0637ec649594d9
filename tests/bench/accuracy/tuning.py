"""Fits the estimator's parameters on some simulated sites, and reports on others.

With recordings, it fits once more for each data set, on the sites and the other data sets, and reports on the one left
out. What it prints last is fitted on everything but the reporting sites, for maps/estimator/parameters.def.
"""
import math
import sys
from dataclasses import replace

import campaign
from descent import Descent
from figures import heading, row, verdicts
from outcomes import rms, share
from sites import MIXES, on_all_cores, recorded_drives

# What each share of frames costs, beside the logarithm of the error: misleading for one frame in a hundred is as bad
# as an error seven times the size.
WEIGHTS = {"misled": 200, "past_bound": 20, "tracking": -1}
SITES, DURATION_S = 12, 60  # Of each half. So many pair every rig with every survey.


def cost_of(drive, parameters):
    outcomes = [drive.trial("default", parameters)]
    cost = math.log(rms(outcomes)) + sum(weight * share(outcomes, flag) for flag, weight in WEIGHTS.items())
    return math.inf if math.isnan(cost) else cost


def simulated_drives(scratch, options, first_site):
    """Those of the campaign, each from a known pose."""
    count, laps, duration_s = (1, 2, 15) if options.quick else (SITES, len(MIXES) // 2, DURATION_S)
    sites = on_all_cores(lambda number: campaign.make_site(scratch, options, number),
                         range(first_site, first_site + count))
    return [replace(campaign.make_case(site, lap, duration_s).drive, cold=False)
            for site in sites for lap in range(laps)]


def report(name, drives, before, after):
    def cells(parameters):
        outcomes = on_all_cores(lambda drive: drive.trial("default", parameters), drives)
        return (f"{math.exp(sum(math.log(rms([each])) for each in outcomes) / len(outcomes)):.3f}",
                f"{share(outcomes, 'tracking'):.1%}", f"{share(outcomes, 'misled'):.3%}",
                f"{share(outcomes, 'past_bound'):.3%}")
    row(name, len(drives), *map(" / ".join, zip(cells(before), cells(after))))


def run(options, scratch):
    fitting, reporting = (simulated_drives(scratch, options, first) for first in (0, SITES))
    recorded = [] if options.quick else recorded_drives(scratch, options.recordings)
    shipped = fitting[0].trial().parameters
    if unknown := {*options.only, *dict(options.start)} - set(shipped):
        sys.exit(f"there is no parameter {', '.join(sorted(unknown))}; there are {', '.join(shipped)}")
    start, descent = {**shipped, **dict(options.start)}, Descent(cost_of)

    def fit(drives):
        return descent.fit(drives, start, options.factors, options.only)

    best = fit(fitting + recorded)
    heading("Before / after fitting. Errors are geometric means of each drive's RMS", "Drives", "Count", "Error, m",
            "Tracking", "Misled", "Past the bound")
    report("Sites that were fitted on", fitting, start, best)
    report("Other sites", reporting, start, best)
    for data_set in dict.fromkeys(drive.data_set for drive in recorded):
        report(f"{data_set}, left out", [drive for drive in recorded if drive.data_set == data_set], start,
               fit(fitting + [drive for drive in recorded if drive.data_set != data_set]))
    heading("Parameters that differ from the shipped ones", "Name", "Shipped", "Fitted")
    for name in best:
        if best[name] != shipped[name]:
            row(name, f"{shipped[name]:g}", f"{best[name]:g}")
    before, after = descent.cost(reporting, start), descent.cost(reporting, best)
    return verdicts({f"the fit does no harm on the other sites: a cost of {after:.3f}, from {before:.3f}":
                     after <= before})
