import errno
import fcntl
import math
import os
import stat
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path

import msgpack
import zmq

from ._access import Access, host_and_port, ipc_path, set_keys
from ._dial import Deadline, probe
from ._errors import Error, checked_name
from ._gate import ZapHandler
from ._socket import Socket

MAX_INPUT_BYTES = 8192
MAX_SENSORS = 64
MAX_SUBSCRIPTIONS = 4096
FLUSH_MS = 1000
NOTICES_PERIOD_S = 0.1  # Looking for them costs more than sending a message does.


@lru_cache(MAX_SUBSCRIPTIONS)
def topic_of(kind: str, robot: str) -> bytes:
    return f"{kind}/{checked_name(robot)} ".encode()


def finite(number: float) -> float:
    if not math.isfinite(number := float(number)):
        raise ValueError(f"{number} is not finite")
    return number


def finite_vector(axes: Iterable[float]) -> list[float]:
    vector = [finite(axis) for axis in axes]
    if len(vector) != 3:
        raise ValueError(f"{vector} is not x, y, z")
    return vector


class Publisher(Socket):
    """Binds the endpoint that the daemon has as a robot's input. One can serve many robots, and it never blocks."""

    def __init__(self, endpoint: str, *, access: Access = Access()) -> None:
        super().__init__(zmq.XPUB, endpoint, MAX_INPUT_BYTES)
        self._subscriptions: set[bytes] = set()
        self._notices_due_s = 0.0
        self._zap: ZapHandler | None = None
        self._packer = msgpack.Packer()
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            if self._uses_curve(access, bool(access.authorized_keys)):
                set_keys(self._socket, access.secret_key or "")
                list_path = Path(access.authorized_keys or "").absolute()
                self._zap = ZapHandler(self._context, list_path, host_and_port(endpoint)[1])
                self._socket.set(zmq.CURVE_SERVER, 1)
                self._socket.set(zmq.XPUB_VERBOSE, 1)  # Or ZAP would hear only of a topic's first subscriber.
            if path := ipc_path(endpoint):
                self._claim(Path(path).absolute())
            else:  # An IPv6 socket takes IPv4 too.
                self._socket.set(zmq.IPV6, int(any(mark in host_and_port(endpoint)[0] for mark in ":*")))
            try:
                self._socket.bind(endpoint)
            except zmq.ZMQError as cause:
                raise OSError(cause.errno, f"cannot bind {endpoint}: {cause}") from None
            if path:  # The daemon is another user, who must write to the socket to connect.
                with suppress(OSError):
                    os.chmod(path, os.stat(path).st_mode | stat.S_IWGRP)
            self._socket.set(zmq.LINGER, FLUSH_MS)
            on_failure.pop_all()

    def _claim(self, path: Path) -> None:
        """ZeroMQ would replace whatever is there. The lock is the one that mfld and libmfl take."""
        if os.path.lexists(path) and not path.is_socket():
            raise FileExistsError(errno.EEXIST, "exists and is not a socket", str(path))
        lock = os.open(f"{path}.lock", os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o660)
        self._cleanup.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            taken = os.fstat(lock).st_nlink == 0 or probe(str(path)) == 0
        except BlockingIOError:
            taken = True
        if taken:
            raise OSError(errno.EADDRINUSE, "already in use by another process", str(path))
        for file in (Path(f"{path}.lock"), path):
            self._cleanup.callback(file.unlink, missing_ok=True)

    def wait(self, robot: str, timeout_s: float | None = 30) -> None:
        """Returns once the daemon has connected, for earlier frames reach nobody."""
        topic, deadline = topic_of("mag", robot), Deadline(timeout_s)
        self._note_subscriptions()
        while not any(topic.startswith(prefix) for prefix in self._subscriptions):
            if not self._socket.poll(deadline.left_ms) and not deadline.left_ms:
                raise Error("timeout", f"nobody subscribed to mag/{robot} at {self._endpoint}: "
                                       "is mfld running, with this as that robot's input?")
            self._note_subscriptions()

    def frame(self, robot: str, t: float, readings: Iterable[Sequence[float] | None]) -> None:
        """One x, y, z for each sensor, in the rig's order and unit. None or NaN marks a missing reading."""
        b = [None if reading is None else [float(axis) for axis in reading] for reading in readings]
        if not 0 < len(b) <= MAX_SENSORS or any(reading is not None and len(reading) != 3 for reading in b):
            raise ValueError(f"a frame has 1 to {MAX_SENSORS} readings, each x, y, z or None")
        self._send("mag", robot, {"t": finite(t), "b": b})

    def odometry(self, robot: str, t: float, speed_mps: float, yaw_rate_radps: float,
                 sideways_mps: float | None = None) -> None:
        """`sideways_mps` is to the left, for a base that can move that way."""
        keys = {"t": finite(t), "v": finite(speed_mps), "w": finite(yaw_rate_radps)}
        if sideways_mps is not None:
            keys["vy"] = finite(sideways_mps)
        self._send("odom", robot, keys)

    def imu(self, robot: str, t: float, rate_radps: Iterable[float], force_mps2: Iterable[float] | None = None) -> None:
        """x, y, z in the IMU's own frame. The specific force points up at rest; None for a gyroscope alone."""
        keys = {"t": finite(t), "w": finite_vector(rate_radps)}
        if force_mps2 is not None:
            keys["a"] = finite_vector(force_mps2)
        self._send("imu", robot, keys)

    def _send(self, kind: str, robot: str, keys: Mapping[str, object]) -> None:
        if time.monotonic() >= self._notices_due_s:
            self._note_subscriptions()  # Unread, they would pile up.
        self._socket.send(topic_of(kind, robot) + self._packer.pack(keys))

    def _note_subscriptions(self) -> None:
        self._notices_due_s = time.monotonic() + NOTICES_PERIOD_S
        while self._socket.poll(0):
            frame = self._socket.recv(copy=False)
            notice = frame.bytes
            if self._zap and notice.startswith(b"\1"):
                self._zap.watch(frame)
            if notice.startswith(b"\0"):
                self._subscriptions.discard(notice[1:])
            elif notice.startswith(b"\1") and len(self._subscriptions) < MAX_SUBSCRIPTIONS:
                self._subscriptions.add(notice[1:])
