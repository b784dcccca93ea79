"""The book as committed: sources clean, frozen chapters unedited, every finding decidable."""

from collections import Counter

import pytest
from sample_project import ROOT

from har_core._utils.paths import get_results_path
from har_core.publishing import read_run, reference_run
from har_core.publishing._notebooks import (
    Source,
    find_sources,
    get_code_cells,
    read_notebook,
)
from har_core.publishing._pages import UNRENDERED_NOTICE
from har_core.publishing._provenance import (
    find_integrity_errors,
    find_orphaned_files,
    get_frozen_path,
    hash_page,
    read_provenance_record,
)
from har_core.publishing.claims import VERDICTS, judge, read_findings

SOURCES = find_sources(ROOT)
parametrize_chapters = pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.name)


@parametrize_chapters
def test_the_notebook_has_no_outputs_and_can_run_on_embedded_data(source):
    assert not any(cell.outputs or cell.execution_count for cell in get_code_cells(source.notebook))
    assert source.get_parameters("embedded", {}).keys() <= source.defaults.keys()
    assert get_code_cells(source.notebook)[-1].source == "chapter.finish()"


@parametrize_chapters
def test_the_notebook_opens_by_saying_how_to_render_it(source):
    assert source.notebook.cells[0].source.split("\n\n")[1] == UNRENDERED_NOTICE


@parametrize_chapters
def test_the_frozen_chapter_has_its_runs_parameters_and_a_commit(source):
    run = reference_run(source.name)
    defaults = Source(get_frozen_path(ROOT, source.name)).defaults
    assert {name: run.parameters[name] for name in defaults} == defaults
    assert read_provenance_record(ROOT, source.name).get_commit()
    assert hash_page(get_frozen_path(ROOT, source.name)) == run.page


@parametrize_chapters
def test_the_frozen_chapter_is_small_and_holds_no_repr_or_skipped_cell(source):
    path = get_frozen_path(ROOT, source.name)
    assert path.stat().st_size < 600_000
    for cell in get_code_cells(read_notebook(path)):
        assert not [output for output in cell.outputs if output.output_type == "execute_result"]
        assert "Skipped in this run" not in str(cell.outputs)


@parametrize_chapters
def test_the_embedded_record_has_the_notebooks_parameters(source):
    recorded = read_run(get_results_path(ROOT, source.name, "embedded"))
    expected = source.defaults | source.get_parameters("embedded", {})
    assert {name: recorded.parameters[name] for name in expected} == expected


def test_every_finding_has_a_verdict_and_a_directive_on_its_page():
    pages = {source.name: str(source.notebook.cells) for source in SOURCES}
    for finding in read_findings():
        assert judge(finding, reference_run(finding.chapter).results) in VERDICTS
        assert "```{findings}" in pages[finding.chapter]


@parametrize_chapters
def test_the_page_results_rules_and_verdicts_agree(source):
    assert find_integrity_errors(ROOT, source.name) == []


def test_every_record_belongs_to_a_notebook():
    assert find_orphaned_files(ROOT, SOURCES) == {}


def test_every_finding_has_a_kind_and_each_thesis_three_to_five_central_results():
    findings = read_findings()
    assert all(finding.kind for finding in findings)
    central = Counter(finding.thesis for finding in findings if finding.central)
    assert all(3 <= central[finding.thesis] <= 5 for finding in findings)


def test_every_interval_that_is_judged_allows_for_its_subject_count():
    for finding in read_findings():
        if (
            finding.result
            and reference_run(finding.chapter).results[finding.result].low is not None
        ):
            assert finding.people or " t interval" in finding.measure, finding.id
