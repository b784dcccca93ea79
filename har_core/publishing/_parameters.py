"""The parameters of a running notebook: which were injected, and which data they name."""

import ast
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from har_core._utils.validation import validate_choice
from har_core.datasets import list_datasets
from har_core.errors import InputError

_INJECTED_PREFIX = "# Parameters\n"  # the first line of the cell that papermill injects


def check_parameters(namespace: Mapping[str, Any]) -> list[str]:
    """Validate the parameters that papermill injected into a notebook.

    Papermill only warns of an unknown parameter, and then runs with the defaults.

    Parameters
    ----------
    namespace
        The notebook's ``globals()``.

    Returns
    -------
    list of str
        The names of the injected parameters.

    Raises
    ------
    InputError
        If the notebook does not declare one of them.
    """
    history = [cell for cell in namespace.get("In", []) if isinstance(cell, str)]
    indices = [index for index, cell in enumerate(history) if cell.startswith(_INJECTED_PREFIX)]
    if not indices:
        return []
    preceding = [cell for cell in history[: indices[-1]] if not cell.startswith(_INJECTED_PREFIX)]
    declared = [name for cell in preceding for name in _find_assigned_names(cell)]
    injected = _find_assigned_names(history[indices[-1]])
    for name in injected:
        validate_choice("parameter", name, declared)
    return injected


def _find_assigned_names(code: str) -> list[str]:
    try:
        assignments = [node for node in ast.parse(code).body if isinstance(node, ast.Assign)]
    except SyntaxError:  # invalid input to an interactive kernel
        return []
    return [name.id for node in assignments for name in node.targets if isinstance(name, ast.Name)]


def is_user_dataset(dataset: Any) -> bool:
    """Return whether ``dataset``, a name or a list of names, includes a user's file."""
    names = dataset if isinstance(dataset, list) else [dataset]
    registered = {card.name for card in list_datasets()}
    unregistered = {name for name in names if isinstance(name, str)} - registered
    return any(Path(name).expanduser().is_file() for name in unregistered)


def describe_datasets(names: Iterable[str]) -> str:
    """Return a sentence that lists a run's data sets by kind."""
    kinds = {card.name: card.kind for card in list_datasets()}
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        kind = "public data" if name in kinds else "your own data"
        if kinds.get(name) == "embedded" and name.startswith("synthetic"):
            kind = "synthetic data"
        groups[kind].append(name)
    parts = [f"{kind} ({', '.join(group)})" for kind, group in groups.items()]
    return f"This run shows {' and '.join(parts)}." if parts else "This run loads no data set."


def parse_label_mapping(mapping: Any, parameter: str) -> dict[str, str]:
    """Return ``{label: class}`` from that form or from ``{class: [labels]}``."""
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"{parameter} must be a mapping, not {mapping!r}. With papermill, pass it as YAML: "
            f"-y '{parameter}: {{...}}'",
            code="invalid_label_mapping",
            parameter=parameter,
        )
    classes: dict[str, str] = {}
    for key, value in mapping.items():
        is_list = isinstance(value, list | tuple)
        for label, name in [(label, key) for label in value] if is_list else [(key, value)]:
            if classes.setdefault(str(label), name) != name:
                raise InputError(
                    f"{parameter} puts {label!r} in both {classes[str(label)]!r} and {name!r}. "
                    "Remove one.",
                    code="invalid_label_mapping",
                    parameter=parameter,
                )
    return classes
