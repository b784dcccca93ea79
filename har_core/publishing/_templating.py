"""The Jinja environment of the book's HTML and SVG fragments."""

import re
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from jinja2.ext import Extension


class _JoinLines(Extension):
    """Remove a template's line breaks and indentation, which Markdown would take for code."""

    def preprocess(self, source: str, name: str | None, filename: str | None = None) -> str:
        return re.sub(r"\n\s*", "", source)


_ENVIRONMENT = Environment(
    loader=PackageLoader("har_core.publishing"),
    autoescape=True,
    undefined=StrictUndefined,
    extensions=[_JoinLines],
)
_ENVIRONMENT.policies["json.dumps_kwargs"] = {}  # Bokeh depends on the order of its keys


@cache
def load_macros(name: str) -> Any:
    """Return the macros of ``templates/<name>.html`` as attributes."""
    return _ENVIRONMENT.get_template(f"{name}.html").module
