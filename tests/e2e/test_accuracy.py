"""The quick, seeded parts of the accuracy benchmark."""
import argparse
import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

BENCH = Path(__file__).resolve().parents[1] / "bench/accuracy"
sys.path.append(str(BENCH))
import campaign  # noqa: E402
from outcomes import DEGRADED, TRACKING, rms  # noqa: E402


def bench(*args):
    """It exits with 1 if one of its claims falls short."""
    done = subprocess.run([sys.executable, BENCH / "run", *args], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("campaign")
    return campaign.drive_quickly(folder, argparse.Namespace(seed=101, quick=True, keep=folder))


def shortfalls(results):
    return [claim for claim, holds in campaign.claims(results).items() if not holds]


def test_a_quick_campaign_meets_every_claim(results):
    assert not shortfalls(results), "./run bench accuracy campaign --quick --keep FOLDER shows the drives at fault"


def scale_covariance(frames, factor):
    frames["sigmas"] /= factor


def scale_bound(frames, factor):
    frames["bound_m"] *= factor


def stray(frames, duration_s):
    spell = np.cumsum(frames["elapsed_s"]) < duration_s
    frames["state"][spell], frames["error_m"][spell], frames["level_m"][spell] = TRACKING, 0.6, 0.6


def doubt(frames, share):
    frames["state"][:int(share * len(frames))] = DEGRADED


@pytest.mark.parametrize("spoil, amount, claim", [
    (scale_covariance, 3, "covariance is not needlessly large"), (scale_covariance, 0.3, "covariance is not too small"),
    (scale_bound, 4, "bound is not needlessly large"), (scale_bound, 0.3, "past the bound"),
    (stray, 0.1, "of frames mislead"), (stray, 0.6, "no misleading spell"), (doubt, 0.2, "of the time")])
def test_the_campaign_fails_a_worse_estimator(results, spoil, amount, claim):
    spoiled = [(case, replace(outcome, frames=outcome.frames.copy())) for case, outcome in results]
    for _, outcome in spoiled:
        spoil(outcome.frames, amount)
    assert any(claim in shortfall for shortfall in shortfalls(spoiled))


def test_the_printed_command_replays_a_drive(results):
    case, outcome = next((case, outcome) for case, outcome in results
                         if case.drive.aids == ("odometry", "gyro") and not case.drive.cold)
    report = subprocess.check_output(case.drive.replay_command() + " --json", shell=True, text=True)
    assert json.loads(report)["position_m"]["rms"] == pytest.approx(rms([outcome]), rel=0.01)


def rows_of(text):
    """Each row of figures in some Markdown, as its name and the first number in each other cell."""
    cells = (line.strip("| ").split(" | ") for line in text.splitlines() if re.match(r"\| .*\| \d", line))
    return [(name, [float(cell.split()[0].rstrip("%")) for cell in rest]) for name, *rest in cells
            if all(cell[0].isdigit() for cell in rest)]


def test_every_baseline_follows_a_clean_drive_and_the_default_beats_them():
    errors_m = dict(rows_of(bench("comparison", "--quick")))["corridor, clean"]
    assert len(errors_m) == 7 and max(errors_m) < 0.2


@pytest.mark.opt_in
def test_the_advice_on_surveying_holds():
    """The benchmark checks each table's trend."""
    errors_m = dict(rows_of(bench("surveying", "--quick")))
    assert max(errors_m["7"]) < 0.06 and max(errors_m["odometry + IMU"]) < 0.15


@pytest.mark.opt_in
def test_a_tenth_of_the_campaign_on_other_sites():
    assert dict(rows_of(bench("campaign", "--km", "10", "--seed", "202")))["**all**"][0] >= 10


def test_the_tuner_mends_a_spoiled_parameter_for_other_sites_too():
    report = bench("tuning", "--quick", "--only", "covariance_inflation", "--factors", "100", "--start",
                   "covariance_inflation=300")
    before, after = map(float, re.search(r"a cost of (\S+), from (\S+)", report).groups()[::-1])
    assert after < before - 0.1, report
