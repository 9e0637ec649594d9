"""Answers ZeroMQ's question "may this key connect?" (its RFC 27), and hangs up on subscribers whose key is revoked.

Without it, a CURVE server admits everyone. pyzmq's own authenticator would keep a program that forgot to close its
publisher from ever ending.
"""
import os
import socket
import stat
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq
from zmq.utils import z85

from ._access import listed_keys
from ._dial import Deadline

PATROL_S = 0.5

Connection = tuple[int, int]  # ZeroMQ's descriptor, and the inode that tells it from a later one.


def inode_of(fd: int) -> int | None:
    with suppress(OSError):
        info = os.fstat(fd)
        return info.st_ino if stat.S_ISSOCK(info.st_mode) else None
    return None


@contextmanager
def copy_of(fd: int) -> Iterator[socket.socket]:
    """ZeroMQ may close the descriptor at any time, which a copy outlasts."""
    copy = os.dup(fd)
    try:
        opened = socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise
    with opened:
        yield opened


class ZapHandler:
    """It runs until the context ends."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", list_path: Path, port: int) -> None:
        listed_keys(list_path)
        self._list_path, self._port = list_path, port
        self._guests: dict[Connection, bytes] = {}
        self._missed: set[Connection] = set()
        requests = context.socket(zmq.REP)
        requests.set(zmq.LINGER, 0)
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._serve, args=(requests,), daemon=True).start()

    def watch(self, subscription: zmq.Frame) -> None:
        """Only a subscription tells which connection has which key. Its descriptor may be long closed."""
        with suppress(OSError, zmq.ZMQError):
            fd = int(subscription.get(zmq.SRCFD))
            key = str(subscription.get("User-Id")).encode()  # type: ignore[arg-type]
            with copy_of(fd) as line:
                if line.family in (socket.AF_INET, socket.AF_INET6) and line.getsockname()[1] == self._port:
                    self._guests[fd, os.fstat(line.fileno()).st_ino] = key

    def _admitted(self) -> set[bytes]:
        """The list is read afresh each time, and a faulty one admits nobody."""
        try:
            return listed_keys(self._list_path)
        except (OSError, ValueError):
            return set()

    def _serve(self, requests: "zmq.Socket[bytes]") -> None:
        with requests, suppress(zmq.ContextTerminated):
            while True:
                patrol = Deadline(PATROL_S)
                while patrol.left_ms and requests.poll(patrol.left_ms):
                    version, request_id, *_, mechanism, binary = requests.recv_multipart()
                    key = z85.encode(binary) if mechanism == b"CURVE" else b""  # type: ignore[no-untyped-call]
                    verdict = b"200" if key in self._admitted() else b"400"
                    requests.send_multipart([version, request_id, verdict, b"", key, b""])
                self._patrol()

    def _patrol(self) -> None:
        """It takes two misses in a row, since an editor may be caught half-way through writing the list."""
        guests, admitted = self._guests.copy(), self._admitted()
        missed = {connection for connection, key in guests.items() if key not in admitted}
        for fd, inode in guests:
            if inode_of(fd) != inode:
                del self._guests[fd, inode]
            elif (fd, inode) in missed and (fd, inode) in self._missed:
                with suppress(OSError), copy_of(fd) as line:  # ZeroMQ cannot be told to drop one peer.
                    if inode_of(line.fileno()) == inode:
                        line.shutdown(socket.SHUT_RDWR)
        self._missed = missed
