"""Refit the shipped walking detector: ``python -m har_core.steps.training --out FILE``."""

import argparse
import sys
from pathlib import Path

from har_core.datasets import load_dataset
from har_core.errors import HarError
from har_core.steps.training import TRAINING_SETS, fit_detector


def main(arguments: list[str] | None = None) -> None:
    """Fit a detector to all subjects of the data sets, and write its weights."""
    parser = argparse.ArgumentParser("python -m har_core.steps.training", description=main.__doc__)
    parser.add_argument("datasets", nargs="*", default=TRAINING_SETS, help="names or manifests")
    parser.add_argument("--out", type=Path, required=True, help="the .npz file to write")
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of excerpts")
    options = parser.parse_args(arguments)
    try:
        sources = {name: load_dataset(name).recordings for name in options.datasets}
        fit_detector(sources, effort=options.effort).save(options.out)
    except HarError as error:
        sys.exit(f"error: {error.message.render()}")
    except OSError as error:
        sys.exit(f"error: {error}")
    print(f"Wrote {options.out}")


if __name__ == "__main__":
    main()
