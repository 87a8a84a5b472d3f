"""The code in the README, the docs and the tutorials runs."""

import re
import runpy
import shutil
from pathlib import Path

import pytest

from docs import tutorials

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_code_of_a_page_runs(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("tutorials/*.md"))], ids=lambda p: p.name
)
def test_the_links_of_a_page_lead_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)\s]+)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("tutorial", tutorials.SCRIPTS, ids=lambda p: p.name)
def test_the_page_of_a_tutorial_is_that_of_its_script(tutorial):
    page = tutorial.with_suffix(".md").read_text(encoding="utf-8")
    source = re.sub(r"```text\n.*?```|!\[.*?\)", "", page, flags=re.S)
    written = source.rpartition("This page is written")[0].split()
    advice = f"Run python docs/tutorials.py {tutorial.name[:2]}"
    assert written == " ".join(text for text, _ in tutorials.cells(tutorial)).split(), advice
    assert tutorials.index() in (ROOT / "tutorials/README.md").read_text(encoding="utf-8"), advice


@pytest.mark.parametrize("tutorial", tutorials.SCRIPTS, ids=lambda p: p.name)
def test_a_tutorial_opens_as_a_notebook_and_its_assertions_hold(tutorial):
    import jupytext

    cells = jupytext.read(tutorial).cells
    assert {cell.cell_type for cell in cells} == {"markdown", "code"}
    assert any("assert " in cell.source for cell in cells if cell.cell_type == "code")
    runpy.run_path(str(tutorial), run_name="__main__")
