"""Convert a chapter's MyST prose to plain Markdown, resolving roles and directives for one run."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any

lazy from markdown_it import MarkdownIt
lazy from mdit_py_plugins.colon_fence import colon_fence_plugin
lazy from mdit_py_plugins.dollarmath import dollarmath_plugin
lazy from pybtex.database import parse_file
lazy from pybtex.richtext import Text

from har_core.publishing._findings import read_findings
from har_core.publishing._results import Run, resolve_role
from har_core.publishing._scoreboard import render_user_findings

REFERENCE_SUMMARY = "In the book's own run"
_ROLE = re.compile(r"\{([a-z:]+)\}`([^`]+)`")
_DIRECTIVE = re.compile(r"\{([\w-]+)\}\s*(.*)")
_INTERNAL_LINK = re.compile(r"(?<!!)\[([^\]]+)\]\((?!https?:)[^)\s]*\)")
_DEFINITION = re.compile(r"(?m)^(\S.*)\n: ")
_TARGET_OR_OPTION = re.compile(r"(?m)^(\([\w-]+\)=|:[\w-]+:.*)$")
_MARKUP = re.compile(r"[\\`*_{}\[\]<>&#$|~!\n]")


def escape_markdown(text: str) -> str:
    """Replace each character that Markdown interprets with a character reference."""
    return _MARKUP.sub(lambda match: f"&#{ord(match[0])};", text)


@dataclass
class MarkdownConverter:
    """Converts a run's Markdown cells. If ``is_custom``, quotes of the reference are collapsed."""

    root: Path
    run: Run
    references: Mapping[str, Run]
    is_custom: bool
    _cited_keys: set[str] = field(default_factory=set)

    def convert(self, text: str) -> str:
        """Convert one cell."""
        parts = []
        for is_collapsed, group in groupby(self._iter_blocks(text), lambda block: block[0]):
            body = "\n\n".join(block for _, block in group)
            parts.append(
                _wrap_details(REFERENCE_SUMMARY, body, "har-books") if is_collapsed else body
            )
        return "\n\n".join(parts)

    def _iter_blocks(self, text: str) -> Iterator[tuple[bool, str]]:
        """Yield whether each top-level block is to be collapsed, and its converted text."""
        lines = text.split("\n")
        for token in MarkdownIt().use(colon_fence_plugin).use(dollarmath_plugin).parse(text):
            if token.level or not token.map:
                continue
            block = "\n".join(lines[slice(*token.map)]).rstrip()
            if "fence" not in token.type:
                yield self.is_custom and "{reference}`" in block, self._convert_inline(block)
            elif match := _DIRECTIVE.match(token.info):
                yield False, self._convert_directive(match[1], match[2], token.content)
            else:
                yield False, block

    def _convert_directive(self, name: str, argument: str, content: str) -> str:
        chapter = self.run.chapter
        if name == "findings" and not argument:
            findings = [f for f in read_findings(self.root) if f.chapter == chapter]
            return render_user_findings(findings, self.run, self.references.get(chapter))
        if name in ("findings", "central", "scoreboard"):
            return "*The book's page “Which claims hold” has the verdicts of all chapters.*"
        body = self.convert(content)
        if name == "div":
            return f'<div class="{argument}">\n\n{body}\n\n</div>'
        if name == "dropdown":
            return _wrap_details(escape_markdown(argument), body, "har-solution")
        title = self._convert_inline(argument) or name.capitalize()
        return f'<div class="har-note">\n\n**{title}**\n\n{body}\n\n</div>'

    def _convert_inline(self, block: str) -> str:
        block = _INTERNAL_LINK.sub(r"\1", _TARGET_OR_OPTION.sub("", block))
        block = _DEFINITION.sub(r"\n**\1.** ", block)
        return _ROLE.sub(lambda match: self._convert_role(match[1], match[2]), block)

    def _convert_role(self, role: str, text: str) -> str:
        if role in ("result", "reference"):
            chapter = self.run.chapter
            try:
                value = resolve_role(role, text, chapter, {chapter: self.run}, self.references)
            except LookupError:  # the notebook is from another release
                return "(not recorded)"
            return escape_markdown(value)
        if role.startswith("cite"):
            citations = [self._cite_key(key.strip()) for key in text.split(",")]
            if role == "cite:t":
                return " and ".join(f"{authors} ({year})" for authors, year in citations)
            return f"({'; '.join(f'{authors}, {year}' for authors, year in citations)})"
        label = re.sub(r"\s*<[^>]*>$", "", text)
        return f"`{label}`" if role.startswith("py") else label

    @cached_property
    def _entries(self) -> Any:
        return parse_file(str(self.root / "book" / "references.bib"), "bibtex").entries

    def _cite_key(self, key: str) -> tuple[str, str]:
        """Return the authors and the year of a BibTeX entry, and add it to the bibliography."""
        if key not in self._entries:
            return escape_markdown(key), "not listed"
        self._cited_keys.add(key)
        entry = self._entries[key]
        names = [_strip_latex(" ".join(a.last_names)) for a in entry.persons.get("author", [])]
        authors = f"{names[0]} et al." if len(names) > 2 else " and ".join(names)
        return authors or escape_markdown(key), entry.fields.get("year", "no date")

    def format_bibliography(self) -> str:
        """List the works that the converted cells cite."""
        lines = []
        for key in self._cited_keys:
            fields, (authors, year) = self._entries[key].fields, self._cite_key(key)
            doi = f" <https://doi.org/{fields['doi']}>" if "doi" in fields else ""
            lines.append(f"- {authors} ({year}). *{_strip_latex(fields.get('title', key))}*.{doi}")
        return "\n".join(["## References\n", *sorted(lines)]) if lines else ""


def _strip_latex(latex: str) -> str:
    return escape_markdown(Text.from_latex(latex).render_as("text"))


def _wrap_details(summary: str, body: str, css_class: str) -> str:
    return f'<details class="{css_class}"><summary>{summary}</summary>\n\n{body}\n\n</details>'
