"""A vehicle on a LAN, and everything that listens to it."""
import contextlib
import os
import signal
import sys
import time

import pytest
from daemon import Robot, message, wait_until
from lan import HERE, Lan


@pytest.fixture
def lan(short_tmp):
    with contextlib.ExitStack() as cleanup:
        (short_tmp / "lan").mkdir()
        yield Lan(short_tmp / "lan", cleanup)


@pytest.fixture
def followers(build_dir, source_dir, keys):
    """followers(machine, publish, control) starts the programs on the C and on the Python library."""
    def start(machine, *endpoints):
        env = {**os.environ, "PYTHONPATH": source_dir / "client/python"}
        return [machine.start(*program, *endpoints, keys.secret("reader"), keys.public("server"), env=env)
                for program in ([build_dir / "tests/e2e/network/follow"], [sys.executable, HERE / "follow.py"])]
    return start


class Vehicle:
    """A daemon on a machine of the LAN, with poses at port 7001 and control at 7002. Its frames are at 7003."""

    def __init__(self, mflctl, serve, keys, drive):
        self.daemon = serve(start=False, secret_key=keys.secret("server"), authorized_keys=keys.list)
        self.daemon.settings["publish"] += " tcp://*:7001"
        self.daemon.settings["control"] += " tcp://*:7002"
        self.daemon.write_config()
        self.driver_command = (mflctl, "hub", self.daemon.input, "--bind", "tcp://*:7003", "--key",
                               keys.secret("server"), "--authorized-keys", keys.list)
        self.drive, self.robot = drive, None

    def boot(self, machine):
        self.daemon.start(wrapper=machine.enter)
        self.driver = machine.start(*self.driver_command)
        if self.robot:
            self.robot.bus = self.daemon.subscribe("pose/")
        self.robot = self.robot or Robot(self.daemon, self.drive)

    def lose_power(self):
        self.daemon.kill()
        self.driver.finish(-signal.SIGKILL, signal.SIGKILL)

    def send_frame(self):
        """Its own daemon may miss it."""
        self.robot.source.socket.send(message("mag/r1", **self.robot.next_frame()))
        time.sleep(0.05)


class Audience:
    """Everything that dials: a daemon, a hub, watch and a program on each library, all in the office."""

    def __init__(self, lan, vehicle, host, mflctl, serve, keys, followers):
        publish, control, frames = (f"tcp://{host}:{port}" for port in (7001, 7002, 7003))
        key_options = ("--key", keys.secret("reader"), "--server-key", keys.public("server"))
        self.vehicle, self.followers = vehicle, followers(lan.office, publish, control)
        self.daemon = serve({"r1": {"input": frames, "input_key": keys.public("server")}}, start=False,
                            secret_key=keys.secret("reader")).start(wrapper=lan.office.enter)
        self.hub = lan.office.start(mflctl, "hub", publish, "--bind", f"ipc://{lan.folder}/hub", *key_options)
        self.subscriptions = [self.daemon.subscribe("pose/", "status/", endpoint=endpoint)
                              for endpoint in (None, f"ipc://{lan.folder}/hub")]
        self.watch = lan.office.start(mflctl, "watch", "--json", "--publish", publish, *key_options)

    def newest_times(self):
        for subscription in self.subscriptions:
            while subscription.take(0):
                pass
        heard = [subscription.unread.get("pose/r1", []) for subscription in self.subscriptions] + [self.watch.objects]
        times = [[pose["t"] for pose in poses] for poses in heard]
        times += [[float(line[5:]) for line in job.out.splitlines() if line.startswith("pose ")]
                  for job in self.followers]
        return [max(each, default=0) for each in times]

    def all_hear(self):
        since_s, answers = self.vehicle.robot.t + 0.001, [job.out.count("control: ok") for job in self.followers]
        wait_until(lambda: self.vehicle.send_frame() or min(self.newest_times()) > since_s, "everyone to hear")
        for job, before in zip(self.followers, answers):
            job.until(lambda: job.out.count("control: ok") > before + 1)

    def followers_say(self, of_poses, of_control):
        for job in self.followers:
            job.until(lambda: of_poses in job.out.splitlines()[-2] and of_control in job.out.splitlines()[-1])


@pytest.fixture
def vehicle(mflctl, serve, keys, drive):
    return Vehicle(mflctl, serve, keys, drive)


@pytest.fixture
def audience(lan, vehicle, mflctl, serve, keys, followers):
    return lambda host: Audience(lan, vehicle, host, mflctl, serve, keys, followers)
