"""Each part takes the site and the sizes, and yields (what, figure, limit, whether it holds) or a remark."""
import argparse
import itertools
import random
import statistics
import time

import mfl
from stage import RATE_HZ, Load, cpu_s, daemon, relay

ROUNDS = 3
MAX_ROBOTS = 1024
MAX_DELAY_S = 0.25  # The daemon's default.
HEAVY = {"estimator": "idf", "idf_samples": 16384}  # So much work per frame that the workers are the limit.


def at_most(what, figure, limit, unit=""):
    return what, f"{figure:.3g}{unit}", f"at most {limit:g}{unit}", figure <= limit


def at_least(what, figure, limit, unit=""):
    return what, f"{figure:.3g}{unit}", f"at least {limit:g}{unit}", figure >= limit


def delays(result):
    return ", ".join(f"{name} {1e3 * result[name + '_s']:.3f} ms" for name in ("median", "p99", "worst"))


def middle(results):
    return {key: statistics.median(result[key] for result in results) for key in results[0]}


def latency(site, sizes):
    """One robot at 100 Hz over ipc, in turns with a bare relay"""
    frames = round(sizes.seconds / 6 * RATE_HZ)
    ours, bare = [], []
    with daemon(site, 1) as mfld, relay() as (folder, _):
        mfld.settle()
        for turn in range(ROUNDS):
            options = {"rate": RATE_HZ, "frames": frames, "first": mfld.next_frame + turn * frames, "warm_up": 0.1}
            bare.append(Load(site, folder, **options).result())
            ours.append(mfld.load(**options).result())
    excess_s = middle(ours)["p99_s"] - middle(bare)["p99_s"]
    yield f"mfld:  {delays(middle(ours))} (the middle of {ROUNDS} turns of {frames} frames)"
    yield f"relay: {delays(middle(bare))}"
    yield at_most("median over the relay's", 1e3 * (middle(ours)["median_s"] - middle(bare)["median_s"]), 0.05, " ms")
    yield at_most("99th percentile over the relay's", 1e3 * excess_s, 0.25, " ms")
    yield at_most("frames with no answer", sum(turn["sent"] - turn["answered"] for turn in ours + bare), 0)


def fleet(site, sizes):
    """Many robots at 100 Hz, while one a second searches the whole map and all switch versions"""
    with daemon(site, 1) as mfld:
        mfld.settle()
        one_mib = mfld.memory_mib()
    chance, searches = random.Random(1), 0
    with daemon(site, sizes.robots) as mfld:
        mfld.settle()
        before_s = mfld.cpu_s()
        load = mfld.load(rate=RATE_HZ, seconds=sizes.seconds)
        for searches, _ in enumerate(load.ticks(1), 1):
            mfld.control.relocalize(robot=f"r{chance.randrange(sizes.robots)}")
            if searches == sizes.seconds // 2:
                for robot in range(sizes.robots):
                    mfld.control.use_map("site", 2, robot=f"r{robot}")
        result, status = load.result(), mfld.control.status()
        cores = (mfld.cpu_s() - before_s) / result["elapsed_s"]
        yield f"{sizes.robots} robots, {result['sent']} frames in {result['elapsed_s']:.1f} s, {searches} searches"
        yield f"{delays(result)}; the generator was at worst {1e3 * result['worst_lag_s']:.1f} ms behind"
        yield f"cores in use: mfld {cores:.2f}, the generator {result['cpu_s'] / result['elapsed_s']:.2f}"
        yield at_most("frames with no pose", result["sent"] - result["answered"], 0)
        yield at_most("99th percentile", 1e3 * result["p99_s"], 10, " ms")
        yield at_least("poses that are tracking", 100 * result["tracking"] / result["sent"], 99, " %")
        yield at_most("robots left on the old version", sum(robot["map_version"] != 2 for robot in status["robots"]), 0)
        yield at_most("maps in memory", status["daemon"]["maps_loaded"], 1)
        yield at_most("memory per robot", (mfld.memory_mib("VmHWM") - one_mib) / (sizes.robots - 1), 1, " MiB")


def capacity(site, sizes):
    """The fleet part with more robots each time, until it misses a limit"""
    held = 0
    for robots in range(sizes.robots, MAX_ROBOTS + 1, max(sizes.robots // 4, 1)):
        rows = list(fleet(site, argparse.Namespace(seconds=sizes.seconds, robots=robots)))
        yield from (row for row in rows if isinstance(row, str))
        missed = [f"{row[0]} {row[1]}" for row in rows if not isinstance(row, str) and not row[3]]
        if missed:
            yield "missed: " + "; ".join(missed)
            break
        held = robots
    yield at_least("robots held", held, sizes.robots)


def throughput(site, seconds, robots, workers, window=2, **tuning):
    with daemon(site, robots, workers, **tuning) as mfld:
        if not tuning:
            mfld.settle()
        result = mfld.load(window=window, seconds=seconds).result()
    return result["answered"] / result["elapsed_s"]


def workers(site, sizes):
    """Frames a second with one worker and with two"""
    cases = (("8 robots, idf with 262,144 samples", 1.7, {"robots": 8, **HEAVY, "idf_samples": 262144}),
             ("1 robot, idf with 65,536 samples", None, {"robots": 1, **HEAVY, "idf_samples": 65536}),
             ("32 robots, default estimator, where ZeroMQ and the generator share the cores", None,
              {"robots": 32, "window": 16}))
    for name, least, options in cases:
        turns = [[throughput(site, sizes.seconds / 30, workers=count, **options) for count in (1, 2)]
                 for _ in range(ROUNDS)]
        one, two = map(statistics.median, zip(*turns))
        yield f"{name}: {one:.0f} and {two:.0f}, or {two / one:.2f} times"
        if least:
            yield at_least("two workers over one", two / one, least, " times")


def overload(site, sizes):
    """Three times the frames that the daemon can take"""
    robots = 20
    capacity_hz = throughput(site, sizes.seconds / 30, robots, 2, window=1, **HEAVY)
    with daemon(site, robots, **HEAVY) as mfld:
        load = mfld.load(rate=3 * capacity_hz / robots, seconds=sizes.seconds / 3)
        memory_mib = [mfld.memory_mib() for _ in load.ticks(sizes.seconds / 60)]
        result, dropped = load.result(), mfld.total("dropped")
    yield f"{result['sent']} frames sent, {result['answered']} answered, {dropped} dropped; {delays(result)}"
    yield at_least("share dropped", dropped / result["sent"], 0.3)
    yield at_most("frames neither answered nor counted", abs(result["sent"] - result["answered"] - dropped), 0)
    yield at_most("robots whose newest frame got no pose", result["robots_left_waiting"], 0)
    yield at_least("poses of the worst served over the best", result["fewest_answers"] / result["most_answers"], 0.8)
    yield at_most("worst delay", result["worst_s"], 2 * MAX_DELAY_S, " s")
    yield at_most("memory gained in the second half", memory_mib[-1] - memory_mib[len(memory_mib) // 2], 1, " MiB")


def footprint(site, sizes):
    """One robot at 100 Hz, then with no frames"""
    with daemon(site, 1, workers=0) as mfld:
        mfld.settle()
        before_s = mfld.cpu_s()
        result = mfld.load(rate=RATE_HZ, seconds=sizes.seconds / 3).result()
        busy = (mfld.cpu_s() - before_s) / result["elapsed_s"]
        before_s = mfld.cpu_s()
        time.sleep(sizes.seconds / 6)
        idle = (mfld.cpu_s() - before_s) / (sizes.seconds / 6)
        yield at_most(f"peak resident memory on {site.area_m2} m2", mfld.memory_mib("VmHWM"), 24, " MiB")
    with relay() as (folder, pid):
        bare = Load(site, folder, rate=RATE_HZ, seconds=sizes.seconds / 6).result()
        yield f"a bare relay takes {100 * cpu_s(pid) / bare['elapsed_s']:.2f} % of a core"
    yield at_least("poses that are tracking", 100 * result["tracking"] / result["sent"], 90, " %")
    yield at_most("share of a core at 100 Hz", 100 * busy, 2, " %")
    yield at_most("share of a core with no frames", 100 * idle, 0.2, " %")


def disturb(mfld, turn):
    """What a daemon meets over months: clients that come and go, switches and searches."""
    robot = f"r{turn % mfld.robots}"
    with mfl.Control(f"ipc://{mfld.folder}/control") as control, mfl.Subscriber(f"ipc://{mfld.folder}/pose", robot):
        control.status()
        control.use_map("site", 1 + turn // mfld.robots % 2, robot=robot)
        if turn % 7 == 0:
            control.relocalize(robot=robot)


def come_to_rest(mfld):
    """Every robot tracks on one map, and so no search holds memory."""
    for robot in range(mfld.robots):
        mfld.control.use_map("site", 1, robot=f"r{robot}")
    for _ in range(20):
        mfld.settle()
        if all(robot["state"] == "tracking" for robot in mfld.control.status()["robots"]):
            break
    time.sleep(2)  # The daemon gives memory back once a second.


def soak(site, sizes):
    """Frames as fast as they are answered, amid switches, searches and passing clients; at rest after each tenth"""
    robots, turns, results, memory_mib, descriptors = 20, itertools.count(), [], [], []
    frames = sizes.frames // robots // 10
    with daemon(site, robots) as mfld:
        for _ in range(10):
            load = mfld.load(window=8, frames=frames)
            for _ in load.ticks(0.1):
                disturb(mfld, next(turns))
            results.append(load.result())
            mfld.next_frame += frames
            come_to_rest(mfld)
            memory_mib.append(mfld.memory_mib())
            descriptors.append(mfld.descriptors())
        peak_mib = mfld.memory_mib("VmHWM")
    sent, answered, elapsed_s = (sum(result[key] for result in results) for key in ("sent", "answered", "elapsed_s"))
    yield f"{answered} of {sent} frames in {elapsed_s:.0f} s, {next(turns)} clients; {peak_mib:.0f} MiB at the peak"
    yield "MiB after each tenth: " + " ".join(f"{figure:.1f}" for figure in memory_mib)
    yield "descriptors:          " + " ".join(map(str, descriptors))
    yield at_most("most memory gained after the first tenth", max(memory_mib) - memory_mib[0], 1, " MiB")
    yield at_most("descriptors gained", max(descriptors) - descriptors[0], 0)


USUAL = (latency, fleet, workers, overload, footprint)
ALL = (*USUAL, capacity, soak)
