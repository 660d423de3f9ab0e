"""Noise profiles: the fields of a ``NoiseModel``, checked, as a JSON file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._writing import replacing
from .kinds import KINDS
from .periodograms import RADIUS
from .table import FIELDS, NoiseTable
from .waves import AMPLITUDE, LONGEST, REACH

FORMAT, VERSION = "sklearn-qbrp noise profile", 3
_MOST_BYTES = 1 << 20  # twenty times the size of a profile with a map
# The fields that each version added, with what an older profile means by them.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"anisotropy": 0, "kind": "auto", "map_grid": [], "map_sides": [0, 0]},
    3: {"directivity": np.ones(RADIUS.shape), "waves": []},
}
# Far past any real noise, and what float32 planes can carry.
_MOST_RELATIVE_POWER, _MOST_DARKENING, _MOST_ANISOTROPY = 1e6, 100, 10


def check_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a model's fields as arrays, or say which of them is impossible."""
    n_channels = np.asarray(given["sigma"], object).size
    if not n_channels:
        raise ValueError("its sigma must hold one number for each channel")
    if given["kind"] not in KINDS:
        raise ValueError(f"its kind must be one of {tuple(KINDS)}")
    examples = NoiseTable.white(np.zeros((1, n_channels)))._asdict()
    likes = {name: examples[name][0] for name in FIELDS if name != "kind"}
    grid_shape = np.asarray(given["map_grid"], object).shape
    likes["map_grid"] = np.ones((*grid_shape, 0, 0)[:2])
    likes["map_sides"] = np.zeros(2, np.intp)
    likes["anisotropy"] = np.array(0.0)
    n_waves = (*np.asarray(given["waves"], object).shape, 0)[0]
    likes["waves"] = likes["waves"][:n_waves]
    fields: dict[str, Any] = {"kind": given["kind"]}
    for name, like in likes.items():
        kinds, word = ("biuf", "true or false") if name == "clipped" else ("iuf", "")
        try:
            value = np.asarray(given[name])
        except ValueError:
            value = np.array(None)
        value = value if value.size or like.size else value.reshape(like.shape)
        if value.shape != like.shape or value.dtype.kind not in kinds:
            wanted = word or f"numbers in an array of shape {like.shape}"
            raise ValueError(f"its {name} must be {wanted}")
        if not np.isfinite(value).all():
            raise ValueError(f"its {name} must be finite")
        with np.errstate(over="ignore"):  # Such a value is refused below.
            fields[name] = value.astype(like.dtype)
    noise = NoiseTable(**examples | {name: fields[name] for name in FIELDS})
    with np.errstate(over="ignore"):
        spans = np.diff(noise.shot)
        rules = {
            "sigma must be 0 or more": noise.sigma >= 0,
            "extent must run from dark to bright": np.diff(noise.extent) >= 0,
            "shot must run from dark to bright": (spans >= 0) & np.isfinite(spans),
            "shot is too narrow for its sigma": np.isfinite(noise.gain),
            "anisotropy is out of range": abs(fields["anisotropy"]) <= _MOST_ANISOTROPY,
            f"waves must have periods from 2 to {LONGEST} pixels": (
                (np.abs(noise.waves[:, :2]).max(axis=1) <= 0.5)
                & (np.hypot(*noise.waves[:, :2].T) >= 1 / LONGEST)
            ),
            f"waves must have an amplitude, and a reach from 0 to {LONGEST}": (
                (noise.waves[:, AMPLITUDE:] >= 0).all(axis=1)
                & (noise.waves[:, REACH] <= LONGEST)
            ),
            "map_sides must be above 0": fields["map_sides"]
            >= min(fields["map_grid"].size, 1),
            "shadows are too strong": np.abs(noise.shadows[1:]) <= _MOST_DARKENING,
        }
    for name in ("spectrum", "brightness", "map_grid", "directivity"):
        within = (fields[name] >= 0) & (fields[name] <= _MOST_RELATIVE_POWER)
        rules[f"{name} must lie from 0 to {_MOST_RELATIVE_POWER:g}"] = within
    for rule, holds in rules.items():
        if not holds.all():
            raise ValueError(f"its {rule}")
    return fields


def write_profile(
    fields: Mapping[str, Any], path: str | PathLike[str], overwrite: bool
) -> None:
    """Write a model's fields, one a line."""
    try:
        fields = check_fields(fields)
    except ValueError as error:
        raise ValueError(f"This NoiseModel cannot be saved: {error}.") from None
    content = {"format": FORMAT, "version": VERSION}
    content |= {name: np.asarray(value).tolist() for name, value in fields.items()}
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


def _fields(content: dict[str, Any]) -> dict[str, Any]:
    names = [*FIELDS, *_ADDED[2]]
    if missing := [name for name in names if name not in content]:
        raise ValueError(f'it lacks "{missing[0]}"')
    if unknown := [name for name in content if name not in names]:
        raise ValueError(f'it has "{unknown[0]}", which is no part of a profile')
    return check_fields(content)


def read_profile(path: str | PathLike[str]) -> dict[str, Any]:
    """Read a model's fields, or say what is wrong with its file."""
    with Path(path).open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    try:
        content = _parse(data)
        version = content.pop("version")
        if version <= VERSION:
            for later in range(version + 1, VERSION + 1):
                content = _ADDED[later] | content
            return _fields(content)
    except ValueError as error:
        raise ValueError(
            f"{path}: not a usable noise profile: {error}. Make a new one with "
            "`qbrp noise IMAGE -o PROFILE` or NoiseModel.save."
        ) from None
    raise ValueError(
        f"{path}: this noise profile has version {version}, which is newer than the "
        f"{VERSION} that this release reads. Upgrade sklearn-qbrp."
    )
