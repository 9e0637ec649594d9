"""Help, examples, suggestions, completion and the generated pages, for every command of both programs."""
import re
import shlex
import subprocess

import pytest


@pytest.fixture(scope="module")
def commands(mflctl, mfld):
    """(program, the words of its name, its options) for each command. Options that take a value end in '='."""
    rows = [(program, *line.split(":")) for program in (mflctl, mfld)
            for line in program("--help=words").stdout.splitlines()]
    assert len(rows) > 20
    return [(program, name.split(), options.split()) for program, name, options in rows]


def examples_in(help_text, program):
    """The words that follow the program's name, for each use of it under 'Example:'."""
    block = help_text.split("\nExample:\n")[1].split("\n\n")[0].replace("\\\n", "")
    uses = re.findall(rf"(?<!\S){program.path.name} ([^|>\n]*)", block)
    return [shlex.split(use, comments=True) for use in uses]


def test_every_command_has_help_with_an_example_in_its_own_options(commands):
    for program, name, options in commands:
        done = program(*name, "--help")
        assert done.stdout.startswith(" ".join(["Usage:", program.path.name, *name])) and not done.stderr
        known = {option.rstrip("=") for option in options}
        assert all(option in done.stdout for option in known)
        assert len(known) == len(options), f"{name} has an option twice"
        examples = [words for words in examples_in(done.stdout, program) if all(word in words for word in name)]
        assert examples, f"{name} has no example"
        used = {word.split("=")[0] for words in examples for word in words if re.match("--?[a-z]", word)}
        assert used <= known, f"the example of {name} uses {used - known}"


def test_overviews_list_every_command(mflctl, commands):
    overview, maps = mflctl("--help").stdout, mflctl("map", "--help").stdout
    for program, name, _ in commands:
        row = f"\n  {' '.join(name)} "
        assert program is not mflctl or (row in overview and (row in maps) == (name[0] == "map"))
    assert examples_in(overview, mflctl) and examples_in(maps, mflctl)


def test_a_slip_in_any_command_suggests_it(commands):
    for program, name, _ in commands:
        if name:
            done = program(*name[:-1], name[-1] + name[-1][-1], status=2)
            assert f"did you mean '{' '.join(name)}'?" in done.stderr and not done.stdout


def test_programs_and_package_name_one_release(mflctl, mfld, source_dir):
    release = re.match(r"mfld \((.*?)\)", (source_dir / "debian/changelog").read_text())[1]
    assert (mflctl("--version").stdout, mfld("--version").stdout) == (f"mflctl {release}\n", f"mfld {release}\n")


def test_the_page_of_commands_is_current(mflctl, mfld, source_dir):
    page = subprocess.check_output([source_dir / "docs/man/generate", "commands.md", mflctl, mfld], text=True)
    assert page == (source_dir / "docs/commands.md").read_text(), "refresh it: ninja -C build update-commands"


def test_the_page_of_configuration_lists_exactly_the_keys(source_dir):
    keys = re.findall(r'\{"(\w+)", set_', (source_dir / "proto/config/keys.c").read_text())
    documented = re.findall(r"^- `(\w+)`:", (source_dir / "docs/configuration.md").read_text(), re.MULTILINE)
    assert keys and sorted(keys) == sorted(documented)


@pytest.mark.parametrize("words, replies", [
    (["sta"], ["status"]),
    (["map", "bu"], ["build"]),
    (["--control", "map", "sta"], ["status"]),
    (["--control", "=", "x", "status", "--js"], ["--json"]),
    (["map", "build", "--rig"], ["--rig", "--rig-out"]),
    (["map", "build", "--db", ""], []),
    (["map", "build", ""], []),
])
def test_completion(mflctl, source_dir, words, replies):
    script = """source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
                _mfld_complete "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}" """
    offered = subprocess.check_output(["bash", "-c", script, source_dir / "etc/completion.bash", mflctl, *words])
    assert offered.decode().split() == replies
