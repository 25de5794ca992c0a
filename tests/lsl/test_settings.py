"""The lab's own lsl_api.cfg, liblsl's log, and a liblsl that is not there."""

import os
import subprocess
import sys

import pytest

from bci_rt.lsl.library import _explain
from bci_rt.lsl.scope import lab_file, parse_settings, settings_text
from tests.sim.listening import unique_name
from tests.support import cli

FAR = "[lab]\r\n  SessionID = ward 7\r\nKnownPeers = {amplifier}\n;\n[multicast]\nAddressesOverride = {a}\n"
# An inlet whose sender goes makes liblsl log an error.
SESSION = """
import sys, pylsl
from bci_rt.lsl.scope import confine
if sys.argv[2] == "old":
    def refuse(content): raise NotImplementedError
    pylsl.set_config_content = refuse
confine()
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], source_id="a"))
(info,) = pylsl.resolve_byprop("name", sys.argv[1], timeout=60)
inlet = pylsl.StreamInlet(info, recover=False)
inlet.open_stream()
del outlet
try:
    while True:
        inlet.pull_sample(1)
except pylsl.util.LostError:
    print(info.session_id())
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("LSLAPICFG", raising=False)
    monkeypatch.delenv("BCI_RT_DEBUG", raising=False)
    (tmp_path / "lsl_api").mkdir()
    return tmp_path


def given(scope):
    return parse_settings(settings_text(scope, lab_file()))


@pytest.mark.parametrize("place", ["lsl_api.cfg", "lsl_api/lsl_api.cfg"])
def test_the_labs_file_counts_but_reaches_out_only_with_the_scope_lab(home, place):
    (home / place).write_bytes(FAR.encode())
    near, far = given("machine"), given("lab")
    assert near["lab.SessionID"] == far["lab.SessionID"] == "ward 7"
    assert (near["lab.KnownPeers"], far["lab.KnownPeers"]) == ("{127.0.0.1}", "{amplifier}")
    assert "multicast.AddressesOverride" in far.keys() - near.keys()


def test_a_file_that_lslapicfg_names_decides_the_reach_and_may_keep_a_log(home, monkeypatch):
    (home / "own.cfg").write_text(FAR + "[log]\nfile = lsl.log\nlevel = 0\n")
    monkeypatch.setenv("LSLAPICFG", "own.cfg")
    assert (given("machine")["lab.KnownPeers"], given("machine")["log.level"]) == ("{amplifier}", "0")


@pytest.mark.parametrize(
    ("slip", "named"),
    [
        ("# ours\n", "line 1"),
        ("\ufeff[ports]\n", "byte order mark"),
        ("[lab]\nSessionID = a\n", "second time"),
        ("[ports]\nIPv6 = no\n", "IPv6"),
        ("[multicast]\nInterfaces = {eth0}\n", "Interfaces"),
        (None, "cannot be read"),
    ],
)
def test_a_file_that_liblsl_would_ignore_is_named_and_discovery_stays_here(home, monkeypatch, slip, named):
    if slip:
        (home / "own.cfg").write_bytes((slip + FAR).encode())
    monkeypatch.setenv("LSLAPICFG", "own.cfg")
    assert named in lab_file().problems[0]
    assert given("machine")["multicast.ResolveScope"] == "machine" and "lab.SessionID" not in given("machine")


@pytest.mark.parametrize("liblsl", ["new", "old"])
def test_liblsl_takes_the_session_id_and_writes_nothing_to_the_terminal(home, liblsl):
    (home / "lsl_api.cfg").write_text("[lab]\nSessionID = ward 7\n[log]\nlevel = 0\n")
    command = [sys.executable, "-c", SESSION, unique_name(), liblsl]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.stdout.strip(), done.stderr) == ("ward 7", "")


@pytest.mark.slow
def test_a_missing_liblsl_says_how_to_get_it(tmp_path):
    (tmp_path / "pylsl.py").write_text("raise RuntimeError('LSL binary library file was not found.')")
    path = os.pathsep.join(filter(None, (str(tmp_path), os.environ.get("PYTHONPATH"))))
    errors = cli("streams", status=1, env=os.environ | {"PYTHONPATH": path}).stderr
    assert "conda-forge liblsl" in errors and "PYLSL_LIB" in errors and "bug" not in errors
    assert "Linux on aarch64" in _explain("", "Linux", "aarch64")
