"""Commands validate their output path and their limits before any computation."""

import pytest

COMMANDS = [
    "report absent.cwa --out {}/report",
    "cohort absent --out {}/cohort",
    "classify absent.cwa --placement wrist --out {}/epochs.csv",
    "train absent.csv --out {}/model.json",
    "data export absent.csv --out {}/merged.parquet",
    "impact absent.csv --out {}/scores.csv",
    "synth --days 900 --out {}/days.csv",
    "book --out {}/book",
    "audit --out {}/audit",
]


@pytest.mark.parametrize("command", COMMANDS)
def test_output_path_below_a_file_is_rejected(har, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("existing content")
    result = har(*command.format("notes.txt/deeper").split())
    assert result.status == 1
    assert "notes.txt is a file, not a directory" in result.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("command", COMMANDS)
def test_read_only_output_directory_is_rejected(har, tmp_path, monkeypatch, command):
    def deny_permission(**_):  # chmod would have no effect when the tests run as root
        raise PermissionError(13, "Permission denied")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("har_core._utils.files.TemporaryFile", deny_permission)
    result = har(*command.format(".").split())
    assert result.status == 1
    assert "(Permission denied). Choose another --out" in result.err


def test_day_count_above_the_limit_is_rejected(har, tmp_path):
    result = har("synth", "--days", 100_000, "--out", tmp_path / "days.csv")
    assert result.status == 1
    assert "from 1 to 1000" in result.err
    assert not list(tmp_path.iterdir())
