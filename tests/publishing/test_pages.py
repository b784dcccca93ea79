"""The parts of a page: collapsed code, solutions, sliders, and a user's labels."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from sample_project import ROOT

from har_core.errors import InputError
from har_core.plots import WIDTH
from har_core.plots.interactive import Panel, get_initial_frame, plot_initial_frame, tabulate_frames
from har_core.publishing import Chapter, _chapter, _sliders, check_parameters
from har_core.publishing._notebooks import find_sources
from har_core.publishing._pages import collapse_cells


def make_code_cell(source, *tags, has_output=False):
    outputs = [new_output("stream", name="stdout", text="1")] * has_output
    return new_code_cell(source, metadata={"tags": list(tags)}, outputs=outputs)


def test_collapsed_cells_share_a_toggle_until_one_shows_something():
    page = collapse_cells(
        [
            make_code_cell("a = 1", "parameters"),
            make_code_cell("import b", "hide-input"),
            new_markdown_cell("Prose"),
            make_code_cell("# Load {it}\nc", "hide-input"),
            make_code_cell("d", "hide-input", has_output=True),
            make_code_cell("# DTW's path.\ne", "hide-input", has_output=True),
            make_code_cell("f"),
        ]
    )
    sources = ["a = 1\n\nimport b", "Prose", "# Load {it}\nc\n\nd", "# DTW's path.\ne", "f"]
    assert [cell.source for cell in page] == sources
    labels = ["Code: the parameters and set-up", "Code: load it", "Code: DTW's path"]
    assert [page[i].metadata["mystnb"]["code_prompt_show"] for i in (0, 2, 3)] == labels


def test_each_solution_has_its_own_details_element():
    explanation = new_markdown_cell("Why", metadata={"tags": ["solution"]})
    cells = [
        make_code_cell("a", "solution"),
        explanation,
        new_markdown_cell("Next"),
        make_code_cell("b", "solution"),
    ]
    starts = [cell.source[:4] for cell in collapse_cells(cells)]
    assert starts == ["<det", "a", "Why", "</de", "Next", "<det", "b", "</de"]


def test_no_chapter_collapses_an_exercise_into_the_solution_before_it():
    exercises = [
        (source.name, cell.metadata.get("tags", []))
        for source in find_sources(ROOT)
        for cell in source.notebook.cells
        if "**Exercise" in cell.source
    ]
    assert exercises
    assert [name for name, tags in exercises if "solution" in tags] == []


def draw_waves(size, pace):
    x = np.arange(5.0)
    lines = {"wave": (x, size * x + pace), "broken": ([0, np.nan, 2], [1, np.nan, 1])}
    return [Panel(f"</script>{size}, {pace}", "x", "y", lines), Panel("", "", "", image=np.eye(3))]


SLIDERS = {"Size": [1, 2, 3], "Pace": [10, 20]}


def test_the_static_image_is_the_starting_position_within_the_limits_of_all(figures):
    table = json.loads(json.dumps(tabulate_frames(draw_waves, SLIDERS, {"Size": 2, "Pace": 20})))
    assert get_initial_frame(table)[0][0] == "</script>2, 20"
    ax = plot_initial_frame(table).axes[0]
    assert list(ax.lines[0].get_ydata()) == [20, 22, 24, 26, 28]
    assert ax.get_ylim()[0] < 1 and ax.get_ylim()[1] > 3 * 4 + 20
    assert len(table["arrays"]) == 6 + 3  # each shared array is stored once
    with pytest.raises(InputError, match="one value of each slider"):
        tabulate_frames(draw_waves, SLIDERS, [4, 10])
    with pytest.raises(InputError, match="same panels and lines"):
        tabulate_frames(lambda k: [Panel("", "", "", {k: ([0], [0])})], {"k": "ab"})


def test_the_sliders_move_the_lines_in_a_browser_with_no_network(browser, tmp_path):
    scripts = [
        f"<script>{p.read_text(encoding='utf-8')}</script>" for p in _sliders.get_script_paths()
    ]
    figure = _sliders.render_sliders(tabulate_frames(draw_waves, SLIDERS, [2, 10]), "one")
    path = tmp_path / "page.html"
    text = f'<meta charset="utf-8"><img><div class="output">{"".join(scripts)}{figure}</div>'
    path.write_text(text, encoding="utf-8")
    context = browser.new_context(offline=True)
    page = context.new_page()
    page.goto(path.as_uri())
    page.locator("img.har-still").wait_for(state="attached")
    for handle in page.locator(".noUi-handle").all():
        handle.press("ArrowRight")
    page.get_by_text("</script>3, 20").wait_for()
    drawn = page.evaluate(
        """[...Bokeh.documents[0].all_models].filter(m => m.data?.y).map(m => [...m.data.y])"""
    )
    context.close()
    assert [20, 23, 26, 29, 32] in drawn


def make_namespace(injected):
    return {"In": ["", "dataset = 'hapt'\nsecond = 'truong'", f"# Parameters\n{injected}", "?("]}


def test_only_declared_parameters_may_be_injected():
    assert check_parameters(make_namespace("second = 1")) == ["second"]
    assert check_parameters({"In": ["", "a = 1", "b = 2"]}) == check_parameters({}) == []
    with pytest.raises(InputError, match="Unknown parameter 'secnd'"):
        check_parameters(make_namespace("secnd = 1"))


def test_a_manifest_replaces_a_further_data_set_unless_that_was_set_too(tmp_path, figures):
    manifest = tmp_path / "study.csv"
    manifest.touch()

    def get_second(dataset, injected):
        namespace = make_namespace(injected) | {"dataset": dataset, "second": "truong"}
        return Chapter("01", namespace).companion("second")

    assert get_second("hapt", "dataset = 0") == "truong"
    assert get_second(str(manifest), "dataset = 0") is None
    assert get_second(["hapt", str(manifest)], "dataset = 0") is None
    assert get_second(str(manifest), "dataset = 0\nsecond = 0") == "truong"


def test_a_label_that_is_not_mapped_is_named(monkeypatch):
    outputs = []
    monkeypatch.setattr(_chapter, "_show_output", lambda data: outputs.append(data["text/plain"]))
    chapter, labels = Chapter("01", {}), ["walk", "sit", "swim"]
    for mapping in ({"walk": "on", "sit": "off"}, {"on": ["walk", "run"], "off": ["sit"]}):
        assert chapter.map_labels(labels, mapping, "classes") == {"walk": "on", "sit": "off"}
        assert outputs.pop() == "Excluded, as the parameter 'classes' omits them: swim."
    for mapping, message in [
        ({"walking": "on", "sit": "off"}, r"gives 1.*'swim'.*-y 'classes"),
        ({"on": ["walk"], "off": ["walk"]}, "'walk' in both"),
        ("walk", "must be a mapping"),
    ]:
        with pytest.raises(InputError, match=message):
            chapter.map_labels(labels, mapping, "classes")


def test_a_narrow_figure_is_not_stretched_to_the_width_of_the_page(monkeypatch, figures):
    outputs = []
    monkeypatch.setattr(
        _chapter, "_show_output", lambda data, metadata=None: outputs.append(metadata)
    )
    for inches in (4.4, WIDTH):
        Chapter("01", {}).figure(Figure((inches, 1)), "Caption.", alt="Nothing.")
    assert outputs[0]["image/png"] == {"width": 440}
    assert "image/png" not in outputs[2]
