"""Searches for each baseline's best settings, and writes them to settings.json.

Simulated sites are tuned on other seeds than they are compared on. The recordings are too few for that, so there the
baselines are tuned on the very drives that they are judged by, which favours them.
"""
import json
from statistics import geometric_mean

from comparison import BASELINES, SETTINGS
from sites import KINDS, SimulatedSite, on_all_cores, recorded_drives

SEED = 7001
FACTORS = (3, 1.7)
LEAST_GAIN = 0.01
MOST_SEARCHES = 12  # Or else the settings that lose the robot would take nearly all the time.


def descend(method, settings, drives):
    """Scales one setting at a time, up or down, for as long as the error falls. The geometric mean keeps one lost
    drive from hiding how the others fare."""
    def error_m(candidate):
        results = on_all_cores(lambda drive: drive.trial(method, candidate, "--searches", MOST_SEARCHES), drives)
        return geometric_mean(result["position_m"]["rms"] for result in results)

    least_m = error_m(settings)
    for factor in FACTORS:
        for name in settings:
            for step in (factor, 1 / factor):
                before = settings
                while True:
                    candidate = {**settings, name: float(f"{settings[name] * step:.2g}")}
                    found_m = error_m(candidate)
                    if found_m > (1 - LEAST_GAIN) * least_m:
                        break
                    settings, least_m = candidate, found_m
                if settings is not before:
                    break
    return settings, least_m


def run(options, scratch):
    groups = {}
    for kind in KINDS:
        site = SimulatedSite(scratch, kind, SEED)
        groups.setdefault("simulated", []).extend(site.drives(1, 40, False) + site.drives(1, 40, True))
    for drive in recorded_drives(scratch, options.recordings):
        groups.setdefault(drive.name.split()[0], []).append(drive)

    settings = json.loads(SETTINGS.read_text())
    for method in BASELINES:
        for group, drives in groups.items():
            settings[group][method], error_m = descend(method, settings[group][method], drives)
            print(f"{method} on {group}: {error_m:.3f} m with {settings[group][method]}", flush=True)
            SETTINGS.write_text(json.dumps(settings, indent=2) + "\n")
    return True
