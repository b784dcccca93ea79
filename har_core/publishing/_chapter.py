"""A notebook's interface to the book: load data, record results, show tables and figures."""

import json
import math
import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from har_core._utils.extras import import_extra
from har_core._utils.paths import get_project_root, get_results_path
from har_core._utils.validation import validate_choice
from har_core.cache import get_uncached_cost
from har_core.datasets import Dataset, load_dataset
from har_core.errors import InputError
from har_core.plots import use_style
from har_core.plots.interactive import Panel, plot_initial_frame, tabulate_frames
from har_core.publishing._environment import get_imported_versions, hash_imported_files
from har_core.publishing._outputs import (
    convert_table,
    make_figure_output,
    make_note_output,
    render_table,
    to_result,
)
from har_core.publishing._parameters import (
    check_parameters,
    describe_datasets,
    is_user_dataset,
    parse_label_mapping,
)
from har_core.publishing._results import MEDIA_TYPE, Result, Run, read_run
from har_core.publishing._templating import load_macros

FOLD_VARIABLE = "HAR_AUDIT_FOLD"  # the audit sets this to EXPERIMENT/NUMBER
SLIDERS_MEDIA_TYPE = "application/vnd.har-core.sliders+json"
_RENDER_HINT = (
    "To read it with its own numbers and verdicts, run: har render THIS_NOTEBOOK --out page.html"
)


class Chapter:
    """Collects one run of a notebook. Create it in the first code cell after the parameters.

    Parameters
    ----------
    name
        The notebook's name, such as ``"03_honest_evaluation"``.
    namespace
        The notebook's ``globals()``. Its JSON-serialisable values are recorded as the parameters.

    Attributes
    ----------
    own_data
        Whether the parameter ``dataset`` names a user's manifest.

    Raises
    ------
    InputError
        If papermill injected a parameter that the notebook does not declare.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        self.name = name
        self._injected = check_parameters(namespace)
        self._parameters = _extract_parameters(namespace)
        self._data: list[dict[str, Any]] = []
        self._results: dict[str, Result] = {}
        self._skipped: list[str] = []
        self._is_in_kernel = "get_ipython" in namespace
        self.own_data = is_user_dataset(self._parameters.get("dataset"))
        use_style()
        self._show_data_note(update=False)

    def _show_data_note(self, *, update: bool) -> None:
        if self._is_in_kernel:
            text = f"{describe_datasets(entry['dataset'] for entry in self._data)} {_RENDER_HINT}"
            _show_output(
                make_note_output(text), {"opening": True}, display_id=self.name, update=update
            )

    def load(self, dataset: str, **options: Any) -> Dataset:
        """Call :func:`~har_core.datasets.load_dataset`, and record the data's fingerprint."""
        data = load_dataset(dataset, **options)
        entry = {"dataset": str(dataset), "options": options, "fingerprint": data.fingerprint}
        if entry not in self._data:
            self._data.append(entry)
            self._show_data_note(update=True)
        return data

    def companion(self, parameter: str) -> Any:
        """Return the value of a parameter that names additional data sets.

        A user's manifest replaces every default data set, so with one this returns ``None``,
        unless ``parameter`` was also injected or names a manifest itself.
        """
        validate_choice("parameter", parameter, self._parameters)
        value = self._parameters[parameter]
        is_replaced = self.own_data and parameter not in self._injected
        return None if is_replaced and not is_user_dataset(value) else value

    def map_labels(
        self, labels: Iterable[str], mapping: Mapping[str, Any], parameter: str, *, least: int = 2
    ) -> dict[str, str]:
        """Return the class of each label that ``mapping`` covers, and show a note on the others.

        ``mapping`` is the value of ``parameter``: ``{label: class}`` or ``{class: [labels]}``.
        Fewer than ``least`` resulting classes raise ``InputError``.
        """
        classes, labels = parse_label_mapping(mapping, parameter), list(dict.fromkeys(labels))
        mapped = {label: classes[label] for label in labels if label in classes}
        if (class_count := len(set(mapped.values()))) < least:
            raise InputError(
                f"{parameter} must map the data's labels to {least} or more classes, "
                f"but gives {class_count}. The labels are {labels}, and {parameter} "
                f"is {dict(mapping)}. Set it for your labels: -y '{parameter}: {{...}}'",
                code="invalid_label_mapping",
                parameter=parameter,
            )
        if unmapped := [label for label in labels if label not in mapped]:
            self.note(
                f"Excluded, as the parameter {parameter!r} omits them: {', '.join(unmapped)}."
            )
        return mapped

    def load_activities(
        self, dataset: str | Sequence[str], placement: str | None = None
    ) -> list[Dataset]:
        """Load labelled data sets, each restricted to its main activities and one sensor site.

        Of several sites the first is used, and a note says so.
        """
        datasets = []
        for name in [dataset] if isinstance(dataset, str) else dataset:
            data = self.load(name).select(placement=placement)
            data = data.select(labels=data.card.main_activities or data.activities)
            sites = list(dict.fromkeys(r.meta.get("site", r.placement) for r in data.recordings))
            if len(sites) > 1:
                self.note(f"{data.name} has sensors at {', '.join(sites)}; this uses {sites[0]}.")
            datasets.append(data.select(site=sites[0]))
        return datasets

    def folds[Split](self, experiment: str, splits: Iterable[Split]) -> list[tuple[int, Split]]:
        """Enumerate the folds of a long experiment, so that an audit can rerun one alone.

        In such an audit only that fold is returned. So record a result for each fold in the cell
        that loops over them, and pool the results in a later cell.
        """
        indexed_splits = list(enumerate(splits))
        self.record(f"{experiment}/folds", len(indexed_splits))
        audited_experiment, _, index = os.environ.get(FOLD_VARIABLE, "").rpartition("/")
        return [indexed_splits[int(index)]] if audited_experiment == experiment else indexed_splits

    def record(
        self, name: str, value: Any, fmt: str | None = None, *, kind: str | None = None
    ) -> None:
        """Record text, a number or an ``Estimate``, which prose and claims then quote by ``name``.

        ``fmt`` is a format specification such as ``".1%"``. ``kind`` is that of :class:`Result`;
        by default an integer is a count and any other number a score.
        """
        self._results[name] = to_result(value, fmt, kind)

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        fmt: str | Mapping[str, str] = ".2f",
        *,
        kind: str | None = None,
        show: bool = True,
    ) -> None:
        """Show a table, and record each number in it as ``name/row/column``.

        ``fmt`` is one format for every non-integer, or a format for each column. With
        ``show=False`` the table is only recorded, as for the numbers behind a figure.
        """
        results, formatted = convert_table(name, table, fmt, kind)
        self._results |= results
        if show:
            _show_output({"text/html": render_table(formatted, caption), "text/plain": caption})

    def figure(self, figure: Any, caption: str, *, alt: str, export: str | None = None) -> None:
        """Show a matplotlib figure, or the figure of some axes.

        ``export`` names a copy that freezing writes to ``book/chapters/figures``, for other pages.
        """
        _show_output(*make_figure_output(figure, alt, export))
        _show_html(load_macros("outputs").caption(caption))

    def explore(
        self,
        draw: Callable[..., Sequence[Panel]],
        sliders: Mapping[str, Sequence[Any]],
        caption: str,
        *,
        alt: str,
        start: Sequence[Any] | Mapping[str, Any] | None = None,
    ) -> None:
        """Show a figure that has sliders on a web page, and is a static image elsewhere.

        ``draw`` is called with every combination of the sliders' values. ``start`` has the
        initial values.
        """
        frames = tabulate_frames(draw, sliders, start)
        bundle, metadata = make_figure_output(plot_initial_frame(frames), alt, None)
        bundle[SLIDERS_MEDIA_TYPE] = {"text": json.dumps(frames, separators=(",", ":"))}
        _show_output(bundle, metadata)
        _show_html(load_macros("outputs").caption(caption))

    def card(self, title: str, facts: Mapping[str, str | Sequence[str]]) -> None:
        """Show a collapsed definition list. Each value is text or lines; empty ones are omitted."""
        _show_html(load_macros("outputs").card(title, facts))

    def note(self, text: str) -> None:
        """Show a note about this run, such as a setting that was scaled down."""
        _show_output(make_note_output(text))

    def skip(self, reason: str, results: Mapping[str, str] | None = None) -> None:
        """Record that a cell cannot run. ``results`` maps descriptions to reference results."""
        path = get_results_path(get_project_root(), self.name)
        reference = read_run(path).results if path.is_file() else {}
        quotes = [
            f"{description}: {reference[name]}"
            for description, name in (results or {}).items()
            if name in reference
        ]
        suffix = f" The reference run gave {'; '.join(quotes)}." if quotes else ""
        self._skipped.append(reason)
        self.note(f"Skipped in this run. {reason}{suffix}")

    def finish(self) -> None:
        """Store the run in the notebook's last output, where :func:`read_run` finds it."""
        run = Run(
            self.name,
            self._parameters,
            self._data,
            self._results,
            get_imported_versions(),
            hash_imported_files(),
            machine=f"{platform.system()} {platform.machine()}",
            skipped=self._skipped,
        )
        scalars = {name: str(result) for name, result in run.results.items() if "/" not in name}
        summary = render_table(pd.DataFrame({"Value": scalars}), "Recorded results")
        cpu_s, is_complete = get_uncached_cost()
        cost = {"cpu_s": math.ceil(cpu_s), "from_scratch": is_complete}
        _show_output({MEDIA_TYPE: run.to_dict(), "text/html": summary}, {"cost": cost})


def _extract_parameters(namespace: Mapping[str, Any]) -> dict[str, Any]:
    parameters = {}
    for name, value in namespace.items():
        if name.islower() and not name.startswith("_"):
            try:
                parameters[name] = json.loads(json.dumps(value))
            except TypeError, ValueError:
                continue  # a module, a function or another import
    return parameters


def _show_html(html: str) -> None:
    _show_output({"text/html": str(html)})


def _show_output(
    bundle: dict[str, Any], metadata: dict[str, Any] | None = None, **options: Any
) -> None:
    import_extra("IPython.display", "book").display(bundle, metadata=metadata, raw=True, **options)
