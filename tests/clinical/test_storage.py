"""Writing and reading summaries, and protecting a user's files."""

import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from report_pages import render_sections

from har_core.clinical import ReportPage, read_summary, summarise
from har_core.clinical._storage import write_summary
from har_core.errors import InputError, Message, Option
from har_core.synthetic import make_walk

VERSION_1 = Path(__file__).with_name("version_1")


@pytest.fixture(scope="module")
def summary():
    walk = replace(make_walk(120, placement="trunk"), start="2024-03-04 10:00:20+01:00")
    return summarise(walk)


def save_heading(summary, out):
    page = ReportPage(summary)
    page.add("heading")
    return page.save(out)


def test_summary_round_trips(summary, tmp_path):
    save_heading(summary, tmp_path)
    loaded = read_summary(tmp_path / "summary.json")
    for part in ("source", "settings", "quality", "totals", "version"):
        assert getattr(loaded, part) == getattr(summary, part)
    for table in ("minutes", "days", "strip"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(summary, table))
    assert list(loaded.bouts["local_time"]) == list(summary.bouts["local_time"].dt.floor("s"))


def test_summary_from_0_1_opens(tmp_path):
    old = read_summary(VERSION_1)
    assert old.version == "0.1.0"
    assert old.settings["placement"] == "trunk"
    assert old.minutes["steps"].sum() == old.days["steps"][0] == old.totals["steps"] > 200
    assert old.minutes["local_time"][0] == pd.Timestamp("2024-10-27 09:00")
    assert "walk.csv" in ReportPage(old).save(tmp_path).read_text(encoding="utf-8")


def test_summary_from_0_1_gains_the_current_keys_and_columns(summary):
    migrated = read_summary(VERSION_1)
    for name in ("settings", "quality", "totals", "minutes", "bouts", "days"):
        assert set(getattr(migrated, name)) == set(getattr(summary, name)), name
    assert migrated.totals["sleep_min"] is None
    assert migrated.days["mvpa_min"].isna().all()


def test_stored_messages_keep_their_options(summary, tmp_path):
    note = Message(t"Set {Option('rate_hz', '--rate')}.")
    source = summary.source | {"inferred": [note, "Set rate_hz in 'a'."], "warnings": [note]}
    quality = summary.quality | {"no_activities": note}
    write_summary(replace(summary, source=source, quality=quality), tmp_path)
    loaded = read_summary(tmp_path)
    assert (loaded.source, loaded.quality) == (source, quality)
    text = render_sections(loaded).text
    assert (text.count("Set --rate."), text.count("Set rate_hz in 'a'.")) == (3, 1)


@pytest.mark.parametrize(
    ("name", "old", "new", "code"),
    [
        (
            "summary.json",
            '"format_version": 1',
            '"format_version": 99',
            "unsupported_format_version",
        ),
        ("summary.json", "har-core summary", "other", "corrupt_summary"),
        ("days.csv", "2024-10-27", "Sunday", "corrupt_summary"),
    ],
)
def test_newer_or_corrupt_summary_is_rejected(tmp_path, name, old, new, code):
    directory = shutil.copytree(VERSION_1, tmp_path / "report")
    (directory / name).write_text((directory / name).read_text().replace(old, new))
    with pytest.raises(InputError) as caught:
        read_summary(directory)
    assert caught.value.code == code


@pytest.mark.parametrize("is_edited", [False, True], ids=["foreign", "edited"])
def test_user_files_are_not_replaced(summary, tmp_path, is_edited):
    if is_edited:
        save_heading(summary, tmp_path)
        save_heading(summary, tmp_path)
    (tmp_path / "days.csv").write_text("my notes")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="will not be replaced"):
        save_heading(summary, tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_interrupted_write_is_unreadable_and_can_be_repeated(summary, tmp_path):
    save_heading(summary, tmp_path)
    changed, move = replace(summary, days=summary.days.assign(steps=7)), Path.replace

    def fail_at_minutes(source, target):
        if target == tmp_path / "minutes.csv":
            raise KeyboardInterrupt
        return move(source, target)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", fail_at_minutes)
        save_heading(changed, tmp_path)
    with pytest.raises(InputError):
        read_summary(tmp_path)
    save_heading(changed, tmp_path)
    assert read_summary(tmp_path).days["steps"][0] == 7
