"""What the three kinds of client share: a ZeroMQ socket with limits and keys, which can say why it fails."""
from contextlib import ExitStack
from typing import Any, TypeVar

import msgpack
import zmq

from ._access import Access, ipc_path, is_local
from ._dial import Deadline, Dial
from ._errors import Error

QUEUE_LENGTH = 10000

Self = TypeVar("Self", bound="Socket")


def unpack(payload: bytes) -> dict[str, Any]:
    try:
        document = msgpack.unpackb(payload)
    except (ValueError, msgpack.UnpackException) as cause:
        raise Error("failed", f"a message is not msgpack: {cause}") from cause
    if not isinstance(document, dict):
        raise Error("failed", "a message is not a msgpack map")
    return document


class Socket:
    def __init__(self, kind: int, endpoint: str, max_message_bytes: int) -> None:
        self._endpoint = endpoint
        self._cleanup = ExitStack()
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._cleanup.callback(self._context.term)
        self._socket = self._cleanup.enter_context(self._context.socket(kind))
        # ZeroMQ's own heartbeats can abort a process whose queue is full, so the kernel finds dead peers instead.
        for option, value in ((zmq.LINGER, 0), (zmq.MAXMSGSIZE, max_message_bytes),
                              (zmq.SNDHWM, QUEUE_LENGTH), (zmq.RCVHWM, QUEUE_LENGTH), (zmq.TCP_KEEPALIVE, 1),
                              (zmq.TCP_KEEPALIVE_IDLE, 10), (zmq.TCP_KEEPALIVE_INTVL, 5), (zmq.TCP_KEEPALIVE_CNT, 4)):
            self._socket.set(option, int(value))

    def close(self) -> None:
        self._cleanup.close()

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _uses_curve(self, access: Access, knows_other_side: bool) -> bool:
        local = is_local(self._endpoint)
        if ipc_path(self._endpoint) or not knows_other_side:
            if not local and not access.insecure:
                raise ValueError(f"{self._endpoint} leaves this machine, so it needs keys or Access(insecure=True)")
            return False
        if not access.secret_key:
            raise ValueError(f"CURVE on {self._endpoint} needs this side's own secret_key too")
        return True

    def _connect(self, access: Access, timeout_s: float | None) -> Dial:
        """Closes the socket if it fails. A time-out of 0 connects in the background."""
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            keys = access if self._uses_curve(access, bool(access.server_key)) else None
            dial = Dial(self._socket, self._endpoint, keys, self._cleanup)
            if timeout_s == 0:
                dial.await_address()
            else:
                dial.await_handshake(Deadline(timeout_s))
            on_failure.pop_all()
        return dial
