"""The systemd unit: as systemd-analyze sees it and, on request, installed from the packages under a real systemd."""
import contextlib
import os
import re
import subprocess

import pytest

from container import Container, Unavailable

FIRST_RELEASE = "4735c93d72e94fe955863d939cb8e105f3206bc4"


@pytest.fixture
def unit(build_dir, mfld, tmp_path):
    """With the daemon's path in the build, since verify wants the program to exist."""
    text = re.sub(r"=/.*/bin/mfld ", f'="{mfld}" ', (build_dir / "systemd/mfld.service").read_text())
    (tmp_path / "mfld.service").write_text(text)
    return tmp_path / "mfld.service"


def analyze(*args):
    return subprocess.run(["systemd-analyze", *args], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)


def test_the_unit_verifies_and_a_slip_would_not(unit):
    verify = ("verify", "--recursive-errors=no", "--man=no", unit)
    done = analyze(*verify)
    assert (done.returncode, done.stdout) == (0, "")
    unit.write_text(unit.read_text().replace("ProtectHome", "ProtectHoem"))
    assert analyze(*verify).returncode != 0


def test_the_unit_is_exposed_by_two_points_at_most(unit):
    done = analyze("security", "--offline=true", "--threshold=20", unit)
    assert done.returncode == 0, done.stdout


def test_the_healing_timer_verifies_and_its_command_runs(installed, mflctl, serve, tmp_path):
    timer, service = (tmp_path / f"mfld-heal.{kind}" for kind in ("timer", "service"))
    timer.write_text(installed(timer.name).read_text())
    service.write_text(re.sub(r"=/.*/bin/mflctl ", f'="{mflctl}" ', installed(service.name).read_text()))
    done = analyze("verify", "--recursive-errors=no", "--man=no", timer, service)
    assert (done.returncode, done.stdout) == (0, "")
    assert analyze("security", "--offline=true", "--threshold=20", service).returncode == 0
    assert not list(installed.root.rglob("*.wants"))
    words = re.search(r'ExecStart=".*" (.*) \S+/mfld.conf \$OPTIONS', service.read_text())[1].split()
    assert "stays on site@1" in mflctl(*words, serve().config).stdout


@pytest.fixture
def boot(packages, site, tmp_path):
    """boot(NAME=PATH...) gives a machine with those files in /given, beside the site and the packages in new/."""
    if os.geteuid() != 0:
        pytest.skip("booting systemd needs root")
    with contextlib.ExitStack() as cleanup:
        def start(**given):
            try:
                return cleanup.enter_context(Container(tmp_path, {
                    "site": site.folder, **{f"new/{name}.deb": path for name, path in packages.items()}, **given}))
            except Unavailable as reason:
                pytest.skip(f"this machine does not permit a container: {reason}")
        yield start


@pytest.fixture(scope="session")
def first_release(source_dir):
    """Its one package, built from the history and kept."""
    folder = source_dir / "build-release"
    if not folder.exists():
        archive = subprocess.run(["git", "-C", source_dir, "archive", FIRST_RELEASE], capture_output=True)
        if archive.returncode:
            pytest.skip("the first release is not in this checkout's history")
        folder.mkdir()
        subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    package = folder / f"build-package/mfld_0.1.0_{subprocess.getoutput('dpkg --print-architecture')}.deb"
    if not package.exists():
        subprocess.run([folder / "run", "package"], check=True)
    return package


def shown(machine, name):
    return machine.run(f"systemctl show --value -p {name} mfld").strip()


def check_fresh_install(machine, package):
    machine.run(f"dpkg -i /given/{package}")
    assert (shown(machine, "ActiveState"), shown(machine, "UnitFileState")) == ("active", "enabled")
    machine.wait_for("systemctl show -p StatusText mfld | grep -i robot")


def check_permissions(machine):
    machine.run("useradd --groups mfld fleet-operator && useradd stranger")
    machine.run("runuser -u fleet-operator -- mflctl status")
    assert "group" in machine.run("runuser -u stranger -- mflctl status", status=1)
    machine.run("runuser -u stranger -- ls /var/lib/mfld", status=2)
    process = machine.run(f"cat /proc/{shown(machine, 'MainPID')}/status")
    assert f"Uid:\t{machine.run('id -u mfld').strip()}\t" in process
    assert machine.run("getent group dialout").split(":")[2] in re.search("Groups:(.*)", process)[1].split()
    assert "CapBnd:\t0000000000000000" in process and "Seccomp:\t2" in process


def check_reload(machine):
    pid = shown(machine, "MainPID")
    machine.run("""cd /etc/mfld && cp /given/site/rig.conf . && chmod 644 rig.conf
                   sed -i -E 's/^;(\\[robot|rig =|input = tcp)/\\1/; s/^;map = .*/map = site/' mfld.conf
                   systemctl reload mfld""")
    machine.wait_for("mflctl status | grep r1")
    machine.run("echo 'colour = red' >>/etc/mfld/mfld.conf")
    machine.run("systemctl reload mfld", status=1)
    machine.run("sed -i /colour/d /etc/mfld/mfld.conf")
    assert "r1" in machine.run("mflctl status") and shown(machine, "MainPID") == pid


def check_tracking(machine):
    machine.run("mflctl push site --db /given/site/maps.db")
    machine.wait_for("mflctl status | grep site@1")
    machine.run("mflctl record && mflctl play -c /etc/mfld/mfld.conf /given/site/run1.csv --speed max")
    machine.run("mflctl record --stop && runuser -u fleet-operator -- sh -c 'head /var/lib/mfld/recordings/*.csv'")
    machine.wait_for("journalctl -u mfld | grep tracking")


def check_healing(machine):
    """Up to here the robot's package has been alone."""
    machine.run("dpkg -i /given/new/mfld-tools.deb")
    machine.run("systemctl is-enabled mfld-heal.timer", status=1)
    machine.run("systemctl start mfld-heal")
    machine.wait_for("journalctl -u mfld-heal | grep 'stays on site@1'")
    assert machine.run("stat -c %G:%a /run/mfld-input").strip() == "mfld:2770"


BOARD = """import os, pty, shutil, time
board, port = pty.openpty()
shutil.chown(os.ttyname(port), "root", "dialout")
os.chmod(port, 0o660)
os.symlink(os.ttyname(port), "/run/board")
while os.write(board, b"10,20,-40\\n"):
    time.sleep(0.01)"""


def check_the_sandbox_admits_keys_and_serial_ports(machine):
    """The container's network is its own, and has only loopback."""
    machine.run(f"systemd-run /usr/bin/python3 -c '{BOARD}'")
    machine.run("""cd /etc/mfld && mflctl keygen mfld && chown mfld mfld.key
                   mflctl keygen /tmp/viewer >authorized_keys
                   sed -i -E '/^control/d; s/^;(control|secret_key|authorized_keys)/\\1/' mfld.conf
                   printf '%s\\n' '[robot wired]' 'rig = /usr/share/mfld/rigs/single.conf' \\
                       'input = serial:/run/board' 'serial_framing = text' >>mfld.conf
                   systemctl restart mfld""")
    machine.wait_for("mflctl status --robot wired --control tcp://127.0.0.1:7002 --key /tmp/viewer.key"
                     " --server-key /etc/mfld/mfld.pub | grep flowing")


def check_restarts(machine):
    """The daemon is stopped for the watchdog's sake, and killed for Restart's."""
    for count, signal in enumerate(["STOP", "KILL"], start=1):
        machine.run(f"systemctl kill --kill-whom=main --signal={signal} mfld")
        machine.wait_for(f"systemctl show -p NRestarts mfld | grep ={count} && systemctl is-active mfld")
    machine.run("systemctl restart mfld")
    machine.wait_for("mflctl status | grep site@1")
    machine.run("systemctl stop mfld")
    assert shown(machine, "Result") == "success"


def check_removal(machine):
    before = machine.run("sha256sum /var/lib/mfld/maps.db")
    machine.run("systemctl start mfld && dpkg --purge mfld-tools mfld-daemon")
    machine.run("systemctl is-active mfld || test -e /usr/bin/mfld", status=1)
    assert machine.run("sha256sum /var/lib/mfld/maps.db") == before


@pytest.mark.opt_in
def test_the_robots_package_serves_under_a_real_systemd(boot):
    machine = boot()
    check_fresh_install(machine, "new/mfld-daemon.deb")
    check_permissions(machine)
    check_reload(machine)
    check_tracking(machine)
    check_healing(machine)
    check_the_sandbox_admits_keys_and_serial_ports(machine)
    check_restarts(machine)
    check_removal(machine)


@pytest.mark.opt_in
def test_the_first_release_upgrades_with_its_data_in_place(boot, first_release):
    machine = boot(**{"old.deb": first_release})
    check_fresh_install(machine, "old.deb")
    check_reload(machine)
    machine.run("cd /given/site && mflctl map build site --db /tmp/maps.db --rig rig.conf survey.csv")
    machine.run("mflctl push site --db /tmp/maps.db")
    machine.wait_for("mflctl status | grep site@1")
    config, commands = machine.run("cat /etc/mfld/mfld.conf"), machine.run("mflctl --help=words | cut -d: -f1")
    files = machine.run("dpkg -L mfld | grep -v '^/usr/share/doc/\\|libmfl.so.1.'")

    machine.run("apt-get install -qy -o Dpkg::Options::=--force-confold /given/new/*.deb")
    assert machine.run("cat /etc/mfld/mfld.conf") == config and shown(machine, "UnitFileState") == "enabled"
    machine.run(f"ls -d {' '.join(files.split())}")
    assert set(commands.splitlines()) <= set(machine.run("mflctl --help=words | cut -d: -f1").splitlines())
    assert machine.run(f"readlink /proc/{shown(machine, 'MainPID')}/exe") == "/usr/bin/mfld\n"  # Not "(deleted)".
    machine.run("mflctl play -c /etc/mfld/mfld.conf /given/site/run1.csv --speed max")
    machine.run("/usr/bin/python3 -c 'import mfl'")
    machine.wait_for("journalctl -u mfld | grep tracking")

    machine.run("dpkg --purge mfld mfld-tools mfld-ros")
    assert machine.run("cat /etc/mfld/mfld.conf") == config and "site@1" in machine.run("mflctl status")
