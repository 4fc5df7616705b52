"""The docs: their code runs and prints what they show, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from stopbox.cli.main import commands
from tests.support.service import PUT_PRICE

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "DEVELOPERS.md", *sorted(DOCS.rglob("*.md"))]


def blocks_of(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run_code_of(page, api):
    exec("".join(blocks_of(page, "python")).replace("http://127.0.0.1:8000", api.url), {})


@pytest.mark.parametrize(
    ("guide", "outputs"), [("price-an-option", 4), ("mark-a-book", 1), ("use-your-own-data", 1)]
)
def test_a_guide_prints_what_it_shows(api, capsys, monkeypatch, guide, outputs):
    monkeypatch.chdir(ROOT)
    run_code_of(page := f"guides/{guide}.md", api)
    printed, shown = capsys.readouterr().out, "".join(blocks_of(page, "text")[:outputs])
    figure = re.compile(r"\d+\.\d+")
    assert figure.sub("", printed) == figure.sub("", shown)
    found, expected = (list(map(float, figure.findall(text))) for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.025)


def test_the_commands_that_mark_a_book_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    lines = blocks_of("guides/mark-a-book.md", "sh")
    for line, word in zip(lines, ("delta", "pnl", "expected_shortfall", "assign"), strict=True):
        done = CliRunner().invoke(commands, shlex.split(line)[1:], catch_exceptions=False)
        assert (done.exit_code, word in done.stdout) == (0, True), done.output


def test_the_references_code_runs(api, capsys):
    run_code_of("reference/api.md", api)
    served, local, columns, serverless = capsys.readouterr().out.splitlines()
    (price, *actions), (quoted, in_process) = f"{served} {local}".split(), serverless.split()
    assert columns.startswith("['stop' 'stop' 'continue']")
    assert (float(quoted), in_process) == (pytest.approx(PUT_PRICE, abs=5e-4), price)
    assert (float(price), actions) == (pytest.approx(PUT_PRICE, abs=0.01), ["stop", "stop"])


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links_of(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page)):
        file, _, anchor = link.partition("#")
        yield (page.parent / file).resolve() if file else page, anchor


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links_of(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert broken == []
