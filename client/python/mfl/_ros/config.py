"""The little that the node needs of mfld's configuration and of a rig. Judging the rest is left to mfld."""
import math
import os
import re
from dataclasses import dataclass
from pathlib import Path

from .._access import read_text
from .geometry import NO_TURN, Transform, Vector, from_rpy

MAX_BYTES = 4 << 20
MICROTESLA = {"T": 1e6, "mT": 1e3, "G": 100.0, "uT": 1.0, "mG": 0.1, "nT": 1e-3}
SPELLED_OUT = {"tesla": "T", "millitesla": "mT", "gauss": "G", "microtesla": "uT", "milligauss": "mG",
               "nanotesla": "nT"}
# What word processors make of plain characters.
TYPOGRAPHY = str.maketrans("\u2212\u00a0\u2009\u202f\u3000", "-    ", "\ufeff\u200b")

Section = dict[str, str]


@dataclass(frozen=True)
class Mounting:
    pose: Transform
    turned_by_tf: bool  # The rig gives neither axes nor a calibration, so it takes readings in the body's axes.


@dataclass(frozen=True)
class Robot:
    name: str
    control: str
    publish: str
    input: str | None  # What the node binds.
    serial: bool
    sensors: dict[str, Mounting]  # In the rig's order.
    imu: Mounting
    microtesla: float  # In the rig's unit.


def microtesla_per(unit: str) -> float:
    plain = re.sub("^[\u00b5\u03bc\ufffd]", "u", unit).lower()
    for symbol, size in MICROTESLA.items():
        if symbol.lower() == SPELLED_OUT.get(plain.removesuffix("s"), SPELLED_OUT.get(plain, plain)).lower():
            return size
    raise ValueError(f"{unit!r} is no unit of a field: use one of {', '.join(MICROTESLA)}")


def bare(text: str) -> str:
    """Without its quotes and its comment."""
    if quoted := re.fullmatch(r"""("[^"]*"|'[^']*')\s*([;#].*)?""", text):
        return quoted[1][1:-1]
    return re.split(r"^;|^#(?!\S)|\s[;#]", text)[0].strip()


def read_ini(path: Path) -> dict[tuple[str, str], Section]:
    """By the kind and the name of each section."""
    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        raise ValueError(f"cannot read {str(path)!r}: it is no file of at most {MAX_BYTES} bytes")
    sections: dict[tuple[str, str], Section] = {}
    section = None
    for number, line in enumerate(re.split(r"\r\n?|\n", read_text(path).translate(TYPOGRAPHY)), 1):
        if not (line := line.strip()) or line[0] in ";#":
            continue
        key, *value = re.split("[=:]", line, maxsplit=1)
        if line[0] == "[" and "]" in line:
            kind, _, name = line[1:line.index("]")].replace("\t", " ").strip().partition(" ")
            section = sections.setdefault((kind.lower(), bare(name.strip())), {})
        elif value and section is not None:
            section[key.strip().lower()] = bare(value[0].strip())
        else:
            raise ValueError(f"{path}:{number}: expected a [heading], or KEY = VALUE under one")
    return sections


def read_vector(section: Section, key: str) -> Vector:
    text = section.get(key, "0 0 0")
    if "." not in text and re.search(r"[\s;]", text):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
    try:
        x, y, z = map(float, re.findall(r"[^\s,;\[\]()]+", text))
    except ValueError:
        x = y = z = math.nan
    if not math.isfinite(x + y + z):
        raise ValueError(f"the rig's {key} needs 3 numbers, not {section[key]!r}")
    return x, y, z


def read_mounting(section: Section) -> Mounting:
    pose = Transform(read_vector(section, "position"), from_rpy(*map(math.radians, read_vector(section, "rpy_deg"))))
    return Mounting(pose, pose.q == NO_TURN and not section.keys() & {"bias", "gain"})


def endpoint(listed: str, folder: Path) -> str:
    """One on ipc if there is any, since that needs no key."""
    chosen = min(re.split(r"[\s,]+(?=\w+://)", listed), key=lambda each: not each.startswith("ipc://"))
    if chosen.startswith("ipc://"):
        return f"ipc://{folder / chosen.removeprefix('ipc://')}"
    return re.sub(r"^tcp://(\*|0\.0\.0\.0|localhost):", "tcp://127.0.0.1:", chosen)


def read_robot(config: str, name: str, namespace: str) -> Robot:
    """Without a name, the only robot or the one called like the namespace. Raises ValueError or OSError."""
    path = Path(os.path.abspath(os.path.expanduser(config)))
    sections, folder = read_ini(path), path.parent
    robots = {each: keys for (kind, each), keys in sections.items() if kind == "robot"}
    name = name or (next(iter(robots)) if len(robots) == 1 else namespace.strip("/").rpartition("/")[2])
    if name not in robots:
        raise ValueError(f"set the parameter 'robot' to one of those in {path}: {list(robots)}")
    keys, daemon = robots[name], sections.get(("daemon", ""), {})
    if not (keys.get("rig") and keys.get("input")):
        raise ValueError(f"{path}: robot {name!r} needs a rig and an input")
    rig = read_ini(folder / keys["rig"])
    sensors = {each: read_mounting(section) for (kind, each), section in rig.items() if kind == "sensor"}
    if not sensors:
        raise ValueError(f"{folder / keys['rig']} has no [sensor NAME]")
    serial = keys["input"].startswith("serial:")
    bound = keys.get("aid_input") if serial else keys["input"]
    return Robot(name=name, control=endpoint(daemon.get("control", "ipc:///run/mfld/control"), folder),
                 publish=endpoint(daemon.get("publish", "ipc:///run/mfld/pose"), folder),
                 input=endpoint(bound, folder) if bound else None, serial=serial, sensors=sensors,
                 imu=read_mounting(rig.get(("imu", ""), {})),
                 microtesla=microtesla_per(rig.get(("rig", ""), {}).get("unit", "uT")))
