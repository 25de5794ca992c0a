"""Commands in processes of their own that start at once, as forks of one that has loaded the program.

Starting Python and loading numba, scipy and the kernels costs two seconds, which a hundred commands would
each pay. This is for Linux alone: Windows cannot fork, and on macOS a fork may not open a window.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
import threading
from functools import cache
from multiprocessing import connection, forkserver
from pathlib import Path

import pytest

from bci_rt.cli.app import main

CAN_FORK = sys.platform == "linux"
_one_thread = threading.Lock()
"""Starting a fork polls all others, and of two threads that read an exit status one would miss it."""


class Fork:
    """`bci-rt` with these words, writing to these files. It has those methods of `Popen` that tests use."""

    def __init__(self, words, out, err, cwd=None):
        self.args = words
        arguments = words, out, err, Path(cwd or ".").absolute(), dict(os.environ)
        with _one_thread:
            self._process = _context().Process(target=_run, args=arguments)
            self._process.start()
        self.pid = self._process.pid
        self.kill = self._process.kill

    def poll(self):
        with _one_thread:
            return self._process.exitcode

    def wait(self, timeout=None):
        if self.poll() is None:
            connection.wait([self._process.sentinel], timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


@cache
def _context():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "tests.preloaded"])
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(Path(__file__).parents[1])  # That is where the server looks for `tests`.
        forkserver.ensure_running()
    return context


def _run(words, out, err, folder, environment):
    for descriptor, path in enumerate((out, err), start=1):
        with path.open("ab") as file:
            os.dup2(file.fileno(), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    tempfile.tempdir = None
    sys.argv = ["bci-rt", *words]
    main()
