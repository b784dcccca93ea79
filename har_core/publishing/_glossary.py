"""Link the first use of each glossary term on each page to its definition.

An ambiguous term has its sense in brackets, as in ``epoch (training)``. That matches no prose, so
such a term is never linked.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from docutils import nodes
from sphinx import addnodes
from sphinx.environment import BuildEnvironment
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

_GLOSSARY_PAGE = "glossary"
_INLINE_STYLES = (nodes.emphasis, nodes.strong)
_EXCLUDED_NODES = (addnodes.desc, nodes.citation, nodes.thead, nodes.system_message)


@dataclass(frozen=True)
class _Entry:
    anchor: str
    summary: str


class GlossaryLinker(SphinxPostTransform):
    """Link terms in paragraphs, but not in a heading, caption, code, maths or another link."""

    default_priority = 900  # after references are resolved

    def run(self, **kwargs: Any) -> None:
        """Link this page's terms. In the glossary, each definition counts as a page."""
        if _GLOSSARY_PAGE not in self.env.found_docs:
            return
        self._entries = _read_entries(self.env)
        if not self._entries:
            return
        longest_first = sorted(self._entries, key=len, reverse=True)
        terms = "|".join(f"({_make_term_pattern(term)})" for term in longest_first)
        self._pattern = re.compile(rf"(?<![\w-])(?:{terms})s?(?![\w-])")
        self._groups = [self._entries[term] for term in longest_first]
        if self.env.docname != _GLOSSARY_PAGE:
            self._link_terms(self.document, set())
            return
        for item in self.document.findall(nodes.definition_list_item):
            self._link_terms(item, {self._entries[item[0].astext()]})

    def _link_terms(self, page: nodes.Element, linked: set[_Entry]) -> None:
        for parent, text in list(_iter_prose(page)):
            replacement: list[nodes.Node] = []
            offset = 0
            for match in self._pattern.finditer(text):
                entry = self._groups[(match.lastindex or 0) - 1]
                if entry not in linked:
                    linked.add(entry)
                    replacement += [
                        nodes.Text(text[offset : match.start()]),
                        self._make_link(entry, match[0]),
                    ]
                    offset = match.end()
            if replacement:
                index = next(k for k, child in enumerate(parent.children) if child is text)
                parent[index : index + 1] = [*replacement, nodes.Text(text[offset:])]

    def _make_link(self, entry: _Entry, text: str) -> nodes.reference:
        builder, docname = self.app.builder, self.env.docname
        link = make_refnode(
            builder, docname, _GLOSSARY_PAGE, entry.anchor, nodes.Text(text), entry.summary
        )
        link["classes"].append("har-term")
        return link


@lru_cache(maxsize=1)
def _read_entries(environment: BuildEnvironment) -> dict[str, _Entry]:
    """Map each term to its entry, which its synonyms share."""
    entries: dict[str, _Entry] = {}
    for glossary in environment.get_doctree(_GLOSSARY_PAGE).findall(addnodes.glossary):
        for item in glossary.findall(nodes.definition_list_item):
            terms = [child for child in item.children if isinstance(child, nodes.term)]
            definition = " ".join(item[-1].astext().split())
            entry = _Entry(terms[0]["ids"][0], re.split(r"(?<=\.) (?=[A-Z])", definition)[0])
            entries |= {term.astext(): entry for term in terms}
    return entries


def _make_term_pattern(term: str) -> str:
    """Return a pattern that allows an initial capital, and a line break between words."""
    first = f"[{term[0]}{term[0].upper()}]" if term[0].islower() else re.escape(term[0])
    return first + re.escape(term[1:]).replace(r"\ ", r"\s+")


def _iter_prose(
    element: nodes.Element, in_paragraph: bool = False
) -> Iterator[tuple[nodes.Element, Any]]:
    """Yield each node of plain text in a paragraph, with its parent, in reading order."""
    if in_paragraph:
        _join_lines(element)
    for child in element.children:
        if isinstance(child, nodes.Text):
            if in_paragraph:
                yield element, child
        elif (
            isinstance(child, _INLINE_STYLES)
            if in_paragraph
            else not isinstance(child, _EXCLUDED_NODES)
        ):
            yield from _iter_prose(child, in_paragraph or isinstance(child, nodes.paragraph))


def _join_lines(element: nodes.Element) -> None:
    """Merge adjacent text nodes: MyST creates one for each line, and a term may span two."""
    for index in range(len(element) - 1, 0, -1):
        before, after = element[index - 1], element[index]
        if isinstance(before, nodes.Text) and isinstance(after, nodes.Text):
            element[index - 1 : index + 1] = [nodes.Text(str(before) + str(after))]
