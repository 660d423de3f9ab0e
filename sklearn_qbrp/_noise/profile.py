"""Noise profiles: a ``NoiseModel`` as a JSON file."""

from __future__ import annotations

import json
from os import PathLike
from pathlib import Path
from typing import Any

from .._writing import replacing
from .model import FIELDS, NoiseModel, check_model

FORMAT, VERSION = "sklearn-qbrp noise profile", 1
_MOST_BYTES = 1 << 20  # a thousand times a profile's size


def write_profile(
    model: NoiseModel, path: str | PathLike[str], overwrite: bool
) -> None:
    """Write a model, a field a line."""
    try:
        model = check_model(vars(model))
    except ValueError as error:
        raise ValueError(f"This NoiseModel cannot be saved: {error}.") from None
    content = {"format": FORMAT, "version": VERSION}
    content |= {name: getattr(model, name).tolist() for name in FIELDS}
    lines = (f'  "{name}": {json.dumps(value)}' for name, value in content.items())
    with replacing(Path(path), overwrite) as file:
        file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for name, value in pairs:
        if name in content:
            raise ValueError(f'it gives "{name}" twice')
        content[name] = value
    return content


def _parse(data: bytes) -> dict[str, Any]:
    if len(data) > _MOST_BYTES:
        raise ValueError("it is far too large")
    if not data.strip():
        raise ValueError("it is empty")
    try:
        # Given bytes, this finds UTF-8, -16 or -32, with or without a byte-order mark.
        content = json.loads(data, object_pairs_hook=_without_repeats)
    except UnicodeDecodeError:
        raise ValueError("it is not text in UTF-8") from None
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise ValueError(f"its JSON is damaged at {place} ({error.msg})") from None
    if not isinstance(content, dict) or content.pop("format", None) != FORMAT:
        raise ValueError(f'it lacks "format": "{FORMAT}"')
    if type(content.get("version")) is not int or content["version"] < 1:
        raise ValueError('its "version" must be a whole number from 1')
    return content


def _model(content: dict[str, Any]) -> NoiseModel:
    if missing := [name for name in FIELDS if name not in content]:
        raise ValueError(f'it lacks "{missing[0]}"')
    if unknown := [name for name in content if name not in FIELDS]:
        raise ValueError(f'it has "{unknown[0]}", which is no part of a profile')
    return check_model(content)


def read_profile(path: str | PathLike[str]) -> NoiseModel:
    """Read a model, or say what is wrong with its file."""
    with Path(path).open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    try:
        content = _parse(data)
        version = content.pop("version")
        if version <= VERSION:
            return _model(content)
    except ValueError as error:
        raise ValueError(
            f"{path}: not a usable noise profile: {error}. Make a new one with "
            "`qbrp noise IMAGE -o PROFILE` or NoiseModel.save."
        ) from None
    raise ValueError(
        f"{path}: this noise profile has version {version}, which is newer than the "
        f"{VERSION} that this release reads. Upgrade sklearn-qbrp."
    )
