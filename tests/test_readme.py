"""The README's figures are the recorded ones. If this fails, paste in what it prints."""

from pathlib import Path

from har_core.publishing import reference_run

README = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
ROWS = {
    "Wrist walks (%)": "Wrist, mean error (%)",
    "Lower back (%)": "Lower back, mean error (%)",
    "Lower back, stroke (%)": "Lower back, after a stroke, mean error (%)",
    "Pocket (%)": "Pocket, blind and sighted, mean error (%)",
    "Foot, patients (%)": "Foot, patients, mean error (%)",
    "Watch, very slow (%)": "Wrist, one person's very slow walks, mean error (%)",
    "Hand activities (an hour)": "Hand activities, false steps an hour",
}


def format_step_table():
    results = reference_run("06_step_counter").results
    lines = ["| Recordings | har-core | Plain peaks | Best peer |", "|---|---|---|---|"]
    for row, heading in ROWS.items():
        prefix, fmt = f"peers/{row}/", ",.0f" if "hour" in row else ".1f"
        scores = {
            k.removeprefix(prefix): r.value for k, r in results.items() if k.startswith(prefix)
        }
        ours, peaks = scores.pop("har-core"), scores.pop("plain peaks")
        peer = format(min(scores.values()), fmt) if scores else "not offered"
        lines.append(f"| {heading} | {ours:{fmt}} | {peaks:{fmt}} | {peer} |")
    return "\n".join(lines)


def format_home_table():
    results = reference_run("21_life_at_home").results
    methods = ("har-core", "Oak", "multigait")
    rows = {
        "Walking at home, F1, controls / Parkinson's": "home/{}/Controls/F1|home/{}/Parkinson's/F1",
        "The same, error in total walking time (%)": "home/{}/Controls/Total error (%)|"
        "home/{}/Parkinson's/Total error (%)",
        **{
            f"{test}, false steps an hour": f"false/{test}/{{}}"
            for test in ("Asleep", "Driving", "Gym", "Shoulder exercises")
        },
    }
    lines = [f"| At the wrist | {' | '.join(methods)} |", "|---|---|---|---|"]
    for heading, names in rows.items():
        cells = [[results[name.format(m)].brief for name in names.split("|")] for m in methods]
        lines.append(f"| {heading} | {' | '.join(map(' / '.join, cells))} |")
    return "\n".join(lines)


def test_the_home_table():
    assert format_home_table() in README, format_home_table()


def test_the_step_table():
    assert format_step_table() in README, format_step_table()


def test_the_shipped_detector_s_error_on_very_slow_walks():
    error = reference_run("06_step_counter").results["very_slow/shipped"].brief
    assert f"the shipped one does worse, at {error}%" in " ".join(README.split())


def test_the_leakage_gap():
    results = reference_run("03_honest_evaluation").results
    shuffled, unseen = (results[f"scores/wisdm/{way}"].brief for way in ("Shuffled", "By subject"))
    assert f"{shuffled} with shuffled windows and {unseen} on unseen" in " ".join(README.split())
