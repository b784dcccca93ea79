"""Model files: JSON with a format version and a checksum. Loading one runs no code."""

import hashlib
import json
import os
from dataclasses import fields
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from har_core import __version__
from har_core._utils.files import write_text
from har_core._utils.validation import validate_choice
from har_core.activity._gait_features import GAIT_FEATURES
from har_core.activity._model import (
    ACTIVITIES,
    EPOCH_LIMITS_S,
    PLACEMENT_OPTION,
    TRAIN_COMMAND,
    ActivityModel,
    Array,
)
from har_core.errors import InputError
from har_core.features import list_features
from har_core.recording import PLACEMENTS

SHIPPED_DIRECTORY = Path(__file__).parent / "shipped"
SHIPPED_PLACEMENTS = ("wrist", "trunk", "pocket")

_FORMAT = "har-core activity model"
_FORMAT_VERSION = 2
# Format 2 added these keys, and omits them when empty. Filling them in thus also migrates format 1.
_OPTIONAL_KEYS = {"life_weights": (), "gait": None}
_MAX_FILE_BYTES = 20_000_000


def shipped_model(placement: str) -> ActivityModel:
    """Load the model that is installed with the package.

    Parameters
    ----------
    placement
        ``wrist``, ``trunk`` or ``pocket``.

    Returns
    -------
    ActivityModel
        A model of ``ACTIVITIES`` in 5 s epochs. Every call returns the same object.

    Raises
    ------
    InputError
        For any other placement.
    """
    validate_choice(PLACEMENT_OPTION, placement, PLACEMENTS)
    if placement == "unknown":
        raise InputError(
            t"Activity classification needs to know where the sensor was worn. "
            t"Set {PLACEMENT_OPTION} to wrist, trunk or pocket.",
            code="placement_required",
        )
    if placement not in SHIPPED_PLACEMENTS:
        raise InputError(
            t"har-core has no activity model for the {placement}, only for wrist, trunk and "
            t"pocket. Fit your own with {TRAIN_COMMAND}.",
            code="no_shipped_model",
            placement=placement,
        )
    return _load_cached_model(SHIPPED_DIRECTORY / f"{placement}.json")


def save_model(model: ActivityModel, path: str | os.PathLike[str]) -> None:
    """Write ``model`` and its card to ``path`` atomically, as JSON that later releases can read.

    Raises
    ------
    OSError
        If the file cannot be written. An existing file is then unchanged.
    """
    text = json.dumps(_encode_model(model), default=np.ndarray.tolist, allow_nan=False)
    content = json.loads(text)
    document = {
        "format": _FORMAT,
        "format_version": _FORMAT_VERSION,
        "written_by": f"har-core {__version__}",
        "sha256": _compute_checksum(content),
        "model": content,
    }
    write_text(Path(path).expanduser(), json.dumps(document, separators=(",", ":")) + "\n")


def load_model(path: str | os.PathLike[str]) -> ActivityModel:
    """Read a model and its card from a file of :func:`save_model` or ``har train``.

    Raises
    ------
    InputError
        If the file is missing, damaged, not a model, or needs a newer release.
    """
    path = Path(path).expanduser()
    document = _read_document(path)
    version = document.get("format_version")
    if isinstance(version, int) and version > _FORMAT_VERSION:
        raise InputError(
            f"{path.name} has model format {version}, and har-core {__version__} reads up to "
            f"{_FORMAT_VERSION}. Upgrade har-core.",
            code="unsupported_format_version",
            path=path,
            format_version=version,
        )
    try:
        _require_valid(version in (1, _FORMAT_VERSION), "it has no valid format version")
        checksum = _compute_checksum(document["model"])
        _require_valid(document["sha256"] == checksum, "its checksum does not match")
        model = _decode_model(document["model"])
        _validate_settings(model)
        _validate_arrays(model)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        reason = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise _make_damaged_error(path, reason) from error
    if unknown := sorted(set(model.features) - set(list_features())):
        raise InputError(
            f"{path.name} uses the feature {unknown[0]!r}, which har-core {__version__} lacks. "
            "Upgrade har-core.",
            code="unknown_feature",
            path=path,
            feature=unknown[0],
        )
    return model


_load_cached_model = cache(load_model)


def _read_document(path: Path) -> dict[str, Any]:
    remedy = t"Create a model file with {TRAIN_COMMAND}."
    if not path.is_file():
        raise InputError(
            t"There is no model file at {path}. {remedy}", code="model_not_found", path=path
        )
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES)
    if data.startswith(b"\x80"):
        raise InputError(
            t"{path.name} looks like a pickle, which can run code when loaded, so har-core never "
            t"opens one. {remedy}",
            code="not_a_model",
            path=path,
        )
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        if _FORMAT.encode() in data[:200]:
            raise _make_damaged_error(path, "it is truncated or not valid JSON") from error
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise InputError(
            t"{path.name} is not a har-core model. {remedy}", code="not_a_model", path=path
        )
    return document


def _make_damaged_error(path: Path, reason: str) -> InputError:
    return InputError(
        t"{path.name} is damaged: {reason}. Copy it again, or refit it with {TRAIN_COMMAND}.",
        code="damaged_model",
        path=path,
        reason=reason,
    )


def _compute_checksum(content: Any) -> str:
    """Hash the parsed content, so that reformatting or changed line endings do not matter."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _encode_model(model: ActivityModel) -> dict[str, Any]:
    content = {field.name: getattr(model, field.name) for field in fields(model)}
    content["gait"] = model.gait and _encode_model(model.gait)
    return {key: value for key, value in content.items() if key not in _OPTIONAL_KEYS or value}


def _decode_model(content: dict[str, Any]) -> ActivityModel:
    content = _OPTIONAL_KEYS | content
    return ActivityModel(
        classes=tuple(map(str, content["classes"])),
        placement=content["placement"],
        epoch_s=float(content["epoch_s"]),
        features=tuple(map(str, content["features"])),
        logged=tuple(map(str, content["logged"])),
        centre=_decode_array(content["centre"]),
        scale=_decode_array(content["scale"]),
        weights=tuple(map(_decode_array, content["weights"])),
        biases=tuple(map(_decode_array, content["biases"])),
        still_below_g=float(content["still_below_g"]),
        stay=float(content["stay"]),
        card=dict(content["card"]),
        life_weights=tuple(_decode_array(content["life_weights"]).tolist()),
        gait=None if content["gait"] is None else _decode_model(content["gait"]),
    )


def _decode_array(values: Any) -> Array:
    array = np.array(values, dtype=np.float64)
    _require_valid(bool(np.isfinite(array).all()), "it has values that are not finite")
    array.flags.writeable = False
    return array


def _validate_settings(model: ActivityModel) -> None:
    classes, weights, (min_s, max_s) = model.classes, model.life_weights, EPOCH_LIMITS_S
    _require_valid(len(set(classes)) == len(classes) >= 2, "it needs two distinct classes")
    _require_valid(model.placement in PLACEMENTS, "its placement is not known")
    _require_valid(min_s <= model.epoch_s <= max_s, "its epoch length is out of range")
    _require_valid(0 < model.stay < 1, "its smoothing probability is out of range")
    _require_valid(model.still_below_g == 0 or "still" in classes, "it lacks the class 'still'")
    if model.gait or weights:
        matches = set(classes) == set(ACTIVITIES) and len(weights) == len(classes)
        _require_valid(matches and min(weights) > 0, "its class weights do not match its classes")
        has_gait_network = bool(model.gait and model.gait.features == GAIT_FEATURES)
        _require_valid(has_gait_network, "it has no usable gait network")


def _validate_arrays(model: ActivityModel) -> None:
    sizes = [len(model.features), *(biases.size for biases in model.biases)]
    shapes = [array.shape for array in (model.centre, model.scale, *model.biases, *model.weights)]
    expected = [(sizes[0],), *zip(sizes), *pairwise(sizes)]
    has_output = len(sizes) > 1 and sizes[-1] == len(model.classes)
    _require_valid(has_output and shapes == expected, "its array shapes are inconsistent")
    _require_valid(bool((model.scale > 0).all()), "it has a scale that is not above zero")
    if model.gait:
        _validate_arrays(model.gait)


def _require_valid(condition: bool, reason: str) -> None:
    if not condition:
        raise ValueError(reason)
