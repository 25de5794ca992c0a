"""The commands, settings and links that the manual shows are real."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import typer

from bci_rt import load_config
from bci_rt.cli.app import build_app
from bci_rt.config.loading import presets
from docs import list_settings
from tests.toy import samples_of, tuned

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    *sorted(ROOT.glob("docs/*.md")),
    ROOT / "hardware" / "README.md",
]
COMMANDS = typer.main.get_command(build_app()).commands


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def commands_in(page):
    lines = (shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines())
    return [words[1:] for words in lines if words[:1] == ["bci-rt"]]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
class TestPage:
    def test_commands_parse_and_their_settings_load(self, page):
        for name, *words in commands_in(page):
            if "--plugin" in words:  # Loading it here would leave its kinds to other tests.
                assert (ROOT / words[words.index("--plugin") + 1]).is_file()
                continue
            given = COMMANDS[name].make_context(name, words).params
            preset = given.get("config") if given.get("config") in presets() else "ecog-pursuit"
            assert load_config(preset, given.get("overrides") or ()).features

    def test_settings_load(self, page, tmp_path):
        for text in blocks(page, "toml"):
            (tmp_path / "my.toml").write_text(text, encoding="utf-8")
            assert load_config(tmp_path / "my.toml").features

    def test_links_lead_somewhere(self, page):
        targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
        assert [target for target in targets if not (page.parent / target).exists()] == []

    def test_links_name_real_headings(self, page):
        links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text(encoding="utf-8"))
        broken = [link for link in links if link[1] not in anchors(page.parent / (link[0] or page.name))]
        assert broken == []


@pytest.mark.slow
def test_the_readme_decodes_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("train", "test")):
        toy = tuned(seed=seed)
        np.savez(name, neural=samples_of(toy), neural_rate=20, position=toy.movement.position)
    for name, *words in commands_in(PAGES[0]):
        if any(word.endswith(".npz") for word in words):
            COMMANDS[name].main(words, standalone_mode=False)
    assert len(Path("decoded.csv").read_text().splitlines()) == 1 + toy.samples
    assert "<html" in Path("report.html").read_text(encoding="utf-8")
    assert "vel_0" in capsys.readouterr().out


@pytest.mark.slow
def test_the_python_page_decodes_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate(("train", "test")):
        toy = tuned(seed=seed)
        np.savez(name, neural=samples_of(toy), neural_rate=20, position=toy.movement.position)
    names = {}
    exec(blocks(ROOT / "docs" / "python.md", "python")[0], names)
    assert names["rows"].shape == (toy.samples, len(names["pipeline"].columns))


def test_every_command_is_shown_somewhere():
    assert {words[0] for page in PAGES for words in commands_in(page)} == set(COMMANDS)


def test_the_list_of_settings_is_up_to_date():
    assert list_settings.PAGE.read_text(encoding="utf-8") == list_settings.page()
