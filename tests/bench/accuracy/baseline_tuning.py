"""Searches for each baseline's best settings, and writes them to settings.json.

Simulated sites are tuned on other seeds than they are compared on. The recordings are too few for that, so there the
baselines are tuned on the very drives that they are judged by, which favours them.
"""
import json
import math

from comparison import BASELINES, COMPARED_RECORDINGS, SETTINGS
from descent import Descent
from outcomes import rms
from sites import KINDS, SimulatedSite, recorded_drives

SEED, AREA_M2 = 7001, 200
MOST_SEARCHES = 4  # Or else the settings that lose the robot would take nearly all the time.


def run(options, scratch):
    groups = {}
    for kind in KINDS:
        site = SimulatedSite(scratch, kind, SEED, "--area", AREA_M2)
        groups.setdefault("simulated", []).extend(site.drives(2, 40, False) + site.drives(1, 40, True))
    for drive in recorded_drives(scratch, options.recordings, COMPARED_RECORDINGS):
        groups.setdefault(drive.data_set, []).append(drive.using())

    stored = json.loads(SETTINGS.read_text())
    for method in options.only or BASELINES:
        # The logarithm keeps one lost drive from hiding how the others fare.
        descent = Descent(lambda drive, settings: math.log(rms([
            drive.trial(method, settings, "--searches", MOST_SEARCHES)])))
        for group, drives in groups.items():
            best = stored[group][method] = descent.fit(drives, stored[group][method], options.factors)
            print(f"{method} on {group}: {math.exp(descent.cost(drives, best)):.3f} m with {best}", flush=True)
            SETTINGS.write_text(json.dumps(stored, indent=2) + "\n")
    return True
