"""The docs against the product: their figures, their code and their links."""

import re
import runpy
import shlex
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest
from support import ROOT, write
from tables import pages

import bench
from bench.cli import main, parser
from bench.cli.summary import cell_table
from bench.grid.cells import expand
from bench.records.schema import Record
from leaderboard.boards import PUBLISHED, boards
from leaderboard.comparisons import beside_the_paper
from leaderboard.ranking import rankings

PAGES = {path: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}


def test_every_measured_table_matches_the_committed_records():
    assert pages() == PAGES, "run: python measurements/tables.py"


def test_published_records_are_whole_and_name_their_command_and_a_clean_commit():
    records = list(PUBLISHED.records(pytest.fail))
    assert records
    for record in records:
        assert record.status in ("ok", "skipped")  # a skip is a result, and a crash is a fault to mend
        assert record.command.startswith("bench run ")
        assert re.fullmatch("[0-9a-f]{12}", record.commit)


def test_with_no_run_made_the_leaderboard_shows_the_published_results(capsys):
    assert main(["leaderboard"]) == 0
    shown = capsys.readouterr().out
    assert shown.index("cifar10, resnet10_slim, preset board") < shown.index("mnist5k, tiny, preset quick")


def test_the_published_main_board_ranks_thirteen_defenses_on_two_seeds_of_every_family():
    (board,) = [board for board in boards(PUBLISHED.records(pytest.fail)) if board.is_main]
    ranked = rankings(board)
    assert sum(len(ranking.standings) for ranking in ranked) >= 13
    for ranking in ranked:
        assert (len(ranking.families), ranking.awaited) == (6, [])
        for family in ranking.families:
            assert len({case.seed for case in ranking.attacks if board.family(case) == family}) >= 2


def test_a_sweep_adds_no_rows_beside_the_paper():
    quick = max(boards(PUBLISHED.records(pytest.fail)), key=lambda board: len(board.records))
    assert any("source_weight" in contender.name for contender in quick.cells)
    assert [row[1] for row in beside_the_paper([quick]).rows if "aids" not in row[1]] == ["ac", "re", "ss"]


def test_the_readme_shows_what_its_first_command_printed(capsys):
    records = [PUBLISHED.get(path.stem) for path in PUBLISHED.folder.glob("re-pattern_c-mnist5k-seed10-*.json")]
    (record,) = [record for record in records if not record.changes]
    cell_table(record)
    _, *lines = capsys.readouterr().out.strip().splitlines()
    assert "\n".join(line.rstrip() for line in lines) in PAGES[ROOT / "README.md"]


def steps(page):
    """The language and text of each code block, up to the part on packaging."""
    text, _, _ = PAGES[ROOT / "docs" / page].partition("```toml")
    return re.findall(r"```(python)?\n(.*?)```", text, re.DOTALL)


def test_the_tutorial_leads_from_an_empty_folder_to_a_row_on_the_leaderboard(capsys):
    for language, text in steps("tutorial.md"):
        if not language:
            assert main(shlex.split(text)[1:]) == 0
        elif "class " in text:
            assert len(text.splitlines()) <= 30
            write(Path("neighbours.py"), text)
        else:
            runpy.run_path(str(write(Path("notebook.py"), text)))
    ranking = pd.read_csv("site/ranking.csv", index_col="defense")
    assert ranking.tpr["neighbours"] > max(50, ranking.tpr["ss"])
    assert ranking.false_alarms["neighbours"] == 1
    assert "defense.dissent=0.9" in capsys.readouterr().out


def test_the_commands_in_the_plugin_guide_run_as_written():
    ((_, commands),) = steps("plugins.md")
    assert [main(shlex.split(command)[1:]) for command in commands.splitlines()] == [0] * 4
    cells = bench.load_results()[["defense", "attack", "took_hold"]]
    assert cells.to_numpy().tolist() == [["least_sure", "stripe", True]]


def test_every_command_parses():
    commands = re.findall(r"^(?:\./run\.sh )?bench (.*)", "\n".join(PAGES.values()), re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        assert parser().parse_args(shlex.split(command, comments=True)).verb


@pytest.mark.slow
@pytest.mark.usefixtures("stand_in")
def test_every_run_command_names_real_experiments_plugins_and_settings():
    commands = set(re.findall(r"(?:^|`|run\.sh )bench (run [^`\n]+)", "\n".join(PAGES.values()), re.MULTILINE))
    whole = [command for command in sorted(commands) if not re.search("NAME|…|plugins=", command)]
    assert len(whole) > 15
    for command in whole:
        assert expand(parser().parse_args(shlex.split(command, comments=True)).overrides).cells, command


def test_the_public_api_and_the_records_keys_are_all_listed():
    for name in bench.__all__:
        assert getattr(bench, name)
        assert f"`{name}`" in PAGES[ROOT / "docs/api.md"]
    assert [key for key in Record.model_fields if f"`{key}`" not in PAGES[ROOT / "docs/formats.md"]] == []


def without_code(page):
    return re.sub(r"```.*?```", "", page, flags=re.DOTALL)


def anchors(page):
    """The names that GitHub gives the page's headings. It numbers those that come again."""
    names = []
    seen = Counter()
    for heading in re.findall(r"^#+ (.*)", without_code(page), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading)  # a link counts by its text
        name = re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-")
        names.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return names


def broken_links(path):
    """The page's links to a file or a heading that isn't there."""
    broken = []
    prose = re.sub(r"`[^`\n]*`", "", without_code(path.read_text(encoding="utf-8")))
    for link in re.findall(r"\]\((?!https?:|mailto:)([^)]+)\)", prose):
        file, _, heading = link.partition("#")
        target = path.parent / file if file else path
        if not target.exists() or (heading and heading not in anchors(target.read_text(encoding="utf-8"))):
            broken.append(link)
    return broken


def test_links_lead_somewhere():
    assert [f"{path.name}: {link}" for path in PAGES for link in broken_links(path)] == []


def test_broken_links_are_found_within_a_page_and_between_pages(tmp_path):
    sound = ["#own-part", "#own-part-1", "other.md", "other.md#re_plus-at-work", "https://example.org/#x"]
    broken = ["#absent", "#comment", "#own-part-2", "#re_plus-at-work", "absent.md", "other.md#own-part"]
    links = " ".join(f"[`text`]({link})" for link in sound + broken)
    write(tmp_path / "other.md", "## [`re_plus`](page.md), at work")
    page = write(tmp_path / "page.md", f"# Own part\n## Own part\n```\n# comment\nf[0](x)\n```\n{links}")
    assert broken_links(page) == broken
