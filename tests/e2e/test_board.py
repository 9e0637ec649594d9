"""The reference firmware in simavr, with the rig and the settings of docs/board.md, into a real mfld."""
import io
import math
import os
import re
import struct
import subprocess
import time
import tty
import zlib
from pathlib import Path

import numpy as np
import pytest
from daemon import wait_until

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
SOUND, UNPLUGGED, SHORTED, NEVER_READY = range(4)
FRAME = struct.Struct("<6xHI21fI")


@pytest.fixture(scope="module")
def emulate(source_dir, tmp_path_factory):
    """emulate(HZ, fields, conditions) gives the frames, and the times at which each sensor was triggered."""
    folder, firmware = tmp_path_factory.mktemp("board"), source_dir / "proto/serial/firmware"
    subprocess.run(["cc", "-O2", "-Wall", "-Wextra", source_dir / "tests/e2e/board/emulator.c", "-lsimavr", "-lm",
                    "-o", folder / "emulator"], check=True)
    core, spi = ARDUINO / "cores/arduino", ARDUINO / "libraries/SPI/src"
    sources = [*(core / name for name in ("main.cpp", "hooks.c", "wiring.c", "wiring_digital.c", "HardwareSerial.cpp",
                                          "HardwareSerial0.cpp", "Print.cpp", "abi.cpp")),
               spi / "SPI.cpp", firmware / "mfl_serial.c", firmware / "firmware.ino"]

    def run(clock_hz, fields_ut, conditions):
        # The Arduino IDE's flags.
        gcc = ["avr-gcc", "-mmcu=atmega328p", f"-DF_CPU={clock_hz}L", "-Os", "-flto", "-Wl,--gc-sections",
               *(f"-I{each}" for each in (core, spi, ARDUINO / "variants/standard"))]
        elf = folder / f"{clock_hz}.elf"
        if not elf.exists():
            for source in sources:
                language = ["-std=gnu11"] if source.suffix == ".c" else [
                    "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics", "-include", "Arduino.h", "-xc++"]
                warnings = ["-Wall", "-Wextra", "-Werror"] if source.parent == firmware else ["-w"]
                subprocess.run([*gcc, *warnings, *language, "-c", source], cwd=folder, check=True)
            subprocess.run([*gcc, *folder.glob("*.o"), "-lm", "-o", elf], check=True)
        world = io.BytesIO()
        np.savetxt(world, np.dstack([conditions, fields_ut]).reshape(len(fields_ut), -1), "%g")
        done = subprocess.run([folder / "emulator", elf, str(clock_hz)], input=world.getvalue(), capture_output=True)
        assert done.returncode == 0, done.stderr[-200:]
        sent = done.stdout[done.stdout.index(b"\xb7\x4d"):]
        frames = [sent[i:i + FRAME.size] for i in range(0, len(sent) - FRAME.size + 1, FRAME.size)]
        triggers = np.loadtxt(io.BytesIO(done.stderr))
        return frames, [triggers[triggers[:, 0] == i, 1] for i in range(7)]
    return run


@pytest.mark.parametrize("clock_hz, steps", [(8000000, 2), (16000000, 1)])
def test_sensors_are_triggered_together_and_dead_ones_are_missing_meanwhile(emulate, clock_hz, steps):
    fields_ut = np.random.default_rng(1).uniform(-700, 700, (60, 7, 3))
    conditions = np.full((60, 7), SOUND)
    conditions[20:40, [1, 3, 6]] = UNPLUGGED, SHORTED, NEVER_READY
    frames, triggers_us = emulate(clock_hz, fields_ut.repeat(steps, 0), conditions.repeat(steps, 0))
    assert all(zlib.crc32(frame[:-4]) == FRAME.unpack(frame)[-1] for frame in frames) and len(frames) >= 59
    rows = np.array([FRAME.unpack(frame) for frame in frames])[:59]
    assert (rows[:, 0] == np.arange(59)).all() and np.diff(rows[1:, 1]) == pytest.approx(10000 * steps, abs=100)
    assert rows[:, 1] - triggers_us[0][:59] == pytest.approx(2000, abs=300)
    assert (triggers_us[6][:59] - triggers_us[0][:59]).max() < 1000

    # A chip that has just had its power is on another scale for one round.
    missing = conditions[:59] != SOUND
    missing[0], missing[40, [1, 3]] = True, True
    sent_ut = rows[:, 2:-1].reshape(59, 7, 3)
    assert (np.isnan(sent_ut) == missing[..., None]).all()
    assert sent_ut[~missing] == pytest.approx(fields_ut[:59][~missing], rel=0.001, abs=0.03)


def test_mfld_tracks_from_its_bytes(emulate, mflctl, serve, source_dir, tmp_path):
    rig, robot = re.findall(r"^```ini\n(.*?)^```", (source_dir / "docs/board.md").read_text(), re.M | re.S)
    (tmp_path / "board.conf").write_text(rig)
    mflctl("sim", tmp_path / "drive", "--site", "corridor", "--area", 50, "--no-survey", "--duration", 8,
           "--rig", tmp_path / "board.conf")
    fields_ut = np.loadtxt(tmp_path / "drive/run1.csv", delimiter=",", skiprows=1)[:, 1:22].reshape(-1, 7, 3)
    truth = np.loadtxt(tmp_path / "drive/run1.tum")
    conditions = np.full(fields_ut.shape[:2], SOUND)
    conditions[500:, 2] = UNPLUGGED
    frames, _ = emulate(16000000, fields_ut, conditions)

    board, port = os.openpty()
    tty.setraw(port)
    daemon = serve({"r1": {"rig": tmp_path / "board.conf", "input": f"serial:{os.ttyname(port)}",
                           "serial_baud": re.search(r"serial_baud = (\d+)", robot)[1],
                           "initial_pose": ",".join(map(str, truth[0, 1:]))}})
    wait_until(lambda: daemon.status()["input"]["serial"]["open"], "the port")
    bus, start_s = daemon.subscribe("pose/"), time.monotonic()
    for i, frame in enumerate(frames):  # The emulator cannot keep the board's pace, so that is done here.
        time.sleep(max(0, start_s + i / 100 - time.monotonic()))
        os.write(board, frame)
    poses = [bus.next("pose/r1") for _ in frames]
    errors_m = [math.dist(pose["p"], true[1:4]) for pose, true in zip(poses, truth) if pose["state"] == "tracking"]
    print(f"tracking {len(errors_m)} of {len(poses)}, median error {np.median(errors_m):.3f} m")
    assert len(errors_m) > 0.6 * len(poses) and np.median(errors_m) < 0.1 and max(errors_m) < 0.5
    status = daemon.status()
    assert status["sensors"][2]["health"] == "missing" and status["input"]["malformed"] == 0
    daemon.stop()
    for each in (board, port):
        os.close(each)
