"""The scenes of the tests, timed, for tests/bench/network/run."""
import time

import numpy as np
from daemon import Robot

pytest_plugins = ["scene"]

OUTAGE_S = 40  # Long enough for the kernel's own retries to be half a minute apart.


def timed(action):
    began_s = time.monotonic()
    action()
    return time.monotonic() - began_s


def test_a_name_that_hangs(lan, serve, drive):
    lan.set_names({"slow.test": None})
    daemons = [serve({"r1": {}, "r2": {"input": f"tcp://{host}:7003"}}, start=False, insecure="yes")
               .start(wrapper=lan.office.enter) for host in ("10.9.0.1", "slow.test")]
    robots = [Robot(daemon, drive) for daemon in daemons]
    for robot in robots:
        robot.place()
    delays_ms = 1000 * np.array([[timed(lambda: robot.go(1)) for robot in robots] for _ in range(2000)])
    for percent in (50, 99):
        usual, beside = np.percentile(delays_ms, percent, axis=0)
        print(f"\nDelay beside a name that hangs, percentile {percent}: {beside:.2f} ms, {beside / usual:.2f} of usual")
    print(f"status: {1000 * timed(lambda: daemons[1].status('r1')):.1f} ms; SIGTERM: {timed(daemons[1].stop):.2f} s")


def test_coming_back(lan, vehicle, audience, keys):
    lan.set_names({"amr.test": ["10.9.0.2"]})
    vehicle.boot(lan.plug_in(2))
    everyone = audience("amr.test")
    everyone.all_hear()
    lan.unplug(2)
    vehicle.lose_power()
    time.sleep(OUTAGE_S)
    vehicle.boot(lan.plug_in(2))
    print(f"\nAll are back after {OUTAGE_S} s without power: {timed(everyone.all_hear):.1f} s")
    keys.admit("operator")
    print(f"A revoked key is cut off: {timed(lambda: vehicle.daemon.wait_for_log('hung up on key')):.1f} s")
    everyone.followers_say("is denied", "authorized keys")
    keys.admit("reader")
    print(f"All are back after a refusal: {timed(everyone.all_hear):.1f} s")
