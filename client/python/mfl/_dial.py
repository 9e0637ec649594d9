"""Keeps a socket connected to its one peer, and knows why it is not.

ZeroMQ only retries an address that does not answer: it gives up for good after a refusal or an oversized message, and
never learns of a new address.
"""
import errno
import math
import socket
import time
from contextlib import ExitStack, suppress
from typing import Literal

import zmq
from zmq.utils.monitor import recv_monitor_message

from ._access import Access, ipc_path, set_keys
from ._errors import Error
from ._lookup import Lookup, address_of

REDIAL_S = 1.0  # From one call, or one lookup, to the next.
SETTLE_S = 0.1  # For ZeroMQ to hand over a connection's last messages.
REFUSAL_LASTS_S = 5.0  # If none follows, the peer has gone.
FIRST_LOOKUP_S = 1.0
LOOKUP_CHECK_S = 0.01
# Keep-alive finds a dead peer on an idle line, and MAXRT on one with data under way.
TCP_OPTIONS = {zmq.TCP_KEEPALIVE_IDLE: 2, zmq.TCP_KEEPALIVE_INTVL: 1, zmq.TCP_MAXRT: 5000, zmq.CONNECT_TIMEOUT: 2500}
EVENTS = zmq.EVENT_CONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_DISCONNECTED


class Deadline:
    def __init__(self, timeout_s: float | None) -> None:
        self._end_s = math.inf if timeout_s is None else time.monotonic() + timeout_s

    @property
    def left_ms(self) -> int:
        """At most some days, so wait again until it is 0."""
        return math.ceil(1000 * min(max(0, self._end_s - time.monotonic()), 1e6))


def probe(path: str) -> int:
    """0 if something listens there and lets this process in, or else the errno."""
    with socket.socket(socket.AF_UNIX) as trial:
        trial.setblocking(False)
        result = trial.connect_ex(path)
    return 0 if result == errno.EAGAIN else result


class Dial:
    """It does its work while the program waits on it. `keys` is None without CURVE."""

    def __init__(self, dialled: "zmq.Socket[bytes]", endpoint: str, keys: Access | None, cleanup: ExitStack) -> None:
        self._socket, self._endpoint, self._keys = dialled, endpoint, keys
        self._state: Literal["calling", "connected", "denied", "refused"] = "calling"
        self._address: str | None = None  # The one that ZeroMQ has.
        self._line_open = self._key_denied = False  # Of the latest connection, from its first byte to its last.
        self._called_s = self._refused_s = self._looked_up_s = -math.inf
        self._redial_s = math.inf
        self._lookup: Lookup | None = None
        self._name_fault: str | None = None

        self._read_keys()
        for option, value in TCP_OPTIONS.items():
            dialled.set(option, value)
        dialled.context.setsockopt(zmq.RCVHWM, 0)  # For the monitor: a full one would block ZeroMQ's thread.
        self._monitor = cleanup.enter_context(dialled.get_monitor_socket(EVENTS))
        cleanup.callback(dialled.disable_monitor)
        self._poller = zmq.Poller()
        self._poller.register(self._monitor, zmq.POLLIN)
        address, self._is_final = address_of(endpoint)
        if address:
            self._call(address)
        self._tend()

    def wait(self, events: int, deadline: Deadline) -> bool:
        """Whether POLLIN or POLLOUT came to hold in time."""
        while not self._step(events, deadline):
            if not deadline.left_ms:
                return False
        return True

    def await_handshake(self, deadline: Deadline) -> None:
        path = ipc_path(self._endpoint)
        shut_out = path and probe(path) == errno.EACCES
        while self._state == "calling" and deadline.left_ms and not shut_out:
            self._step(0, deadline)
        if trouble := self.trouble():
            raise trouble

    def await_address(self) -> None:
        """Gives a host's name a moment to resolve, after which ZeroMQ connects even if nobody waits."""
        if self._lookup and not self._address:
            self._lookup.join(FIRST_LOOKUP_S)
            self._tend()

    def trouble(self) -> Error | None:
        """Why it is not connected."""
        endpoint, path = self._endpoint, ipc_path(self._endpoint)
        if self._state == "connected":
            return None
        if self._state == "denied":
            return Error("denied", f"access to {endpoint} is denied: this key is not among its authorized keys")
        if self._state == "refused":
            return Error("denied", f"{endpoint} turned the connection down: keys are wrong or missing, "
                                   "or control and publish endpoints are mixed up")
        if not self._address:
            return Error("unreachable", f"cannot find the host of {endpoint}: "
                                        f"{self._name_fault or 'the name server has not answered'}")
        cause = probe(path) if path else errno.ECONNREFUSED
        if cause == errno.EACCES:
            return Error("denied", f"access to {endpoint} is denied: join the group that owns it, usually mfld")
        if cause == 0:
            return Error("timeout", f"{endpoint} is open but does not answer")
        return Error("unreachable", f"nothing answers at {endpoint}: is mfld running there?")

    def _step(self, events: int, deadline: Deadline) -> bool:
        rest_s = math.inf if self._line_open else LOOKUP_CHECK_S if self._lookup else SETTLE_S
        self._poller.register(self._socket, events)
        ready = dict(self._poller.poll(int(min(deadline.left_ms, 1000 * rest_s))))
        if self._socket in ready:
            return True
        self._tend()
        return False

    def _tend(self) -> None:
        now_s, before = time.monotonic(), self._state
        while self._monitor.poll(0):
            self._take_event(recv_monitor_message(self._monitor)["event"], now_s)
            if self._state != before:
                return
        if self._state == "connected":
            self._lookup = None  # By the next outage its answer would be stale.
        if self._line_open:
            return
        if not self._is_final:
            self._follow_name(now_s)
        if self._address and now_s >= self._redial_s:
            self._call(self._address)
        if now_s > self._refused_s + REFUSAL_LASTS_S:
            self._state = "calling"

    def _take_event(self, event: int, now_s: float) -> None:
        if event == zmq.EVENT_CONNECTED:
            self._line_open, self._key_denied = True, False
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self._state, self._redial_s = "connected", math.inf
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._key_denied = True
        else:
            self._state = "calling" if self._state == "connected" else "denied" if self._key_denied else "refused"
            self._line_open, self._refused_s = False, now_s
            self._redial_s = min(self._redial_s, max(now_s + SETTLE_S, self._called_s + REDIAL_S))

    def _follow_name(self, now_s: float) -> None:
        """While the name server fails, the last address is still tried."""
        if not self._lookup and now_s >= self._looked_up_s + REDIAL_S:
            self._lookup = Lookup(self._endpoint, self._address)
        if not self._lookup or self._lookup.is_alive():
            return
        found, self._name_fault = self._lookup.address, self._lookup.fault
        self._lookup, self._looked_up_s = None, now_s
        if found and found != self._address:
            self._call(found)

    def _read_keys(self) -> None:
        if self._keys and self._keys.secret_key:
            set_keys(self._socket, self._keys.secret_key, self._keys.server_key)

    def _call(self, address: str) -> None:
        """Keys are read anew, in case they were replaced. If they cannot be, the last ones serve."""
        if self._socket.poll(0):  # A new call would drop what the last connection brought.
            return
        with suppress(OSError, ValueError):
            self._read_keys()
        if self._address:
            with suppress(zmq.ZMQError):  # ZeroMQ may have forgotten it.
                self._socket.disconnect(self._address)
        self._address, self._called_s, self._redial_s = address, time.monotonic(), math.inf
        self._socket.set(zmq.IPV6, int("[" in address))
        self._socket.connect(address)
