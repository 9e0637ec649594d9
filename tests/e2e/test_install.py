"""Installing: by meson install, from a clone, and from the Debian packages."""
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from conftest import Installation, Program

INSTALLED = [
    "bin/mfld", "bin/mflctl", "libmfl.so", "include/mfl.h", "pkgconfig/mfl.pc", "mfl/__init__.py", "mfl/py.typed",
    "system/mfld.service", "sysusers.d/mfld.conf", "rules.d/70-mfld.rules", "etc/mfld/mfld.conf", "rigs/single.conf",
    "man1/mflctl.1*", "man5/mfld.conf.5*", "man8/mfld.8*", "completions/mflctl", "completions/mfld",
    "doc/mfld/install.md",
]
HEAVY = re.compile("cairo|lapack|blas|x11", re.IGNORECASE)


def run(*args, **options):
    done = subprocess.run(args, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


def prose_of(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text())


def anchors_in(page):
    titles = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(manual):
    broken = []
    for page in manual.rglob("*.md"):
        for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose_of(page)):
            target = page.parent / path if path else page
            if not target.exists() or anchor and anchor not in anchors_in(target):
                broken.append(f"{page.name}: {path}#{anchor}")
    return broken


def check_complete(installed):
    assert not broken_links(installed("doc/mfld/install.md").parent)
    for pattern in INSTALLED:
        installed(pattern)


def check_demo(installed, folder):
    folder.mkdir()
    output = run(installed("bin/mflctl"), "demo", cwd=folder, env={"PATH": "/usr/bin:/bin", "HOME": str(folder)})
    picture = folder / re.findall(r"\S+\.png", output)[-1]
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_everything_is_installed_and_nothing_is_overwritten(installed):
    check_complete(installed)
    config = installed("etc/mfld/mfld.conf")
    config.write_text("[daemon]\nworkers = 1\n")
    installed.install()
    assert config.read_text() == "[daemon]\nworkers = 1\n"


def test_a_robots_mflctl_is_light_and_hands_over_to_the_whole_one(mfld, mflctl, serve, tmp_path):
    small = Program(Path(shutil.copy(mflctl.path.with_name("mflctl-small"), tmp_path / "mflctl")))
    assert not HEAVY.search(run("ldd", mfld, small)) and HEAVY.search(run("ldd", mflctl))
    assert small.json("status", "--control", serve().control)["robots"][0]["robot"] == "r1"
    assert "mfld-tools" in small("map", "list", "--db", "maps.db", status=2).stderr
    (tmp_path / "mflctl.full").symlink_to(mflctl)
    assert small("--help").stdout == mflctl("--help").stdout


def test_broken_links_would_be_found(tmp_path):
    (tmp_path / "a.md").write_text("# A `b`: c\n[1](#a-b-c) [2](a.md) [3](a.md#d) [4](../gone.c) [5](mailto:a)")
    assert broken_links(tmp_path) == ["a.md: a.md#d", "a.md: ../gone.c#"]


@pytest.mark.parametrize("enabled", ["$^", r"\[robot|rig =|map =|input = tcp", r"\[robot|rig =|input = serial|serial_"])
def test_the_example_configuration_is_valid(installed, mfld, tmp_path, enabled):
    example = installed("share/mfld/mfld.conf").read_text()
    (tmp_path / "mfld.conf").write_text(re.sub(f"(?m)^;({enabled})", r"\1", example))
    shutil.copy(installed("rigs/single.conf"), tmp_path / "rig.conf")
    mfld("--check", "-c", tmp_path / "mfld.conf")


@pytest.mark.parametrize("page, phrase", [("mflctl.1", "mflctl map build"), ("mfld.8", "mfld replay"),
                                          ("mfld.conf.5", "authorized_keys")])
def test_man_pages_render_cleanly(installed, page, phrase):
    done = subprocess.run(["man", "--warnings", "--local-file", installed(page)], capture_output=True, text=True,
                          env={**os.environ, "MANWIDTH": "200", "LC_ALL": "C.UTF-8"})
    assert phrase in done.stdout and not done.stderr


@pytest.mark.opt_in
def test_a_clone_installs_and_passes_the_demo_without_its_source(source_dir, tmp_path):
    clone, prefix = tmp_path / "clone", tmp_path / "prefix"
    run("git", "clone", source_dir.as_uri(), clone)
    run("meson", "setup", "build", "-Dtests=false", f"--prefix={prefix}", cwd=clone)
    run("meson", "install", "-C", "build", cwd=clone)
    shutil.rmtree(clone)
    check_complete(Installation(prefix))
    check_demo(Installation(prefix), tmp_path / "work")


@pytest.mark.opt_in
def test_the_packages_unpack_and_pass_the_demo(packages, tmp_path):
    for package in packages.values():
        run("dpkg-deb", "--extract", package, tmp_path / "root")
    check_complete(Installation(tmp_path / "root"))
    check_demo(Installation(tmp_path / "root"), tmp_path / "work")


@pytest.mark.opt_in
def test_the_packages_pass_lintian(packages):
    run("lintian", "--fail-on", "error,warning", *packages.values())


@pytest.mark.opt_in
def test_mfld_brings_every_package_and_the_robots_none_that_is_heavy(packages, tmp_path):
    def brought_by(name):
        """On a machine that has nothing yet."""
        plan = run("apt-get", "--simulate", "-o", f"Dir::State::status={tmp_path}/status", "--no-install-recommends",
                   "-o", "Dir::Cache::pkgcache=", "-o", "Dir::Cache::srcpkgcache=",
                   *(f"--with-source={path}" for path in packages.values()), "install", name)
        return re.findall(r"(?m)^Inst (\S+)", plan)
    (tmp_path / "status").touch()
    assert set(packages) <= set(brought_by("mfld")) and HEAVY.search(" ".join(brought_by("mfld")))
    assert not HEAVY.search(" ".join(brought_by("mfld-daemon")))
