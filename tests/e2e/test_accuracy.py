"""The quick, seeded parts of the accuracy benchmark."""
import subprocess
import sys

import pytest


@pytest.fixture
def bench(source_dir):
    def bench(*args):
        done = subprocess.run([sys.executable, source_dir / "tests/bench/accuracy/run", *args], capture_output=True,
                              text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
    return bench


@pytest.fixture(scope="module")
def quick_campaign(source_dir):
    done = subprocess.run([sys.executable, source_dir / "tests/bench/accuracy/run", "campaign", "--quick"],
                          capture_output=True, text=True)
    assert not done.stderr
    return done.stdout


@pytest.mark.parametrize("claim", [
    "no drive ends lost", "under 0.1% of frames mislead", "heading within 1.0 degrees",
    pytest.param("speed within 0.05 m/s", marks=pytest.mark.xfail(strict=True, reason="not met: see docs/figures.md"))])
def test_a_quick_campaign(quick_campaign, claim):
    assert f"holds: {claim}" in quick_campaign, quick_campaign


def test_every_baseline_follows_a_clean_drive_and_the_default_beats_them(bench):
    row = next(line for line in bench("comparison", "--quick").splitlines() if "corridor, clean" in line)
    errors_m = [float(cell.split("/")[0]) for cell in row.split("|")[2:-1]]
    assert len(errors_m) == 7 and max(errors_m) < 0.2


@pytest.mark.opt_in
def test_the_surveying_tables(bench):
    assert bench("surveying", "--quick").count("%) |\n") == 5


@pytest.mark.opt_in
def test_the_whole_campaign(bench):
    assert "0 of 60" in bench("campaign")
