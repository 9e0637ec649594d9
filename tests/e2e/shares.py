"""CI runs each end-to-end test once, in the build that can tell most about it: pytest --share BUILD."""
from fnmatch import fnmatch

# The first pattern to match FILE::TEST decides. A test that is marked `threads` goes there whatever its name.
SHARES = [
    ("sanitizers", "*a_loop_left_open*"),  # One map with no poses, so that they see that code.
    # Long arithmetic, other people's programs, and what cannot run under a sanitizer.
    ("gcc", "*_real_* *memory_cap* test_accuracy.py* test_mishaps.py* test_map_build.py* test_map_heal.py* "
            "test_map_poses.py* test_*healing.py* test_tutorial.py* test_install.py* test_unit.py* test_ros* "
            "test_map_no_poses.py* test_board.py* *browser*"),
    ("sanitizers", "*malformed* *refused_request* *damaged*"),
    ("threads", "test_service_* test_fleet.py* test_network.py*"),
    ("sanitizers", "*"),
]


def share_of(item):
    if item.get_closest_marker("threads"):
        return "threads"
    name = f"{item.path.name}::{item.name.partition('[')[0]}"
    return next(build for build, patterns in SHARES if any(fnmatch(name, pattern) for pattern in patterns.split()))


def pytest_addoption(parser):
    parser.addoption("--share", choices=sorted(dict(SHARES)), help="only the tests that CI runs in this build")


def pytest_collection_modifyitems(config, items):
    if share := config.getoption("--share"):
        config.hook.pytest_deselected(items=[item for item in items if share_of(item) != share])
        items[:] = [item for item in items if share_of(item) == share]
