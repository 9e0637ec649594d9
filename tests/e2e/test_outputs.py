"""The one rule for outputs, on every command that writes a file without a daemon; and the one manner of failing."""
import contextlib
import json
import os
import shutil
import signal
import sqlite3
import subprocess
from pathlib import Path

import pytest

from daemon import wait_until

QUICK = "--trust-rig --length 0.5 --sigma 5 --noise 0.3"
# Each command, short of its output's name; a proper name; and the inputs that could be typed in its place.
WRITERS = {
    "replay": ("mfld replay --db maps.db --map site --rig rig.conf run.csv -o", "new.csv", "maps.db rig.conf run.csv"),
    "export": ("mflctl export run.csv --rig rig.conf -o", "new.mcap", "run.csv run.tum rig.conf"),
    "import": ("mflctl import run.mcap --mag /mag/* -o", "new.csv", "run.mcap"),
    "eval": ("mflctl eval run.tum truth.tum --plot", "new.png", "run.tum truth.tum"),
    "render": ("mflctl map render site --db maps.db --track run.tum -o", "new.png", "maps.db run.tum"),
    "map export": ("mflctl map export site --db maps.db -o", "new.mflmap", "maps.db"),
    "build": (f"mflctl map build site --db maps.db --rig rig.conf survey.csv {QUICK} --rig-out", "new.conf",
              "maps.db survey.csv survey.tum"),
}


@pytest.fixture
def run(mfld, mflctl, site, tmp_path):
    for path in site.db, site.rig, site.survey, site.survey.with_suffix(".tum"):
        shutil.copy(path, tmp_path)
    shutil.copy(Path(__file__).parent / "stored/maps-v1/maps.db", tmp_path / "others.db")
    for name, source in ("run.csv", site.log), ("run.tum", site.truth), ("truth.tum", site.truth):
        (tmp_path / name).write_text("".join(source.read_text().splitlines(True)[:40]))

    def run(line, **options):
        program, *words = line.split()
        return {"mfld": mfld, "mflctl": mflctl}[program](*words, cwd=tmp_path, **options)
    run("mflctl export run.csv --rig rig.conf -o run.mcap")
    return run


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("writer", WRITERS)
def test_an_input_is_refused_as_output_by_any_name(run, tmp_path, writer):
    line, proper, inputs = WRITERS[writer]
    for name in inputs.split():
        (tmp_path / f"soft-{name}-{proper}").symlink_to(name)
        os.link(tmp_path / name, tmp_path / f"hard-{name}-{proper}")
        before = snapshot(tmp_path)
        run(f"{line} ../{tmp_path.name}/{name}", status=2)
        for kind in "soft", "hard":
            assert "is an input" in run(f"{line} {kind}-{name}-{proper}", status=2).stderr
        assert snapshot(tmp_path) == before


@pytest.mark.parametrize("writer", WRITERS)
def test_no_other_file_is_lost(run, tmp_path, writer):
    line, proper, _ = WRITERS[writer]
    shutil.copy(tmp_path / "truth.tum", tmp_path / proper)
    for name in proper, "others.db":
        old = (tmp_path / name).read_bytes()
        done = run(f"{line} {name}", status=None)
        kept = name if done.returncode else f"{name}.~1~"
        assert (tmp_path / kept).read_bytes() == old and kept in done.stderr
    assert (tmp_path / f"{proper}.~1~").exists()


@pytest.mark.parametrize("second, cause", [
    ("run.tum", "is an input"), ("./a.tum", "both name"), ("b.png", "cannot write")])
def test_each_value_of_a_repeated_output_comes_under_the_rule(run, second, cause):
    line = "mflctl map build site --db maps.db --rig rig.conf survey.csv run.csv --poses-out a.tum --poses-out"
    assert cause in run(f"{line} {second}", status=2).stderr


def test_the_truth_beside_a_log_is_kept_each_time(run, tmp_path):
    truth = (tmp_path / "run.tum").read_bytes()
    run(WRITERS["replay"][0] + " run.tum")
    (tmp_path / "run.tum").write_text("another truth")
    run("mflctl import run.mcap --mag /mag/* --poses /tf -o run.csv", status=None)
    run(WRITERS["replay"][0] + " run.tum")
    assert [(tmp_path / f"run.tum.~{n}~").read_bytes() for n in (1, 2)] == [truth, b"another truth"]


@pytest.mark.parametrize("writer, other", [("replay", "--seed 2"), ("export", "--body b"), ("eval", "--title t"),
                                           ("render", "--layer x"), ("map export", ""), ("import", "")])
def test_an_earlier_result_is_simply_replaced(run, tmp_path, writer, other):
    line, proper, _ = WRITERS[writer]
    run(f"{line} {proper}")
    run(f"{line} {proper} {other}")
    assert not list(tmp_path.glob("*~"))


@pytest.mark.parametrize("writer", WRITERS)
def test_the_extension_of_another_format_is_refused(run, tmp_path, writer):
    assert "cannot write .JPG" in run(f"{WRITERS[writer][0]} new.JPG", status=2).stderr
    assert not (tmp_path / "new.JPG").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_an_interrupted_command_leaves_nothing(mfld, site, tmp_path, number):
    def has_output():
        with contextlib.suppress(FileNotFoundError):
            return any(os.readlink(fd).startswith(str(tmp_path)) for fd in Path(f"/proc/{process.pid}/fd").iterdir())

    (tmp_path / "poses.csv").write_text("earlier")
    with subprocess.Popen([mfld, "replay", "--db", site.db, "--map", site.map, "--rig", site.rig, "-", "-o",
                           tmp_path / "poses.csv"], stdin=subprocess.PIPE,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        process.stdin.write(site.log.read_bytes())
        process.stdin.flush()
        wait_until(has_output, "the output to be opened")
        process.send_signal(number)
        assert process.wait() == -number
    assert snapshot(tmp_path) == {"poses.csv": b"earlier"}


def test_an_interrupted_change_to_a_database_leaves_no_journal(run, mflctl, tmp_path):
    before = snapshot(tmp_path)
    with contextlib.closing(sqlite3.connect(tmp_path / "others.db")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM map").fetchall()  # Its lock keeps the import from committing.
        with subprocess.Popen([mflctl, "map", "import", "maps.db", "--db", "others.db"], cwd=tmp_path) as process:
            wait_until((tmp_path / "others.db-journal").exists, "the import to write")
            process.terminate()
    assert process.returncode == -signal.SIGTERM and snapshot(tmp_path) == before


def test_a_database_that_root_makes_belongs_to_its_folders_owner(run, tmp_path):
    if os.geteuid() != 0:
        pytest.skip("needs root")
    (tmp_path / "state").mkdir()
    (tmp_path / "state").chmod(0o770)
    os.chown(tmp_path / "state", 65534, 65533)
    run("mflctl map import maps.db --db state/new.db")
    made = (tmp_path / "state/new.db").stat()
    assert (made.st_uid, made.st_gid, made.st_mode & 0o660) == (65534, 65533, 0o660)


@pytest.mark.parametrize("line, status, code", [
    ('map build site --db new.db --rig rig.conf "é\U0001f9f2.csv', 1, "not_found"), ("map show", 2, "usage"),
    ("map import run.csv --db new.db", 1, "damaged"), ("map show nowhere --db maps.db", 1, "not_found"),
    ("eval run.csv run.tum", 1, "invalid"), ("calibrate run.csv --sensor a/b", 2, "usage")])
def test_a_failure_is_json_on_request_and_leaves_nothing(run, tmp_path, line, status, code):
    before = snapshot(tmp_path)
    done = run(f"mflctl {line} --json", status=status)
    failure = json.loads(done.stdout)
    assert (failure["ok"], failure["error"]["code"]) == (False, code)
    assert failure["error"]["message"] in done.stderr and snapshot(tmp_path) == before


@pytest.mark.parametrize("cap_mb", [60, 120, 200, 400])
def test_under_a_memory_cap_a_command_ends_and_says_why(run, mflctl, capped, tmp_path, cap_mb):
    for line in ["--version"], WRITERS["build"][0].split()[1:-1]:
        done = subprocess.run([mflctl, *line], cwd=tmp_path, preexec_fn=lambda: capped(cap_mb),
                              capture_output=True, text=True)
        assert done.returncode == 0 or "out of memory" in done.stderr or "shared libraries" in done.stderr
