"""Compile notebooks to HTML with Sphinx and MyST-NB: the whole book, or one standalone page."""

import base64
import io
import mimetypes
import re
import shutil
import subprocess
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

lazy from sphinx.application import Sphinx
lazy from sphinx.util.docutils import docutils_namespace, patch_docutils

from har_core._utils.extras import import_extra
from har_core._utils.files import write_text
from har_core.errors import BuildError
from har_core.publishing._execution import make_python_command
from har_core.publishing._notebooks import Notebook, serialize_notebook
from har_core.publishing._pages import add_sliders, format_cells
from har_core.publishing._results import Run
from har_core.publishing._sliders import get_script_paths
from har_core.publishing._templating import load_macros

type Pages = Mapping[str, tuple[Notebook, Run | None]]

_MAX_WARNINGS = 15
_PAGE_CONFIG = {
    "extensions": ["myst_nb"],
    "nb_execution_mode": "off",
    "nb_merge_streams": True,
    "myst_enable_extensions": ["dollarmath"],
    "html_theme": "basic",
    "html_permalinks": False,
    "smartquotes": False,  # which would alter users' text
    "pygments_style": "default",
}


def compile_book(root: Path, pages: Pages, output_directory: Path) -> Path:
    """Write the site to ``html`` and return its front page. A warning raises ``BuildError``."""
    import_extra("jupyter_book", "book")
    with TemporaryDirectory(prefix=".source-", dir=output_directory) as temporary_directory:
        staging = Path(temporary_directory).resolve() / "book"
        _stage_sources(root, pages, staging)
        command = [*make_python_command("jupyter_book.cli.main", "main"), "build"]
        command += [str(staging), "--warningiserror", "--keep-going", "--quiet"]
        process = subprocess.run(command, capture_output=True, errors="replace")
        site = staging / "_build" / "html"
        if (site / "index.html").is_file():  # also after a warning, to help locate it
            shutil.rmtree(output_directory / "html", ignore_errors=True)
            site.rename(output_directory / "html")
        if process.returncode:
            log = process.stdout + process.stderr
            raise BuildError(_summarize_log(log, staging), code="compilation_failed")
    return (output_directory / "html" / "index.html").resolve()


def _stage_sources(root: Path, pages: Pages, staging: Path) -> None:
    ignore = shutil.ignore_patterns("_build", ".*")
    for name, target in {"book": "", "data": "data", "notebooks": "notebooks"}.items():
        # Copy no permissions: an installation may be read-only, and the copy must be writable.
        shutil.copytree(root / name, staging / target, ignore=ignore, copy_function=shutil.copyfile)
        for directory in [staging, *(path for path in staging.rglob("*") if path.is_dir())]:
            directory.chmod(0o755)
    (staging / "extra" / "_static").mkdir(parents=True)  # only pages with sliders load these
    for script in get_script_paths():
        shutil.copyfile(script, staging / "extra" / "_static" / script.name)
    for name, (notebook, run) in pages.items():
        write_text(staging / "chapters" / f"{name}.ipynb", serialize_notebook(notebook))
        if run:
            write_text(staging / "runs" / f"{name}.json", run.to_json())


def _summarize_log(log: str, staging: Path) -> str:
    """Extract Sphinx's warnings, each with the page that caused it."""
    lines = re.sub(r"\x1b\[[0-9;]*m", "", log).replace(str(staging), "book").splitlines()
    problems = [line for line in lines if re.search(r"(WARNING|ERROR|CRITICAL): ", line)]
    problems = problems or [line for line in lines if line.strip()][-12:]
    if len(problems) > _MAX_WARNINGS:
        problems[_MAX_WARNINGS:] = [f"and {len(problems) - _MAX_WARNINGS} more"]
    return "\n  ".join(["The book did not compile cleanly:", *problems])


def compile_standalone_page(notebook: Notebook, root: Path, generator: str) -> str:
    """Return ``notebook`` as one HTML file with its styles, scripts and images inlined."""
    format_cells(notebook)
    scripts = get_script_paths() if add_sliders(notebook, []) else []
    with TemporaryDirectory() as temporary_directory:
        directory = Path(temporary_directory)
        body = _compile_body(notebook, directory)

        def embed_image(match: re.Match[str]) -> str:
            content = base64.b64encode((directory / "html" / match[2]).read_bytes()).decode()
            return f'{match[1]}"data:{mimetypes.guess_file_type(match[2])[0]};base64,{content}"'

        body = re.sub(r'(<img [^>]*src=)"(_images/\w+\.\w+)"', embed_image, body)
        body = re.sub(r'(<a class="[^"]*image-reference") href="[^"]*"', r"\1", body)
        styles = [(directory / "html" / "_static" / "pygments.css").read_text()]
    styles.append((Path(__file__).parent / "templates" / "page.css").read_text())
    styles += [sheet.read_text() for sheet in sorted(root.glob("book/_static/*.css"))]
    mathjax = resources.files("sphinx-mathjax-offline") / "static" / "mathjax" / "tex-svg-full.js"
    page = load_macros("outputs").standalone_page(
        title=notebook.cells[0].source.partition("\n")[0].lstrip("# "),
        generator=generator,
        body_html=body,
        styles=styles,
        head_scripts=[script.read_text() for script in scripts],
        mathjax=mathjax.read_text() if 'class="math' in body else "",
    )
    return f"{page}\n"


def _compile_body(notebook: Notebook, directory: Path) -> str:
    source, site = directory / "source", directory / "html"
    write_text(source / "index.ipynb", serialize_notebook(notebook))
    bodies = {}
    with patch_docutils(), docutils_namespace():
        app = Sphinx(source, None, site, directory, "html", _PAGE_CONFIG, None, io.StringIO())
        app.connect(
            "html-page-context",
            lambda _app, name, _template, context, _tree: bodies.update(
                {name: context.get("body")}
            ),
        )
        app.build()
    return bodies["index"]
