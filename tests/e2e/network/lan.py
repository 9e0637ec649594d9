"""A network of its own for a test: an office with a switch and a name server, and machines to plug into it.

Each is a network namespace. The test stays outside, and reaches what runs there by ipc.
"""
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from clients import Background

HERE = Path(__file__).parent
# A lookup that gets no answer takes longer than any test waits, so whatever waits for one fails.
FILES = {"resolv.conf": "nameserver 127.0.0.1\noptions timeout:30 attempts:5\n", "nsswitch.conf": "hosts: dns\n"}
AS_ROOT = os.geteuid() == 0
BECOME_ROOT = [] if AS_ROOT else ["--map-root-user"]


class Machine:
    """`enter` is what to put in front of a command to run it there."""

    def __init__(self, lan, inside=()):
        self.lan = lan
        as_root = [] if inside else BECOME_ROOT
        self.holder = lan.start(*inside, "unshare", *as_root, "--net", "--mount", "sh", "-c", "echo made; exec cat",
                                stdin=subprocess.PIPE)
        self.holder.until(lambda: self.holder.out)
        self.enter = ["nsenter", f"--target={self.holder.process.pid}", "--net", "--mount",
                      *([] if AS_ROOT else ["--user", "--preserve-credentials"])]
        self.ip("link set lo up")

    def run(self, *command, **options):
        return subprocess.run([*self.enter, *map(str, command)], **{"check": True, "text": True, **options})

    def start(self, *command, **options):
        return self.lan.start(*self.enter, *command, **options)

    def ip(self, *commands):
        self.run("ip", "-batch", "-", input="\n".join(commands))


class Lan:
    """Machine N is at 10.9.0.N and fd09::N; the office is 1."""

    def __init__(self, folder, cleanup):
        self.folder, self.cleanup, self.started, self.zone = folder, cleanup, 0, {}
        if subprocess.run(["unshare", *BECOME_ROOT, "--net", "--mount", "true"]).returncode:
            pytest.skip("network namespaces cannot be made here")
        self.office = Machine(self)
        for name, text in FILES.items():
            (folder / name).write_text(text)
            self.office.run("mount", "--bind", folder / name, f"/etc/{name}")
        # With a port that stays up, the office cannot tell that a machine has gone.
        self.office.ip("link add switch address 02:00:00:00:00:01 up type bridge", "link add spare up type veth",
                       "link set veth0 up master switch", *self.addressing(1, "switch"))
        self.set_names({})
        self.name_server = self.office.start(sys.executable, HERE / "name_server.py", folder / "zone.json")
        self.name_server.until(lambda: self.name_server.out)

    @staticmethod
    def addressing(number, device):
        return f"address add 10.9.0.{number}/24 dev {device}", f"address add fd09::{number}/64 dev {device} nodad"

    def start(self, *command, **options):
        self.started += 1
        job = Background(command, self.folder / f"lan{self.started}", **options)
        self.cleanup.enter_context(job.process)
        self.cleanup.callback(job.process.kill)
        return job

    def set_names(self, names):
        self.zone.update(names)
        (self.folder / "zone.new").write_text(json.dumps(self.zone))
        (self.folder / "zone.new").replace(self.folder / "zone.json")

    def plug_in(self, number):
        machine = Machine(self, self.office.enter)
        self.office.ip(f"link add port{number} up master switch type veth peer name eth0 "
                       f"address 02:00:00:00:00:{number:02} netns {machine.holder.process.pid}")
        machine.ip("link set eth0 up", *self.addressing(number, "eth0"))
        return machine

    def unplug(self, number):
        """For good, and with no word to those that are connected to it."""
        self.office.ip(f"link delete port{number}")
