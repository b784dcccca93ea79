"""The source notebooks: their names, code, outputs and parameters."""

import ast
import json
import re
from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

lazy import nbformat
lazy import yaml

from har_core._utils.extras import import_extra
from har_core._utils.hashing import hash_bytes, hash_syntax
from har_core._utils.validation import make_parameter_error, validate_choice
from har_core.errors import BuildError
from har_core.publishing._results import MEDIA_TYPE

type Notebook = Any  # nbformat's NotebookNode
type Cell = Any


def read_notebook(path: Path) -> Notebook:
    """Read a notebook. Every command of the ``book`` extra begins with this."""
    return import_extra("nbformat", "book").read(path, as_version=4)


def serialize_notebook(notebook: Notebook) -> str:
    """Return the text of a notebook's file."""
    return nbformat.writes(nbformat.from_dict(notebook)) + "\n"


def get_tags(cell: Cell) -> set[str]:
    """Return a cell's tags."""
    return set(cell.metadata.get("tags", []))


def get_code_cells(notebook: Notebook) -> list[Cell]:
    """Return the code cells, except the one that papermill injects."""
    cells = (cell for cell in notebook.cells if cell.cell_type == "code")
    return [cell for cell in cells if "injected-parameters" not in get_tags(cell)]


def iter_outputs(cells: Iterable[Cell]) -> Iterable[Any]:
    """Iterate over the outputs of code cells."""
    return (output for cell in cells for output in cell.outputs)


def is_page_output(output: Any) -> bool:
    """Return False for a warning, the note on the data, and the run record."""
    if output.get("name") == "stderr" or output.get("metadata", {}).get("opening"):
        return False
    return MEDIA_TYPE not in output.get("data", {})


def find_warnings(cells: Iterable[Cell]) -> list[str]:
    """Return the distinct warnings that code cells printed, as ``Category: message``."""
    stderr = "".join(out.text for out in iter_outputs(cells) if out.get("name") == "stderr")
    return list(dict.fromkeys(re.findall(r"\w*Warning: .*", stderr)))


def hash_notebook_code(notebook: Notebook) -> str:
    """Hash a notebook's code and default parameters, ignoring prose and comments."""
    hashes = [hash_syntax(cell.source) for cell in get_code_cells(notebook)]
    return hash_bytes(json.dumps(hashes).encode())


@dataclass(frozen=True)
class Source:
    """One chapter's source notebook."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def notebook(self) -> Notebook:
        return read_notebook(self.path)

    @cached_property
    def code_hash(self) -> str:
        return hash_notebook_code(self.notebook)

    @property
    def title(self) -> str:
        return self.notebook.cells[0].source.splitlines()[0].lstrip("# ")

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The values in the parameters cell, which are those of the reference run."""
        cells = [cell for cell in self.notebook.cells if "parameters" in get_tags(cell)]
        try:
            statements: Any = ast.parse(cells[0].source).body
            return {node.targets[0].id: ast.literal_eval(node.value) for node in statements}
        except (IndexError, AttributeError, ValueError, SyntaxError) as error:
            raise BuildError(
                f"{self.name} needs a cell tagged 'parameters' with only lines like `seed = 0`.",
                code="invalid_parameters_cell",
                chapter=self.name,
            ) from error

    def get_parameters(self, edition: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
        """Return the edition's non-default parameters, with the ``overrides`` that apply here."""
        parameters = dict(self.notebook.metadata.get("har", {}).get(edition, {}))
        for name in parameters:
            validate_choice(f"{edition} parameter of {self.name}", name, self.defaults)
        for name in overrides.keys() & self.defaults.keys():
            description = f"{name} of {self.name}"
            parameters[name] = parse_override(overrides[name], self.defaults[name], description)
        return json.loads(json.dumps(parameters, default=str))

    def attach_outputs(self, executed: Notebook) -> Notebook:
        """Return the source with the outputs of ``executed``, or that alone if its code differs.

        The result has no timestamps, paths, warnings or run record.
        """
        if hash_notebook_code(executed) != self.code_hash:
            return executed
        notebook = deepcopy(self.notebook)
        for cell, twin in zip(get_code_cells(notebook), get_code_cells(executed), strict=True):
            cell.outputs = list(filter(is_page_output, twin.outputs))
        return notebook


def parse_override(value: Any, default: Any, description: str) -> Any:
    """Convert command-line text to the type of ``default``."""
    if not isinstance(value, str) or isinstance(default, str):
        return value
    is_bare_list = isinstance(default, list | tuple) and not value.startswith("[")
    if is_bare_list and all(isinstance(item, str) for item in default):
        return [value] if Path(value).is_file() else [item.strip() for item in value.split(",")]
    try:
        parsed = yaml.safe_load(f"[{value}]" if is_bare_list else value)
        if type(default) in (int, float) and isinstance(parsed, str) and value != "None":
            parsed = float(parsed)  # YAML parses 1e-3 as text
    except (yaml.YAMLError, ValueError) as error:
        raise make_parameter_error(description, f"a value like {default!r}", value) from error
    if isinstance(default, bool) and not isinstance(parsed, bool):
        raise make_parameter_error(description, "true or false", value)
    return None if value == "None" else parsed


def find_sources(root: Path, chapters: Iterable[str] = ()) -> list[Source]:
    """Return the ``chapters``, each named by number, name or both; by default all."""
    sources = [Source(path) for path in sorted((root / "notebooks").glob("[0-9]*_*.ipynb"))]
    aliases = {}
    for source in sources:
        number, name = source.name.split("_", 1)
        aliases.update(dict.fromkeys([source.name, name, number, str(int(number))], source))
    selected = set()
    for chapter in chapters:
        key = Path(chapter).stem.replace("-", "_")
        if key not in aliases:
            validate_choice("chapter", chapter, [source.name for source in sources])
        selected.add(aliases[key])
    return [source for source in sources if source in selected or not selected]


def validate_overrides(sources: list[Source], overrides: Mapping[str, Any]) -> None:
    """Raise ``InputError`` for a parameter that no source declares; papermill would only warn."""
    declared = sorted({name for source in sources for name in source.defaults})
    scope = ", ".join(source.name for source in sources) if len(sources) < 4 else "any chapter"
    for name in overrides:
        validate_choice(f"parameter of {scope}:", name, declared)
