"""The curve between light, which a blur mixes, and tones, in which noise is even."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ..._constants import TUNED
from ..._noise.table import NoiseTable
from ..._quality import usual_range
from ..._typing import Gamma
from ..._warnings import warn

_TUNED = TUNED.deblurring
# The power of sRGB, and its offset and its toe as shares of white.
_SRGB_POWER, _SRGB_OFFSET, _SRGB_TOE = 2.4, 0.055, 0.04045


class Curve(NamedTuple):
    """A power law, which goes on as a straight line under its toe.

    Tones and light are both measured from black. A photograph's pixels are tones, with
    its gamma for the power. Counted photons are light, and their tones are their square
    roots. The default is no curve at all.
    """

    power: float = 1.0
    pivot: Any = 1.0  # the tone at which the slope is 1, for each channel
    toe: Any = 0.0  # as a share of the pivot

    def light(self, tones: Array) -> Array:
        """Return the light of some tones."""
        if self.power == 1:
            return tones
        bent = np.maximum(tones, self.toe * self.pivot)
        return self.slope(bent) * (tones - bent * (1 - 1 / self.power))

    def tones(self, light: Array) -> Array:
        """Return the tones of some light."""
        if self.power == 1:
            return light
        at_pivot = self.pivot / self.power
        bent = np.maximum(light, at_pivot * self.toe**self.power)
        tones = self.pivot * (bent / at_pivot) ** (1 / self.power)
        return tones + (light - bent) / self.toe ** (self.power - 1)

    def slope(self, tones: Array) -> Any:
        """Return how much light one step of tone makes."""
        if self.power == 1:
            return 1
        return np.maximum(tones / self.pivot, self.toe) ** (self.power - 1)


def choose_curve(noise: NoiseTable, gamma: Gamma, dtype: Any) -> tuple[Curve, Any]:
    """Return the curve in the units of the pixels, and the value that is its black."""
    brightest = float(noise.scene[0, 1])
    if gamma == "srgb":
        white, top = usual_range(dtype, brightest), 1 + _SRGB_OFFSET
        if dtype == np.uint16 and brightest < white / 4:
            warn(
                'gamma="srgb" takes 65535 for white, but this picture is far darker. '
                "If it has fewer than 16 bits, pass gamma=2.2, which needs no white."
            )
        toe = (_SRGB_TOE + _SRGB_OFFSET) / top
        return Curve(_SRGB_POWER, top * white, toe), -_SRGB_OFFSET * white
    if gamma and brightest > 0:
        return Curve(float(gamma), brightest, _TUNED.gamma_toe), 0.0
    if noise.gain.all():
        black, usual = noise.shot[0].T
        toe = np.sqrt(_TUNED.toe_photons * noise.gain[0] / (usual - black))
        return Curve(2, 2 * (usual - black), toe), black
    return Curve(), None
