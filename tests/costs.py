"""What keeps the suite short: which tests are slow, the order of files, and compiling each kernel once."""

import sys
from collections import Counter
from contextlib import contextmanager

import pytest

from bci_rt.dsp import kernel, program

_SLOW_S = 2.0
_LIVE_HELPERS = {"Program", "lab", "simulating", "subprocess"}
_CHEAP_FIXTURES = {"qapp", "qapp_args", "qapp_cls", "tmp_path_factory", "pytestconfig"}


def pytest_configure():
    compile_in_turns()


def pytest_itemcollected(item):
    """A fixture is shared between tests because it costs much, so whatever uses one is slow."""
    shared = {
        name for name, found in item._fixtureinfo.name2fixturedefs.items() if found[-1].scope != "function"
    }
    if shared - _CHEAP_FIXTURES:
        item.add_marker("slow")


def pytest_collection_modifyitems(items):
    """Files that wait on other programs go first, and quick ones fill the gaps at the end."""
    slow = Counter(item.module for item in items if item.get_closest_marker("slow"))
    waiting = {module for module in slow if _LIVE_HELPERS & vars(module).keys()}
    items.sort(key=lambda item: (item.module not in waiting, -slow[item.module]))


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter, config):
    """The quick tests stay quick because those that are not get named."""
    if config.option.markexpr == "not slow":
        for report in terminalreporter.getreports("passed"):
            if report.duration > _SLOW_S:
                terminalreporter.line(f"{report.duration:.0f} s, but not marked slow: {report.nodeid}")


def compile_in_turns():
    """From an empty cache all processes want the same kernels. Let one compile each, and the others wait."""
    if sys.platform == "win32":
        return
    import fcntl

    cache_for = kernel.cache_for

    @contextmanager
    def locked(function):
        with (kernel.cache_folder() / f"{function.__name__}.lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            with cache_for(function):
                yield

    kernel.cache_for = program.cache_for = locked
