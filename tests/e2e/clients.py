"""What the tests of mflctl's live commands and of the client libraries share."""
import contextlib
import importlib
import json
import subprocess
import time

import pytest
import zmq
from daemon import PATIENCE_S, free_port, wait_until

PATIENT = ("--timeout", PATIENCE_S)


class Background:
    """A running command whose output goes to files."""

    def __init__(self, command, stem, **options):
        self.out_path, self.err_path = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self.out_path.open("w") as out, self.err_path.open("w") as err:
            self.process = subprocess.Popen(list(map(str, command)), **{"stdout": out, "stderr": err, **options})

    @property
    def out(self):
        """Whole lines only."""
        return self.out_path.read_text().rpartition("\n")[0]

    @property
    def err(self):
        return self.err_path.read_text()

    @property
    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]

    def until(self, condition):
        def holds():
            ended, value = self.process.poll() is not None, condition()
            assert value or not ended, self.err
            return value
        return wait_until(holds)

    def finish(self, status=0, signal=None):
        if signal:
            self.process.send_signal(signal)
        assert self.process.wait(PATIENCE_S) == status, self.err
        return self


@pytest.fixture
def background(mflctl, short_tmp):
    """background(ARGS...) starts mflctl."""
    with contextlib.ExitStack() as stack:
        def start(*args, **options):
            started = Background([mflctl, *args], short_tmp / f"job{time.monotonic_ns()}", **options)
            stack.enter_context(started.process)
            stack.callback(started.process.kill)
            return started
        yield start


@pytest.fixture(scope="session")
def mfl(source_dir):
    """The Python client."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(source_dir / "client/python")
        return importlib.import_module("mfl")


@pytest.fixture
def mock(short_tmp):
    """mock(kind) binds a socket that the test answers itself, and returns it with its endpoint."""
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        def bind(kind, name="mock"):
            socket = stack.enter_context(context.socket(kind))
            socket.linger, socket.rcvtimeo = 0, 1000 * PATIENCE_S
            socket.bind(f"ipc://{short_tmp}/{name}")
            return socket, f"ipc://{short_tmp}/{name}"
        yield bind


@pytest.fixture
def placed(site):
    """placed(NAMES...) gives robots for serve that know where the drive starts, which spares tests the search."""
    return lambda *names: dict.fromkeys(names, {"initial_pose": ",".join(map(str, site.start))})


class Keys:
    """Pairs for a server, a hub, an operator, a reader and a stranger, and a list with all but the last."""

    def __init__(self, mflctl, folder):
        self.folder, self.list = folder, folder / "authorized_keys"
        roles = {"server": "read-only", "hub": "read-only", "operator": "operator", "reader": "read-only",
                 "stranger": "operator"}
        self.lines = {name: mflctl("keygen", folder / name, "--role", role).stdout for name, role in roles.items()}
        self.admit("server", "hub", "operator", "reader")

    def admit(self, *names):
        self.list.with_suffix(".new").write_text("".join(self.lines[name] for name in names))
        self.list.with_suffix(".new").replace(self.list)

    def secret(self, name):
        return self.folder / f"{name}.key"

    def public(self, name):
        return self.folder / f"{name}.pub"

    def options(self, name, server="server"):
        return "--key", self.secret(name), "--server-key", self.public(server), *PATIENT


@pytest.fixture
def keys(mflctl, tmp_path):
    return Keys(mflctl, tmp_path)


@pytest.fixture
def serve_with_keys(serve, keys):
    """Like serve. The daemon also has `tcp_control` and `tcp_publish`, under CURVE."""
    def make(*args, **settings):
        daemon = serve(*args, start=False, secret_key=keys.secret("server"), authorized_keys=keys.list, **settings)
        daemon.tcp_control, daemon.tcp_publish = loopback(), loopback()
        daemon.settings["control"] += " " + daemon.tcp_control
        daemon.settings["publish"] += " " + daemon.tcp_publish
        daemon.write_config()
        return daemon.start()
    return make


def loopback():
    return f"tcp://127.0.0.1:{free_port()}"
