"""The docs against the product: their figures, their code and their links."""

import re
import runpy
import shlex
from collections import Counter
from pathlib import Path

import pytest
from doc_tables import PUBLISHED, records_in
from support import ROOT, write
from tables import pages

import bench
from bench.cli import main, parser
from bench.cli.summary import cell_table
from bench.grid.cells import expand
from bench.records.schema import Record

PAGES = {path: path.read_text(encoding="utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]}
# The changelog also names what is gone.
MANUAL = "\n".join(page for path, page in PAGES.items() if path.name != "CHANGELOG.md")


def test_every_measured_table_matches_the_committed_records():
    assert pages() == PAGES, "run: python measurements/tables.py"


def test_published_records_are_whole_and_name_their_command_and_a_clean_commit():
    records = records_in(PUBLISHED)
    assert records
    for record in records:
        assert record.status in ("ok", "skipped")  # a skip is a result, and a crash is a fault to mend
        if not record.self_reported:
            assert record.command.startswith("bench run ")
            assert re.fullmatch("[0-9a-f]{12}", record.commit)


def test_the_readme_shows_what_its_first_command_printed(capsys):
    (record,) = records_in(ROOT / "measurements/results/first_run")
    cell_table(record)
    _, *lines = capsys.readouterr().out.strip().splitlines()
    assert "\n".join(line.rstrip() for line in lines) in PAGES[ROOT / "README.md"]


def test_the_plugin_guide_leads_from_an_empty_folder_to_a_record_of_ones_own_defense():
    before_packaging, _, _ = PAGES[ROOT / "docs/plugins.md"].partition("```toml")
    for language, code in re.findall(r"```(python)?\n(.*?)```", before_packaging, re.DOTALL):
        if not language:
            for command in code.splitlines():
                assert main(shlex.split(command, comments=True)[1:]) == 0, command
        elif file := re.match(r"# (\S+\.py)\n", code):
            write(Path(file[1]), code)
        else:
            runpy.run_path(str(write(Path("notebook.py"), code)))
    cells = bench.load_results()
    assert set(cells.status) == {"ok"}
    assert set(cells.defense) - set(built_in("defense"))


def test_every_command_parses():
    commands = re.findall(r"^(?:\./run\.sh )?bench (.*)", MANUAL, re.MULTILINE)
    assert len(commands) > 10
    for command in commands:
        assert parser().parse_args(shlex.split(command, comments=True)).verb


@pytest.mark.slow
@pytest.mark.usefixtures("stand_in")
def test_every_run_command_names_real_experiments_plugins_and_settings():
    commands = set(re.findall(r"(?:^|`|run\.sh )bench (run [^`\n]+)", MANUAL, re.MULTILINE))
    # The suite's sets can be made from CIFAR-10 alone.
    whole = [command for command in sorted(commands) if not re.search("NAME|…|plugins=|suite", command)]
    assert len(whole) > 15
    for command in whole:
        assert expand(parser().parse_args(shlex.split(command, comments=True)).overrides).cells, command


def test_every_experiment_that_is_named_exists():
    named = set(re.findall(r"experiment=([a-z_0-9]+)", MANUAL))
    assert len(named) > 10
    assert named - {path.stem for path in ROOT.glob("conf/experiment/*.yaml")} == set()


def built_in(kind):
    """The names of our own attacks or defenses, each of which is one file or package."""
    return [path.stem for path in (ROOT / f"{kind}s").glob("[a-z]*")]


def unmentioned(names, text):
    return [name for name in names if f"`{name}`" not in text]


def test_every_public_name_plugin_and_key_of_a_record_is_documented():
    assert unmentioned(bench.__all__, MANUAL) == []
    assert unmentioned(built_in("attack"), PAGES[ROOT / "docs/attacks.md"]) == []
    assert unmentioned(built_in("defense"), PAGES[ROOT / "docs/defenses.md"]) == []
    assert unmentioned(Record.model_fields, PAGES[ROOT / "docs/formats.md"]) == []


def test_every_page_that_the_source_names_exists():
    sources = list(ROOT.glob("conf/**/*.yaml"))
    for package in ("bench", "attacks", "defenses", "leaderboard"):
        sources += ROOT.glob(f"{package}/**/*.py")
    missing = []
    for path in sources:
        named = re.findall(r"docs/\w+\.md", path.read_text(encoding="utf-8"))
        missing += [f"{path.name}: {page}" for page in named if ROOT / page not in PAGES]
    assert missing == []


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
