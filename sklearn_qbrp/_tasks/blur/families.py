"""The blurs that can be found in a picture: softness, defocus and a straight shake."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from ..._arrays import Floats

LONGEST = 31  # pixels, of any of their kernels


class Blur(NamedTuple):
    """One of those. A Gaussian of size 0 is no blur."""

    family: Literal["gaussian", "disc", "line"]
    size: float  # the standard deviation, the radius or the length, in pixels
    angle: float = 0  # of a line, in radians from the rows, anticlockwise

    def __str__(self) -> str:
        if not self.size:
            return "no blur"
        if self.family == "line":
            degrees = round(np.degrees(self.angle)) % 180
            return f"a straight shake of {self.size:.1f} pixels, at {degrees} degrees"
        if self.family == "disc":
            return f"a defocus with a radius of {self.size:.1f} pixels"
        return f"a Gaussian softness with a width of {self.size:.2f} pixels"

    @property
    def width(self) -> float:
        """Its standard deviation, in the direction in which that is largest."""
        return self.size / {"gaussian": 1, "disc": 2, "line": 12**0.5}[self.family]

    def kernel(self) -> Floats:
        """Return it as a square of an odd side, which sums to 1."""
        if not self.size:
            return np.ones((1, 1))
        reach = {"gaussian": 3.5, "disc": 1, "line": 0.5}[self.family] * self.size
        reach = min(int(reach + 1), LONGEST // 2)
        y, x = np.ogrid[-reach : reach + 1, -reach : reach + 1]
        # A pixel that a shape covers in part gets that part of the light.
        if self.family == "line":
            cos, sin = np.cos(self.angle), np.sin(self.angle)
            along, across = np.abs(x * cos - y * sin), np.abs(x * sin + y * cos)
            light = (self.size / 2 + 0.5 - along).clip(0, 1) * (0.9 - across).clip(
                0, 0.8
            )
        elif self.family == "disc":
            light = (self.size + 0.5 - np.hypot(x, y)).clip(0, 1)
        else:
            light = np.exp(-(x * x + y * y) / (2 * self.size**2))
        return light / light.sum()

    def nearby(self, step: float) -> list[Blur]:
        """Return it, and those whose rim lies so many pixels off."""
        change = step * {"gaussian": 0.3, "disc": 0.5, "line": 1}[self.family]
        turn = 1.5 * step / self.size if self.family == "line" else 0
        return [
            self._replace(size=self.size + more * change, angle=self.angle + way * turn)
            for more in (0, -1, 1)
            for way in ((0, -1, 1) if turn else (0,))
        ]


NO_BLUR = Blur("gaussian", 0)


def all_blurs() -> list[Blur]:
    """Return a grid of them, so fine that any blur is like one of its points."""
    blurs = [NO_BLUR]
    blurs += [Blur("gaussian", size) for size in np.geomspace(0.5, 4, 16).tolist()]
    blurs += [Blur("disc", size) for size in np.geomspace(1.5, 10, 36).tolist()]
    for size in np.geomspace(3.5, 25, 18).tolist():
        angles = np.linspace(0, np.pi, 2 * round(0.5 * size + 3), endpoint=False)
        blurs += [Blur("line", size, angle) for angle in angles.tolist()]
    return blurs
