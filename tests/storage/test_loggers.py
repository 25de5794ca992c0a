"""Tables as headsets, loggers and spreadsheets write them: their times, units and codes."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from bci_rt.errors import InputError
from bci_rt.storage.read import read
from bci_rt.storage.timeline import rate_of
from tests.storage.files import decoded, microvolts, settings, whole

RNG = np.random.default_rng(0)
ROWS = np.arange(300)
NEURAL = RNG.normal(0, 20, (len(ROWS), 2)).round(2)


@pytest.fixture
def table(tmp_path):
    def load(head, *columns, delimiter=",", **overrides):
        rows = (delimiter.join(map(str, row)) for row in zip(*columns, strict=True))
        (tmp_path / "a.csv").write_text("\n".join([head, *rows]), "utf-8")
        return read(tmp_path / "a.csv", settings(**overrides) if overrides else None)

    return load


def arrivals(kind, rows):
    true = rows / 250
    return {
        "jitter": np.sort(true + RNG.uniform(0, 0.01, len(rows))),
        "packets": rows // 12 * 12 / 250 + rows % 12 * 2e-5,
        "one stamp a packet": rows // 25 / 10,
        "whole seconds": np.floor(true + 0.3),
        "Windows' clock": np.ceil(true / 0.015625) * 0.015625,
        "packets and a pause": rows // 12 * 12 / 250 + 100 * (rows >= 1200),
        "long packets": rows // 500 * 2 + rows % 500 * 1e-5,
        "lost samples": np.delete(true, RNG.choice(len(rows), 250)),
        "trials": true + 3 * (rows // 200),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    [
        "jitter",
        "packets",
        "one stamp a packet",
        "whole seconds",
        "Windows' clock",
        "packets and a pause",
        "long packets",
        "lost samples",
        "trials",
    ],
)
def test_stamps_made_on_arrival_give_the_true_rate(kind):
    assert rate_of(1.7e9 + arrivals(kind, np.arange(5000))) == 250


def test_a_rate_that_is_no_whole_number_stays_so():
    assert rate_of((np.arange(20_000) / 976.5625).round(3)) == pytest.approx(976.5625, abs=0.01)
    assert rate_of((np.arange(20_000) / 1017.25).round(3)) == pytest.approx(1017.25, abs=0.01)


def moments(form, start=datetime(2024, 3, 1, 23, 59, 59, 500_000)):
    return [form(start + timedelta(milliseconds=4 * int(row))) for row in ROWS]


def written(pattern, **start):
    return moments(lambda moment: moment.strftime(pattern).replace("000#", ""), **start)


TIMES = {
    "time of day past midnight": ("Time", written("%H:%M:%S.%f")),
    "twelve hours": ("Time", written("%I:%M:%S.%f# %p")),
    "twelve hours, unmarked": ("Time", written("%I:%M:%S.%f#", start=datetime(2024, 3, 1, 12, 59, 59))),
    "American": ("Date/Time", written("%m/%d/%Y %I:%M:%S.%f# %p")),
    "German": ("Zeit", written('"%d.%m.%Y %H:%M:%S,%f#"')),
    "MATLAB": ("when", written("%d-%b-%Y %H:%M:%S.%f#")),
    "Excel's minutes": ("Time", written("%M:%S.%f#")),
    "colons": ("Time", written("%H:%M:%S:%f#")),
    "file name": ("Time", written("%Y-%m-%d_%H-%M-%S.%f")),
    "compact ISO": ("timestamp", written("%Y%m%dT%H%M%S.%fZ")),
    "summer time": (
        "time",
        [f"2024-03-31T0{1 + (row > 99)}:30:{row / 250:06.3f}+0{1 + (row > 99)}:00" for row in ROWS],
    ),
    "pandas": ("time", [f"0 days 00:00:{row / 250:09.6f}" for row in ROWS]),
    "duration": ("Time", [f"{row / 250} sec" for row in ROWS]),
    "Unix milliseconds": ("timestamp", 1_700_000_000_000 + 4 * ROWS),
    "Unix microseconds": ("unix_ts", 1_700_000_000_000_000 + 4000 * ROWS),
    "Unix nanoseconds": ("timestamp", 1_700_000_000_000_000_000 + 4_000_000 * ROWS),
    ".NET ticks": ("timestamp", 638_000_000_000_000_000 + 40_000 * ROWS),
    "spreadsheet days": ("time", [f"{45_352.5 + row / 250 / 86_400:.10f}" for row in ROWS]),
    "Arduino": ("millis", 5000 + 4 * ROWS),
    "minutes": ("Time [MIN]", ROWS / 250 / 60),
    "first row of a packet": ("time", [row / 250 if row % 5 == 0 else "" for row in ROWS]),
}


@pytest.mark.parametrize("form", TIMES)
def test_times_are_read_as_they_are_written(table, form):
    name, times = TIMES[form]
    recording = table(f"{name},C3,C4", times, *NEURAL.T)
    assert (recording.layout.rate_hz, recording.layout.names, recording.notes) == (250, ("C3", "C4"), ())


def test_times_that_a_spreadsheet_cut_to_minutes_give_a_rate_only_if_there_are_enough(table):
    times = [f"1/3/2024 9:{(row + 100) // 300:02d}" for row in range(1500)]
    recording = table("time,C3", times, np.tile(NEURAL[:, 0], 5))
    assert (recording.layout.rate_hz, recording.notes) == (5, ())
    with pytest.raises(InputError, match=r"file\.rate_hz"):
        table("time,C3", times[:300], NEURAL[:, 0])


def test_a_date_may_have_a_column_of_its_own(table):
    recording = table("Date,Time,C3", written("%d/%m/%Y"), written("%H:%M:%S.%f"), NEURAL[:, 0])
    assert (recording.layout.rate_hz, recording.layout.names) == (250, ("C3",))


@pytest.mark.parametrize(
    "title", ["# fs=250", "Sampling Rate (Hz):,250,", "% sample_rate: 0.25 kHz", "SamplingFrequency,250.000"]
)
def test_a_title_may_state_the_rate_and_the_setting_corrects_it(table, title):
    assert table(f"{title}\ntime,C3,C4", 4 * ROWS, *NEURAL.T).layout.rate_hz == 250
    recording = table(
        f"{title}\nC3,C4,event", *NEURAL.T, ["go" * (row == 100) for row in ROWS.tolist()], file__rate_hz=500
    )
    assert (recording.layout.rate_hz, recording.markers) == (500, ((0.2, "go"),))
    assert "file.rate_hz makes that 500 Hz" in recording.notes[0]


def test_stamps_that_step_back_leave_the_rows_in_order(table):
    times = ROWS / 256 + np.repeat(np.where(np.arange(25) % 5 == 2, 0.028, 0), 12)
    recording = table("timestamps,TP9,AF7", times.round(3), *NEURAL.T)
    assert recording.layout.rate_hz == 256 and whole(recording).tolist() == NEURAL.tolist()
    with pytest.raises(InputError, match=r"goes back in time.*file\.rate_hz"):
        table("time,C3,C4", ROWS % 150 / 250, *NEURAL.T)
    assert table("time,C3,C4", ROWS % 150 / 250, *NEURAL.T, file__rate_hz=250).samples == len(ROWS)


@pytest.mark.parametrize(
    "head",
    [
        "time,C3,C4\nMS,MV,nv",
        "time,C3,C4\n,EEG,EEG\n[msec],(millivolts),[nV]",
        "ms,mV,nV\ntime,C3,C4",
        "'Elapsed time','C3','C4'\n'ms','mV','nV'",
        "Time (ms),C3 [mV],C4_nV",
        "Time (ms),C3 \uff08mV\uff09,C4 (nV)\n,-,-",
        "# units: mV\ntime_ms,C3,C4 (nV)",
    ],
)
def test_a_unit_is_honoured_wherever_it_stands(table, head):
    recording = table(head, 4 * ROWS, NEURAL[:, 0] / 1000, NEURAL[:, 1] * 1000)
    assert recording.layout.rate_hz == 250
    np.testing.assert_allclose(microvolts(recording), NEURAL)


def test_the_setting_corrects_a_wrong_unit(table):
    recording = table("time,C3 (mV),C4", ROWS / 250, *NEURAL.T / 1e6, file__unit="V")
    np.testing.assert_allclose(microvolts(recording), NEURAL)


def test_axes_in_different_units_are_brought_to_the_first(table):
    x_m, y_m = NEURAL.T
    recording = table(
        "t,C3,pos_x (cm),pos_y [mm],vel_x (m/s),vel_y (m/s)",
        ROWS / 250,
        ROWS % 7 % 3,
        100 * x_m,
        1000 * y_m,
        x_m,
        y_m,
    )
    assert (decoded(recording), recording.origin.movement_unit) == (["C3"], "cm")
    np.testing.assert_allclose(recording.movement.position, 100 * NEURAL)
    np.testing.assert_allclose(recording.movement.velocity, 100 * NEURAL)


CODES = np.select([ROWS // 10 == 5, ROWS // 10 == 6, ROWS == 200], [1, 2, 1])


@pytest.mark.parametrize("name", ["marker", "Marker0", "STI 014", "Trigger", "class_label"])
@pytest.mark.parametrize("idle", ["0", "0.0", "", "NaN", "none"])
def test_a_code_that_means_nothing_is_no_event(table, name, idle):
    named = {"file__events": name} if name == "class_label" else {}
    recording = table(f"t,C3,C4,{name}", ROWS / 250, *NEURAL.T, [code or idle for code in CODES], **named)
    assert decoded(recording) == ["C3", "C4"]
    assert recording.markers == tuple(
        (pytest.approx(at), code) for at, code in [(0.2, "1"), (0.24, "2"), (0.8, "1")]
    )


def test_zero_is_a_class_where_it_is_named_as_one_or_stands_among_blanks(table):
    classes = {"decoder__kind": "lda", "decoder__classes": ["0", "1"]}
    assert len(table("t,C3,label", ROWS / 250, NEURAL[:, 0], ROWS // 100 % 2, **classes).markers) == 3
    sparse = [{10: 0, 50: 1, 90: 1}.get(row, "") for row in ROWS]
    assert [label for _, label in table("t,C3,event", ROWS / 250, NEURAL[:, 0], sparse).markers] == [
        "0",
        "1",
        "1",
    ]


def test_a_column_of_text_may_be_named_as_the_events(table):
    recording = table(
        "t,C3,hand", ROWS / 250, NEURAL[:, 0], np.where(ROWS < 125, "L", "R"), file__events="hand"
    )
    assert (recording.markers, recording.notes) == (((0, "L"), (0.5, "R")), ())


OPENBCI = "%OpenBCI Raw EEG Data\n%Number of channels = 2\n%Sample Rate = 250.0 Hz"


def test_openbci_gives_only_its_electrodes(table):
    names = (
        "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Other, Timestamp, Marker Channel"
    )
    stamps = 1.6e9 + ROWS // 60 * 0.24
    columns = ROWS % 256, *NEURAL.T, *RNG.normal(size=(3, len(ROWS))), stamps, CODES, written("%H:%M:%S.%f#")
    recording = table(f"{OPENBCI}\n{names}, Timestamp (Formatted)", *columns, delimiter=", ")
    assert (decoded(recording), recording.layout.rate_hz) == (["EXG Channel 0", "EXG Channel 1"], 250)
    assert [time_s for time_s, _ in recording.markers] == [0.2, 0.24, 0.8]
    old = table(OPENBCI, *columns[:6], columns[-1], (1000 * stamps).astype(int), delimiter=", ")
    assert (decoded(old), old.layout.rate_hz) == (decoded(recording), 250)
    assert whole(old)[:, 1:3].tolist() == NEURAL.tolist()
