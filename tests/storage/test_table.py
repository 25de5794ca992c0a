import numpy as np
import pytest

from bci_rt.errors import InputError
from bci_rt.storage.read import read
from tests.storage.files import settings, whole

TABLE = """time_s,C3,Cé,pos_0,event
0.000,1.5,-1200.25,0.1,
0.004,2.5,3,0.2,left
0.008,-3.5,4,0.3,left
0.012,4.5,5,0.4,
"""
VALUES = [[1.5, -1200.25], [2.5, 3], [-3.5, 4], [4.5, 5]]
SEMICOLONS = TABLE.replace(",", ";")
SAME = {
    "plain": TABLE.encode(),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.replace(",", "\t").encode("utf-16"),
    "Windows-1252": TABLE.encode("cp1252"),
    "CRLF": TABLE.replace("\n", "\r\n").encode(),
    "CR": TABLE.replace("\n", "\r").encode(),
    "decimal commas": SEMICOLONS.replace(".", ",").encode(),
    "grouped": SEMICOLONS.replace(".", ",").replace("1200", "1.200").encode(),
    "grouped in quotes": TABLE.replace("-1200.25", '"-1,200.25"').encode(),
    "sep line": ("sep=;\n" + SEMICOLONS).encode(),
    "title": ("Block 3,,,,\n,,,,\n# by hand\n" + TABLE + ",,,,\n\n").encode(),
    "units": TABLE.replace("event\n", "event\ns,uV,uV,m,\n").encode(),
    "spaces": TABLE.replace(",", " , ").encode(),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in TABLE.splitlines()).encode(),
    "trailing commas": TABLE.replace("\n", ",\n").encode(),
    "short rows": TABLE.replace(",\n", "\n").encode(),
    "minus sign": TABLE.replace("-", "\u2212").encode(),
    "index": "".join(f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(TABLE.splitlines())).encode(),
    "milliseconds": TABLE.replace("time_s", "Time (ms)").replace("\n0.0", "\n").encode(),
    "remarks": TABLE.replace("event\n", "event,Remarks\n").replace("0.1,", "0.1,,checked").encode(),
    "NUL padding": TABLE.replace("left", "left\0").encode(),
    "clock times": TABLE.replace("\n0.0", "\n2024-03-01 10:00:00.0").encode(),
}


@pytest.fixture
def table(tmp_path):
    def load(text, **overrides):
        (tmp_path / "a.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read(tmp_path / "a.csv", settings(**overrides))

    return load


@pytest.mark.parametrize("form", SAME)
def test_a_table_reads_the_same_however_it_was_saved(table, form):
    recording = table(SAME[form])
    assert (recording.layout.names, recording.layout.aside) == (("C3", "Cé", "pos_0"), (2,))
    assert recording.layout.rate_hz == 250
    assert whole(recording)[:, :2].tolist() == VALUES
    assert recording.movement.position[:, 0].tolist() == [0.1, 0.2, 0.3, 0.4]
    assert recording.markers == ((pytest.approx(0.004, abs=1e-6), "left"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("2.5", "oops"), "Line 3 has 'oops' under 'C3'"),
        (TABLE.replace("2.5", "2,5"), "Line 3 has 6 values"),
        (TABLE.replace("2.5", "2_5"), "Line 3 has '2_5'"),
        (TABLE + "0.016,1\n", "Line 6 has 2 values"),
        (TABLE + "Total,5,6,7,\n", "Line 6 has 'Total' as its time"),
        (TABLE.replace("0.008", "#DIV/0!"), "Line 4 has '#DIV/0!'"),
        (TABLE.replace("0.008", "0.002"), "Line 4 goes back in time"),
        (TABLE.replace("Cé", "C3"), "Several columns are called 'C3'"),
        ("a;b\n1,234;5\n7;8\n", "decimals or thousands"),
        ("a,b\n1,2\n3,4\n", "file.rate_hz"),
        ("a,b\n", "no rows of numbers"),
        (",".join("1" * 50) + "\n", "transposed"),
    ],
)
def test_doubt_and_damage_name_the_line(table, text, message):
    with pytest.raises(InputError, match=message):
        table(text)


def test_bare_numbers_need_only_a_rate(table):
    recording = table("1  2 3\n4  5 6\n7  8 9\n", file__rate_hz=10, hand__channels=2)
    assert (recording.layout.names, recording.layout.aside) == (None, (2,))
    assert recording.movement.position[:, 0].tolist() == [3, 6, 9]


def test_first_rows_that_are_mostly_blank_are_kept(table):
    rows = "".join(f"{n / 10},{n}," + ",".join(["" if n < 3 else "1"] * 5) + "\n" for n in range(20))
    assert table("t,a,pos_0,pos_1,vel_0,vel_1,decoded_speed\n" + rows).samples == 20


@pytest.mark.parametrize("delimiter", [",", " "])
def test_names_from_numpy_savetxt_are_no_comment(tmp_path, delimiter):
    np.savetxt(tmp_path / "a.txt", [[0, 5], [0.1, 6]], delimiter=delimiter, header=f"time{delimiter}C3")
    layout = read(tmp_path / "a.txt").layout
    assert (layout.names, layout.rate_hz) == (("C3",), 10)


def test_channels_may_be_numbered(table):
    assert whole(table(",0,1\n0,5,6\n1,8,9\n", file__rate_hz=1)).tolist() == [[5, 6], [8, 9]]
    assert table("time,1,2,3\n0,5,6,7\n0.1,8,9,10\n").layout.names == ("1", "2", "3")


def test_rounded_times_and_a_gap_still_give_the_true_rate(table):
    rows = "".join(f"{n / 256:.3f},{n % 7}\n" for n in range(2000) if not 700 <= n < 900)
    recording = table("t,a\n" + rows)
    assert recording.layout.rate_hz == 256
    assert "1 gap(s)" in recording.notes[0]


def test_a_slower_movement_may_leave_rows_blank(table):
    rows = "".join(f"{n / 100},{n % 7},{'' if n % 5 else n}\n" for n in range(50))
    recording = table("t,a,pos_x\n" + rows)
    assert recording.notes == ()
    np.testing.assert_allclose(recording.movement.position[:, 0], recording.movement.times_s * 100)


def test_what_an_export_carries_is_found_with_the_notes_in_the_first_column(tmp_path):
    notes = ["note", '"bci-rt:{""samples"":4,""calibration"":[[0,2]]}"', "", "", ""]
    lines = (f"{note},{line}\n" for note, line in zip(notes, TABLE.splitlines(), strict=True))
    (tmp_path / "moved.csv").write_text("".join(lines), encoding="utf-8")
    assert read(tmp_path / "moved.csv").calibration == (range(2),)
