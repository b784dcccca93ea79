"""A Sphinx extension with the roles and directives that show recorded results and verdicts."""

from functools import cache
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective, SphinxRole

from har_core._utils.validation import validate_choice
from har_core.errors import HarError
from har_core.publishing import _scoreboard
from har_core.publishing._findings import read_findings
from har_core.publishing._glossary import GlossaryLinker
from har_core.publishing._results import read_runs, resolve_role

_logger = logging.getLogger(__name__)
_read_runs = cache(read_runs)


class _ResultRole(SphinxRole):
    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        references = _read_runs(Path(self.env.srcdir, "data", "results"))
        page_runs = _read_runs(Path(self.env.srcdir, "runs"))
        chapter = Path(self.env.docname).name
        try:
            text = resolve_role(self.name, self.text, chapter, page_runs, references)
        except LookupError as error:
            _logger.warning("%s", error, location=self.get_location())
            text = "?"
        return [nodes.inline(text, text, classes=["har-result"])], []


class _FindingsDirective(SphinxDirective):
    """``findings`` shows this chapter's findings, and ``scoreboard`` tallies all.

    With a thesis as the argument, ``central`` plots its central results, and ``findings`` lists
    the others.
    """

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        try:
            return [nodes.raw("", self._render_html(Path(self.env.srcdir)), format="html")]
        except HarError as error:
            _logger.warning("%s", error, location=self.get_location())
            return []

    def _render_html(self, root: Path) -> str:
        runs = _read_runs(root / "data" / "results")
        all_findings = read_findings(root)
        findings = [finding for finding in all_findings if finding.chapter in runs]
        site_root = "../" * self.env.docname.count("/")
        if self.name == "scoreboard":
            keys = (path.stem for path in root.glob("theses/*.md"))
            urls = {key: f"{site_root}theses/{key}.html" for key in keys}
            return _scoreboard.render_tally(findings, runs, urls)
        if self.arguments:
            validate_choice("thesis", self.arguments[0], sorted({f.thesis for f in all_findings}))
            findings = [finding for finding in findings if finding.thesis == self.arguments[0]]
            if self.name == "central":
                return _scoreboard.render_central_findings(findings, runs, site_root)
            return _scoreboard.render_other_findings(findings, runs, site_root)
        chapter = Path(self.env.docname).name
        if chapter not in runs:
            return "<p>Verdicts appear when the chapter is frozen.</p>"
        findings = [finding for finding in findings if finding.chapter == chapter]
        return _scoreboard.render_chapter_findings(findings, runs[chapter])


def setup(app: Any) -> dict[str, Any]:
    """Register the roles and directives."""
    for role in ("result", "reference"):
        app.add_role(role, _ResultRole())
    for directive in ("findings", "central", "scoreboard"):
        app.add_directive(directive, _FindingsDirective)
    app.add_post_transform(GlossaryLinker)
    return {"parallel_read_safe": True}
