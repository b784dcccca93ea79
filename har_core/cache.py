"""A disk cache for slow computations, such as a feature table or a finished fold."""

import ast
import math
import os
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import joblib
from platformdirs import user_cache_dir

from har_core._utils.files import atomic_path, write_text
from har_core._utils.hashing import hash_bytes, hash_syntax
from har_core._utils.paths import PACKAGE_DIRECTORY
from har_core.errors import InputError

__all__ = ["cached", "data_dir"]

_LIBRARIES = ("imbalanced-learn", "numpy", "pandas", "scikit-learn", "scipy", "torch")
_WEIGHT_PATTERNS = ("*.npz", "shipped/*")
_hit_costs_s: list[float] = []  # the original CPU time of each cache hit; NaN if unknown


def data_dir() -> Path:
    """Return the directory of data sets and cached results.

    Returns
    -------
    Path
        ``HAR_DATA_DIR`` if it is set, otherwise the user's cache directory. It may not exist yet.
    """
    return Path(os.environ.get("HAR_DATA_DIR") or user_cache_dir("har-core")).expanduser()


def is_cache_enabled() -> bool:
    """Return False if ``HAR_NO_CACHE`` is set."""
    return os.environ.get("HAR_NO_CACHE", "") in ("", "0")


def cached[Value](function: Callable[..., Value], /, *args: Any, **kwargs: Any) -> Value:
    """Return ``function(*args, **kwargs)``, from disk if the same call was made before.

    The cache key covers the arguments, the library versions, the syntax tree of every ``har_core``
    module that the function or an argument imports, and the weights that those modules load.
    Entries are machine-specific pickles under ``computed`` in :func:`data_dir`, and may be deleted
    at any time.

    Parameters
    ----------
    function
        An importable function whose result depends on nothing else, so pass it its seed.
    *args, **kwargs
        Its arguments, which must be picklable.

    Returns
    -------
    object
        The function's result.

    Raises
    ------
    InputError
        If the function or an argument's class is defined in a notebook, or is a lambda.
    """
    if not is_cache_enabled():
        return function(*args, **kwargs)
    call = function, args, kwargs
    key = joblib.hash((call, _hash_dependencies(call), _get_library_versions()))
    path = data_dir() / "computed" / f"{key}.joblib"
    with suppress(OSError, EOFError, ValueError, LookupError, pickle.UnpicklingError):
        value = joblib.load(path)
        _hit_costs_s.append(_read_cost_s(path))
        return value
    start_s, hit_count = sum(os.times()[:4]), len(_hit_costs_s)
    value = function(*args, **kwargs)
    cost_s = sum(os.times()[:4]) - start_s + sum(_hit_costs_s[hit_count:])
    with suppress(OSError):  # a full disk only disables the cache
        write_text(path.with_suffix(".cpu"), str(cost_s))
        with atomic_path(path) as temporary_path:
            joblib.dump(value, temporary_path)
    return value


def get_uncached_cost() -> tuple[float, bool]:
    """Return this process's CPU seconds plus those of its cache hits, and whether all are known."""
    known_costs_s = [cost_s for cost_s in _hit_costs_s if not math.isnan(cost_s)]
    return sum(os.times()[:4]) + sum(known_costs_s), len(known_costs_s) == len(_hit_costs_s)


def _read_cost_s(path: Path) -> float:
    try:
        return float(path.with_suffix(".cpu").read_text())
    except OSError, ValueError:
        return math.nan


def _hash_dependencies(call: object) -> list[str]:
    """Hash the modules that ``call`` references, their transitive imports, and their weights."""
    not_importable = InputError(
        "A function defined in a notebook cannot be cached. Move it to a module.",
        code="not_cacheable",
    )
    try:
        stream = pickle.dumps(call, protocol=5, buffer_callback=lambda _: None)
    except (pickle.PicklingError, AttributeError) as error:
        raise not_importable from error
    if b"__main__" in stream:
        raise not_importable
    pending = {name.decode() for name in re.findall(rb"har_core(?:\.\w+)+", stream)}
    modules: set[str] = set()
    while pending:
        modules |= pending
        pending = {name for module in pending for name in _find_imports(module)} - modules
    weight_paths = [path for module in sorted(modules) for path in _find_weights(module)]
    return [
        *(hash_syntax(_read_source(module)) for module in sorted(modules)),
        *(hash_bytes(path.read_bytes()) for path in weight_paths),
    ]


def _get_module_path(module: str) -> Path:
    path = PACKAGE_DIRECTORY.joinpath(*module.split(".")[1:])
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@cache
def _read_source(module: str) -> str:
    path = _get_module_path(module)
    return path.read_text() if path.is_file() else ""


@cache
def _find_weights(module: str) -> list[Path]:
    """Find the weight files beside ``module`` whose file or directory name its source quotes."""
    directory, source = _get_module_path(module).parent, _read_source(module)
    paths = (path for pattern in _WEIGHT_PATTERNS for path in directory.glob(pattern))
    return sorted(path for path in paths if f'"{path.relative_to(directory).parts[0]}"' in source)


@cache
def _find_imports(module: str) -> set[str]:
    names = set()
    for node in ast.walk(ast.parse(_read_source(module))):
        if isinstance(node, ast.ImportFrom) and node.module:
            names |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
    return {name for name in names if name.startswith("har_core.") and _read_source(name)}


@cache
def _get_library_versions() -> list[str]:
    libraries = (next(iter(metadata.distributions(name=name)), None) for name in _LIBRARIES)
    return [library.version if library else "" for library in libraries]
