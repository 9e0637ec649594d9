"""The field's strength as an OccupancyGrid, which RViz draws unaided. Reading a map is left to mflctl."""
import json
import math
import subprocess
import tempfile
from array import array
from pathlib import Path

from .._control import Control
from .._errors import Error
from .graph import Graph, Message

MAX_CELLS = 250_000
STOREY_M = 1.0  # A map no taller than this has one floor; a robot that has climbed as much gets a new picture.
UNKNOWN, WEAKEST, STRONGEST = -1, 1, 98  # RViz's costmap colours run from blue to red between the last two.


def mflctl(*words: object) -> str:
    try:
        done = subprocess.run(["mflctl", *map(str, words)], stdin=subprocess.DEVNULL, capture_output=True,
                              encoding="utf-8", errors="replace")
    except OSError as cause:
        raise Error("failed", f"mflctl must be on the node's PATH: {cause}") from cause
    if done.returncode:
        raise Error("failed", done.stderr.strip())
    return done.stdout


def pull(control: Control, name: str, version: int, path: Path) -> None:
    """Through the daemon, whose database the node's user may be unable to read."""
    begun = control.command("pull_begin", map=name, version=version)
    try:
        with path.open("wb") as file:
            while file.tell() < begun["size"]:
                file.write(control.command("pull_chunk", transfer=begun["transfer"], offset=file.tell())["data"])
    finally:
        control.command("transfer_end", transfer=begun["transfer"])


def shades(strengths_ut: list[float | None]) -> "array[int]":
    known = sorted(each for each in strengths_ut if each is not None) or [0.0]
    low, high = known[len(known) // 100], known[-1 - len(known) // 100]
    step_ut = (high - low) / (STRONGEST - WEAKEST) or 1
    return array("b", (UNKNOWN if each is None else WEAKEST + round((min(max(each, low), high) - low) / step_ut)
                       for each in strengths_ut))


def draw(graph: Graph, control: Control, name: str, version: int, body_z_m: float, sensors_z_m: float) -> Message:
    """Of the storey that the body is on. `sensors_z_m` is their height over the body."""
    with tempfile.TemporaryDirectory(prefix="mfld-") as folder:
        db, places = Path(folder, "map"), Path(folder, "places.csv")
        pull(control, name, version, db)
        about = json.loads(mflctl("map", "show", name, "--db", db, "--json"))
        (x_m, y_m, low_m), (east_m, north_m, high_m) = about["bounds"]["low_m"], about["bounds"]["high_m"]
        z_m = body_z_m + sensors_z_m if high_m - low_m > STOREY_M else (low_m + high_m) / 2
        cell_m = float(max(about["traits"]["spacing_m"], math.sqrt((east_m - x_m) * (north_m - y_m) / MAX_CELLS)))
        width, height = math.ceil((east_m - x_m) / cell_m), math.ceil((north_m - y_m) / cell_m)
        with places.open("w") as file:
            file.write("x,y,z\n")
            file.writelines(f"{x_m + (column + 0.5) * cell_m},{y_m + (row + 0.5) * cell_m},{z_m}\n"
                            for row in range(height) for column in range(width))
        fields = (line.split(",")[3:6] for line in mflctl("map", "sample", name, places, "--db", db).splitlines()[1:])
    grid = graph.new("nav_msgs/OccupancyGrid")
    grid.data = shades([math.hypot(*map(float, field)) if field[0] else None for field in fields])
    grid.info.resolution, grid.info.width, grid.info.height = cell_m, width, height
    origin = grid.info.origin
    origin.position.x, origin.position.y, origin.position.z = float(x_m), float(y_m), z_m - sensors_z_m
    origin.orientation.w = 1.0
    return grid
