"""What the parts of this benchmark share."""
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np

BUILD = Path(os.environ.get("MFLD_BUILD", "build")).resolve()
MFLCTL, MFLD = BUILD / "client/mflctl/mflctl", BUILD / "daemon/mfld"


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def measured(*command):
    """Through time(1), since a child of this program would inherit its peak memory."""
    with tempfile.NamedTemporaryFile("r") as usage:
        run("time", "-f", "%e %U %S %M", "-o", usage.name, *command)
        wall_s, user_s, system_s, peak_kib = map(float, usage.read().split())
    return SimpleNamespace(wall_s=wall_s, cpu_s=user_s + system_s, peak_mib=peak_kib / 1024)


def judge(label, value, unit, most=np.inf, least=-np.inf):
    holds = least <= value <= most
    limit = f"at most {most:g}" if most < np.inf else f"at least {least:g}"
    print(f"  {label:44}{value:9.2f} {unit:7}{limit:16}{'holds' if holds else 'MISSED'}", flush=True)
    return holds


def read_table(source):
    return np.genfromtxt(source, delimiter=",", skip_header=1)
