"""The measured errors that pages quote. ``har_core.benchmarks.report_accuracy`` writes them."""

import json
from pathlib import Path
from typing import Any

from har_core.errors import BuildError

ACCURACY_PATH = Path(__file__).with_name("accuracy.json")
ACCURACY_FORMAT = {"format": "har-core report accuracy", "format_version": 1}


def load_accuracy() -> dict[str, Any]:
    """Return the content of ``accuracy.json``."""
    accuracy = json.loads(ACCURACY_PATH.read_text(encoding="utf-8"))
    if not ACCURACY_FORMAT.items() <= accuracy.items():
        raise BuildError(
            t"{ACCURACY_PATH} does not have format version {ACCURACY_FORMAT['format_version']}. "
            t"Regenerate it with: python -m har_core.benchmarks.report_accuracy",
            code="unsupported_format_version",
            path=ACCURACY_PATH,
        )
    return accuracy
