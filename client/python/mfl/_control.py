from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgpack
import zmq

from ._access import Access
from ._dial import Deadline
from ._errors import Error
from ._socket import Socket, unpack

MAX_REPLY_BYTES = 16 << 20


def floats(numbers: Sequence[float] | None) -> list[float] | None:
    """NumPy's arrays and scalars become what msgpack knows."""
    return None if numbers is None else [float(number) for number in numbers]


class Control(Socket):
    """Sends commands to a daemon. `robot` may be left out where there is only one.

    The time-out limits connecting, and then each command. The object stays usable after any Error.
    """

    def __init__(self, endpoint: str = "ipc:///run/mfld/control", *, access: Access = Access(),
                 timeout_s: float | None = 30) -> None:
        if timeout_s == 0:
            raise ValueError("no command can succeed within a time-out of 0")
        super().__init__(zmq.REQ, endpoint, MAX_REPLY_BYTES)
        self._timeout_s = timeout_s
        # Usable after a time-out, deaf to late replies, and with no queue for a daemon that starts later.
        for option in (zmq.REQ_RELAXED, zmq.REQ_CORRELATE, zmq.IMMEDIATE):
            self._socket.set(option, 1)
        self._dial = self._connect(access, timeout_s)

    def command(self, cmd: str, **keys: Any) -> dict[str, Any]:
        """Any command of the control protocol. Returns the reply, or raises Error if it is a refusal."""
        request = msgpack.packb({"cmd": cmd, **{key: value for key, value in keys.items() if value is not None}})
        deadline = Deadline(self._timeout_s)
        self._send(request, deadline)
        reply = self._await_reply(deadline)
        if reply.get("ok") is not True:
            error = reply.get("error") or {}
            raise Error(error.get("code", "failed"), error.get("message", "the daemon refused and gave no reason"))
        return reply

    def _send(self, request: bytes, deadline: Deadline) -> None:
        while self._dial.wait(zmq.POLLOUT, deadline):
            with suppress(zmq.Again):
                self._socket.send(request, zmq.DONTWAIT)
                return
        raise self._dial.trouble() or Error("timeout", f"{self._endpoint} takes no commands: it may be overloaded")

    def _await_reply(self, deadline: Deadline) -> dict[str, Any]:
        while self._dial.wait(zmq.POLLIN, deadline):
            try:
                return unpack(self._socket.recv_multipart(zmq.DONTWAIT)[0])
            except zmq.Again:  # It was the late reply to an earlier request.
                continue
        raise Error("timeout", f"no reply from {self._endpoint} in time; the command may still take effect")

    def status(self, robot: str | None = None) -> dict[str, Any]:
        """`daemon`, and `robots`: a list of all or of the one named."""
        return self.command("status", robot=robot)

    def set_pose(self, p: Sequence[float], q: Sequence[float], *, robot: str | None = None,
                 sigma_m: float | None = None, sigma_rad: float | None = None) -> None:
        """Continues from about this pose. `p` is x, y, z, or x, y for "on the floor"."""
        self.command("set_pose", robot=robot, p=floats(p), q=floats(q), sigma_m=sigma_m, sigma_rad=sigma_rad)

    def relocalize(self, *, robot: str | None = None, p: Sequence[float] | None = None,
                   radius_m: float | None = None) -> None:
        """Forgets the position and searches the whole map, or within `radius_m` of `p`."""
        self.command("relocalize", robot=robot, p=floats(p), radius_m=radius_m)

    def use_map(self, map: str, version: int | None = None, *, robot: str | None = None,
                p: Sequence[float] | None = None, q: Sequence[float] | None = None) -> int:
        """Switches maps, by default to the active version, and returns the version in use."""
        return int(self.command("use_map", robot=robot, map=map, version=version, p=floats(p), q=floats(q))
                   ["map_version"])
