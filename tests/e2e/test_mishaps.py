"""What goes wrong on real robots, put to a live daemon: it must not mislead, must name the cause, and must recover."""
import csv
import re
import time

import numpy as np
import pytest
from daemon import Source, wait_until
from test_serial import Cable, binary, text
from trips import LONGEST_SPELL_S, RATE_HZ, Answers, Hall, Rider, ride_together

AIDS = {"no aids": (), "wheels": ("odometry",), "IMU": ("gyro", "accel"), "all aids": ("odometry", "gyro", "accel")}
CLOCK_WORDS = "clock|stamp"
CRUISE_S = 9  # From then on, the route runs along y = 0 for 15 m.
PAUSE_S = 53.9  # It stands still then.
SEARCHING_PACE = 2


@pytest.fixture(scope="module")
def hall(mflctl, tmp_path_factory):
    return Hall(mflctl, tmp_path_factory.mktemp("hall"))


@pytest.fixture
def rider_for(serve, hall):
    return lambda trip, db=hall.db: Rider(serve({"r1": {"rig": trip.rig}}, db))


def named(forms):
    """Parametrizes over the values of a dict, as `form`."""
    return pytest.mark.parametrize("form", forms.values(), ids=forms)


def on_rigs(*rigs, opt_in=()):
    """Each is a number of sensors and a key of AIDS."""
    return pytest.mark.parametrize("sensors, aids", [
        pytest.param(sensors, AIDS[aids], id=f"{sensors}, {aids}", marks=marks)
        for group, marks in ((rigs, ()), (opt_in, pytest.mark.opt_in)) for sensors, aids in group])


def healths(rider):
    return {name: report["health"] for name, report in rider.status()["inputs"].items()}


def assert_found(rider, trip):
    """And is kept for three seconds, before the trip ends."""
    misled_s = 0
    for first_s in range(0, len(trip) // RATE_HZ - 2, 3):
        answers = rider.ride(trip.between(first_s, first_s + 3), SEARCHING_PACE)
        misled_s += answers.misled_s
        assert misled_s <= LONGEST_SPELL_S, rider.name
        if answers.good.all():
            return
    pytest.fail(f"{rider.name} was not found: {rider.status()['advice']}")


@on_rigs((7, "no aids"), (7, "all aids"), (1, "IMU"), (1, "all aids"))
def test_a_healthy_robot_raises_no_alarm(hall, rider_for, sensors, aids):
    trip = hall.trip(sensors, "--resolution", 0.15, "--drift", 1).using(*aids)
    rider = rider_for(trip)
    answers = rider.start(trip)
    assert answers.good.mean() > 0.9 and answers.misled_s == 0
    assert not re.search(f"{CLOCK_WORDS}|odom|gyro|accel|frozen", rider.said())
    assert list(healths(rider).values()).count("ok") == 1 + len(aids)


# Clocks. Each form makes stamps from the time since the trip began.

BAD_CLOCKS = {
    "never_set": lambda t: 0 * t,
    "stops": lambda t: 1000 + np.minimum(t, 1),
    "runs_backwards": lambda t: 1001 - abs(t - 1),
    "epoch_in_a_float32": lambda t: np.float32(1.7e9 + t).astype(float),
    "whole_seconds": lambda t: np.floor(1000 + t),
    "wraps_five_times_a_second": lambda t: t % 0.2,
    "garbage": lambda t: np.random.default_rng(2).uniform(0, 1e6, len(t)),
    "crawls": lambda t: 1000 + np.minimum(t, 1) + t / 1e5,
}
UNITS = {"millisecond": 1e3, "microsecond": 1e6, "nanosecond": 1e9}


def restamped(trip, form):
    return trip.but(stamps=form(trip.clock_s - trip.clock_s[0]))


def cruise(hall, duration_s=4):
    return hall.trip().using().between(CRUISE_S, CRUISE_S + duration_s)


def fleet(serve, hall, trips):
    """Returns each name's rider and answers."""
    daemon = serve({name: {"rig": trip.rig} for name, trip in trips.items()}, hall.db)
    source = Source(daemon)
    riders = [Rider(daemon, name, source) for name in trips]
    return dict(zip(trips, zip(riders, ride_together(list(zip(riders, trips.values()))))))


def speed_ratio(answers):
    """To the true speed, while tracking. A robot that is not tracking gives no wrong speed."""
    return np.median(np.linalg.norm(answers.velocities, axis=1)[answers.tracking] /
                     answers.trip.speed_mps[answers.tracking]) if answers.tracking.any() else 1


def test_a_bad_clock_on_the_bus_is_named_and_outlived(serve, hall):
    rides = fleet(serve, hall, {name: restamped(cruise(hall), form) for name, form in BAD_CLOCKS.items()})
    assert not {name: answers.misled_s for name, (_, answers) in rides.items() if answers.misled_s > LONGEST_SPELL_S}
    assert not [name for name, (rider, _) in rides.items() if not re.search(CLOCK_WORDS, rider.said())]
    for name, (rider, _) in rides.items():
        assert_found(rider, hall.trip().using().between(CRUISE_S + 4, 50))
        assert healths(rider)["clock"] == "ok", name


def test_stamps_in_another_unit_are_named_and_give_no_wrong_speed(serve, hall):
    trip = cruise(hall)
    trips = {f"{unit}.{since}": trip.but(stamps=(trip.clock_s + origin_s) * per_s)
             for unit, per_s in UNITS.items() for since, origin_s in (("boot", 0), ("1970", 1.7e9))}
    slow = hall.trip().using("odometry").between(CRUISE_S, CRUISE_S + 4)
    trips["millisecond.with_wheels"] = slow.but(stamps=slow.stamps * 1e3, aid_stamps=slow.stamps * 1e3)
    for name, (rider, answers) in fleet(serve, hall, trips).items():
        assert name.split(".")[0] in rider.said(), name
        assert speed_ratio(answers) == pytest.approx(1, abs=0.15) and answers.misled_s <= LONGEST_SPELL_S, name


# The board's framing, the name of its clock's column, what it sends there, and the words that name the fault.
BOARDS = {
    "never_set": (binary, None, lambda t: 0 * t, CLOCK_WORDS),
    "stops": (binary, None, lambda t: 1e6 * np.minimum(t, 1), CLOCK_WORDS),
    "counts_down": (binary, None, lambda t: 1e6 * (9 - t), CLOCK_WORDS),
    "text_stops": (text, "t_ms", lambda t: 1e3 * np.minimum(t, 1), CLOCK_WORDS),
    "millis_for_micros": (binary, None, lambda t: 1e3 * t, "millisecond"),
    "micros_for_millis": (text, "t_ms", lambda t: 1e6 * t, "microsecond"),
    "millis_for_seconds": (text, "t", lambda t: 1e3 * t, "millisecond"),
}


@pytest.fixture
def cables(tmp_path):
    cables = {name: Cable(tmp_path / name) for name in BOARDS}
    for cable in cables.values():
        cable.plug()
    yield cables
    for cable in cables.values():
        cable.pull()


def test_a_bad_clock_on_a_serial_line_is_named_and_misleads_nobody(serve, hall, cables):
    trip = cruise(hall, 5)
    daemon = serve({name: {"rig": trip.rig, "input": f"serial:{cables[name].link}", "serial_framing": encode.__name__,
                           "serial_columns": column and f"{column} m0 m1 m2 m3 m4 m5 m6"}
                    for name, (encode, column, *_) in BOARDS.items()}, hall.db)
    source = Source(daemon)
    riders = {name: Rider(daemon, name, source) for name in BOARDS}
    for name, rider in riders.items():
        wait_until(lambda: rider.status()["input"]["serial"]["open"], "the port to open")
        rider.ask("set_pose", **trip.pose())
        cables[name].write(b"\n")
    began_s = time.monotonic()
    for frame, t in enumerate(trip.clock_s - trip.clock_s[0]):
        time.sleep(max(0, began_s + t - time.monotonic()))
        for name, (encode, _, clock, _) in BOARDS.items():
            cables[name].write(encode(frame, round(clock(t)), trip.readings[frame]))
    for name, rider in riders.items():
        answers = Answers(trip, rider.poses(len(trip)))
        assert answers.misled_s <= LONGEST_SPELL_S and speed_ratio(answers) == pytest.approx(1, abs=0.15), name
        assert re.search(BOARDS[name][3], rider.said()), name


@pytest.fixture
def replay(mfld, hall, tmp_path):
    """Returns what it said, and its answers unless it refused the log."""
    def replay(trip):
        done = mfld("replay", "--db", hall.db, "--map", "site", "--rig", trip.rig,
                    "--init=" + ",".join(map(str, trip.truth[0])), trip.write_log(tmp_path / "log.csv"), status=None)

        def cells(row, *names):
            return [float(row[name]) for name in names] if row["x"] else None
        poses = [{"state": row["state"], "p": cells(row, *"xyz"), "q": cells(row, "qx", "qy", "qz", "qw"),
                  "vel": cells(row, "vx", "vy", "vz")} for row in csv.DictReader(done.stdout.splitlines())]
        return done.stderr.replace(str(tmp_path), ""), None if done.returncode else Answers(trip, poses)
    return replay


@named(BAD_CLOCKS)
def test_a_bad_clock_in_a_log_is_named_and_misleads_nobody(hall, replay, form):
    said, answers = replay(restamped(cruise(hall, 10), form))
    assert re.search(f"{CLOCK_WORDS}|time", said)
    assert answers is None or answers.misled_s <= LONGEST_SPELL_S


@pytest.mark.parametrize("unit", UNITS)
def test_a_log_in_another_unit_is_read_rightly_or_the_unit_is_named(hall, replay, unit):
    trip = cruise(hall, 10)
    said, answers = replay(trip.but(stamps=trip.stamps * UNITS[unit]))
    if answers is None:
        assert re.search(f"{unit}|t_ms, t_us or t_ns", said)
    else:
        assert (unit in said or answers.good.mean() > 0.9) and speed_ratio(answers) == pytest.approx(1, abs=0.1)


# Frozen sensors.

@pytest.mark.parametrize("step_ut", [0.01, 0.15, 0.3])
@on_rigs((7, "no aids"), (1, "all aids"), opt_in=[(7, "all aids"), (3, "wheels"), (1, "IMU")])
def test_all_sensors_freeze_and_thaw(hall, rider_for, sensors, aids, step_ut):
    trip = hall.trip(sensors).using(*aids)
    trip = trip.but(readings=np.round(trip.readings / step_ut) * step_ut)
    rider, before, frozen = rider_for(trip), trip.between(0, 12), trip.between(12, 15)
    assert rider.start(before).good[-1]
    answers = rider.ride(frozen.but(readings=before.readings[[-1] * len(frozen)]))
    assert answers.seconds(answers.tracking) <= LONGEST_SPELL_S + 1e-6
    assert {sensor["health"] for sensor in rider.status()["sensors"]} == {"frozen"} and "frozen" in rider.said()
    assert_found(rider, trip.between(15, 70))


@pytest.mark.parametrize("step_ut", [0.15, 0.6])
@on_rigs((7, "no aids"), opt_in=[(7, "wheels"), (1, "all aids")])
def test_a_quiet_coarse_sensor_at_rest_is_left_alone(hall, rider_for, sensors, aids, step_ut):
    trip = hall.trip(sensors, "--noise", 0.01).using(*aids)
    before, after = trip.between(0, PAUSE_S), trip.between(PAUSE_S, 62)
    rest = after.parked(20, noise_ut=0).after(before)
    rider = rider_for(trip)
    rider.ask("set_pose", **trip.pose())
    for part in (before, rest, after.after(rest)):
        answers = rider.ride(part.but(readings=np.round(part.readings / step_ut) * step_ut))
        assert answers.good.mean() > 0.85
    assert "frozen" not in rider.said()


# Wrong hints, and the biases that would explain them.

WRONG_HINTS = {
    "facing backwards": lambda trip: trip.pose(turn_deg=180),
    "a quarter turn": lambda trip: trip.pose(turn_deg=-90),
    "a few metres on": lambda trip: {**trip.pose(), "p": trip.pose(round(4.5 * RATE_HZ))["p"]},
    "another aisle": lambda trip: trip.pose(15 * RATE_HZ),
}


def with_biases(trip, size_ut):
    directions = np.random.default_rng(3).normal(size=trip.readings.shape[1:])
    return trip.but(readings=trip.readings + size_ut * directions / np.linalg.norm(directions, axis=1)[:, None])


def largest_bias_ut(rider):
    return max(np.linalg.norm(sensor["bias_ut"]) for sensor in rider.status()["sensors"])


@named(WRONG_HINTS)
@on_rigs((7, "no aids"), (7, "all aids"), (3, "wheels"))
def test_a_wrong_hint_at_rest_is_doubted_and_a_right_one_believed(hall, rider_for, sensors, aids, form):
    trip = hall.trip(sensors).using(*aids)
    rider, parked = rider_for(trip), trip.parked(22)
    rider.ask("set_pose", **form(trip))
    answers = rider.ride(parked.between(0, 20))
    assert answers.misled_s == 0
    assert any(pose["state"] == "degraded" and pose["reason"] != "good_fit" for pose in answers.poses)
    assert answers.good[-1] or rider.status()["advice"]
    assert rider.start(parked.between(20, 22)).good[RATE_HZ:].all()


@pytest.mark.parametrize("turn_deg", [180, 90])
def test_one_sensor_doubts_a_wrong_heading_at_rest(hall, rider_for, turn_deg):
    trip = hall.trip(1).using(*AIDS["all aids"])
    rider = rider_for(trip)
    rider.ask("set_pose", **trip.pose(turn_deg=turn_deg))
    assert rider.ride(trip.parked(20)).misled_s == 0


@pytest.mark.parametrize("size_ut", [8, 30])
@on_rigs((7, "no aids"), (7, "all aids"))
def test_a_robot_with_large_biases_confirms_a_hint_by_driving(hall, rider_for, sensors, aids, size_ut):
    trip = with_biases(hall.trip(sensors).using(*aids), size_ut)
    rider = rider_for(trip)
    assert not rider.start(trip.parked(5)).tracking.any() and largest_bias_ut(rider) < 3
    answers = rider.ride(trip.between(0, 35))
    assert answers.misled_s == 0 and answers.good[20 * RATE_HZ:].mean() > 0.9
    assert largest_bias_ut(rider) == pytest.approx(size_ut, abs=3)


@pytest.mark.parametrize("steps", ["nothing", "relocalize", "restart", "relocalize restart"])
@pytest.mark.parametrize("hint", ["facing backwards", "another aisle"])
def test_a_wrong_hint_leaves_no_biases_behind(hall, rider_for, hint, steps):
    trip = hall.trip().using()
    rider = rider_for(trip)
    rider.ask("set_pose", **WRONG_HINTS[hint](trip))
    rider.ride(trip.parked(20))
    if "relocalize" in steps:
        rider.ask("relocalize")
    if "restart" in steps:
        rider.restart()
    assert largest_bias_ut(rider) < 3
    assert_found(rider, trip)


@pytest.mark.parametrize("step", ["restart", pytest.param("relocalize", marks=pytest.mark.opt_in)])
def test_a_search_in_vain_lets_go_of_biases_that_were_once_true(hall, rider_for, step):
    """As when a magnetised bracket has been taken off."""
    trip = hall.trip().using("odometry")
    rider, before = rider_for(trip), with_biases(trip, 20).between(0, PAUSE_S)
    assert rider.start(before).good[-1] and largest_bias_ut(rider) > 15
    rider.restart() if step == "restart" else rider.ask(step)
    assert_found(rider, trip.after(before))
    assert largest_bias_ut(rider) < 3


# The edge of the map.

def in_gap(places, margin_m):
    """Eight metres of the aisle along y = 0."""
    return (abs(places[:, 0] - 11) < 4 - margin_m) & (places[:, 1] < 3)


@pytest.fixture(scope="module")
def map_with_a_gap(hall):
    return hall.db_without(lambda places: in_gap(places, 0), "gap")


@on_rigs((7, "no aids"), (1, "all aids"), opt_in=[(7, "wheels"), (7, "all aids"), (3, "IMU"), (1, "no aids")])
def test_a_robot_leaves_the_map_and_comes_back(hall, rider_for, map_with_a_gap, sensors, aids):
    trip = hall.trip(sensors).using(*aids)
    answers = rider_for(trip, map_with_a_gap).start(trip, searching_pace=SEARCHING_PACE)
    assert answers.misled_s <= LONGEST_SPELL_S
    assert not answers.tracking[in_gap(trip.truth, 2)].any() and answers.good[-10 * RATE_HZ:].any()
    if not aids:
        assert {"degraded", "lost"} <= set(answers.states)


@pytest.fixture(scope="module")
def map_of_one_end(hall):
    return hall.db_without(lambda places: places[:, 0] > 5, "end")


@on_rigs((7, "no aids"), opt_in=[(7, "wheels"), (3, "no aids"), (1, "no aids"), (1, "all aids")])
def test_a_robot_that_stays_off_the_map_is_not_found_on_it(hall, rider_for, map_of_one_end, sensors, aids):
    trip = hall.trip(sensors).using(*aids).between(0, 55)
    rider = rider_for(trip, map_of_one_end)
    answers = rider.start(trip, searching_pace=20)
    assert answers.misled_s <= LONGEST_SPELL_S and not answers.tracking[trip.truth[:, 0] > 7].any()
    assert answers.states[-1] != "degraded" or answers.poses[-1]["reason"] == "off_map"


# Odometry and IMUs that are wired wrongly. Each form is the input's name and its spoiled arrays.

BAD_AIDS = {
    "turn rate in degrees": ("odometry", lambda trip: {"odometry": trip.odometry * [1, 57.3]}),
    "speed in mm/s": ("odometry", lambda trip: {"odometry": trip.odometry * [1000, 1]}),
    "speed in km/h": ("odometry", lambda trip: {"odometry": trip.odometry * [3.6, 1]}),
    "speed backwards": ("odometry", lambda trip: {"odometry": trip.odometry * [-1, 1]}),
    "turn rate clockwise": ("odometry", lambda trip: {"odometry": trip.odometry * [1, -1]}),
    "speed and turn rate swapped": ("odometry", lambda trip: {"odometry": trip.odometry[:, ::-1]}),
    "encoders unplugged": ("odometry", lambda trip: {"odometry": 0 * trip.odometry}),
    "wheels on another clock": ("odometry", lambda trip: {"aid_stamps": trip.aid_stamps + 1.7e9}),
    "wheels stamped 5 s early": ("odometry", lambda trip: {"aid_stamps": trip.aid_stamps - 5}),
    "wheels stamped in ms": ("odometry", lambda trip: {"aid_stamps": trip.aid_stamps * 1000}),
    "gyroscope in degrees": ("gyroscope", lambda trip: {"gyro": trip.gyro * 57.3}),
    "gyroscope upside down": ("gyroscope", lambda trip: {"gyro": trip.gyro * [1, -1, -1]}),
    "gyroscope on its side": ("gyroscope", lambda trip: {"gyro": trip.gyro[:, [2, 0, 1]]}),
    "IMU on another clock": ("gyroscope", lambda trip: {"aid_stamps": trip.aid_stamps - 900}),
    "accelerometer in g": ("accelerometer", lambda trip: {"accel": trip.accel / 9.81}),
    "accelerometer negated": ("accelerometer", lambda trip: {"accel": -trip.accel}),
    "accelerometer on its side": ("accelerometer", lambda trip: {"accel": trip.accel[:, [2, 0, 1]]}),
}
TURNS_S = 30  # The route has gone round two corners by then, and has more ahead.


@named(BAD_AIDS)
def test_a_wrong_aid_is_set_aside_named_and_taken_back(hall, rider_for, form):
    name, spoil = form
    trip = hall.trip().using(*AIDS["wheels" if name == "odometry" else "IMU"])
    rider, first = rider_for(trip), trip.between(0, TURNS_S)
    answers = rider.start(first.but(**spoil(first)))
    report = rider.status()["inputs"][name]
    assert report["health"] == "set_aside" and report["fault"] in rider.said()
    assert not re.search("map update|map heal", rider.status()["advice"])
    assert answers.misled_s <= LONGEST_SPELL_S
    assert np.median(answers.errors_m) < 0.04  # No worse than with no aids.
    assert rider.ride(trip.between(TURNS_S, 70)).good.mean() > 0.95 and healths(rider)[name] == "ok"
    assert answers.good.mean() > 0.85


@pytest.mark.parametrize("fault", ["speed backwards", "turn rate in degrees", "gyroscope upside down"])
@on_rigs((7, "all aids"), (1, "all aids"))
def test_of_several_aids_the_one_that_goes_wrong_is_blamed(hall, rider_for, sensors, aids, fault):
    name, spoil = BAD_AIDS[fault]
    trip = hall.trip(sensors).using(*aids)
    rider, rest = rider_for(trip), trip.between(15, 46)
    rider.start(trip.between(0, 15))
    answers = rider.ride(rest.but(**spoil(rest)), SEARCHING_PACE)
    assert answers.misled_s <= LONGEST_SPELL_S and answers.good.mean() > 0.7
    assert [each for each, health in healths(rider).items() if health != "ok"] == [name]


def test_aids_that_come_a_fifth_of_a_second_late_are_still_of_use(hall, rider_for):
    trip, late = hall.trip(1).between(0, 40), RATE_HZ // 5
    delayed = trip[late:].but(**{name: getattr(trip, name)[:-late] for name in (*AIDS["all aids"], "aid_stamps")})
    rider = rider_for(trip)
    answers = rider.start(delayed)
    assert answers.good.mean() > 0.9 and answers.rms_m < 0.08 and set(healths(rider).values()) == {"ok"}


# Biases that change at rest. Each form makes the change from the share of the wait that has gone, and a row for each
# sensor of random changes.

DRIFTS = {
    "warming": lambda share, change_ut: (1 - np.exp(-3 * share)) * change_ut,
    "all cooling alike": lambda share, change_ut: share * np.full_like(change_ut, -1.5),
    "a charger that ramps up and tapers": lambda share, change_ut: np.minimum(10 * share, 1.1 - share) * change_ut,
}


@named(DRIFTS)
@on_rigs((7, "wheels"), opt_in=[(7, "no aids"), (1, "all aids")])
def test_biases_that_drift_at_rest_do_not_move_the_pose(hall, rider_for, sensors, aids, form):
    trip = hall.trip(sensors).using(*aids)
    before, after = trip.between(0, PAUSE_S), trip.between(PAUSE_S, 66)
    rest = after.parked(600, rate_hz=10).after(before)
    drift_ut = form(np.linspace(0, 1, len(rest))[:, None, None], np.random.default_rng(4).normal(0, 1.2, (sensors, 3)))
    rider = rider_for(trip)
    rider.start(before)
    answers = rider.ride(rest.but(readings=rest.readings + drift_ut))
    assert (answers.attitudes[-1] * answers.attitudes[10].inv()).magnitude() < np.radians(0.5)
    assert answers.good.mean() > 0.95 and answers.errors_m[-1] < answers.poses[-1]["bound_m"]
    assert rider.ride(after.after(rest).but(readings=after.readings + drift_ut[-1])).good.mean() > 0.9
    crept_m = np.linalg.norm(answers.places - answers.places[10], axis=1)[10:].max()
    assert crept_m < 0.02


@on_rigs((7, "wheels"), opt_in=[(7, "no aids"), (1, "all aids")])
def test_a_step_in_the_biases_at_rest_misleads_nobody_and_driving_clears_it(hall, rider_for, sensors, aids):
    """As when a charger switches on. Until the robot drives, that cannot be told from being carried off."""
    trip = hall.trip(sensors).using(*aids)
    before, after = trip.between(0, PAUSE_S), trip.between(PAUSE_S, 70)
    rest, step_ut = after.parked(30).after(before), np.random.default_rng(4).normal(0, 1.2, (sensors, 3))
    rider = rider_for(trip)
    rider.start(before)
    switched_on = (np.arange(len(rest)) > 5 * RATE_HZ)[:, None, None]
    assert rider.ride(rest.but(readings=rest.readings + switched_on * step_ut)).misled_s == 0
    assert_found(rider, after.after(rest).but(readings=after.readings + step_ut))


# Attitudes that no ground robot has. Each form is a quaternion, and the words that name the slip.

def w_first(yaw_deg):
    return [np.cos(np.radians(yaw_deg) / 2), 0, 0, np.sin(np.radians(yaw_deg) / 2)]


SLIPS = {
    "w first": ([1, 0, 0, 0], "W last"),
    "w first, turned left": (w_first(50), "W last"),
    "w first, a quarter turn right": (w_first(-90), "W last"),
    "w first, turned far": (w_first(120), "W last"),
    "a heading in degrees": ([0, 0, 90, 1], "degree|angle|length"),
    "roll, pitch and yaw in degrees": ([0, 0, -135, 0], "degree|angle|length"),
    "a heading in radians": ([0, 0, 1.57, 1], "radian|angle|length"),
}


def test_an_impossible_attitude_is_refused_by_every_road_and_changes_nothing(hall, rider_for, mfld, mflctl):
    trip = hall.trip().using()
    rider = rider_for(trip)
    resets, p = rider.start(trip.between(0, 0.4)).poses[-1]["resets"], trip.pose()["p"]
    for name, (q, words) in SLIPS.items():
        q = [*map(float, q)]
        assert re.search(words, rider.ask("set_pose", p=p, q=q, error="invalid")), name
        assert re.search(words, rider.ask("use_map", map="site", p=p, q=q, error="invalid")), name
        assert re.search(words, mfld("replay", "--db", hall.db, "--map", "site", "--rig", trip.rig,
                                     "--init=" + ",".join(map(str, p + q)), trip.rig.with_name("run1.csv"),
                                     status=1).stderr), name
    last = rider.ride(trip.between(0.4, 3))
    assert last.good[-1] and last.poses[-1]["resets"] == resets


def test_a_quaternion_typed_with_two_decimals_is_taken(hall, rider_for):
    trip = hall.trip().using().between(0, 3)
    rider = rider_for(trip)
    rider.ask("set_pose", **{key: np.round(values, 2).tolist() for key, values in trip.pose().items()})
    assert rider.ride(trip).good[RATE_HZ:].all()
