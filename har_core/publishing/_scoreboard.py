"""Findings as HTML: a chapter's cards, a thesis's results, the tally, and a user's verdicts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from har_core.publishing._findings import DIFFERENCE_RULES, Finding
from har_core.publishing._forest_plot import ALTERNATIVE_LABEL, ForestPlot, make_forest_plot
from har_core.publishing._results import Run
from har_core.publishing._templating import load_macros
from har_core.publishing.claims import DEPENDS, Judgement, evaluate_finding, judge

_POSITIVE = ("reproduced", "replicated")
_NEGATIVE = ("not replicated", "not reproduced")
_VERDICT_ORDER = (*_POSITIVE, DEPENDS, "inconclusive", *_NEGATIVE, "not testable")
_KIND_DESCRIPTIONS = {
    "check": "A check of a count or of arithmetic, which the tally leaves out",
    "ours": "Our own experiment, which the tally leaves out",
}
# Only a result is reproduced or replicated.
_UNCOUNTED_VERDICTS = {"check": ("agrees", "differs"), "ours": ("holds", "fails")}


@dataclass(frozen=True)
class Card:
    """A finding as the templates show it. ``details`` is a definition list."""

    finding: Finding
    judgement: Judgement
    details: dict[str, str] = field(default_factory=dict)
    plot: ForestPlot | None = None

    @property
    def thesis(self) -> str:
        return _format_thesis(self.finding.thesis)

    @property
    def badge(self) -> tuple[str, str]:
        """The CSS class and the text of the verdict."""
        kind, verdict = self.finding.kind, self.judgement.verdict
        if self.finding.counts:
            return verdict, verdict
        positive, negative = _UNCOUNTED_VERDICTS[kind]
        labels = dict.fromkeys(_POSITIVE, positive) | dict.fromkeys(_NEGATIVE, negative)
        return "uncounted", f"{kind}: {labels.get(verdict, verdict)}"


def _format_thesis(key: str) -> str:
    """Format ``amrani2021`` as ``Amrani 2021``."""
    return f"{key[:-4].capitalize()} {key[-4:]}"


def _describe_rule(finding: Finding, judgement: Judgement) -> dict[str, str]:
    """Say where the whole interval must lie for the finding to hold, or a difference to fail."""
    target, tolerance, fails = finding.target, finding.tolerance, ""
    if finding.rule in DIFFERENCE_RULES:
        is_higher = finding.rule == "higher"
        sign, side, opposite = (1, "above", "below") if is_higher else (-1, "below", "above")
        holds, fails = f"{side} 0", f"{opposite} 0"
        if half := float(f"{sign * judgement.effect_size / 2:.3g}"):
            fails = f"it does not hold, and is {opposite} {half:,g}, half the published difference"
    elif finding.rule == "equals":
        holds = f"within {tolerance:g} of {target:,g}" if tolerance else f"exactly {target:,g}"
    else:
        bound = target - tolerance if finding.rule == "above" else target + tolerance
        holds = f"{finding.rule} {bound:,g}"
    return {"Holds if": holds.replace(" -", " −"), "Fails if": fails.replace(" -", " −")}


def _describe_estimate(judgement: Judgement) -> str:
    primary, subject_count = judgement.estimates[0], judgement.subject_count
    is_widened = primary.low is not None and subject_count > 1
    return str(primary) + f", allowing for {subject_count} people" * is_widened


def _describe_protocols(finding: Finding) -> dict[str, str]:
    note = finding.protocol_note.removeprefix("Strict: ")
    return {"Protocols" if note == finding.protocol_note else "Strict": note[:1].upper() + note[1:]}


def _make_chapter_card(finding: Finding, run: Run) -> Card:
    judgement = evaluate_finding(finding, run.results)
    details = {"Published": finding.published}
    if judgement.estimates:
        primary, *alternatives = judgement.estimates
        details["Measured"] = f"{finding.measure}: {_describe_estimate(judgement)}"
        if alternatives:
            values = "; ".join(str(replace(other, fmt=primary.fmt)) for other in alternatives)
            details["Read otherwise"] = f"{finding.choice}: {values}"
    if judgement.verdict == "not testable":
        details["Why not"] = judgement.reason
    else:
        details |= _describe_rule(finding, judgement) | {"Note": judgement.reason}
        data = "The thesis's own data" if finding.basis.startswith("same") else "Stand-in data"
        details["Basis"] = data + ", in a scaled-down run" * finding.basis.endswith("scaled down")
    details["Kind"] = _KIND_DESCRIPTIONS.get(finding.kind, "")
    if not finding.central:
        return Card(finding, judgement, details)
    plot = make_forest_plot(finding, judgement, run.results)
    return Card(finding, judgement, details | _describe_protocols(finding), plot)


def render_chapter_findings(findings: list[Finding], run: Run) -> str:
    """Render a card for each finding: the published value, ours, the rule and the verdict."""
    cards = [_make_chapter_card(finding, run) for finding in findings]
    return str(load_macros("findings").chapter_cards(cards))


def _make_central_card(finding: Finding, run: Run) -> Card:
    judgement = evaluate_finding(finding, run.results)
    plot = make_forest_plot(finding, judgement, run.results)
    details = {"The thesis": finding.published}
    if plot:
        details |= {"We measure": finding.measure, **_describe_protocols(finding)}
    details["Why not" if judgement.verdict == "not testable" else "Note"] = judgement.reason
    if plot and any(row.label == ALTERNATIVE_LABEL for row in plot.rows):
        details["Read otherwise"] = finding.choice
    return Card(finding, judgement, details, plot)


def render_central_findings(
    findings: list[Finding], runs: Mapping[str, Run], site_root: str = ""
) -> str:
    """Render the central results with their plots. ``site_root`` is a relative URL."""
    cards = [_make_central_card(f, runs[f.chapter]) for f in findings if f.central]
    return str(load_macros("findings").central_cards(cards, site_root))


def render_other_findings(
    findings: list[Finding], runs: Mapping[str, Run], site_root: str = ""
) -> str:
    """Render the findings that are not central as collapsed lists."""
    cards = [Card(f, evaluate_finding(f, runs[f.chapter].results)) for f in findings]
    results = [card for card in cards if card.finding.counts and not card.finding.central]
    results.sort(key=lambda card: _VERDICT_ORDER.index(card.judgement.verdict))
    positive_count = sum(card.judgement.verdict in _POSITIVE for card in results)
    groups = {
        "Other results that hold": results[:positive_count],
        "Other results that fail or stay open": results[positive_count:],
        "Checks and our own experiments, not counted": [c for c in cards if not c.finding.counts],
    }
    return str(load_macros("findings").collapsed_lists(groups, site_root))


def render_tally(findings: list[Finding], runs: Mapping[str, Run], urls: Mapping[str, str]) -> str:
    """Render the verdict counts of each thesis. ``urls`` has the theses' pages."""

    def count_verdicts(thesis: str, central: bool) -> list[tuple[str, str]]:
        group = (f for f in findings if f.counts and (f.thesis, f.central) == (thesis, central))
        counts = Counter(judge(finding, runs[finding.chapter].results) for finding in group)
        return [
            (verdict, f"{n} {verdict if n == 1 else verdict.replace('depends', 'depend')}")
            for verdict in _VERDICT_ORDER
            if (n := counts[verdict])
        ]

    rows = [
        (
            _format_thesis(key),
            urls.get(key),
            [count_verdicts(key, True), count_verdicts(key, False)],
        )
        for key in sorted({finding.thesis for finding in findings})
    ]
    return str(load_macros("findings").tally(rows))


def has_reference_data(run: Run, reference: Run) -> bool:
    """Return whether every data set of ``run`` is one that ``reference`` loaded."""
    fingerprints = {entry["fingerprint"] for entry in reference.data}
    return all(entry["fingerprint"] in fingerprints for entry in run.data)


def evaluate_user_run(finding: Finding, run: Run, *, same_data: bool) -> Judgement:
    """Apply the book's rule to any run. The verdict is empty if the run does not allow one."""
    if finding.basis == "none":
        return Judgement("", "The chapter has no test of it.")
    recorded = {name for name, result in run.results.items() if result.kind != "text"}
    required = [finding.result, finding.relative_to, finding.people]
    if not {name for name in required if name and isinstance(name, str)} <= recorded:
        return Judgement("", "This run did not compute it.")
    if not same_data:
        if finding.kind == "check":
            return Judgement("", "It is a check of the book's data.")
        if finding.people and isinstance(finding.people, int):
            return Judgement("", "The chapter does not record how many people the number rests on.")
        finding = replace(finding, basis=finding.basis.replace("same", "stand-in"))
    if not set(finding.readings) <= recorded:
        finding = replace(finding, readings=(), untried="the thesis's other readings in this run")
    if finding.larger_run not in recorded:
        finding = replace(finding, larger_run="")
    return evaluate_finding(finding, run.results)


def render_user_findings(findings: list[Finding], run: Run, reference: Run | None) -> str:
    """Render a card for each finding that ``run`` can judge, and a list of the others."""
    same_data = reference is not None and has_reference_data(run, reference)
    cards, unjudged = [], []
    for finding in findings:
        judgement = evaluate_user_run(finding, run, same_data=same_data)
        if not judgement.verdict:
            unjudged.append((finding.statement, judgement.reason))
            continue
        details = {"Published": finding.published, "This run": _describe_estimate(judgement)}
        details |= _describe_rule(finding, judgement) | {"Note": judgement.reason}
        if reference:
            frozen = evaluate_finding(finding, reference.results)
            details["The book's run"] = f"{finding.measure}: {frozen.estimates[0]}"
            details["Its verdict"] = frozen.verdict
        cards.append(Card(finding, judgement, details))
    macros = load_macros("findings")
    return str(macros.chapter_cards(cards, in_book=False) + macros.unjudged_findings(unjudged))
