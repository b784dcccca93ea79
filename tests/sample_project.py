"""A project with one quick chapter, for tests of building, freezing and auditing."""

import shutil
from pathlib import Path

import nbformat
import numpy as np
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

ROOT = Path(__file__).parents[1]
CLAIMS = (
    "id,thesis,systems,cells,statement,published,basis,measure,result,rule,target,tolerance\n"
    "rows,amrani2021,A1,AC001,There are <i>many</i> rows.,400,same,Rows,rows,equals,400,0\n"
)
CODE = """
import pandas as pd
from har_core import plots
from har_core.publishing import Chapter
from har_core.signals import magnitude
chapter = Chapter("01_tiny", globals())
[recording] = chapter.load(dataset).recordings
chapter.record("rows", len(recording))
chapter.record("level", float(recording.acc_g[:, 2].mean()) / divisor, ".3f")
chapter.record("size", float(magnitude(recording.acc_g).max()))
chapter.record("label", recording.labels[0])
chapter.table("t", pd.DataFrame({"n": [1]}, index=[recording.labels[0]]), recording.labels[0])
chapter.figure(plots.plot_signal(recording), "A caption.", alt="Three lines.", export="lines")
"""
LABEL = "<script>*x*</script>"


def write_walk(root, level=1.0):
    times = np.arange(400) / 50
    table = np.column_stack([times, 0.2 * np.sin(9 * times), 0.1 * np.cos(7 * times)])
    table = np.column_stack([table, np.full(400, level)])
    np.savetxt(root / "walk.csv", table, "%.4f", ",", header="time,x,y,z", comments="")


def make_project(root):
    for directory in ("notebooks", "book", "data/claims"):
        (root / directory).mkdir(parents=True)
    for name in ("book/_config.yml", "book/references.bib"):
        shutil.copyfile(ROOT / name, root / name)
    shutil.copytree(ROOT / "data/claims/published", root / "data/claims/published")
    (root / "data/claims/01_tiny.csv").write_text(CLAIMS)
    (root / "book/_toc.yml").write_text(
        "format: jb-book\nroot: index\nchapters: [glob: chapters/*]"
    )
    (root / "book/index.md").write_text(
        "# Front\n\n{reference}`01_tiny:level`\n\n```{scoreboard}\n```"
    )
    write_walk(root)
    (root / "study.csv").write_text(f"file,subject,placement,label\nwalk.csv,p,wrist,{LABEL}\n")
    parameters = f"dataset = {str(root / 'study.csv')!r}\ndivisor = 1"
    cells = [
        new_markdown_cell("# Tiny\n\nNow {result}`level`, frozen {reference}`level`."),
        new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        new_code_cell(CODE.strip()),
        new_markdown_cell("Label {result}`label`.\n\n$$a^2$$\n\n```{findings}\n```"),
        new_code_cell("chapter.finish()"),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    metadata["har"] = {"embedded": {"divisor": 4}}
    nbformat.write(new_notebook(cells=cells, metadata=metadata), root / "notebooks/01_tiny.ipynb")
    return root


def replace_text(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def replace_in_cell(path, index, old, new):
    notebook = nbformat.read(path, as_version=4)
    assert old in notebook.cells[index].source
    notebook.cells[index].source = notebook.cells[index].source.replace(old, new)
    nbformat.write(notebook, path)
