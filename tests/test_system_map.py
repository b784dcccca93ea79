"""The book's two indexes are complete and true: the table of systems, and the API reference."""

import re
from importlib.util import find_spec
from pkgutil import resolve_name

import pytest
from sample_project import ROOT

from har_core.publishing.claims import read_findings

SYSTEMS = {"F": 20, "K": 12, "H": 10, "V": 14, "A": 17}
IDS = [f"{letter}{n}" for letter, count in SYSTEMS.items() for n in range(1, count + 1)]
PAGE = (ROOT / "book" / "systems.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^\| ([A-Z]\d+) \| (.+) \| (.+) \|$", PAGE, flags=re.MULTILINE)
parametrize_rows = pytest.mark.parametrize("row", ROWS, ids=lambda row: row[0])


def test_every_system_has_one_row():
    assert [row[0] for row in ROWS] == IDS


def test_every_system_that_a_finding_cites_has_a_row():
    assert {system for finding in read_findings() for system in finding.systems} <= set(IDS)


@parametrize_rows
def test_the_chapters_exist_and_one_judges_the_system(row):
    system, links, _ = row
    chapters = re.findall(r"\]\(chapters/(\w+)\.ipynb\)", links)
    assert chapters
    for chapter in chapters:
        assert (ROOT / "notebooks" / f"{chapter}.ipynb").is_file()
        assert (ROOT / "book" / "chapters" / f"{chapter}.ipynb").is_file()
    judged_in = {finding.chapter for finding in read_findings() if system in finding.systems}
    assert not judged_in or judged_in & set(chapters)


@parametrize_rows
def test_the_code_imports_and_its_tests_use_it(row):
    cell = row[2]
    names = re.findall(r"`(har_core\.[\w.]+)`", cell)
    files = re.findall(r"`(tests/[\w/]+\.py)`", cell)
    assert (names and files) or "Described only" in cell
    tests = "".join((ROOT / file).read_text(encoding="utf-8") for file in files)
    for name in names:
        module, _, attribute = name.rpartition(".")
        assert re.search(rf"\b{attribute}\b", tests), f"{files} never mention {attribute}"
        if re.search("nets|networks|deep_", module) and not find_spec("torch"):
            pytest.skip("needs the deep extra")
        assert attribute in resolve_name(module).__all__
        assert resolve_name(name) is not None


def test_the_api_reference_has_every_public_module():
    page = (ROOT / "book" / "manual" / "api.md").read_text(encoding="utf-8")
    public = set()
    for path in (ROOT / "har_core").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        parts = parts[:-1] if parts[-1] == "__init__" else parts
        private = "cli" in parts or any(part.startswith("_") for part in parts)
        if not private and "\n__all__ = " in path.read_text(encoding="utf-8"):
            public.add(".".join(parts))
    assert set(re.findall(r"automodule:: (\S+)", page)) == public


def test_the_constants_that_the_api_reference_lists_are_public():
    page = (ROOT / "book" / "manual" / "api.md").read_text(encoding="utf-8")
    for section in page.split("automodule:: ")[1:]:
        for name in re.findall(r"py:data:: (\w+)", section):
            assert name in resolve_name(section.split()[0]).__all__
