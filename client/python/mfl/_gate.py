"""Answers ZeroMQ's question "may this key connect?" (its RFC 27). Without that, a CURVE server admits everyone.

pyzmq's own authenticator would keep a program that forgot to close its publisher from ever ending.
"""
import threading
from contextlib import suppress
from pathlib import Path

import zmq
from zmq.utils import z85

from ._access import listed_keys


def admits(list_path: Path, key: bytes) -> bool:
    """The list is read afresh each time, and a faulty one admits nobody."""
    try:
        return key in listed_keys(list_path)
    except (OSError, ValueError):
        return False


def serve(requests: "zmq.Socket[bytes]", list_path: Path) -> None:
    with requests, suppress(zmq.ContextTerminated):
        while True:
            version, request_id, *_, mechanism, key = requests.recv_multipart()
            admitted = mechanism == b"CURVE" and admits(list_path, z85.encode(key))  # type: ignore[no-untyped-call]
            requests.send_multipart([version, request_id, b"200" if admitted else b"400", b"", b"", b""])


def start_gate(context: "zmq.Context[zmq.Socket[bytes]]", list_path: Path) -> None:
    """It runs until the context ends."""
    listed_keys(list_path)
    requests = context.socket(zmq.REP)
    requests.set(zmq.LINGER, 0)
    requests.bind("inproc://zeromq.zap.01")
    threading.Thread(target=serve, args=(requests, list_path), daemon=True).start()
