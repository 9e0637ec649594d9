"""name_server.py ZONE: answers DNS queries on loopback from a JSON file of names and their addresses, and prints each.

The file is read again and again. A query for a name whose addresses are null waits until it has some.
"""
import ipaddress
import json
import select
import socket
import struct
import sys
from pathlib import Path

VERSIONS = {1: 4, 28: 6}  # Of IP, by the type of record.


def question_in(query):
    """The name, the type of record, and where the question ends."""
    labels, at = [], 12
    while query[at]:
        labels.append(query[at + 1:at + 1 + query[at]].decode())
        at += 1 + query[at]
    return ".".join(labels), int.from_bytes(query[at + 1:at + 3], "big"), at + 5


def reply_to(query, zone):
    name, kind, end = question_in(query)
    found = [ip.packed for ip in map(ipaddress.ip_address, zone.get(name, [])) if ip.version == VERSIONS.get(kind)]
    header = query[:2] + struct.pack(">5H", 0x8180 if name in zone else 0x8183, 1, len(found), 0, 0)
    return header + query[12:end] + b"".join(struct.pack(">3HIH", 0xc00c, kind, 1, 0, len(ip)) + ip for ip in found)


with socket.socket(type=socket.SOCK_DGRAM) as server:
    server.bind(("127.0.0.1", 53))
    print("ready", flush=True)
    waiting = []
    while True:
        if select.select([server], [], [], 0.1)[0]:
            waiting.append(server.recvfrom(512))
            print(question_in(waiting[-1][0])[0], flush=True)
        zone = json.loads(Path(sys.argv[1]).read_text())
        for query, client in list(waiting):
            if zone.get(question_in(query)[0], []) is not None:
                server.sendto(reply_to(query, zone), client)
                waiting.remove((query, client))
