"""The commands of docs/tutorial.md, as written."""
import contextlib
import os
import re
import shlex
import signal
import subprocess

import pytest
import recordings
from test_unit import boot  # noqa: F401

AS_A_SERVICE = "## 5."


def commands(text):
    return "".join(re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S))


def test_with_no_slam(mflctl, mfld, source_dir, tmp_path):
    _, text = (source_dir / "docs/tutorial.md").read_text().split("## With no SLAM")
    path = os.pathsep.join([str(mflctl.path.parent), str(mfld.path.parent), os.environ["PATH"]])
    subprocess.run(["bash", "-exc", commands(text)], cwd=tmp_path, env={**os.environ, "PATH": path}, check=True)
    rows = (tmp_path / "errand-poses.csv").read_text()
    assert rows.count(",tracking,") > 0.7 * rows.count("\n") and not (tmp_path / "lanes.tum").exists()
    assert mflctl.json("map", "show", "depot", "--db", tmp_path / "maps.db")["report"]["poses"]["closures"] > 5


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


@pytest.mark.opt_in
def test_all_of_it_from_the_package_to_a_service(boot, source_dir):  # noqa: F811
    machine = boot()
    script = 'sudo() { "$@"; }\n' + commands((source_dir / "docs/tutorial.md").read_text())
    machine.run("dpkg -i /given/new/*.deb && mkdir /tmp/work")
    machine.run(f"cd /tmp/work && bash -exc {shlex.quote(script)}")
    machine.run("mflctl play /tmp/work/drive.csv -c /etc/mfld/mfld.conf >/dev/null 2>&1 &")
    machine.wait_for("mflctl status | grep 'tracking.*hall@1'")
    machine.run("mflctl doctor")
