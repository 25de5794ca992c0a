"""Units as they are written."""

import pytest

from bci_rt.config.units import metres_per, microvolts_per, seconds_per, split_unit

MICRO = ("uV", "UV", "\u00b5V", "\u03bcv", "\u00b5V".encode().decode("latin-1"), "\x83\xcaV", "[muV]")


@pytest.mark.parametrize(
    ("size_of", "units", "size"),
    [
        (microvolts_per, (*MICRO, "Micro Volts", "microV", "uVolt", "10^-6 V", "1e-3 mV"), 1),
        (microvolts_per, ("mV", "MV", "mv", "millivolt", "(mV)"), 1e3),
        (microvolts_per, ("V", "v", "VOLTS"), 1e6),
        (microvolts_per, ("pV", "0.001 nV"), 1e-6),
        (microvolts_per, ("", "n/a", "%", "uV^2", "V/m", "rev", "0 V"), None),
        (seconds_per, ("ms", "MS", "msec", "Milliseconds", "millis"), 1e-3),
        (seconds_per, ("min", "60 s"), 60),
        (metres_per, ("cm", "CM/s", "centimeters per second"), 1e-2),
    ],
)
def test_a_unit_is_known_in_any_spelling(size_of, units, size):
    assert [size_of(unit) for unit in units] == [pytest.approx(size)] * len(units)


def test_a_label_may_end_in_its_unit():
    assert {split_unit(label) for label in ("C3 (mV)", "C3[mV]", "C3_mV", "C3 / mV")} == {("C3", "mV")}
    assert split_unit("finger_V") == ("finger_V", "")
