"""The documented interface of the last release works, or the changelog has the upgrade step."""

import ast
import inspect
import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from manual_examples import ROOT, find_command

SURFACE = json.loads((Path(__file__).with_name("c05c342") / "surface.json").read_text())
CHANGELOG = (ROOT / "CHANGELOG.md").read_text()


def find_incompatible_parameters(signature, released):
    """Return the released arguments that `signature` no longer accepts, and new required ones."""
    parameters = list(signature.parameters.values())
    names = [token.strip("*=") for token in released.split()]
    incompatible = [p.name for p in parameters if p.name not in names and is_required(p)]
    for index, (token, name) in enumerate(zip(released.split(), names, strict=True)):
        parameter = signature.parameters.get(name)
        if parameter is None or (token.endswith("=") and is_required(parameter)):
            incompatible.append(name)
        elif parameter.kind is parameter.VAR_KEYWORD or token.startswith("*"):
            incompatible += [name] if parameter.kind is parameter.POSITIONAL_ONLY else []
        elif parameter.kind is parameter.KEYWORD_ONLY or parameters.index(parameter) != index:
            incompatible.append(name)
    return incompatible


def is_required(parameter):
    is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not is_variadic


def find_breaking_changes(module_name, name, arguments):
    """Return `name` if it no longer imports, or else its incompatible parameters."""
    try:
        value = getattr(import_module(module_name), name)
    except ModuleNotFoundError, AttributeError:
        return [name]
    if arguments or inspect.isfunction(value):
        return find_incompatible_parameters(inspect.signature(value), arguments)
    return []


@pytest.mark.parametrize("qualified_name", SURFACE["names"])
def test_a_documented_name_works_or_is_in_the_changelog(qualified_name):
    module_name, _, name = qualified_name.partition(":")
    changes = find_breaking_changes(module_name, name, SURFACE["names"][qualified_name])
    if qualified_name in SURFACE["in_manual"]:
        assert not changes
        assert name in import_module(module_name).__all__
    elif changes:
        short_name = re.escape(module_name.removeprefix("har_core."))
        rows = " ".join(re.findall(rf"^\| `{short_name}` \|.*", CHANGELOG, re.MULTILINE))
        assert {name, *changes} <= set(re.findall(r"\w+", rows))


@pytest.mark.parametrize(
    "changed",
    [
        lambda b, a=0, *, c=0: 0,
        lambda a, b, *, c=0: 0,
        lambda a, *, b=0, c=0: 0,
        lambda a, b=0: 0,
        lambda a, b=0, *, c=0, d: 0,
    ],
)
def test_an_incompatible_signature_is_detected(changed):
    extended = inspect.signature(lambda a, b=0, e=0, *, c=0, d=0: 0)
    assert not find_incompatible_parameters(extended, "a b= *c=")
    assert find_incompatible_parameters(inspect.signature(changed), "a b= *c=")


@pytest.mark.parametrize("line", SURFACE["commands"])
def test_every_command_takes_its_options(line):
    command, remaining = find_command(line.split()[1:])
    assert not remaining
    flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    assert set(SURFACE["commands"][line].split()) <= flags


@pytest.mark.parametrize("name", SURFACE["notebooks"])
def test_every_notebook_takes_its_parameters(name):
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text())["cells"]
    (cell,) = [cell for cell in cells if "parameters" in cell["metadata"].get("tags", ())]
    assigned = {node.targets[0].id for node in ast.parse("".join(cell["source"])).body}
    assert set(SURFACE["notebooks"][name].split()) <= assigned
