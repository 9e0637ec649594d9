"""What the three kinds of client share: a ZeroMQ socket with limits and keys, which can say why it fails."""
import errno
import math
import socket
import time
from contextlib import ExitStack
from typing import Any, TypeVar

import msgpack
import zmq
from zmq.utils.monitor import recv_monitor_message

from ._access import Access, ipc_path, is_local, public_key, read_key
from ._errors import Error

QUEUE_LENGTH = 10000
HANDSHAKE_ENDED = (zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED
                   | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)

Self = TypeVar("Self", bound="Socket")


class Deadline:
    def __init__(self, timeout_s: float | None) -> None:
        self._end_s = None if timeout_s is None else time.monotonic() + timeout_s

    @property
    def left_ms(self) -> int | None:
        return None if self._end_s is None else math.ceil(1000 * min(max(0, self._end_s - time.monotonic()), 1e6))


def unpack(payload: bytes) -> dict[str, Any]:
    try:
        document = msgpack.unpackb(payload)
    except (ValueError, msgpack.UnpackException) as cause:
        raise Error("failed", f"a message is not msgpack: {cause}") from cause
    if not isinstance(document, dict):
        raise Error("failed", "a message is not a msgpack map")
    return document


def probe(path: str) -> int:
    """0 if something listens there and lets this process in, or else the errno."""
    with socket.socket(socket.AF_UNIX) as trial:
        trial.setblocking(False)
        result = trial.connect_ex(path)
    return 0 if result == errno.EAGAIN else result


class Socket:
    def __init__(self, kind: int, endpoint: str, max_message_bytes: int) -> None:
        self._endpoint = endpoint
        self._cleanup = ExitStack()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._cleanup.callback(self._context.term)
        self._socket = self._cleanup.enter_context(self._context.socket(kind))
        # ZeroMQ's own heartbeats can abort a process whose queue is full, so the kernel finds dead peers instead.
        for option, value in ((zmq.LINGER, 0), (zmq.MAXMSGSIZE, max_message_bytes), (zmq.IPV6, "[" in endpoint),
                              (zmq.SNDHWM, QUEUE_LENGTH), (zmq.RCVHWM, QUEUE_LENGTH), (zmq.TCP_KEEPALIVE, 1),
                              (zmq.TCP_KEEPALIVE_IDLE, 10), (zmq.TCP_KEEPALIVE_INTVL, 5), (zmq.TCP_KEEPALIVE_CNT, 4)):
            self._socket.set(option, int(value))

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take_own_key(self, access: Access, knows_other_side: bool) -> bool:
        """Returns whether the endpoint uses CURVE."""
        local = is_local(self._endpoint)
        if ipc_path(self._endpoint) or not knows_other_side:
            if not local and not access.insecure:
                raise ValueError(f"{self._endpoint} leaves this machine, so it needs keys or Access(insecure=True)")
            return False
        if not access.secret_key:
            raise ValueError(f"CURVE on {self._endpoint} needs this side's own secret_key too")
        secret = read_key(access.secret_key, "secret-key")
        self._socket.set(zmq.CURVE_SECRETKEY, secret)
        self._socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
        return True

    def _connect(self, access: Access, timeout_s: float | None) -> None:
        """Closes the socket if it fails. A time-out of 0 connects in the background."""
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            if self._take_own_key(access, bool(access.server_key)):
                self._socket.set(zmq.CURVE_SERVERKEY, public_key(access.server_key or ""))
            with self._socket.get_monitor_socket(HANDSHAKE_ENDED) as monitor:
                try:
                    self._socket.connect(self._endpoint)
                    if timeout_s != 0:
                        self._await_handshake(monitor, Deadline(timeout_s))
                finally:
                    self._socket.disable_monitor()
            on_failure.pop_all()

    def _await_handshake(self, monitor: "zmq.Socket[bytes]", deadline: Deadline) -> None:
        if self._absence().code == "denied" or not monitor.poll(deadline.left_ms):
            raise self._absence()
        event = recv_monitor_message(monitor)["event"]
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            raise Error("denied", f"access to {self._endpoint} is denied: this key is not among its authorized keys")
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise Error("denied", f"{self._endpoint} turned the connection down: keys are wrong or missing, "
                                  "or control and publish endpoints are mixed up")

    def _absence(self) -> Error:
        path = ipc_path(self._endpoint)
        cause = probe(path) if path else errno.ECONNREFUSED
        if cause == errno.EACCES:
            return Error("denied", f"access to {self._endpoint} is denied: join the group that owns it, usually mfld")
        if cause == 0:
            return Error("timeout", f"{self._endpoint} is open but does not answer")
        return Error("unreachable", f"nothing answers at {self._endpoint}: is mfld running there?")
