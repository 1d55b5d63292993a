"""The manual names only what exists, and the README repeats its figures truly."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FOLDERS = ("modem", "channels", "tools", "tests", "docs", ".ci")
FILES = [path.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.*") if path.is_file()]
# A folder that a move has left with only compiled files in it does not count.
EXISTING = {name for path in FILES if "__pycache__" not in path.parts for name in (f"/{path}", f"/{path.parent}/")}


each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose(page):
    return re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_every_path_that_a_page_names_exists(page):
    """A path may be given from any folder on. A file that the page has the reader write is not one of ours."""
    readers_own = re.findall(r"^# (\w+\.py)$", text_of(page), re.MULTILINE)
    quoted = re.findall(r"`([\w./]+(?:\.pyi?|\w/))`", prose(page))
    from_the_root = re.findall(rf"(?<![\w/.])(?:{'|'.join(map(re.escape, FOLDERS))})/[\w./-]*[\w/]", text_of(page))
    named = {*quoted, *from_the_root} - set(readers_own)
    is_ours = {name: (ROOT / name).is_file() or any(e.endswith(f"/{name}") for e in EXISTING) for name in named}
    assert [name for name, exists in is_ours.items() if not exists] == []


@each_page
def test_every_link_leads_to_a_file_and_a_heading(page):
    links = [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if "://" not in link]
    for link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_architecture_names_every_folder_of_the_packages():
    folders = {path.parent.name for package in ("modem", "tools") for path in (ROOT / package).glob("*/__init__.py")}
    assert {name for name in folders if f"`{name}/`" not in text_of(ROOT / "docs" / "architecture.md")} == set()


def test_each_headline_figure_is_that_of_the_page_that_it_links_to():
    claims = text_of(ROOT / "README.md").partition("## Figures")[2].partition("\n## ")[0].split("\n- ")[1:]
    assert claims
    for claim in claims:
        source = text_of(ROOT / re.search(r"\]\(([^)#]+)", claim)[1])
        figures = re.findall(r"\d[\d.]*(?:x| dB| kbit/s)", claim)
        assert figures
        assert [figure for figure in figures if not re.search(rf"(?<![\d.]){re.escape(figure)}", source)] == []
