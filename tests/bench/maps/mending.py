"""Maps that need no poses, correct those they get, and heal."""
import csv
import io
import itertools
import json
import re
import shutil
import subprocess

import numpy as np
from measuring import MFLCTL, MFLD, judge, measured, read_table, run
from scipy.spatial import cKDTree

SITES = [("warehouse", 300), ("corridor", 150), ("warehouse", 450), ("carpark", 300), ("warehouse", 200)]
# Lanes 3 m apart leave one pass along most aisles, so that every closure is of a long loop.
SURVEYS = [("--sensors", 7, "--imu", "full"), ("--sensors", 1, "--lane-spacing", 0.35, "--imu", "gyro"),
           ("--sensors", 7, "--lane-spacing", 3), ("--sensors", 3, "--width", 0.1, "--lane-spacing", 3),
           ("--sensors", 1, "--lane-spacing", 0.5), ("--sensors", 4, "--motion", "planar", "--imu", "gyro")]
NEAR_M, FALSE_M = 0.4, 1.0
FLEET = 5


def build_command(folder, *options):
    return MFLCTL, "map", "build", "site", "--db", folder / "maps.db", "--rig", folder / "rig.conf", *options, \
        folder / "survey.csv"


def wrongly_near(places, others):
    """The share of places that have a neighbour which the other trajectory puts far away."""
    pairs = cKDTree(places).query_pairs(NEAR_M, output_type="ndarray")
    far = np.linalg.norm(others[pairs[:, 0]] - others[pairs[:, 1]], axis=1) > FALSE_M
    return len(np.unique(pairs[far])) / len(places)


def shape_error(found, truth):
    """The found scale less 1, and the RMS error once aligned and scaled."""
    a, b = ((places[:, :2] - places[:, :2].mean(axis=0)) @ [1, 1j] for places in (found, truth))
    turn = np.vdot(a, b) / np.vdot(a, a)
    return 1 / abs(turn) - 1, np.sqrt(np.mean(abs(a * turn - b) ** 2))


def closures(scratch, options):
    print("| Seed | Site | Survey | Closures | Folded, % | Left open, % | Scale off, % | Error once scaled, m |\n"
          + "|---" * 8 + "|")
    false = 0
    kinds = zip(itertools.cycle(SITES), itertools.cycle(SURVEYS))
    for seed, ((site, area_m2), survey) in zip(range(options.seed, options.seed + options.count), kinds):
        folder = scratch / f"site{seed}"
        run(MFLCTL, "sim", folder, "--site", site, "--area", area_m2, "--seed", seed, "--unbroken", "--duration", 1,
            *survey)
        command = build_command(folder, "--no-poses", "--json", "--poses-out", folder / "used.tum")
        done = subprocess.run(command, capture_output=True, text=True)
        result = f"refused: {done.stderr.strip()} | | | |"
        if done.returncode == 0:
            used, true = (np.loadtxt(folder / name) for name in ("used.tum", "survey-true.tum"))
            found = used[::4, 1:4]
            truth = np.transpose([np.interp(used[::4, 0], true[:, 0], true[:, axis]) for axis in (1, 2, 3)])
            folded = wrongly_near(found, truth)
            false += folded > 0
            scale, error_m = shape_error(found, truth)
            result = (f"{json.loads(done.stdout)['report']['poses']['closures']} | {100 * folded:.1f} | "
                      f"{100 * wrongly_near(truth, found):.1f} | {100 * scale:+.2f} | {error_m:.3f}")
        print(f"| {seed} | {site}, {area_m2} m2 | {' '.join(map(str, survey))} | {result} |", flush=True)
        shutil.rmtree(folder)
    return judge("Active maps with a false closure", false, "", most=0)


def replay(folder, name, *options):
    """Which frames are tracking, and each one's error on the level."""
    truth = np.loadtxt(folder / f"{name}.tum")
    run(MFLD, "replay", "--db", folder.parent / "maps.db", "--map", "site", "--rig", folder / "rig.conf", *options,
        "--init=" + ",".join(map(str, truth[0, 1:])), folder / f"{name}.csv", "-o", folder / "poses.csv")
    poses = list(csv.DictReader((folder / "poses.csv").open()))
    found = np.array([[float(pose[axis] or "nan") for axis in "xy"] for pose in poses])
    return np.array([pose["state"] == "tracking" for pose in poses]), found - truth[:, 1:3]


def spoil(log):
    """One sensor reads 15 % high and off centre, and another has come loose and swings."""
    rows = read_table(log)
    rows[:, 4:7] = 1.15 * rows[:, 4:7] + [4, -3, 2]
    rows[:, 7:10] += 3 * np.sin(rows[:, :1] * [0.7, 1.1, 1.7])
    np.savetxt(log, rows, fmt="%.4f", delimiter=",", header=log.read_text().partition("\n")[0], comments="")


def sampled(db, version, places):
    path = db.with_name("places.csv")
    np.savetxt(path, places, delimiter=",", header="x,y,z", comments="")
    return read_table(io.StringIO(run(MFLCTL, "map", "sample", version, "--db", db, path)))[:, 3:6]


def unchanged_floor_shifts_m(db, first, last):
    """Around each check point that lies over a metre from any true change of 1 uT: the shift of the first map that
    best explains how the active one differs from it, beyond the true change and a constant."""
    before, after = (read_table(folder / "check-points.csv") for folder in (first, last))
    change = after[:, 3:] - before[:, 3:]
    quiet = cKDTree(before[np.linalg.norm(change, axis=1) > 1, :2]).query(before[:, :2])[0] > 1
    places = before[quiet, :3]
    excess = sampled(db, "site", places) - sampled(db, "site@1", places) - change[quiet]
    gradients = np.stack([(sampled(db, "site@1", places + step) - sampled(db, "site@1", places - step)) / 0.1
                          for step in 0.05 * np.eye(3)[:2]], axis=-1)
    return np.array([np.linalg.lstsq((gradients[near] - gradients[near].mean(axis=0)).reshape(-1, 2),
                                     (excess[near] - excess[near].mean(axis=0)).ravel(), rcond=None)[0]
                     for near in cKDTree(places).query_ball_point(places, 1.5) if len(near) >= 10])


def healing(scratch, options):
    site = ("--site", "warehouse", "--area", 300, "--seed", options.seed, "--imu", "gyro", "--rate", 20)
    first, aids = scratch / "round0", ("--odometry", "--imu")
    run(MFLCTL, "sim", first, *site, "--duration", 300)
    run(*build_command(first))
    shutil.move(first / "maps.db", scratch)
    print("| Round | Outcome | Changed, m2 | Tracking before, % | After, % | RMS error after, m |\n" + "|---" * 6 + "|")
    least, folder = 1, first
    for number in range(1, options.count + 1):
        folder, check = scratch / "fleet", scratch / "check"
        changed = (*site, "--no-survey", "--arrivals", number, "--duration", 300)
        run(MFLCTL, "sim", folder, *changed, "--runs", FLEET, "--route-seed", 100 * number, "--passing", 1)
        run(MFLCTL, "sim", check, *changed, "--route-seed", 100 * number + FLEET)
        spoil(folder / "run1.csv")
        before, _ = replay(check, "run1", *aids)
        report = json.loads(run(MFLCTL, "map", "heal", "site", "--db", scratch / "maps.db", "--rig", first / "rig.conf",
                                "--json", *sorted(folder.glob("run?.csv"))))["report"]
        after, errors = replay(check, "run1", *aids)
        least = min(least, after.mean())
        print(f"| {number} | {report['outcome']} | {report['changed_m2']:.0f} | {100 * before.mean():.1f} | "
              f"{100 * after.mean():.1f} | {np.sqrt(np.nanmean(np.sum(errors ** 2, axis=1))):.3f} |", flush=True)
    moved_m = np.sqrt(np.mean(np.sum(unchanged_floor_shifts_m(scratch / "maps.db", first, folder) ** 2, axis=1)))
    return all([judge("Least tracking after a round", 100 * least, "%", least=95),
                judge("RMS move of the unchanged floor", 100 * moved_m, "cm", most=2)])


def costs(scratch, options):
    """Processor time, which on two idle cores is at most twice the wall time."""
    usages = []
    for area_m2 in (options.area // 10, options.area):
        folder = scratch / f"site{area_m2}"
        run(MFLCTL, "sim", folder, "--area", area_m2, "--seed", options.seed, "--unbroken", "--imu", "full",
            "--duration", 1)
        usage = {flag: measured(*build_command(folder, *flag.split())) for flag in ("--no-poses", "", "--trust-poses")}
        drive_s = np.ptp(np.loadtxt(folder / "survey.tum")[:, 0])
        print(f"A simulated warehouse of {area_m2:,} m2, driven in {drive_s:.0f} s")
        for flag, used in usage.items():
            print(f"  map build {flag:14}{used.cpu_s:8.1f} s of processor time, {used.peak_mib:5.0f} MiB")
        holds = [judge("With no poses, over the time driven", 100 * usage["--no-poses"].cpu_s / drive_s, "%", most=10),
                 judge("Correcting poses, over trusting them", usage[""].cpu_s / usage["--trust-poses"].cpu_s, "times",
                       most=3)]
        if options.against:
            rig = folder / "rig.conf"
            rig.write_text(re.sub(r"\[imu\][^[]*", "", rig.read_text()))  # The first release knows no IMU.
            other = measured(options.against, *build_command(folder)[1:])
            holds.append(judge("Trusting them, over the other mflctl", usage["--trust-poses"].cpu_s / other.cpu_s,
                               "times", most=1.1))
        usages.append((usage["--no-poses"], all(holds)))
    (small, small_holds), (large, large_holds) = usages
    return all([small_holds, large_holds,
                judge("With no poses, time grows", large.cpu_s / small.cpu_s, "times", most=15),
                judge("Memory grows", large.peak_mib / small.peak_mib, "times", most=15),
                judge("Peak memory", large.peak_mib, "MiB", most=2048)])
