"""What a run depends on: the package files that it imported, and the library versions."""

import platform
import sys
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path

from har_core._utils.hashing import hash_bytes, hash_syntax
from har_core._utils.paths import PACKAGE_DIRECTORY

_DISTRIBUTIONS = {
    "har_core": "har-core",
    "imblearn": "imbalanced-learn",
    "sklearn": "scikit-learn",
    **{n: n for n in ("matplotlib", "numba", "numpy", "pandas", "scipy", "statsmodels", "torch")},
}


def _hash_package_file(path: Path) -> str:
    if not path.is_file():
        return ""
    return hash_syntax(path.read_text()) if path.suffix == ".py" else hash_bytes(path.read_bytes())


def find_changed_files(hashes: Mapping[str, str]) -> list[str]:
    """Return the package files that no longer match their recorded ``hashes``."""
    return [name for name in hashes if _hash_package_file(PACKAGE_DIRECTORY / name) != hashes[name]]


def hash_imported_files() -> dict[str, str]:
    """Hash the package modules that this process imported, and the data files beside them."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("har_core.")]
    paths = {Path(file).resolve() for m in modules if (file := getattr(m, "__file__", None))}
    for directory in {path.parent for path in paths} - {PACKAGE_DIRECTORY}:
        paths |= set(filter(_is_data_file, directory.rglob("*")))
    names = sorted(path.relative_to(PACKAGE_DIRECTORY).as_posix() for path in paths)
    return {name: _hash_package_file(PACKAGE_DIRECTORY / name) for name in names}


def _is_data_file(path: Path) -> bool:
    is_ignored = path.name.startswith(".") or path.parent.name in ("__pycache__", "templates")
    return path.is_file() and path.suffix != ".py" and not is_ignored


def get_installed_versions(distributions: Iterable[str]) -> dict[str, str]:
    """Return the version of Python and of each distribution; empty if it is not installed."""
    versions = {"python": platform.python_version()}
    for name in sorted(set(distributions) - {"python"}):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = ""
    return versions


def get_imported_versions() -> dict[str, str]:
    """Return the versions of the numerical libraries that this process imported."""
    imported = (name for module, name in _DISTRIBUTIONS.items() if module in sys.modules)
    return get_installed_versions(imported)
