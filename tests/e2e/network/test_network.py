"""Slow names, lost links, refusals and IPv6, as they meet the daemon, the hub, watch and both client libraries."""
import contextlib
import os
import signal

import pytest
import zmq
from clients import loopback
from daemon import PATIENCE_S, Robot, message, wait_until

pytest_plugins = ["scene"]


def test_names_that_hang_hold_up_nobody_else(lan, serve, drive, mflctl, followers):
    slow = [f"slow{i}" for i in range(24)]  # More than the C library's own pool of resolver threads.
    lan.set_names({**{f"{name}.test": None for name in slow}, "quick.test": ["10.9.0.1"]})
    robots = {name: {"input": f"tcp://{name}.test:7003"} for name in (*slow, "unknown", "quick")}
    daemon = serve({**robots, "r1": {}}, start=False, insecure="yes").start(wrapper=lan.office.enter)
    lan.office.start(mflctl, "hub", daemon.input, "--bind", "tcp://*:7003", "--insecure")
    hub = lan.office.start(mflctl, "hub", *(f"tcp://{name}.test:7001" for name in slow), daemon.publish, "--insecure",
                           "--bind", f"ipc://{lan.folder}/hub")
    programs = followers(lan.office, "tcp://slow0.test:7001", "tcp://slow0.test:7002")
    lan.name_server.until(lambda: all(f"{name}.test" in lan.name_server.out for name in slow))

    bus = daemon.subscribe("pose/", "status/", endpoint=f"ipc://{lan.folder}/hub")
    robot = Robot(daemon, drive, bus=bus)
    robot.go(100)
    Robot(daemon, drive, "quick", robot.source, bus).go(100)
    wait_until(lambda: "name server has not answered" in (daemon.status("slow0")["input"]["error"] or ""))
    assert "cannot find the host" in daemon.status("unknown")["advice"]
    hub.until(lambda: "slow23.test:7001: the name server has not answered" in hub.err)
    for job in programs:
        job.until(lambda: "control: cannot find the host" in job.out and "in time: cannot find the host" in job.out)
    failed = lan.office.run(mflctl, "status", "--control", "tcp://slow0.test:7002", "--insecure", "--timeout", 0.2,
                            check=False, capture_output=True, timeout=PATIENCE_S)
    assert failed.returncode == 1 and "name server" in failed.stderr

    lan.set_names({"slow1.test": ["fd09::1"], "unknown.test": ["10.9.0.1"]})
    for name in ("slow1", "unknown"):
        Robot(daemon, drive, name, robot.source, bus).go(10)
        wait_until(lambda: daemon.status(name)["input"]["error"] is None)
    del daemon.robots["slow2"]
    daemon.write_config()
    daemon.ask("reload")
    hub.finish(signal=signal.SIGTERM)
    daemon.stop()


def test_all_come_back_after_a_power_cut_and_follow_a_name_that_moves(lan, vehicle, audience):
    lan.set_names({"amr.test": ["10.9.0.2"]})
    vehicle.boot(lan.plug_in(2))
    everyone = audience("amr.test")
    everyone.all_hear()

    lan.unplug(2)
    vehicle.lose_power()
    everyone.followers_say("in time: ", "nothing answers")  # Commands were under way, which stills keep-alive.
    everyone.hub.until(lambda: "lost tcp://amr.test:7001" in everyone.hub.err)
    everyone.watch.until(lambda: "lost tcp://amr.test:7001" in everyone.watch.err)
    lan.set_names({"amr.test": None})  # The last address serves while the name server does not.
    vehicle.boot(lan.plug_in(2))
    everyone.all_hear()

    vehicle.lose_power()
    lan.unplug(2)
    lan.set_names({"amr.test": ["10.9.0.4", "10.9.0.1", "fd09::5", "fd09::3"]})  # Absent, shut, absent and right.
    vehicle.boot(lan.plug_in(3))
    everyone.all_hear()


def test_all_lose_a_revoked_key_and_come_back_with_it(lan, vehicle, audience, keys):
    vehicle.boot(lan.plug_in(2))
    everyone = audience("[fd09::2]")
    everyone.all_hear()

    keys.admit("operator")
    everyone.followers_say("is denied", "authorized keys")
    for job in (everyone.hub, everyone.watch):
        job.until(lambda: "is denied" in job.err)
    wait_until(lambda: "is denied" in (everyone.daemon.status()["input"]["error"] or ""))
    assert "hung up on key" in vehicle.daemon.log and "at fd09::1" in vehicle.daemon.log
    keys.admit("reader")
    everyone.all_hear()
    wait_until(lambda: everyone.daemon.status()["input"]["error"] is None)


def test_localhost_is_loopback_of_either_kind_whatever_a_name_server_says(lan, serve, keys, followers):
    lan.set_names({"localhost": ["10.9.0.2"]})
    daemon = serve(start=False, secret_key=keys.secret("server"), authorized_keys=keys.list)
    daemon.settings["control"] += " tcp://[::1]:7002 tcp://127.0.0.1:7004"
    daemon.write_config()
    daemon.start(wrapper=lan.office.enter)
    for port in (7002, 7004):
        for job in followers(lan.office, daemon.publish, f"tcp://localhost:{port}"):
            job.until(lambda: "control: ok" in job.out)
    assert "localhost" not in lan.name_server.out


def test_clients_come_back_after_too_much_and_after_the_wrong_kind_of_socket(lan, mock, followers):
    source, endpoint = mock(zmq.XPUB)
    jobs = followers(lan.office, endpoint, "ipc:///nowhere")

    def all_hear(t):
        def heard():
            source.send(message("pose/r1", t=t, seq=1, state="lost", resets=0))
            return all(f"pose {t}.000" in job.out for job in jobs)
        wait_until(heard)
    all_hear(1)
    source.send(b"pose/r1 " + bytes(70000))
    all_hear(2)
    source.close()
    source, _ = mock(zmq.ROUTER)
    for job in jobs:
        job.until(lambda: "mixed up" in job.out)
    source.close()
    source, _ = mock(zmq.XPUB)
    all_hear(3)


@pytest.fixture(params=["daemon", "hub", "python"])
def publishing(request, serve_with_keys, background, mock, keys, drive, mfl):
    """An endpoint under CURVE, and a function that publishes one message there. libmfl's has a unit test."""
    endpoint = loopback()
    if request.param == "daemon":
        daemon = serve_with_keys()
        robot = Robot(daemon, drive)
        yield daemon.tcp_publish, lambda: robot.go(1)
    elif request.param == "hub":
        source, inner = mock(zmq.PUB)
        background("hub", inner, "--bind", endpoint, "--key", keys.secret("server"), "--authorized-keys", keys.list)
        yield endpoint, lambda: source.send(b"mag/r1 ")
    else:
        with mfl.Publisher(endpoint, access=mfl.Access(keys.secret("server"), authorized_keys=keys.list)) as frames:
            yield endpoint, lambda: frames.frame("r1", 1, [None])


def test_a_revoked_key_loses_its_subscription_and_no_other_does(publishing, keys, mfl):
    endpoint, publish = publishing
    with zmq.Context() as context, contextlib.ExitStack() as cleanup:
        def subscribe(name):
            socket = cleanup.enter_context(context.socket(zmq.SUB))
            mfl._access.set_keys(socket, keys.secret(name), keys.public("server"))
            partings = cleanup.enter_context(socket.get_monitor_socket(zmq.EVENT_DISCONNECTED))
            cleanup.callback(socket.disable_monitor)
            socket.subscribe("")
            socket.connect(endpoint)
            wait_until(lambda: [publish()] and socket.poll(0))
            return partings

        kept, revoked = subscribe("operator"), [subscribe("reader"), subscribe("reader")]
        keys.admit("operator")
        wait_until(lambda: [publish()] and all(partings.poll(0) for partings in revoked))
        assert not kept.poll(0)
        keys.list.unlink()
        wait_until(lambda: kept.poll(0))


def test_status_names_the_file_whose_permissions_shut_an_input_out(serve, mock, short_tmp):
    (short_tmp / "driver").mkdir()
    source, endpoint = mock(zmq.XPUB, "driver/frames")
    folder, socket = short_tmp / "driver", short_tmp / "driver/frames"
    socket.chmod(0o555)
    folder.chmod(0o600)
    like_any_user = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] if os.geteuid() == 0 else []
    daemon = serve({"r1": {"input": endpoint}}, start=False).start(wrapper=like_any_user)
    wait_until(lambda: f"chmod g+x {folder}'" in daemon.status()["advice"])
    folder.chmod(0o700)
    wait_until(lambda: f"chmod g+w {socket}'" in daemon.status()["advice"])
    socket.chmod(0o755)
    assert source.recv().startswith(b"\1")
    wait_until(lambda: daemon.status()["input"]["error"] is None)
