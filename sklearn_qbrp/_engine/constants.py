"""Reading the table of tuned constants."""

from __future__ import annotations

import tomllib
from importlib.resources import files

import numpy as np

TABLES = tomllib.loads((files(__package__) / "constants.toml").read_text("utf-8"))


def default_settings(name: str, level: float) -> dict[str, float]:
    """Return the settings of a preset or a baseline at a noise level."""
    table = dict(TABLES[name])
    base = table.pop("base", None)
    levels = np.log(table.pop("level"))
    settings = default_settings(base, level) if base else {}
    for key, row in table.items():
        settings[key] = float(np.interp(np.log(level), levels, row))
    return settings
