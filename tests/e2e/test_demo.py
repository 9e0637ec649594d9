"""mflctl demo: it ends with a true figure and a picture, and leaves nothing running however it ends."""
import os
import re
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from PIL import Image


def processes_in(folder):
    """The demo and all that it starts work in its folder."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        try:
            if (process / "cwd").readlink() == folder:
                found[int(process.name)] = (process / "comm").read_text().strip()
        except OSError:
            pass
    return found


def sockets_of(folder):
    return Path(re.search(r"control = ipc://(.*)/control", (folder / "mfld.conf").read_text())[1])


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def demo(mflctl, tmp_path):
    """In a process group of its own, as in a terminal."""
    with subprocess.Popen([mflctl, "demo", tmp_path, "--speed", "1"], stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          text=True, start_new_session=True) as process:
        yield process
        process.kill()


def await_poses(demo):
    assert any("searching" in line or "tracking" in line for line in demo.stdout), demo.stderr.read()


def test_it_ends_with_the_measured_error_and_a_picture(mflctl, tmp_path):
    temporary = tmp_path / ("a long name; with blanks " * 5 + "%s")
    temporary.mkdir()
    # At full speed, how soon the robot is found would depend on how busy the machine is.
    lines = mflctl("demo", "--speed", 4, env={**os.environ, "TMPDIR": str(temporary)}).stdout.splitlines()
    assert any("demo --web" in line for line in lines)
    picture = Path(lines[-1].removeprefix("Picture: "))
    folder = picture.parent
    assert folder.parent == temporary and Image.open(picture).width > 600
    assert sum(" s  tracking " in line for line in lines) >= 10

    measured = mflctl.json("eval", folder / "poses.csv", folder / "run1.tum")
    assert measured["poses"] == 6000 and measured["position_m"]["rms"] < 0.1
    assert float(re.search(r"([\d.]+) m RMS", lines[-2])[1]) == pytest.approx(
        measured["position_m"]["rms"], abs=0.001)
    assert not processes_in(folder) and not sockets_of(folder).exists()


def test_ctrl_c_leaves_nothing(demo, tmp_path):
    await_poses(demo)
    assert "mfld" in processes_in(tmp_path).values()
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(120) != 0
    assert not processes_in(tmp_path) and not sockets_of(tmp_path).exists()


def test_being_stopped_while_preparing_leaves_nothing(demo, tmp_path):
    wait_until(lambda: len(processes_in(tmp_path)) > 1)
    demo.terminate()
    assert demo.wait(120) != 0
    assert not processes_in(tmp_path)


@pytest.mark.opt_in
def test_being_killed_takes_the_daemon_along(demo, tmp_path):
    await_poses(demo)
    demo.kill()
    wait_until(lambda: not processes_in(tmp_path))
    shutil.rmtree(sockets_of(tmp_path))


@pytest.mark.opt_in
def test_a_daemon_that_dies_is_reported(demo, tmp_path):
    await_poses(demo)
    os.kill(next(pid for pid, name in processes_in(tmp_path).items() if name == "mfld"), signal.SIGKILL)
    assert demo.wait(120) == 1
    assert "mfld has stopped" in demo.stderr.read()
    assert not sockets_of(tmp_path).exists()


@pytest.mark.opt_in
def test_a_reader_that_goes_away_leaves_nothing(demo, tmp_path):
    await_poses(demo)
    demo.stdout.close()
    assert demo.wait(120) == 1
    assert not processes_in(tmp_path) and not sockets_of(tmp_path).exists()


def test_a_folder_in_use_is_left_alone(mflctl, tmp_path):
    (tmp_path / "maps.db").write_text("mine")
    assert "new or empty" in mflctl("demo", tmp_path, status=1).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
