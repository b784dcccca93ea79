"""The validated settings of a summary, and their stored form."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Self

from har_core._utils.validation import validate_choice, validate_positive, validate_range
from har_core.actigraphy import CUT_POINTS_MG, parse_cut_points
from har_core.activity import ActivityModel, ModelSource, load_model
from har_core.errors import Option
from har_core.readers import list_recording_files, parse_timezone, parse_unit
from har_core.recording import PLACEMENTS

DEFAULT_MIN_WEAR_H = 10.0
DEFAULT_NON_WEAR_MIN = 60.0

WORKERS = Option("workers", "--workers")

_PLACEMENT = Option("placement", "--placement")
_MIN_WEAR = Option("min_wear_h", "--min-wear")
_NON_WEAR = Option("non_wear_min", "--non-wear")
_MIN_WAKING_WEAR = Option("min_waking_wear_h", "--min-waking-wear")
_READ_OPTIONS = (
    "rate_hz",
    "unit",
    "day_first",
    "timezone",
    "clock_timezone",
    "columns",
    "time_unit",
)

type CutPoints = Sequence[float] | str | None


class ValidDayRule(NamedTuple):
    """The minimum wear of a valid day: in total, and optionally while awake."""

    min_wear_h: float
    min_waking_wear_h: float | None = None


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of :func:`summarise_file` that affect its result, validated on construction."""

    placement: str = "unknown"
    min_wear_h: float = DEFAULT_MIN_WEAR_H
    non_wear_min: float = DEFAULT_NON_WEAR_MIN
    min_waking_wear_h: float | None = None
    cut_points_mg: CutPoints = None
    model: ModelSource = None
    rate_hz: float | None = None
    unit: str | None = None
    day_first: bool | None = None
    timezone: str | tzinfo | None = None
    clock_timezone: str | tzinfo | None = None
    columns: str | Sequence[str] | None = None
    time_unit: str | None = None

    def __post_init__(self) -> None:
        validate_choice(_PLACEMENT, self.placement, PLACEMENTS)
        numbers: dict[str, object] = {
            "min_wear_h": validate_range(_MIN_WEAR, self.min_wear_h, 0, 24),
            "non_wear_min": validate_positive(_NON_WEAR, self.non_wear_min),
        }
        if (waking_h := self.min_waking_wear_h) is not None:
            numbers["min_waking_wear_h"] = validate_range(_MIN_WAKING_WEAR, waking_h, 0, 24)
        if self.cut_points_mg is not None:
            numbers["cut_points_mg"] = parse_cut_points(self.cut_points_mg)
        for name, value in numbers.items():
            object.__setattr__(self, name, value)

        # These are otherwise validated only on use: after a long read, and for each cohort file.
        for timezone in (self.timezone, self.clock_timezone):
            if timezone is not None:
                parse_timezone(timezone)
        if self.unit is not None:
            parse_unit(self.unit)
        if self.model is not None and not isinstance(self.model, ActivityModel):
            load_model(self.model)

    @classmethod
    def from_options(cls, **options: Any) -> Self:
        """Construct from a user's keywords. An unknown keyword raises ``InputError``."""
        for name in options:
            validate_choice("option", name, [field.name for field in fields(cls)])
        return cls(**options)

    @property
    def valid_day_rule(self) -> ValidDayRule:
        return ValidDayRule(self.min_wear_h, self.min_waking_wear_h)

    @property
    def effective_cut_points_mg(self) -> list[float] | None:
        """The user's cut points, or else the placement's, if it has any."""
        cut_points_mg = self.cut_points_mg or CUT_POINTS_MG.get(self.placement)
        return None if cut_points_mg is None else parse_cut_points(cut_points_mg)

    @property
    def read_options(self) -> dict[str, Any]:
        """The keywords for :func:`~har_core.read_recording` that are set."""
        return {name: value for name in _READ_OPTIONS if (value := getattr(self, name)) is not None}

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON values of ``Summary.settings``."""
        return {
            "placement": self.placement,
            "min_wear_h": self.min_wear_h,
            "non_wear_min": self.non_wear_min,
            "min_waking_wear_h": self.min_waking_wear_h,
            "cut_points_mg": self.effective_cut_points_mg,
            **{name: _serialize_option(getattr(self, name)) for name in _READ_OPTIONS},
            "model": _identify_model(self.model),
        }


def _serialize_option(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _identify_model(model: ModelSource) -> dict[str, str | None] | None:
    """Return the name and checksum of a user's activity model, or ``None`` for the shipped one."""
    if model is None:
        return None
    if isinstance(model, ActivityModel):
        return {"name": repr(model), "sha256": None}
    path = Path(model).expanduser()
    return {"name": path.name, "sha256": compute_checksum(path)}


def compute_checksum(path: Path) -> str:
    """Return the SHA-256 of a file, or of the concatenated checksums of an export's files."""
    if path.is_dir():
        return hashlib.sha256(
            "".join(map(compute_checksum, list_recording_files(path))).encode()
        ).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
