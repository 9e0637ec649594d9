"""Writes maps whose field is a formula. It follows the format in docs/maps.md and shares no code with the store."""
import contextlib
import hashlib
import itertools
import json
import sqlite3
import struct

import numpy as np

SPACING_M, NOISE_UT, UNKNOWN = 0.25, 0.3, -32768
TABLES = [
    "CREATE TABLE map (name TEXT PRIMARY KEY, seal BLOB NOT NULL, record TEXT NOT NULL) WITHOUT ROWID",
    "CREATE TABLE version (map TEXT NOT NULL, number INTEGER NOT NULL, seal BLOB NOT NULL, record TEXT NOT NULL, "
    "tiles BLOB NOT NULL, PRIMARY KEY (map, number))",
    "CREATE TABLE tile (digest BLOB NOT NULL PRIMARY KEY, data BLOB NOT NULL)",
]


def digest(data):
    return hashlib.blake2b(data, digest_size=32).digest()


def sealed(**record):
    text = json.dumps(record)
    return digest(text.encode()), text


def zstd_frame(data):
    """With one block, left uncompressed."""
    return struct.pack("<IBI", 0xFD2FB528, 0xA0, len(data)) + struct.pack("<I", len(data) << 3 | 1)[:3] + data


def pack_tile(ix, iy, field, floors_m):
    y, x = (np.mgrid[:17, :17] + 16 * np.array([iy, ix])[:, None, None]) * SPACING_M
    layers = [round(floor_m / SPACING_M) + above for floor_m in floors_m for above in (1, 2, 3)]
    nodes = np.array([np.stack(np.broadcast_arrays(x, *field(x, y, layer * SPACING_M))[1:], -1) for layer in layers])
    values = np.where(np.isnan(nodes[..., 3:]), [0, 0, 0, UNKNOWN], np.round(nodes * 64)).astype(np.int16)
    values = values.reshape(len(layers), -1)
    for step in (68, 4):
        values[:, step:] = values[:, step:] - values[:, :-step]
    folded = ((values << 1) ^ (values >> 15)).astype("<u2").view(np.uint8)
    return (struct.pack(f"<iiII{len(layers)}i", ix, iy, len(layers), len(floors_m), *layers)
            + np.repeat(floors_m, 81).astype("<f4").tobytes() + folded[:, 0::2].tobytes() + folded[:, 1::2].tobytes())


def write_maps(path, *fields, floors_m=(0,), tiles=(3, 3), first_tile=(0, 0), note=""):
    """Each field(x, y, z) -> bx, by, bz, sigma becomes a version of `made`; a sigma of NaN is unmapped.
    It is mapped from 0.25 to 0.75 m over each floor, in tiles of 4 m."""
    traits = {"spacing_m": SPACING_M, "z_origin_m": 0, "length_m": 1, "noise_ut": NOISE_UT}
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        db.executescript(";".join(["PRAGMA synchronous = OFF", "PRAGMA application_id = 0x4d464c44",
                                   "PRAGMA user_version = 1", *TABLES]))
        for number, field in enumerate(fields, 1):
            packed = [pack_tile(first_tile[0] + ix, first_tile[1] + iy, field, floors_m)
                      for iy, ix in itertools.product(range(tiles[1]), range(tiles[0]))]
            db.executemany("REPLACE INTO tile VALUES (?, ?)", [(digest(tile), zstd_frame(tile)) for tile in packed])
            digests = b"".join(map(digest, packed))
            record = sealed(name="made", version=number, parent=0, created=0, note=note, tiles=len(packed),
                            checksum=digest(struct.pack("<5d", *traits.values(), 1) + digest(digests)).hex(),
                            packed_bytes=sum(map(len, packed)), area_m2=0, traits={**traits, "surface": "body"})
            db.execute("INSERT INTO version VALUES ('made', ?, ?, ?, ?)", (number, *record, digests))
        db.execute("INSERT INTO map VALUES ('made', ?, ?)", sealed(name="made", active=len(fields), last=len(fields)))
    return path


def bump(x, y, at, height, width_m=0.7):
    return height * np.exp(-((x - at[0]) ** 2 + (y - at[1]) ** 2) / (2 * width_m ** 2))


def level(x, y, z):
    return 20, 0, -40, 0.25
