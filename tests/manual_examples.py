"""Find the examples in the README and the manual, and check one without running it."""

import ast
import inspect
import re
import shlex
import tomllib
from importlib import import_module
from pathlib import Path
from unittest import mock

import pytest
import typer

from har_core.cli import app
from har_core.cli.commands.book import parse_arguments
from har_core.datasets import list_datasets
from har_core.publishing._notebooks import Source, find_sources, validate_overrides

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "book" / "manual").glob("*.md"))]
HAR = typer.main.get_command(app)
_FENCE = re.compile(r"^( *)```(?!`)(.*)\n((?:.*\n)*?)\1```$", re.MULTILINE)
_NOT_CODE = re.compile(r"text|json|csv|bibtex|markdown|\{(?!code).*")


def iter_examples(text):
    """Each shell command as ("sh", line) and each Python block as ("python", source)."""
    for indent, language, body in _FENCE.findall(text):
        lines = [line.removeprefix(indent) for line in body.replace("\\\n", " ").splitlines()]
        if language == "python":
            yield "python", "\n".join(lines)
        elif language in ("sh", "bash", "console"):
            if language == "console":
                lines = [line[2:] for line in lines if line.startswith("$ ")]
            for command in (part for line in lines for part in line.split(" && ")):
                if arguments := shlex.split(command, comments=True):
                    yield "sh", shlex.join(arguments)
        else:
            assert _NOT_CODE.fullmatch(language), f"Is a {language!r} block an example?\n{body}"


def find_command(arguments):
    """The `har` command that the arguments name, and the arguments that are left."""
    command = HAR
    while arguments and hasattr(command, "commands") and not arguments[0].startswith("-"):
        assert arguments[0] in command.commands, f"har has no command {arguments[0]!r}"
        command, arguments = command.commands[arguments[0]], arguments[1:]
    return command, arguments


def check_command(line):
    """Parse a command with the program that it is for."""
    program, *arguments = [
        argument for argument in shlex.split(line) if not re.match(r"[A-Z_]+=|&$", argument)
    ]
    assert program in _CHECKS, f"No check is written for: {line}"
    _CHECKS[program](arguments)


def _check_har(arguments):
    command, remaining = find_command(arguments)
    if {"--help", "--version"} & set(remaining):
        return
    parsed = command.make_context(command.name, list(remaining)).params
    if command.name in ("book", "audit"):
        chapters, parameters = parse_arguments(
            list(parsed.get("arguments") or parsed.get("chapters") or ())
        )
        validate_overrides(
            find_sources(ROOT, [name for name in chapters if name != "NN"]), parameters
        )
        assert parsed["data"] in (None, "embedded", "public")
    if arguments[0] == "data":
        _check_dataset_names(parsed.get("names") or filter(None, [parsed.get("name")]))


def _check_dataset_names(names):
    known = {card.name for card in list_datasets()}
    unknown = {name for name in names if "." not in name} - known
    assert not unknown, f"No such data set: {unknown}"


def _check_papermill(arguments):
    parsed = (
        import_module("papermill.cli").papermill.make_context("papermill", list(arguments)).params
    )
    validate_overrides([Source(ROOT / parsed["notebook_path"])], dict(parsed["parameters"]))


def _check_module_command(arguments):
    if arguments[:2] == ["-m", "venv"]:
        return
    assert arguments[0] == "-m", f"No check is written for: python {shlex.join(arguments)}"
    module = import_module(f"{arguments[1]}.__main__")
    with (
        mock.patch.object(module, "load_dataset") as load,
        mock.patch.object(module, "fit_detector"),
    ):
        module.main(arguments[2:])
    _check_dataset_names(call.args[0] for call in load.call_args_list)


def _check_make(arguments):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    assert set(arguments) <= set(targets)


def _check_pip(arguments):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert arguments[0] == "install"
    for extras in re.findall(r"(?:\.|har-core)\[(.*?)\]", " ".join(arguments)):
        assert set(extras.split(",")) <= set(project["optional-dependencies"]), extras


def _check_dask(arguments):
    pytest.importorskip("distributed")
    import_module(f"distributed.cli.dask_{arguments[0]}").main.make_context(
        arguments[0], arguments[1:]
    )


def _check_activate(arguments):
    assert arguments == [".venv/bin/activate"]


_CHECKS = {
    "har": _check_har,
    "papermill": _check_papermill,
    "python": _check_module_command,
    "make": _check_make,
    "pip": _check_pip,
    "dask": _check_dask,
    ".": _check_activate,
    "source": _check_activate,
}


def check_python(source):
    """What the code imports from har_core exists, and takes the arguments that it is given."""
    names, instances, nodes = {}, {}, list(ast.walk(ast.parse(source)))
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("har_core"):
            exec(ast.unparse(node), names)
        elif isinstance(node, ast.Assign) and isinstance(node.value, ast.Call):
            instances[ast.unparse(node.targets[0])] = names.get(ast.unparse(node.value.func))
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        owner, _, name = ast.unparse(call.func).rpartition(".")
        options = {keyword.arg: None for keyword in call.keywords}
        if not owner and name in names:
            inspect.signature(names[name]).bind(*call.args, **options)
        elif inspect.isclass(instances.get(owner)):
            inspect.signature(getattr(instances[owner], name)).bind("self", *call.args, **options)
