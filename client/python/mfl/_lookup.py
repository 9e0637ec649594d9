"""From a host's name to its address, with no waiting.

ZeroMQ would look names up on the thread that carries its messages, and closing a socket would wait for that.
"""
import socket
import threading
from contextlib import suppress

from ._access import host_and_port, ipc_path

PROBE_S = 1.0


def resolve(endpoint: str, flags: int = 0) -> list[str]:
    """localhost passes for safe without keys, so no name server has a say in it: no name at all means loopback."""
    host, port = host_and_port(endpoint)
    found = socket.getaddrinfo(None if host == "localhost" else host.encode(), port, 0, socket.SOCK_STREAM, 0, flags)
    numbers = [socket.getnameinfo(info[4], socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0] for info in found]
    return [f"tcp://[{number}]:{port}" if ":" in number else f"tcp://{number}:{port}" for number in numbers]


def address_of(endpoint: str) -> tuple[str | None, bool]:
    """The address that needs no lookup (a path, a number, or the first guess for localhost), and if it is final."""
    if ipc_path(endpoint):
        return endpoint, True
    host, port = host_and_port(endpoint)
    if host == "localhost":
        return f"tcp://127.0.0.1:{port}", False
    try:
        return resolve(endpoint, socket.AI_NUMERICHOST)[0], True
    except socket.gaierror:
        return None, False


def accepts(address: str) -> bool:
    with suppress(OSError), socket.create_connection(host_and_port(address), PROBE_S):
        return True
    return False


class Lookup(threading.Thread):
    """Of several addresses it takes one that accepts a connection, or else the last as long as the name has it.

    Once it has ended, it has an `address` or a `fault`.
    """

    def __init__(self, endpoint: str, last: str | None) -> None:
        super().__init__(daemon=True)
        self._endpoint, self._last = endpoint, last
        self.address: str | None = None
        self.fault: str | None = None
        self.start()

    def run(self) -> None:
        try:
            found = sorted(resolve(self._endpoint), key=lambda address: address != self._last)
            self.address = next((address for address in found if len(found) == 1 or accepts(address)), found[0])
        except OSError as cause:
            self.fault = cause.strerror
