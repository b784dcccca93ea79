"""The examples in the README and the manual work. Each is run, unless it is listed here."""

import re
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from manual_examples import (
    HAR,
    PAGES,
    ROOT,
    check_command,
    check_python,
    find_command,
    iter_examples,
)
from walk_files import write_walk

from har_core import read_recording
from har_core.benchmarks._cwa import write_cwa
from har_core.synthetic import make_walk

# Parsed against the real command line, notebook parameters or signatures, but not run.
NOT_RUN = {
    r"^(make|pip|python -m venv|\. |source )": "installs packages",
    r"^har data (fetch|add)": "needs the publisher's files",
    r"-p dataset fasciglione": "needs the publisher's files",
    r"^har (book|audit)": "runs chapters or compiles the site; tests/publishing does both",
    r"^papermill notebooks/\d": "runs a whole chapter",
    r"^har render": "needs a chapter's run; tests/publishing renders one",
    r"^python -m har_core.steps.training": "fits for minutes, on public data",
    r"^dask |--scheduler": "needs a fixed port; tests/clinical starts a scheduler on a free one",
    r"^har serve": "runs until it is stopped; tests/serve starts it",
    r"SLURMCluster": "needs a SLURM cluster",
    r'Chapter\("NN_name"': "is the outline of a notebook",
}
# Parsed as they are shown, and run on less data or on embedded data.
SMALLER = {
    "--days 7 --rate 25": "--days 1 --rate 10",
    "make_days(2, non_wear_h=[1.5, 16])": "make_days(1, non_wear_h=[16], rate_hz=10)",
    "plan_days(7, rate_hz=100)": "plan_days(1, rate_hz=10)",
    "export motionsense umafall dsads --placement pocket": "export study.csv --placement trunk",
    'load_dataset("dsads"': 'load_dataset("synthetic"',
    'subjects=["1", "2"]': 'subjects=["s01", "s02"]',
}
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}
EXAMPLES = {
    name: page_examples
    for name, text in TEXTS.items()
    if (page_examples := list(iter_examples(text)))
}


def is_run(example):
    return not any(re.search(pattern, example) for pattern in NOT_RUN)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Small synthetic files under the names that the examples use."""
    directory = tmp_path_factory.mktemp("manual")
    (directory / "study").mkdir()
    walk = make_walk(60, placement="wrist", rate_hz=100).acc_g
    for name in ("walk.cwa", "week.cwa", "new.cwa", "study/001.cwa"):
        write_cwa(directory / name, [walk])
    write_walk(directory / "walk.csv")
    rows = []
    for subject in range(3):
        write_walk(directory / f"walking{subject}.csv", seed=subject)
        still = np.random.default_rng(subject).normal([0, 0, 1], 0.01, (1500, 3))
        times = pd.Index(np.arange(1500) / 50, name="time")
        pd.DataFrame(still, times, list("xyz")).to_csv(directory / f"sitting{subject}.csv")
        rows += [
            f"{label}{subject}.csv,{subject},trunk,{label}" for label in ("walking", "sitting")
        ]
    (directory / "study.csv").write_text("\n".join(["file,subject,placement,labels", *rows]))
    answers = re.search(r"```text\n(subject,disease.*?)```", TEXTS["outputs.md"], re.DOTALL)
    (directory / "answers.csv").write_text(answers[1])
    shutil.copy(ROOT / "har_core" / "steps" / "detector.npz", directory / "mine.npz")
    (directory / "notebooks").mkdir()
    shutil.copy(ROOT / "notebooks" / "report.ipynb", directory / "notebooks")
    return directory


@pytest.fixture
def offline(monkeypatch):
    """No example reads a mirror, or looks up another machine."""
    getaddrinfo = socket.getaddrinfo

    def resolve_loopback(host, *arguments, **options):
        assert host in (None, "localhost", "127.0.0.1", "::1"), f"An example asked for {host}"
        return getaddrinfo(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)
    monkeypatch.delenv("HAR_DATA_MIRROR", raising=False)


def run_command(line, har):
    program, *arguments = shlex.split(line)
    if program == "papermill":
        subprocess.run([sys.executable, "-m", "papermill", *arguments], check=True)
        return
    assert program == "har", f"Run this, or list it in NOT_RUN: {line}"
    if arguments[0] == "synth":  # it refuses to replace the file that other examples read
        Path(arguments[arguments.index("--out") + 1]).unlink(missing_ok=True)
    result = har(*arguments)
    assert result.status == 0, f"{line}\n{result.err}"
    if "--out" in arguments:
        assert Path(arguments[arguments.index("--out") + 1]).exists(), line


@pytest.mark.parametrize("page", EXAMPLES)
def test_every_example_parses(page):
    for language, example in EXAMPLES[page]:
        (check_python if language == "python" else check_command)(example)


@pytest.mark.parametrize("page", [p for p in EXAMPLES if any(is_run(e) for _, e in EXAMPLES[p])])
def test_examples_run_in_the_order_shown(page, files, tmp_path, monkeypatch, har, offline):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "reader"))
    names = {"recording": read_recording("walk.cwa", placement="wrist")}
    for language, example in EXAMPLES[page]:
        if not is_run(example):
            continue
        for original, smaller in SMALLER.items():
            example = example.replace(original, smaller)
        if language == "python":
            exec(compile(example, page, "exec"), names)
        else:
            run_command(example, har)


def test_every_exception_is_still_needed():
    original = [example for page_examples in EXAMPLES.values() for _, example in page_examples]
    for pattern in [*NOT_RUN, *map(re.escape, SMALLER)]:
        assert any(re.search(pattern, example) for example in original), pattern


@pytest.mark.parametrize("page", TEXTS)
def test_commands_and_options_named_in_prose_exist(page):
    for mention in re.findall(r"(?<!`)`har ([^`]+)`", TEXTS[page]):
        command, _ = find_command(re.split(r"(?:^| )[^a-z]", mention)[0].split())
        options = {
            name for option in command.params for name in option.opts + option.secondary_opts
        }
        assert set(re.findall(r"--[a-z-]+", mention)) <= {*options, "--help"}, mention


def test_the_table_of_commands_is_complete():
    names = [*HAR.commands, *(f"data {name}" for name in HAR.commands["data"].commands)]
    assert not [name for name in names if f"| `har {name}" not in TEXTS["commands.md"]]
    source = "".join(path.read_text("utf-8") for path in (ROOT / "har_core").rglob("*.py"))
    for variable in set(re.findall(r'"(HAR_[A-Z_]+)"', source)):
        assert f"| `{variable}`" in TEXTS["commands.md"]


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("sh\nhar stepz walk.cwa", "no command 'stepz'"),
        ("sh\nhar steps walk.cwa --place wrist", "No such option"),
        ("sh\nhar data fetch hatp", "hatp"),
        ("sh\nhar book 03 -p sed 1", "Did you mean 'seed'"),
        ("sh\npapermill notebooks/report.ipynb out.ipynb -p fil x", "Did you mean 'file'"),
        ("sh\npip install '.[books]'", "books"),
        ("sh\nfrobnicate", "No check is written"),
        ("\nhar steps walk.cwa", "block an example"),
        ("python\nfrom har_core import count_steps\ncount_steps(x, place=1)", "place"),
    ],
)
def test_a_wrong_example_is_caught(block, message):
    with pytest.raises(Exception, match=message):
        for language, example in iter_examples(f"```{block}\n```\n"):
            (check_python if language == "python" else check_command)(example)
