"""The entry point prints errors and warnings in the terms of the command line."""

import warnings

from har_core.errors import HarWarning, Option


def test_error_names_the_flag(har, tmp_path):
    result = har("synth", "--out", tmp_path / "walk.csv", "--rate", 1)
    assert result.status == 1
    assert result.err.startswith("error: --rate must be")


def test_warning_names_the_flag(har, monkeypatch):
    def emit_warning(*_args, **_kwargs):
        warnings.warn(HarWarning(t"Check {Option('rate_hz', '--rate')}."), stacklevel=1)
        raise SystemExit(0)

    monkeypatch.setattr("har_core.cli.app", emit_warning)
    assert har().err == "warning: Check --rate.\n"
