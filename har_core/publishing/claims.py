"""The rules that turn a published finding and our recorded results into a verdict."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from scipy.special import ndtri, stdtrit

from har_core.errors import BuildError
from har_core.publishing._findings import DIFFERENCE_RULES, Finding, read_findings, read_published
from har_core.publishing._results import Result

__all__ = ["VERDICTS", "Finding", "judge", "read_findings", "read_published"]

DEPENDS = "depends on an unstated choice"
VERDICTS = (
    "reproduced",
    "replicated",
    "inconclusive",
    "not replicated",
    "not reproduced",
    "not testable",
    DEPENDS,
)


@dataclass(frozen=True)
class Judgement:
    """A verdict and the quantities that decided it.

    ``estimates`` has the result under each reading of the thesis, ours first, with its interval
    corrected for ``subject_count``. ``effect_size`` is the published difference on our scale.
    """

    verdict: str
    reason: str = ""
    estimates: tuple[Result, ...] = ()
    subject_count: int = 0
    effect_size: float = 0.0


def judge(finding: Finding, results: Mapping[str, Result]) -> str:
    """Judge a finding by the rules on the book's page "Which claims hold".

    Parameters
    ----------
    finding
        The claim and its rule.
    results
        The ``results`` of a :class:`~har_core.publishing.Run`.

    Returns
    -------
    str
        One of :data:`VERDICTS`.

    Raises
    ------
    BuildError
        If ``results`` lacks a number that the finding names.
    """
    return evaluate_finding(finding, results).verdict


def evaluate_finding(finding: Finding, results: Mapping[str, Result]) -> Judgement:
    """Judge a finding, and return the verdict with its inputs."""
    if finding.basis == "none":
        return Judgement("not testable", finding.measure)
    get_number = partial(get_recorded_number, finding, results)
    count = get_number(finding.people).value if isinstance(finding.people, str) else finding.people
    names = finding.result, *finding.readings
    estimates = tuple(widen_interval(get_number(name), count) for name in names)
    scale = get_number(finding.relative_to).value if finding.relative_to else 1
    effect_size = finding.target * scale
    gain = widen_interval(get_number(finding.larger_run), count) if finding.larger_run else None
    improves_with_size = gain is not None and gain.low is not None and gain.low > 0
    verdict, reason = _decide_verdict(finding, estimates, effect_size, improves_with_size)
    return Judgement(verdict, reason, estimates, count, effect_size)


def get_recorded_number(finding: Finding, results: Mapping[str, Result], name: str) -> Result:
    """Return the numeric result ``name``, or raise ``BuildError``."""
    result = results.get(name)
    if result is None or result.kind == "text":
        raise BuildError(
            f"{finding.chapter}: finding {finding.id} needs the number {name!r}, which the "
            "reference run did not record. Correct the name, or freeze the chapter again.",
            code="missing_result",
            finding=finding.id,
            result=name,
        )
    return result


def widen_interval(result: Result, subject_count: int) -> Result:
    """Widen a bootstrap interval to the width of Student's t for ``subject_count`` subjects.

    Resampling n subjects treats their standard deviation as known, and underestimates it by the
    square root of (n − 1)/n.
    """
    n = subject_count
    if n < 2 or result.value is None or result.low is None or result.high is None:
        return result
    expansion = stdtrit(n - 1, 0.975) / ndtri(0.975) * math.sqrt(n / (n - 1)) - 1
    low = result.low - expansion * abs(result.value - result.low)
    high = result.high + expansion * abs(result.high - result.value)
    return replace(result, low=float(low), high=float(high))


def _decide_verdict(
    finding: Finding, estimates: tuple[Result, ...], effect_size: float, improves_with_size: bool
) -> tuple[str, str]:
    if finding.untestable:
        return "not testable", finding.untestable
    primary = estimates[0]
    has_thesis_data = finding.basis.startswith("same")
    if finding.kind in ("result", "ours") and not has_thesis_data and primary.low is None:
        return "inconclusive", "The number has no interval, and other people would give another"
    success = "reproduced" if has_thesis_data else "replicated"
    outcomes = [supports_claim(finding, estimate, effect_size) for estimate in estimates]
    if True in outcomes and False in outcomes:
        return DEPENDS, "It holds under one reading and fails under another"
    if outcomes[0]:
        is_small = finding.rule in DIFFERENCE_RULES and abs(primary.value) < effect_size / 2
        return success, "The difference is less than half of the published one" * is_small
    if outcomes[0] is None:
        return "inconclusive", ""
    if None in outcomes:
        return "inconclusive", "It fails under our reading, but the other leaves it open"
    if finding.basis.endswith("scaled down") and (improves_with_size or not finding.kind):
        reason = "It falls short here, but a larger run does better" * improves_with_size
        return "inconclusive", reason
    if finding.untried:
        return "inconclusive", f"It falls short here, but we have not tried {finding.untried}"
    return f"not {success}", ""


def supports_claim(finding: Finding, result: Result, effect_size: float) -> bool | None:
    """Return whether ``result`` supports the thesis; ``None`` if its interval allows either."""
    if result.value is None:
        return None
    low = result.value if result.low is None else result.low
    high = result.value if result.high is None else result.high
    if finding.rule in DIFFERENCE_RULES:
        min_effect, max_effect = (low, high) if finding.rule == "higher" else (-high, -low)
        if min_effect > 0:
            return True
        return False if max_effect <= 0 or max_effect < effect_size / 2 else None
    lower_bound, upper_bound = get_acceptance_region(finding)
    if lower_bound <= low and high <= upper_bound:
        return True
    return False if high < lower_bound or low > upper_bound else None


def get_acceptance_region(finding: Finding) -> tuple[float, float]:
    """Return the minimum and the maximum value that support the thesis."""
    if finding.rule in DIFFERENCE_RULES:
        return (0, math.inf) if finding.rule == "higher" else (-math.inf, 0)
    lower_bound = round(finding.target - finding.tolerance, 12)
    upper_bound = round(finding.target + finding.tolerance, 12)
    if finding.rule == "above":
        return math.nextafter(lower_bound, math.inf), math.inf
    if finding.rule == "below":
        return -math.inf, math.nextafter(upper_bound, -math.inf)
    return lower_bound, upper_bound
