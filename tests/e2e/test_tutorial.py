"""The commands of docs/tutorial.md, as written."""
import contextlib
import os
import re
import signal
import subprocess

import recordings

AS_A_SERVICE = "## 5."


def commands(text):
    return "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S))


def test_from_a_simulated_bag_to_poses_from_a_running_daemon(mflctl, mfld, source_dir, short_tmp):
    text, _ = (source_dir / "docs/tutorial.md").read_text().split(AS_A_SERVICE)
    path = os.pathsep.join([str(mflctl.path.parent), str(mfld.path.parent), os.environ["PATH"]])
    shell = subprocess.Popen(["bash", "-exc", commands(text) + "wait $!"], cwd=short_tmp, start_new_session=True,
                             env={**os.environ, "PATH": path})
    try:
        assert shell.wait(timeout=600) == 0
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)

    frames = len((short_tmp / "practice/run1.csv").read_text().splitlines())
    for poses in (short_tmp / "replayed.csv", short_tmp / "live.csv"):
        rows = poses.read_text()
        assert len(rows.splitlines()) == frames and rows.count(",tracking,") > frames / 2
        assert mflctl.json("eval", poses, short_tmp / "practice/run1.tum")["position_m"]["median"] < 0.085
    for picture in ("field.png", "accuracy.png", "drive.png"):
        assert (short_tmp / picture).read_bytes().startswith(b"\x89PNG")
    assert recordings.foxglove("read", short_tmp / "live.mcap")["counted"] > 2 * frames
