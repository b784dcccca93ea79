"""The wheel, unpacked outside the checkout, where only the core's dependencies can be imported."""

import ast
import json
import os
import re
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata
from pathlib import Path

import numba
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
LAZY = "any extra"  # a lazy import runs only behind a check for its extra
BUNDLE = "har_core/_project/"
REQUIRED_EXTRAS = {"book": "book", "book --frozen": "book", "cohort . --out c": "report"}
REQUIRED_EXTRAS |= {"serve served --no-browser": "serve"}
CORE_COMMANDS = [
    "synth --out walk.csv --placement trunk --duration 20",
    "steps walk.csv --placement trunk --json",
    "classify walk.csv --placement trunk --json",
    "data list",
    "report walk.csv --placement trunk --out alone --quiet",
    "impact --items",
]
# Only Sphinx, the networks and the server, which ask for their extra first, import these plainly.
PLAIN_IMPORTS = {
    r"publishing/_(sphinx|glossary)": "book",
    r"studies/(nets/|\w+/networks|amrani/deep)": "deep",
}
PLAIN_IMPORTS |= {r"serve/_[a-z]": "serve"}

CORE_ONLY_SCRIPT = """
import contextlib, importlib, io, json, sys
from importlib.machinery import PathFinder

hidden, commands, modules = json.load(sys.stdin)

class CoreOnly(PathFinder):
    @classmethod
    def find_spec(cls, name, path=None, target=None):
        return None if name in hidden else super().find_spec(name, path, target)

sys.meta_path[sys.meta_path.index(PathFinder)] = CoreOnly
from har_core.cli import main
from har_core.publishing._notebooks import find_sources
from har_core._utils.paths import get_project_root

chapters = [str(source.path) for source in find_sources(get_project_root())]
outcomes = {"chapters": chapters, "import_errors": {}}
for command in commands:
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main(command.split())
        except SystemExit as stop:
            outcomes[command] = {"status": stop.code, "out": out.getvalue(), "err": err.getvalue()}
for module in modules:
    try:
        importlib.import_module(module)
    except Exception as error:
        outcomes["import_errors"][module] = f"{type(error).__name__}: {error}"
print(json.dumps(outcomes))
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The directory into which the wheel is unpacked."""
    directory = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", directory]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(directory.glob("*.whl"))) as wheel:
        wheel.extractall(directory / "site")
    return directory / "site"


@pytest.fixture(scope="module")
def providers():
    """For each top-level module, the installed distributions that provide it."""
    distributions = metadata.packages_distributions()
    return {module: set(map(canonicalize_name, names)) for module, names in distributions.items()}


@pytest.fixture(scope="module")
def core_only(site, providers):
    """What happened in a process that has the wheel and no extra."""
    paths = [path.relative_to(site).with_suffix("") for path in site.rglob("*.py")]
    modules = [".".join(path.parts).removesuffix(".__init__") for path in paths]
    modules = [
        name for name in modules if not re.search(r"__main__|\._(sphinx|glossary)|\.serve\._", name)
    ]
    return run_isolated([], site, providers, [*CORE_COMMANDS, *REQUIRED_EXTRAS], modules)


def run_isolated(extra, site, providers, commands, modules=()):
    """Run commands and import modules where only the core's packages and these can be found."""
    present = resolve_dependencies(PROJECT["dependencies"] + extra) | {"har-core"}
    hidden = [module for module, names in providers.items() if not names & present]
    (site.parent / "work").mkdir(exist_ok=True)
    process = subprocess.run(
        [sys.executable, "-c", CORE_ONLY_SCRIPT],
        input=json.dumps([hidden, commands, modules]),
        cwd=site.parent / "work",
        # Compiling the counter would take longer than counting one walk without it.
        env=os.environ | {"PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    return json.loads(process.stdout)


def resolve_dependencies(requirements):
    """The names of these distributions, and of all that they need."""
    names, pending = set(), list(requirements)
    while pending:
        requirement = Requirement(pending.pop())
        name = canonicalize_name(requirement.name)
        if name not in names and (
            not requirement.marker or requirement.marker.evaluate({"extra": ""})
        ):
            names.add(name)
            pending += metadata.requires(name) or []
    return names


def get_declared_distributions(extra):
    if extra == LAZY:
        extras = PROJECT["optional-dependencies"].keys() - {"dev"}
        return {*get_declared_distributions(name) for name in extras}
    requirements = [Requirement(line) for line in PROJECT["optional-dependencies"].get(extra, [])]
    requirements += map(Requirement, PROJECT["dependencies"])
    names = {
        canonicalize_name(name)
        for requirement in requirements
        for name in (requirement.name, *requirement.extras)
    }
    return names | get_declared_distributions("report") if "har-core" in names else names


def iter_imports(source, default_extra):
    """Each module that the source imports, with the extra that has to provide it."""
    for node in ast.walk(ast.parse(source)):
        extra = LAZY if getattr(node, "is_lazy", False) else default_extra
        if isinstance(node, ast.Import):
            yield from ((alias.name, extra) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module, extra
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_extra":
            module, required_extra = node.args
            if isinstance(module, ast.Constant):
                yield module.value, required_extra.value


def iter_sources():
    """The package's modules and the notebooks' cells, with the extra that each may assume."""
    for path in (ROOT / "har_core").rglob("*.py"):
        name = path.relative_to(ROOT / "har_core").as_posix()
        extra = next((PLAIN_IMPORTS[key] for key in PLAIN_IMPORTS if re.match(key, name)), None)
        yield name, path.read_text(encoding="utf-8"), extra
    for path in (ROOT / "notebooks").glob("*.ipynb"):
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                code = "".join(cell["source"])
                before, torch, after = code.partition("\nimport torch\n")
                if torch and "from har_core.studies.nets" in before:  # which names a missing extra
                    yield path.name, torch, "deep"
                    code = f"{before}\n{after}"
                yield path.name, code, "book"


def list_files(directory):
    return {
        path.relative_to(directory).as_posix() for path in directory.rglob("*") if path.is_file()
    }


def test_every_import_is_declared_in_the_right_extra(providers):
    internal = {"har_core", *sys.stdlib_module_names}
    used = {
        (name, module.partition(".")[0], extra)
        for name, source, default_extra in iter_sources()
        for module, extra in iter_imports(source, default_extra)
        if module.partition(".")[0] not in internal
    }
    allowed = {extra: get_declared_distributions(extra) for extra in {extra for *_, extra in used}}
    assert {"numpy", "papermill", "torch"} <= {module for _, module, _ in used}
    assert not [use for use in used if not providers.get(use[1], {use[1]}) & allowed[use[2]]]


def test_the_wheel_holds_the_package_and_the_book_and_nothing_else(site):
    prefixes = {"har_core": "", "notebooks": BUNDLE, "book": BUNDLE, "data": BUNDLE}
    expected = {
        f"{prefix}{directory}/{name}"
        for directory, prefix in prefixes.items()
        for name in list_files(ROOT / directory)
        if not re.search(r"(^|/)(\.|__pycache__/|_build/)", name)
    }
    packed = {name for name in list_files(site) if not re.search("dist-info/|__pycache__/", name)}
    assert packed == expected
    assert {"har_core/steps/detector.npz", f"{BUNDLE}book/_toc.yml"} <= packed
    assert not [name for name in packed if (site / name).stat().st_size > 1_000_000]


def test_the_wheel_finds_its_own_notebooks(site, core_only):
    names = sorted(path.name for path in (ROOT / "notebooks").glob("[0-9]*.ipynb"))
    assert core_only["chapters"] == [str(site / BUNDLE / "notebooks" / name) for name in names]


@pytest.mark.parametrize("command", CORE_COMMANDS)
def test_the_core_needs_no_extra(core_only, command):
    assert (core_only[command]["status"], core_only[command]["err"]) == (0, "")


def test_the_core_counts_steps(site, core_only):
    truth = json.loads((site.parent / "work" / "walk.csv.truth.json").read_text())
    result = json.loads(core_only[CORE_COMMANDS[1]]["out"])
    assert result["steps"] == pytest.approx(truth["steps"], abs=2)


@pytest.mark.parametrize("command", REQUIRED_EXTRAS)
def test_a_command_names_its_missing_extra_in_one_line(core_only, command):
    assert core_only[command]["status"] == 1
    assert re.match(
        rf"error: .*'{REQUIRED_EXTRAS[command]}' extra", core_only[command]["err"].splitlines()[-1]
    )


def test_only_the_networks_fail_to_import_and_they_name_their_extra(core_only):
    assert "har_core.studies.nets" in core_only["import_errors"]
    for module, message in core_only["import_errors"].items():
        assert re.match(r"MissingExtraError: .*'deep' extra", message), module


def test_with_nowhere_to_keep_compiled_code_the_remedy_is_named(har, monkeypatch):
    def compile_without_a_cache_directory(*_, **__):
        numba.njit(cache=True)(eval("lambda: 0"))

    monkeypatch.setattr(
        "har_core.cli.commands.steps.read_recording_out_of_core", compile_without_a_cache_directory
    )
    process = har("steps", "walk.csv")
    assert process.status == 1
    assert "Set NUMBA_CACHE_DIR" in process.err


def test_the_report_extra_needs_no_jupyter():
    extra = PROJECT["optional-dependencies"]["report"]
    assert not resolve_dependencies(extra) & {"ipykernel", "jupyter-client", "papermill", "sphinx"}


def test_the_server_and_its_jobs_need_only_the_serve_extra(site, providers, core_only):
    modules = [f"har_core.serve.{path.stem}" for path in site.glob("har_core/serve/_[a-z]*.py")]
    extra = PROJECT["optional-dependencies"]["serve"]
    assert "har_core.serve._tasks" in modules
    assert not run_isolated(extra, site, providers, [], modules)["import_errors"]


def test_every_dependency_is_used(providers):
    modules = {module for _, source, _ in iter_sources() for module, _ in iter_imports(source, "")}
    used = {name for module in modules for name in providers.get(module.partition(".")[0], ())}
    by_other_means = {"har-core", "report", "dask", "ipykernel", "seglearn", "tzdata"}
    by_other_means |= {"pygments", "sphinx-mathjax-offline"}  # Sphinx loads these
    assert (
        not (
            get_declared_distributions("book")
            | get_declared_distributions("cluster")
            | get_declared_distributions("serve")
        )
        - used
        - by_other_means
    )


def test_pip_accepts_the_manuals_git_url(tmp_path):
    page = (ROOT / "book" / "manual" / "install.md").read_text(encoding="utf-8")
    (example,) = re.findall(r'"(har-core\S* @ git\+file:\S+)"', page)
    requirement = example.replace("/path/to/har-core", (tmp_path / "absent").as_posix())
    command = [sys.executable, "-m", "pip", "download", "--no-index", "-d", tmp_path, requirement]
    process = subprocess.run(command, capture_output=True, text=True)
    if "No module named pip" in process.stderr:
        pytest.skip("this Python has no pip")
    assert "git clone" in process.stdout + process.stderr
    assert Requirement(requirement).extras <= set(PROJECT["optional-dependencies"])
