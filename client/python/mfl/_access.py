"""Keys, and the rule for who may do without them."""
import codecs
import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path

import zmq

KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True)
class Access:
    """Keys for TCP, as 'mflctl keygen' makes them. None are needed on ipc or loopback."""

    secret_key: str | Path | None = None  #: The file of this program's own key.
    server_key: str | Path | None = None  #: To subscribe or command: the daemon's public key, or its file.
    authorized_keys: str | Path | None = None  #: To publish: the file that lists the daemons that may connect.
    insecure: bool = False  #: Allows TCP beyond loopback with no keys.


def ipc_path(endpoint: str) -> str | None:
    return endpoint.removeprefix("ipc://") if endpoint.startswith("ipc://") else None


def host_and_port(endpoint: str) -> tuple[str, int]:
    """An IPv6 address loses its brackets."""
    tcp = re.fullmatch(r"tcp://(?:\[([^][;,/\s]+)]|([^][;,/\s]+)):([0-9]+)", endpoint)
    if not tcp or not 0 < int(tcp[3]) < 65536:
        raise ValueError(f"{endpoint!r} is not an endpoint: write ipc://PATH or tcp://HOST:PORT")
    return tcp[1] or tcp[2], int(tcp[3])


def is_local(endpoint: str) -> bool:
    if re.fullmatch(r"ipc://[^@*].*", endpoint):
        return True
    host, _ = host_and_port(endpoint)
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_text(path: str | Path) -> str:
    data = Path(path).read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", "replace")


def read_key(path: str | Path, entry: str) -> bytes:
    found = re.search(rf'^\s*{entry}\s*=\s*"({KEY})"', read_text(path), re.MULTILINE)
    if not found:
        raise ValueError(f"{path} holds no {entry}; 'mflctl keygen' makes NAME.key and NAME.pub")
    return found[1].encode()


def public_key(key_or_path: str | Path) -> bytes:
    text = str(key_or_path)
    if re.fullmatch(KEY, text) and not text.endswith(".pub") and not os.path.exists(text):
        return text.encode()
    return read_key(text, "public-key")


def set_keys(socket: "zmq.Socket[bytes]", secret_key: str | Path, server_key: str | Path | None = None) -> None:
    """Its own pair and, if it is to connect, the other side's public key; or else nothing."""
    secret, server = read_key(secret_key, "secret-key"), server_key and public_key(server_key)
    socket.set(zmq.CURVE_SECRETKEY, secret)
    socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
    if server:
        socket.set(zmq.CURVE_SERVERKEY, server)


def listed_keys(path: str | Path) -> set[bytes]:
    keys = set()
    for number, line in enumerate(read_text(path).splitlines(), 1):
        entry = re.match(rf"\s*(?i:operator|read-only)\s+({KEY})(\s|$)", line)
        if entry:
            keys.add(entry[1].encode())
        elif line.strip() and not line.lstrip().startswith("#"):
            raise ValueError(f"{path}:{number}: a line must be operator or read-only, then a public key")
    return keys
