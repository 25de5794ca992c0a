import base64
import csv
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from bci_rt.analysis.course import follow
from bci_rt.analysis.findings import analyse
from bci_rt.analysis.report.drawing import cells, panels
from bci_rt.analysis.report.figures import folder_for, save_figures
from bci_rt.analysis.report.opening import verdict
from bci_rt.analysis.report.page import write_report
from bci_rt.analysis.report.parts import Picture, Table
from bci_rt.analysis.report.session import blocks
from bci_rt.analysis.sources import Sources, open_sources
from bci_rt.cli.commands.report import command
from bci_rt.errors import InputError
from bci_rt.messages.events import Event
from bci_rt.recording import Movement
from bci_rt.settings import load_config
from bci_rt.storage.session import open_session
from tests.analysis.made import rates, recording_of, save
from tests.support import cli_json

MARKUP = '<script>alert("$x^$")</script> & {{ 7 * 7 }} 手'


class Page(HTMLParser):
    """A report as a browser takes it in."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.headings, self.text = [], [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["h2"] and data.strip():
            self.headings.append(data)


def page_of(findings, folder, figures=None):
    write_report(findings, folder / "page.html", figures=figures)
    return Page(folder / "page.html")


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("session")
    blocks = 'blocks=[{mode="hand", seconds=30}, {mode="brain", seconds=5}]'
    flat = 'sim.faults=[{kind="flat", seconds=99, channels=[2]}]'
    settings = ["sim.channels=16", "sim.rate_hz=500", "sim.snr=3", "decoder.kind=kalman", blocks, flat]
    summary = cli_json("rehearse", "ecog-pursuit", "--record", folder, *(f"--set={s}" for s in settings))
    return folder, summary


def test_a_sessions_page_is_whole_in_itself_and_keeps_notes_as_text(session, tmp_path):
    folder, summary = session
    findings = analyse(open_sources([folder]))
    assert findings.sources.config.decoder.kind == "kalman"
    assert sum(block["hits"] for block in findings.courses[0].blocks) == summary["hits"]
    findings.courses[0].events.append(Event(kind="note", sample=500, text=MARKUP))
    findings.courses[0].events.extend(2 * [Event(kind="x", sample=0, text="Cable out.", level="warning")])
    findings.quality = replace(findings.quality, names=(MARKUP, "=$x^$", *findings.quality.names[2:]))

    page = page_of(findings, tmp_path, "svg")
    wanted = "The session", "Decoding", "Bands and lag", "Electrodes", "Tuning", "Latency and faults", "Notes"
    assert set(wanted) <= set(page.headings)
    assert MARKUP in page.text
    assert "script" not in page.tags
    assert "Flat: E3." in page.text
    assert page.text.count("Cable out.") == 1
    assert "Simulated" in page.text
    pictures = [link.removeprefix("data:image/png;base64,") for link in page.links if link[0] != "#"]
    assert len(pictures) > 8
    assert all(base64.b64decode(picture).startswith(b"\x89PNG") for picture in pictures)

    drawn = sorted((tmp_path / "page-figures").glob("*.svg"))
    assert len(drawn) == len(pictures)
    assert not [item for path in drawn for item in ElementTree.parse(path).iter() if "script" in item.tag]
    tables = {path.stem[3:]: rows_in(path.with_suffix(".csv")) for path in drawn}
    assert all(tables.values())
    assert "velocity x" in {row["panel"] for path in drawn for row in rows_in(path.with_suffix(".csv"))}
    sizes = {row["name"]: float(row["y"]) for row in tables["channel-quality"] if row["series"] == "bars"}
    assert list(sizes)[:3] == [MARKUP, "'=$x^$", "E3"]
    assert list(sizes.values()) == findings.quality.rms.tolist()


def rows_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_figures_replace_only_those_of_an_earlier_report(tmp_path):
    figure, (axes,) = panels(1, 1)
    cells(axes, np.array([[0.25, -0.5]]), ["beta"], ["x", "y"], ".1f")
    sections = {"Bands": [Picture("", "r", figure), Table("Scores", ["a", "b"], [["−0.5", "–"]])]}
    (folder := tmp_path / "a-figures").mkdir()
    (folder / "mine.svg").touch()
    with pytest.raises(InputError, match="holds no report's figures"):
        folder_for(tmp_path / "a.html", "svg")
    save_figures(sections, folder, "svg")
    save_figures(sections, folder_for(tmp_path / "a.html", "pdf"), "pdf")
    assert [path.name for path in folder.glob("*.svg")] == ["mine.svg"]
    assert (folder / "01-bands.pdf").read_bytes().startswith(b"%PDF")
    numbers = [(row["series"], row["name"], row["value"]) for row in rows_in(folder / "01-bands.csv")]
    assert numbers == [("beta", "x", "0.25"), ("beta", "y", "-0.5")]
    assert rows_in(folder / "02-bands.csv") == [{"a": "-0.5", "b": ""}]


def test_the_bit_rate_is_reported_for_unassisted_blocks_and_old_ones_have_none():
    old = open_session(Path(__file__).parents[1] / "promises" / "v1" / "session")
    course = replace(follow(old), paths=[])
    findings = SimpleNamespace(courses=[course])
    assert "Achieved bits/s" not in next(blocks(findings)).columns
    for seconds, bits, assist in [(10, 1.0, 0), (30, 2.0, 0), (60, 4.0, 0.5)]:
        new = {"mode": "brain", "seconds": seconds, "bits_per_s": bits, "assist": assist}
        course.events.append(Event(kind="block_end", sample=0, text="", data=course.blocks[0] | new))
    sentence, table, *_ = blocks(findings)
    assert "achieved 1.75 bits a second." in sentence
    column = [row[table.columns.index("Achieved bits/s")] for row in table.rows]
    assert column[-4:] == ["–", "1.00", "2.00", "4.00"]


def test_a_session_with_no_calibration_leads_with_its_hits(session):
    sources = open_sources([session[0]])
    sources = replace(sources, recordings=[replace(sources.recordings[0], movement=None)])
    assert verdict(analyse(sources))[0].startswith("Under brain control")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recording", "words"),
    [
        (recording_of(np.arange(6.0).reshape(6, 1)), "holds no movement"),
        (rates(0, steps=90), "It needs 5 s of movement"),
        (replace(rates(0), movement=Movement(np.arange(60.0), np.ones((60, 2)), None)), "from chance"),
    ],
    ids=["no movement", "short", "still"],
)
def test_a_poor_recording_still_gets_a_page_that_says_why(recording, words, tmp_path):
    page = page_of(
        analyse(Sources(load_config("binned", ["decoder.kind=kalman"]), "", [recording])), tmp_path
    )
    assert words in page.text
    assert "Channel quality" in page.headings


@pytest.mark.slow
def test_the_command_replaces_a_report_and_nothing_else(tmp_path):
    file = save(rates(0), tmp_path / "day.npz")
    before = file.read_bytes()
    with pytest.raises(InputError, match="not a report"):
        command([file], out=file)
    assert file.read_bytes() == before
    (tmp_path / "day-report.html").write_text('<meta name="generator" content="bci-rt report 0.0">')
    result = cli_json("report", file, "--set", "decoder.kind=kalman", cwd=tmp_path)
    assert result["above_chance"]
    assert sorted(result["electrodes"]) == ["0", "1"]
    assert result["summary"][0] in Page(tmp_path / result["report"]).text


def test_real_eeg_is_decoded_and_drawn_on_a_head(data, tmp_path):
    runs = sorted((data / "eeg-fists-feet").glob("*.edf"))[:2]
    findings = analyse(open_sources(runs, overrides=["decoder.classes=T1,T2"]))
    assert findings.worked
    places = dict(zip(findings.quality.names, findings.quality.positions_mm, strict=True))
    assert places["C3.."][0] < 0 < places["C4.."][0]
    assert places["Oz.."][1] < 0 < places["Fz.."][1]
    assert "Spatial patterns" in page_of(findings, tmp_path).headings
