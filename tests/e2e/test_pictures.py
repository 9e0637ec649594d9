"""mflctl map render, on maps with a feature at a known place."""
import subprocess

import numpy as np
import pytest
from PIL import Image

from made_maps import bump, level, write_maps

TRACK = (0xe8, 0x43, 0x1f)


@pytest.fixture
def render(mflctl, tmp_path):
    def run(db, *options, **expected):
        mflctl("map", "render", "made", "--db", db, "-o", tmp_path / "out.png", "--width", 500, *options, **expected)
        return np.array(Image.open(tmp_path / "out.png").convert("RGB"), dtype=int)
    return run


def place_of(pixels, colour, tolerance=12):
    """The middle of the pixels of this colour, in metres on a map of 12 by 12 that fills the axes but for 0.5 m."""
    panel = (pixels == (0xf6, 0xf8, 0xfa)).all(-1)
    rows, columns = np.flatnonzero(panel.sum(1) > 12), np.flatnonzero(panel.sum(0) > 12)
    plan = pixels[rows[0]:rows[-1] + 1, columns[0]:columns[-1] + 1]
    down, across = np.nonzero(abs(plan - colour).max(-1) < tolerance)
    return [13 * across.mean() / plan.shape[1] - 0.5, 12.5 - 13 * down.mean() / plan.shape[0]] if len(down) else None


def featured(x, y, z):
    return (20 + bump(x, y, (3, 9), 6), bump(x, y, (9, 9), 6), -40 + bump(x, y, (9, 3), 6) - bump(x, y, (3, 3), 9),
            0.25 + bump(x, y, (6, 6), 0.3))


@pytest.mark.parametrize("layer, scale, top_colour, place", [
    ("strength", "40,51", (0xf8, 0xe9, 0x4c), (3, 3)),
    ("x", "16,24", (0x7d, 0x13, 0x28), (3, 9)),
    ("y", "-4,4", (0x7d, 0x13, 0x28), (9, 9)),
    ("z", "-44,-36", (0x7d, 0x13, 0x28), (9, 3)),
    ("uncertainty", "0,0.45", (0x25, 0x11, 0x4a), (6, 6)),
    ("change", "0,7.5", (0x25, 0x11, 0x4a), (3, 3)),
])
def test_each_layer_peaks_where_its_feature_is(render, tmp_path, layer, scale, top_colour, place):
    pixels = render(write_maps(tmp_path / "made.db", level, featured), "--layer", layer, f"--range={scale}")
    assert pixels.shape[1] == 500
    assert place_of(pixels, top_colour) == pytest.approx(place, abs=0.2)


def test_accuracy_is_poor_where_the_field_is_flat(render, tmp_path):
    def ripples(x, y, z):
        size = 5 * (np.hypot(x - 8, y - 4) > 2.5)
        return 20 + size * np.sin(2 * x), size * np.sin(2 * y), -40 + size * np.cos(2 * x + 2 * y), 0.25
    rig = tmp_path / "rig.conf"
    rig.write_text("[rig]\nmotion = planar\nunit = uT\n[sensor a]\nposition = 0 0.2 0.4\n"
                   "[sensor b]\nposition = 0 -0.2 0.4\n")
    pixels = render(write_maps(tmp_path / "made.db", ripples), "--rig", rig, "--range", "0,3")
    assert place_of(pixels, (0x25, 0x11, 0x4a)) == pytest.approx((8, 4), abs=0.2)


def test_a_storey_shows_its_own_field_and_tracks(mflctl, render, tmp_path):
    db = write_maps(tmp_path / "made.db", lambda x, y, z: (20, 0, -40 - bump(x, y, (3, 3 + 6 * (z > 2)), 9), 0.25),
                    floors_m=(0, 3))
    track = tmp_path / "upstairs.tum"
    track.write_text("".join(f"{step} {6 + step / 10} 5 3 0 0 0 1\n" for step in range(41)))
    lower, upper = (render(db, "--storey", storey, "--range", "40,51", "--track", track) for storey in (1, 2))
    assert place_of(lower, (0xf8, 0xe9, 0x4c)) == pytest.approx((3, 3), abs=0.2)
    assert place_of(upper, (0xf8, 0xe9, 0x4c)) == pytest.approx((3, 9), abs=0.2)
    assert place_of(lower, TRACK, 100) is None
    assert place_of(upper, TRACK, 100) == pytest.approx((8, 5), abs=0.2)
    assert "of 2" in mflctl("map", "render", "made", "--db", db, "-o", tmp_path / "any.png", "--width", 400).stderr


@pytest.mark.parametrize("options, status, words", [
    ("--layer heat", 2, "strength, x, y, z"),
    ("--layer accuracy", 2, "--rig"),
    ("--layer x --since made@1", 2, "--layer change"),
    ("--layer change", 1, "no earlier version"),
    ("--range 5,1", 2, "rising"),
    ("--width 100000", 2, "400 to 6000"),
    ("--storey 2", 1, "no storey 2"),
    ("--height 2", 1, "nothing is mapped"),
    ("--track absent.tum", 1, "absent.tum"),
])
def test_a_refusal_keeps_the_old_picture(mflctl, tmp_path, options, status, words):
    picture = tmp_path / "out.png"
    picture.write_text("old")
    db = write_maps(tmp_path / "made.db", level)
    assert words in mflctl("map", "render", "made", "--db", db, "-o", picture, *options.split(), status=status).stderr
    assert picture.read_text() == "old"


def test_the_daemon_links_no_drawing_library(mfld, mflctl):
    assert [b"libcairo" in subprocess.check_output(["ldd", program]) for program in (mfld, mflctl)] == [False, True]
