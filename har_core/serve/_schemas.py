"""Schemas of request bodies and query strings. An unknown field is rejected."""

import re
import unicodedata
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

_MAX_FILE_NAME_BYTES = 200


def sanitize_file_name(name: str) -> str:
    """Return a file name that is valid on every system. Truncation keeps the extension."""
    name = re.sub(r'[<>:"/\\|?*]', "_", name).strip(". ")
    name = re.sub(r"(?i)^(?=(con|prn|aux|nul|com\d|lpt\d)(\.|$))", "_", name)
    return name.encode()[-_MAX_FILE_NAME_BYTES:].decode(errors="ignore") or "upload"


def _normalize_text(text: str) -> str:
    """Replace non-printable characters, such as line breaks and bidirectional overrides."""
    text = "".join(char if char.isprintable() else " " for char in text)
    if not text.strip():
        raise ValueError("must not be blank")
    return unicodedata.normalize("NFC", " ".join(text.split()))


Name = Annotated[str, Field(max_length=255), AfterValidator(_normalize_text)]
Placement = Literal["wrist", "trunk", "pocket", "foot", "unknown"]


class _Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def to_settings(self) -> dict[str, Any]:
        """Return the non-null fields that are keyword arguments of the job's function."""
        return self.model_dump(exclude={"name", "token", "model", "merge"}, exclude_none=True)


class ReadingOptions(_Schema):
    """Options of `read_recording`, needed only if the file is ambiguous."""

    rate_hz: float | None = Field(default=None, gt=0)
    unit: Name | None = None
    day_first: bool | None = None
    timezone: Name | None = None
    clock_timezone: Name | None = None
    columns: Name | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None


class RetryRequest(ReadingOptions):
    """Settings that replace those of a report or a classification."""

    placement: Placement | None = Field(
        default=None, description="For a report. By default, unchanged."
    )


class Upload(_Schema):
    name: Name = Field(description="The file name. The request body is the file's content.")
    token: str | None = Field(default=None, description="In place of the Authorization header.")


class ReportUpload(ReadingOptions, Upload):
    placement: Placement = "unknown"


class ClassificationUpload(ReadingOptions, Upload):
    model: str = Field(description="The id of a model.")


class DatasetRequest(_Schema):
    name: str = Field(description="A name from /api/registry.")


class LabelMapping(_Schema):
    mapping: dict[str, Name] = Field(description="Common names. Other labels are unchanged.")


class MergeRequest(_Schema):
    datasets: list[str] = Field(min_length=1, description="The ids of data sets.")
    placements: list[Placement] | None = Field(
        default=None, min_length=1, description="By default, all."
    )
    labels: list[str] | None = Field(
        default=None, min_length=1, description="Common names. By default, all."
    )
    rate_hz: float = Field(default=50, ge=10, le=3200)
    remove_gravity: bool = False
    name: Name | None = None


class TrainingRequest(_Schema):
    merge: str = Field(description="The id of a merged file.")
    placement: Placement | None = Field(default=None, description="Needed if the file has several.")
    epoch_s: float = Field(default=5, ge=1, le=60)
    oriented: bool = False
    name: Name | None = None


class Samples(_Schema):
    rate_hz: float = Field(ge=10, le=3200)
    unit: Literal["g", "m/s2"] = "g"
    samples: list[tuple[float, float, float]] = Field(
        min_length=1, description="Evenly spaced x, y and z, including gravity."
    )
