import io
import re

import pytest

Sphinx = pytest.importorskip("sphinx.application").Sphinx
namespace = pytest.importorskip("sphinx.util.docutils").docutils_namespace

GLOSSARY = """# Glossary

```{glossary}
dynamic time warping
DTW
  Aligns two signals. It has no F1.

F1
  A score.

macro F1
  A mean.

epoch (training)
  One pass.

harmonic
  A multiple.
```
"""
PAGE = """# A harmonic

`harmonic`, $F1$, [DTW](https://example.org), subharmonic, harmonic-free, dtw, an epoch.

    harmonic

*Macro F1* needs dynamic
time warping. Harmonics, DTW, a harmonic, macro F1 and F1.
"""


def build_site(directory, **pages):
    for name, text in pages.items():
        (directory / f"{name}.md").write_text(f"---\norphan: true\n---\n{text}")
    settings = {
        "extensions": ["myst_parser", "har_core.publishing._sphinx"],
        "myst_enable_extensions": ["dollarmath"],
        "html_theme": "basic",
    }
    warnings, out = io.StringIO(), directory / "out"
    with namespace():
        Sphinx(directory, None, out, out / ".trees", "html", settings, None, warnings).build()
    assert "WARNING" not in re.sub(".*already registered.*", "", warnings.getvalue())
    return {name: (out / f"{name}.html").read_text(encoding="utf-8") for name in pages}


def find_links(html):
    return re.findall(r'class="har-term[^>]*href="([^"]*)" title="([^"]*)">([^<]*)<', html)


def test_only_the_first_use_in_prose_is_linked(tmp_path):
    pages = build_site(tmp_path, index=PAGE, glossary=GLOSSARY)
    assert find_links(pages["index"]) == [
        ("glossary.html#term-macro-F1", "A mean.", "Macro F1"),
        ("glossary.html#term-dynamic-time-warping", "Aligns two signals.", "dynamic\ntime warping"),
        ("glossary.html#term-harmonic", "A multiple.", "Harmonics"),
        ("glossary.html#term-F1", "A score.", "F1"),
    ]
    text = re.sub("<[^>]*>", "", pages["index"])
    assert PAGE.split("\n\n")[-1].replace("*", "") in text
    assert find_links(pages["glossary"]) == [("#term-F1", "A score.", "F1")]


def test_a_book_with_no_glossary_is_left_alone(tmp_path):
    assert "har-term" not in build_site(tmp_path, index=PAGE)["index"]
