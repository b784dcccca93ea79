"""Imports follow the table of layers in the manual's layout page."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import har_core

PACKAGE = Path(har_core.__file__).parent
LAYERS = {
    "core": "errors recording signals windows features dtw synthetic cache _utils",
    "input": "readers",
    "measures": "steps activity actigraphy evaluation datasets",
    "outcomes": "clinical plots",
    "theses": "studies",
    "book": "publishing benchmarks",
    "interfaces": "cli serve __main__",
}
LEVEL = {
    package: level for level, packages in enumerate(LAYERS.values()) for package in packages.split()
}
EXPORTS = {
    node.names[0].name: node.module
    for node in ast.parse((PACKAGE / "__init__.py").read_text("utf-8")).body
    if isinstance(node, ast.ImportFrom)
}
THESES = {"amrani", "fasciglione", "filippou", "fridriksdottir", "konsolakis"}
JUPYTER = {"papermill", "nbformat", "nbclient", "ipykernel", "jupyter_client", "sphinx"}
HEAVY = {
    "torch": lambda module: module[0] == "studies" or "training" in module,
    **dict.fromkeys(["matplotlib", "seaborn"], lambda module: LEVEL[module[0]] >= LEVEL["plots"]),
    **dict.fromkeys(["dask", "distributed"], lambda module: module[0] == "clinical"),
    **dict.fromkeys(["fastapi", "starlette", "uvicorn"], lambda module: module[0] == "serve"),
    **dict.fromkeys(JUPYTER, lambda module: module[0] == "publishing"),
}
FILES = [path for path in sorted(PACKAGE.rglob("*.py")) if path != PACKAGE / "__init__.py"]


def iter_imports(source):
    """Yield every name that `source` imports, inside functions and through `import_extra` too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_extra":
            yield getattr(node.args[0], "value", "")


def split_internal_name(name):
    """Return the parts after `har_core`, resolving a top-level name; None for a library."""
    first, *parts = name.split(".")
    if first != "har_core" or parts in ([], ["__version__"]):
        return None
    return EXPORTS[parts[0]].split(".")[1:] if parts[0] in EXPORTS else parts


def find_violation(module, name):
    """Return the rule that `module`, a list of parts, would break by importing `name`."""
    imported = split_internal_name(name)
    if imported is None:
        return "" if HEAVY.get(name.split(".")[0], bool)(module) else "a heavy library"
    if LEVEL[imported[0]] > LEVEL[module[0]]:
        return "a higher layer"
    if (module[0], imported[0]) in {("studies", "clinical"), ("publishing", "studies")}:
        return "a forbidden subpackage"
    if module[0] == imported[0] == "studies" and len({module[1], imported[1]} & THESES) > 1:
        return "another study"
    if imported[0] == "_utils":
        return ""
    private = (i for i, part in enumerate(imported) if part.startswith("_") and part[:2] != "__")
    return "a private name" if any(module[:i] != imported[:i] for i in private) else ""


EDGES = [
    (list(path.relative_to(PACKAGE).with_suffix("").parts), name)
    for path in FILES
    for name in iter_imports(path.read_text(encoding="utf-8"))
]


def test_no_import_breaks_a_rule():
    assert not [(*edge, rule) for edge in EDGES if (rule := find_violation(*edge))]


@pytest.mark.parametrize(
    ("module", "name", "rule"),
    [
        ("signals._filters", "har_core.count_steps", "a higher layer"),
        ("clinical._about", "har_core.publishing.reference_run", "a higher layer"),
        ("plots.clinical", "har_core.studies.PUBLISHED", "a higher layer"),
        ("studies.amrani.plots", "har_core.clinical.Summary", "a forbidden subpackage"),
        ("publishing.book", "har_core.studies.PUBLISHED", "a forbidden subpackage"),
        ("studies.amrani.plots", "har_core.studies.filippou.plots", "another study"),
        ("clinical._settings", "har_core.readers._clock.checked_zone", "a private name"),
        ("studies.amrani.networks", "har_core.studies.nets._classifier.X", "a private name"),
        ("windows", "har_core.signals._filters", "a private name"),
        ("steps._counter", "torch.nn", "a heavy library"),
        ("clinical._report", "papermill", "a heavy library"),
    ],
)
def test_a_violation_is_detected(module, name, rule):
    assert find_violation(module.split("."), name) == rule


def test_the_subpackages_form_no_cycle():
    graph = {package: set() for package in LEVEL}
    for module, name in EDGES:
        if (imported := split_internal_name(name)) and imported[0] != module[0]:
            graph[module[0]].add(imported[0])
    assert len(list(TopologicalSorter(graph).static_order())) == len(LEVEL)
    assert not [n for module, n in EDGES if "nets" in module and set(n.split(".")) & THESES]


def test_the_manual_shows_the_same_layers():
    page = (PACKAGE.parent / "book" / "manual" / "layout.md").read_text(encoding="utf-8")
    for layer, packages in LAYERS.items():
        row = re.search(rf"^\| {layer.title()} \|(.*?)\|", page, re.MULTILINE)[1]
        assert set(re.findall(r"`(\w+)`", row)) == {r for r in packages.split() if r[0] != "_"}


def test_the_command_starts_without_numerical_libraries():
    code = "import sys, har_core.cli; print(*{'numpy', 'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize("name", har_core.__all__)
def test_the_top_level_names_exist(name):
    assert getattr(har_core, name) is getattr(import_module(EXPORTS[name]), name)


def test_only_internal_modules_have_no_public_names():
    internal = set()
    for path in FILES:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        private = any(part.startswith("_") and part != "__init__" for part in parts)
        if not private and parts[0] != "cli" and "\n__all__ = " not in path.read_text("utf-8"):
            internal.add(".".join(parts))
    stages = "pipeline preprocessing features networks bout_detection step_localization "
    stages += "stride_matching parameters"
    benchmarks = "__init__ diagrams plots report_accuracy speed"
    assert internal == {
        *(f"steps.{name}" for name in stages.split()),
        *(f"benchmarks.{name}" for name in benchmarks.split()),
        *("activity.output", "activity.smoothing", "activity.training.__init__"),
        *("clinical.report.__init__", "plots.figures", "synthetic.files", "studies.filippou.plots"),
        *("studies.nets.inputs", "studies.nets.layers", "studies.nets.training"),
    }
