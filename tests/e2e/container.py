"""Boots this machine's systemd as PID 1 of new namespaces, on a throwaway overlay of the root file system."""
import os
import shutil
import subprocess
import time
from pathlib import Path

BOOT_SCRIPT = Path(__file__).with_name("container-boot")
NOT_PERMITTED = 77
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"


class Unavailable(Exception):
    pass


def own_cgroup():
    mounts = subprocess.getoutput("findmnt --noheadings --types cgroup2 --output TARGET").split()
    own = [line[4:] for line in Path("/proc/self/cgroup").read_text().splitlines() if line.startswith("0::/")]
    if not mounts or not own:
        raise Unavailable("there is no cgroup2")
    return Path(mounts[0], own[0])


class Container:
    """`given` maps names in /given to the files and folders that are copied there."""

    def __init__(self, folder, given):
        self.folder, self.pid = folder, None
        for name, path in given.items():
            (folder / "given" / name).parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / "given" / name)

    def __enter__(self):
        self.cgroup = own_cgroup() / f"mfld-test-{os.getpid()}"
        try:
            self.cgroup.mkdir()
        except OSError as error:
            raise Unavailable(error)
        with open(self.folder / "boot.log", "w") as log:
            self.unshare = subprocess.Popen([BOOT_SCRIPT, self.folder, self.cgroup], env={"PATH": PATH},
                                            stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True)
        try:
            self._wait(self._has_booted, "systemd to start")
            self.wait_for("systemctl is-active multi-user.target")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        """The end of unshare ends PID 1, and with it every process and mount within."""
        self.unshare.kill()
        self.unshare.wait()
        self._wait(lambda: "populated 0" in (self.cgroup / "cgroup.events").read_text(), "the container to end")
        for folder, _, _ in os.walk(self.cgroup, topdown=False):
            os.rmdir(folder)

    def _has_booted(self):
        if self.unshare.poll() is not None:
            log = (self.folder / "boot.log").read_text()
            raise Unavailable(log) if self.unshare.returncode == NOT_PERMITTED else AssertionError(log)
        for procs in self.cgroup.glob("init.scope/cgroup.procs"):
            for pid in procs.read_text().split():
                if pid != str(self.unshare.pid):
                    self.pid = pid
                    return True
        return False

    @staticmethod
    def _wait(condition, what):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline, f"gave up waiting for {what}"
            time.sleep(0.1)

    def _enter(self, command):
        return subprocess.run(["nsenter", "--all", "--root", "--wd", "--target", self.pid, "sh", "-ec", command],
                              env={"PATH": PATH}, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True, timeout=300)

    def run(self, command, status=0):
        """Runs a shell command within, as root, and returns all that it printed."""
        done = self._enter(command)
        assert done.returncode == status, f"{command}:\n{done.stdout}\n{self._enter('journalctl -n 40').stdout}"
        return done.stdout

    def wait_for(self, command):
        self._wait(lambda: self._enter(command).returncode == 0, command)
