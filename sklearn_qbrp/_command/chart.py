"""Drawing a noise model: its spectrum, and its level by brightness and by place.

Pillow draws it, so that the command needs no plotting library.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from .._arrays import Floats
from .._noise.kinds import KINDS
from .._noise.model import NoiseModel

# In pixels, drawn at twice the final size to smooth the lines.
_PANEL, _LEFT, _RIGHT, _TOP, _BOTTOM = (1000, 760), 140, 50, 130, 120
_COLOURS = {"red": "#d55e00", "green": "#009e73", "blue": "#0072b2"}
_COLOURS |= {"red-blue": "#cc79a7", "green-magenta": "#e69f00"}
_OTHERS = ("black", _COLOURS["blue"], _COLOURS["red"])


def _ticks(low: float, high: float) -> Floats:
    """Return a few round numbers from ``low`` to ``high``."""
    rough = high / 6 - low / 6
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    step = steps[steps >= rough][0]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0


def _panel(
    title: str, label: str, x: Floats, curves: Mapping[str, Floats]
) -> NDArray[np.uint8]:
    image = Image.new("RGB", _PANEL, "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(28)
    left, right, top, bottom = _LEFT, _PANEL[0] - _RIGHT, _TOP, _PANEL[1] - _BOTTOM
    most = 1.1 * max(curve.max() for curve in curves.values()) or 1.0

    def across(values: Any) -> Any:
        return np.interp(values, x[[0, -1]], (left, right))

    def down(values: Any) -> Any:
        return np.interp(values, (0, most), (bottom, top))

    for tick in _ticks(x[0], x[-1]):
        pen.line([(across(tick), top), (across(tick), bottom)], "#ddd", 2)
        pen.text((across(tick), bottom + 12), f"{tick:.5g}", "black", font, "ma")
    for tick in _ticks(0, most):
        pen.line([(left, down(tick)), (right, down(tick))], "#ddd", 2)
        pen.text((left - 12, down(tick)), f"{tick:.4g}", "black", font, "rm")
    pen.rectangle((left, top, right, bottom), outline="black", width=2)
    pen.text((left, 24), title, "black", ImageFont.load_default(32))
    pen.text(((left + right) / 2, bottom + 60), label, "black", font, "ma")
    place = float(left)
    for (name, curve), other in zip(curves.items(), _OTHERS, strict=False):
        colour = _COLOURS.get(name, other)
        pen.line(list(zip(across(x), down(curve), strict=True)), colour, 6, "curve")
        pen.text((place, top - 48), name, colour, font)
        place += pen.textlength(name, font) + 40
    return np.asarray(image.reduce(2))


def _map_panel(noise: NoiseModel, unit: float) -> NDArray[np.uint8]:
    image = Image.new("RGB", _PANEL, "white")
    grid, room = (
        noise.map_grid,
        (_PANEL[0] - _LEFT - _RIGHT, _PANEL[1] - _TOP - _BOTTOM),
    )
    size = np.maximum(noise.map_sides[::-1] * min(room / noise.map_sides[::-1]), 1)
    grey = Image.fromarray(np.rint(255 * grid / (grid.max() or 1)).astype(np.uint8))
    image.paste(
        grey.resize(tuple(size.astype(int)), Image.Resampling.BILINEAR), (_LEFT, _TOP)
    )
    pen, most = ImageDraw.Draw(image), grid.max() * float(noise) / unit
    pen.text(
        (_LEFT, 24),
        "Standard deviation at each place",
        "black",
        ImageFont.load_default(32),
    )
    pen.text(
        (_LEFT, _TOP - 48),
        f"black is 0, white is {most:.3g}",
        "black",
        ImageFont.load_default(28),
    )
    return np.asarray(image.reduce(2))


def draw_noise(noise: NoiseModel, unit: float, bands: bool) -> NDArray[np.uint8]:
    """Draw the charts side by side, in a file's own units."""
    unit = 1 if KINDS[noise.kind].in_logarithms else unit
    colour, count = len(noise.sigma) == 3 and not bands, len(noise.sigma)
    names = ("luma", "red-blue", "green-magenta") if colour else ("grey",)
    channels = dict(
        zip(("red", "green", "blue") if colour else names, range(3), strict=False)
    )
    if bands:
        names = ("every band",)
        channels = {f"band {i + 1}": i for i in (0, count // 2, count - 1)}
    spectra = dict(zip(names, noise.spectrum, strict=False))

    low, high = noise.extent
    if high / 2 - low / 2 <= 1e-9 * abs(high):  # One brightness is all that is known.
        low = noise.shot[:, 0].min() if noise.gain.any() else low
        high = max(2 * noise.shot[:, 1].max() - low, low + max(abs(low), 1))
    position = np.linspace(0, 1, 65)
    values = low * (1 - position) + high * position
    steps = len(noise.brightness)
    curve = np.interp(position * steps - 0.5, np.arange(steps), noise.brightness)
    levels = {}
    for name, index in channels.items():
        sigma, (zero, usual) = noise.sigma[index], noise.shot[index]
        variance = (values - zero).clip(0) / (usual - zero) if usual > zero else curve
        levels[name] = sigma / unit * np.sqrt(variance)
    power = "Power, over white noise's", "cycles a pixel", noise.frequencies, spectra
    deviation = "Standard deviation", "brightness", values / unit, levels
    mapped = [_map_panel(noise, unit)] if noise.map_grid.size else []
    return np.hstack([_panel(*power), _panel(*deviation), *mapped])
