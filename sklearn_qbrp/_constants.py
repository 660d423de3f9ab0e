"""Shared numbers, and reading ``constants.toml``, the one table of tuned ones."""

from __future__ import annotations

import math
import tomllib
from importlib.resources import files
from types import SimpleNamespace

import numpy as np

NORMAL_MEDIAN = 0.6745  # of the size of a standard normal number
# The tables of the methods, whose rows depend on the noise level.
TABLES = tomllib.loads((files(__package__) / "constants.toml").read_text("utf-8"))
# The numbers that do not, by their section and their name.
TUNED = SimpleNamespace(
    **{name: SimpleNamespace(**rows) for name, rows in TABLES.pop("tuned").items()}
)


def default_settings(name: str, level: float) -> dict[str, float]:
    """Return the settings of a preset or a baseline at a noise level."""
    table = dict(TABLES[name])
    base = table.pop("base", None)
    levels = np.log(table.pop("level"))
    settings = default_settings(base, level) if base else {}
    place = float(np.interp(np.log(level), levels, np.arange(len(levels))))
    lower, upper, share = int(place), math.ceil(place), place % 1
    for key, row in table.items():
        settings[key] = row[lower] + share * (row[upper] - row[lower])
    return settings
