"""Extract the text, links and images of a report page."""

import base64
from html.parser import HTMLParser

from har_core.clinical import ReportPage


class ParsedPage(HTMLParser):
    """``text`` has normalized whitespace and a bar after each text node; ``images`` is by alt."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.images, self.text = set(), [], {}, ""
        self.feed(html if isinstance(html, str) else html.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "srcset", "href")]
        if tag == "img" and (alt := dict(attrs)["alt"]):
            self.images[" ".join(alt.split())] = base64.b64decode(self.links[-1].partition(",")[2])

    def handle_data(self, data):
        if self.cdata_elem != "style" and data.strip():
            self.text += " ".join(data.split()) + "|"


def render_sections(summary, *sections):
    """Render and parse the named sections of a summary's page; by default all."""
    return ParsedPage(ReportPage(summary).add(*sections)._repr_html_())
