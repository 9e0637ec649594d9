"""mflctl eval, on runs whose errors are known."""
import numpy as np
import pytest
from PIL import Image

from made_maps import level, write_maps

HEADER = "t,state,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz,cov_xx,cov_xy,cov_yy\n"
TIMES = 1.7e9 + np.arange(1000) / 100


def attitude(yaw_deg):
    return 0, 0, np.sin(np.radians(yaw_deg) / 2), np.cos(np.radians(yaw_deg) / 2)


def true_x(t):
    return 1 + t - TIMES[0]


@pytest.fixture
def truth(tmp_path):
    """Along x at 1 m/s, backwards, at a tenth of the poses' rate."""
    path = tmp_path / "truth.tum"
    np.savetxt(path, [(t, true_x(t), 6, 0, *attitude(179)) for t in TIMES[0] + np.arange(101) / 10], fmt="%.6f")
    return path


def write_poses(path, errors_m, states=("tracking",) * len(TIMES), times=TIMES, sigma_m=0.1):
    """Also 2 degrees and 0.1 m/s off."""
    with path.open("w") as file:
        file.write(HEADER)
        for t, (dx, dy), state in zip(times, errors_m, states):
            cells = (true_x(t) + dx, 6 + dy, 0, *attitude(-179), 1, 0.1, 0, 0, 0, 0, sigma_m ** 2, 0, sigma_m ** 2)
            print(t, state, *([""] * len(cells) if state == "searching" else cells), sep=",", file=file)
    return path


def test_the_figures_agree_with_numpy(mflctl, truth, tmp_path):
    errors_m = np.random.default_rng(1).normal(0, 0.1, (len(TIMES), 2))
    sizes_m = np.linalg.norm(errors_m, axis=1)
    poses = write_poses(tmp_path / "poses.csv", errors_m)
    got = mflctl.json("eval", poses, truth)
    assert got["position_m"] == pytest.approx({
        "count": 1000, "rms": np.sqrt(np.mean(sizes_m ** 2)), "median": np.median(sizes_m),
        "p95": np.quantile(sizes_m, 0.95), "worst": sizes_m.max()}, abs=1e-5)
    assert got["heading_deg"]["rms"] == pytest.approx(2, abs=1e-3)
    assert got["velocity_mps"]["rms"] == pytest.approx(0.1, abs=1e-3)
    assert got["speed_mps"]["rms"] == pytest.approx(np.hypot(1, 0.1) - 1, abs=1e-4)
    assert got["in_ellipse_share"] == np.mean(sizes_m ** 2 / 0.01 < 5.991)
    assert f"{got['position_m']['rms']:.3f}" in mflctl("eval", poses, truth).stdout


@pytest.fixture
def troubled(tmp_path):
    """It finds itself after 1 s, is 2 m off from 5 to 7 s, and admits that after 0.2 s."""
    errors_m = [(0, 2 if 500 <= step < 700 else 0.03) for step in range(1000)]
    states = ["searching"] * 100 + ["tracking"] * 420 + ["lost"] * 180 + ["tracking"] * 300
    return write_poses(tmp_path / "poses.csv", errors_m, states)


def test_states_and_false_confidence_are_counted(mflctl, truth, troubled):
    got = mflctl.json("eval", troubled, truth)
    assert got["state_share"] == {"searching": 0.1, "tracking": 0.72, "degraded": 0, "lost": 0.18}
    assert (got["without_estimate"], got["misled_share"], got["tracking_position_m"]["count"]) == (100, 0.02, 720)
    assert (got["first_tracking_s"], got["first_tracking_m"]) == pytest.approx((1, 1), abs=1e-3)


def test_what_cannot_be_known_is_null(mflctl, truth, tmp_path):
    from_tum = mflctl.json("eval", truth, truth)
    assert (from_tum["position_m"]["rms"], from_tum["velocity_mps"]["rms"]) == (0, None)
    assert from_tum["in_ellipse_share"] is None
    never = write_poses(tmp_path / "poses.csv", [(0, 0)] * 9, ["searching"] * 9)
    assert mflctl.json("eval", never, truth, "--plot", tmp_path / "never.png")["position_m"]["rms"] is None


def test_clocks_that_do_not_overlap_are_both_named(mflctl, truth, tmp_path):
    poses = write_poses(tmp_path / "poses.csv", [(0, 0)] * 2, times=(3, 4))
    refusal = mflctl("eval", poses, truth, status=1).stderr
    assert "3.000 to 4.000" in refusal and "1700000000.000 to 1700000010.000" in refusal


def test_the_plot_shows_the_states_in_their_shares_over_the_map(mflctl, truth, troubled, tmp_path):
    def count(colour):
        return (np.array(Image.open(picture).convert("RGB")) == tuple(bytes.fromhex(colour))).all(-1).sum()
    picture = tmp_path / "run.png"
    mflctl("eval", troubled, truth, "--plot", picture, "--title", "Gang ü\udcff %s")
    assert count("9c1f3d") / count("36a37f") == pytest.approx(0.18 / 0.72, rel=0.15)
    assert count("b9d7ee") > 1000 and count("e8431f") > 500
    assert count("2690a3") < 100
    db = write_maps(tmp_path / "made.db", lambda x, y, z: (*level(x, y, z)[:3], 0))
    mflctl("eval", troubled, truth, "--plot", picture, "--db", db, "--map", "made")
    assert count("2690a3") > 100000


@pytest.mark.parametrize("wild_m", [1e15, -1e300])
def test_a_wild_pose_is_drawn_but_a_wild_truth_is_refused(mflctl, truth, tmp_path, wild_m):
    rows = np.loadtxt(truth)
    rows[50, 1] = wild_m
    np.savetxt(tmp_path / "wild.tum", rows)
    mflctl("eval", tmp_path / "wild.tum", truth, "--plot", tmp_path / "run.png")
    assert "far from" in mflctl("eval", truth, tmp_path / "wild.tum", "--plot", tmp_path / "run.png", status=1).stderr
