"""The layout of a finding's forest plot: the thesis's value and ours, under each protocol."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from har_core.publishing._findings import DIFFERENCE_RULES, Finding
from har_core.publishing._results import Result
from har_core.publishing.claims import (
    Judgement,
    get_acceptance_region,
    supports_claim,
    widen_interval,
)

ALTERNATIVE_LABEL = "Ours, read otherwise"
_ORANGE, _BLUE, _GREY = "#d55e00", "#0072b2", "#8c8c8c"
_PROTOCOL_STYLES = {
    "published": ("Ours, as published", _ORANGE),
    "strict": ("Ours, strict", _BLUE),
    "both": ("Ours, both protocols", _BLUE),
    "": ("Ours, one protocol", _GREY),
}


@dataclass(frozen=True)
class Row:
    """One row of the plot. It shows ``placeholder`` if it has no ``estimate``."""

    label: str
    colour: str
    estimate: Result | None
    placeholder: str = ""
    is_judged: bool = False

    @property
    def text(self) -> str:
        return str(self.estimate) if self.estimate else self.placeholder

    @property
    def points(self) -> list[float]:
        """The value and the limits of its interval, where they are defined."""
        estimate = self.estimate
        if estimate is None or estimate.value is None:
            return []
        return [x for x in (estimate.value, estimate.low, estimate.high) if x is not None]


@dataclass(frozen=True)
class ForestPlot:
    """The context of the ``forest_plot`` macro. ``region`` is the acceptance region."""

    rows: list[Row]
    region: tuple[float, float]
    caption: str
    description: str
    is_percentage: bool

    @property
    def bounds(self) -> list[float]:
        return list(filter(math.isfinite, self.region))

    @cached_property
    def limits(self) -> tuple[float, float]:
        values = [x for row in self.rows for x in row.points] + self.bounds
        margin = (max(values) - min(values) or 1) * 0.08
        return min(values) - margin, max(values) + margin

    def to_x(self, value: float) -> float:
        """Convert a value to a percentage of the plot's width."""
        start, end = self.limits
        return round(100 * (min(max(value, start), end) - start) / (end - start), 2)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """The position and label of each tick whose label fits inside the plot."""
        labels = {
            self.to_x(tick): f"{100 * tick:g}%" if self.is_percentage else f"{tick:g}"
            for tick in compute_ticks(*self.limits)
        }
        return [(x, label.replace("-", "−")) for x, label in labels.items() if 4 < x < 96]


def compute_ticks(start: float, end: float) -> list[float]:
    """Return two to six round numbers from ``start`` to ``end``."""
    power = 10 ** math.floor(math.log10((end - start) / 6))
    step = next(power * k for k in (1, 2, 5, 10, 20) if (end - start) / (power * k) < 6)
    return [round(k * step, 12) for k in range(math.ceil(start / step), math.floor(end / step) + 1)]


def make_forest_plot(
    finding: Finding, judgement: Judgement, results: Mapping[str, Result]
) -> ForestPlot | None:
    """Lay out the plot of a finding; ``None`` if nothing was measured."""
    if not judgement.estimates:
        return None
    primary = judgement.estimates[0]
    fmt = primary.fmt.replace("d", "g")
    rows = [Row(*_PROTOCOL_STYLES[finding.protocol], primary, is_judged=True)]
    if alternative := _find_disagreeing_estimate(finding, judgement):
        rows.append(Row(ALTERNATIVE_LABEL, _GREY, replace(alternative, fmt=fmt)))
    if finding.protocol in ("published", "strict"):
        counterpart = _make_counterpart_row(finding, judgement, results, fmt)
        rows.insert(len(rows) if finding.protocol == "published" else 0, counterpart)
    rows.insert(0, _make_thesis_row(finding, judgement, fmt))
    sentences = [finding.scale or finding.measure, *(f"{row.label}: {row.text}" for row in rows)]
    region = get_acceptance_region(finding)
    return ForestPlot(rows, region, finding.scale, ". ".join(sentences), fmt.endswith("%"))


def _find_disagreeing_estimate(finding: Finding, judgement: Judgement) -> Result | None:
    """Find a reading of the thesis whose outcome differs from that of the primary reading."""
    primary, *alternatives = judgement.estimates
    by_outcome = {
        supports_claim(finding, estimate, judgement.effect_size): estimate
        for name, estimate in zip(finding.readings, alternatives, strict=True)
        if name != finding.counterpart  # the counterpart has its own row
    }
    by_outcome.pop(supports_claim(finding, primary, judgement.effect_size), None)
    return next((by_outcome[key] for key in (True, False, None) if key in by_outcome), None)


def _make_thesis_row(finding: Finding, judgement: Judgement, fmt: str) -> Row:
    value, is_difference = finding.thesis_value, finding.rule in DIFFERENCE_RULES
    is_rescaled = finding.relative_to and value is None
    if value is None and is_difference and judgement.effect_size:
        value = judgement.effect_size if finding.rule == "higher" else -judgement.effect_size
    return Row(
        "The thesis, on our scale" if is_rescaled else "The thesis",
        "currentColor",
        None if value is None else Result(value, "score", fmt),
        "no comparable number" if is_difference else "given in words",
    )


def _make_counterpart_row(
    finding: Finding, judgement: Judgement, results: Mapping[str, Result], fmt: str
) -> Row:
    label, colour = _PROTOCOL_STYLES["strict" if finding.protocol == "published" else "published"]
    estimate, subjects = results.get(finding.counterpart), finding.counterpart_people
    if estimate is None:
        return Row(label, colour, None, "not measured")
    subject_count = results[subjects].value if subjects in results else judgement.subject_count
    subject_count = int(subjects) if subjects.isdigit() else subject_count
    return Row(label, colour, replace(widen_interval(estimate, subject_count), fmt=fmt))
