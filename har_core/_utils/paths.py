"""Where the notebooks, the book's sources and the recorded results are."""

from pathlib import Path

PACKAGE_DIRECTORY = Path(__file__).resolve().parents[1]
_BUNDLED_PROJECT = PACKAGE_DIRECTORY / "_project"


def get_project_root() -> Path:
    """Return the directory with ``notebooks``, ``book`` and ``data``: packaged, or a checkout."""
    return _BUNDLED_PROJECT if _BUNDLED_PROJECT.is_dir() else PACKAGE_DIRECTORY.parent


def get_results_path(root: Path, chapter: str, data: str = "public") -> Path:
    """Return the file of a chapter's recorded results: the reference, or those on embedded data."""
    directory = root / "data" / "results"
    return (directory / "embedded" if data == "embedded" else directory) / f"{chapter}.json"
