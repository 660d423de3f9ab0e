"""Finding a picture's blur, and judging one that is given.

The spectrum says which blur fits best, but cannot tell a blur from a smooth scene, or
from a soft background. The sharpest edges can, so a regression weighs both.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._arrays import Floats, Images, Planes, Singles
from ..._constants import TUNED
from ..._data.covering import cover
from ..._data.mosaics import panes_of
from ..._data.pixels import constant_channels, split_alpha
from ..._noise.cells import blur as smoothed
from ..._warnings import warn
from .families import NO_BLUR, Blur
from .spectrum import WINDOW, Spectrum, noise_floors
from .unseen import find_dead_lines
from .welch import measure_power

_TUNED = TUNED.unknown_blur
N_PANES = 8  # down and across, so that a small sharp subject is seen
LEAST_SIDE = WINDOW[2]
_SCALES = (0.6, 1.5)  # the widths by which a picture is smoothed to measure its edges
_CELL = 8  # pixels a side, of which the steepest counts


def _steepest(luma: Planes, scale: float, blur: Blur) -> Singles:
    """Return the steepest slope in each cell; for a shake, that along its path."""
    values = smoothed(luma, scale)[0, 0]
    down, across = (
        values[2:, 1:-1] - values[:-2, 1:-1],
        values[1:-1, 2:] - values[1:-1, :-2],
    )
    if blur.family == "line":
        cos, sin = np.float32(np.cos(blur.angle)), np.float32(np.sin(blur.angle))
        squares = np.square(cos * across - sin * down)
    else:
        squares = down * down + across * across
    rows, columns = (side // _CELL for side in squares.shape)
    by_row = (
        squares[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, -1).max(axis=1)
    )
    return np.sqrt(by_row.reshape(-1, _CELL).max(axis=1))


class Evidence:
    """What a mosaic of panes (bands, h, w, C) says of its blur."""

    def __init__(self, images: Images) -> None:
        colours = split_alpha(images)[0]
        # A dead line has a spectrum like that of a shake along it.
        colours = np.ma.MaskedArray(colours, find_dead_lines(np.ma.getdata(colours)))
        luma = cover(colours).mean(axis=(0, 3), dtype=float)
        luma = (luma - luma.mean()) / (np.ptp(luma) or 1)
        self._panes = [pane[None, None].astype(np.float32) for pane in panes_of(luma)]
        powers = [pane.size * measure_power(pane, WINDOW) for pane in self._panes]
        power = sum(powers) / luma.size
        spectra = [Spectrum(power, noise) for noise in noise_floors(power)]
        fits = [spectrum.best_of_each_family() for spectrum in spectra]
        costs = np.array([[cost for _, cost in fit] for fit in fits])
        best, family = np.unravel_index(costs[:, 1:].argmin(), costs[:, 1:].shape)
        self.spectrum, self._quietest = spectra[best], spectra[0]
        self._of_quietest = costs[0].min()
        self._of_none, self._of_gaussian = costs[:, :2].min(axis=0)
        self.likeliest, self.cost = self.spectrum.refined(fits[best][1 + family][0])

    def excess(self, kernel: Floats) -> tuple[float, float]:
        """Return how much worse a 2-D kernel fits than the best blur does.

        The first is under the likeliest noise, and the second under the least.
        """
        likeliest, least = (
            s.costs([kernel])[0] for s in (self.spectrum, self._quietest)
        )
        return likeliest - self.cost, least - self._of_quietest

    def signs(self) -> Floats:
        """Measure the signs that the likeliest blur is there, multiplied in pairs."""
        blur = self.likeliest
        fine, coarse = (
            np.hstack([_steepest(pane, scale, blur) for pane in self._panes]) + 1e-9
            for scale in _SCALES
        )
        count = max(len(fine) // 200, 4)
        top_fine, top_coarse = (
            np.sort(slopes)[-count:].mean() for slopes in (fine, coarse)
        )
        # A sharp subject may have less contrast than its background.
        noise = np.sqrt(self.spectrum.noise)
        local = np.sort(fine / (coarse + 0.1 * top_coarse + noise))[-count:].mean()
        # The ratio that a step would have under the blur.
        allowed = np.hypot(blur.width, _SCALES[1]) / np.hypot(blur.width, _SCALES[0])
        signs = np.array(
            [
                1,
                np.log1p(max(self._of_none - self.cost, 0)),
                np.log1p(max(self._of_gaussian - self.cost, 0)),
                np.log1p(self.cost),
                np.log(top_fine / top_coarse),
                np.log(local),
                np.log(allowed),
                np.log(blur.width),
                min(noise / top_coarse, 1),
                blur.family == "line",
                np.log(self.spectrum.noise / self._quietest.noise),
            ]
        )
        return np.outer(signs, signs)[np.triu_indices(len(signs))]

    @cached_property
    def odds(self) -> float:
        """The log odds that undoing the likeliest blur is worth the risk."""
        return float(self.signs() @ _TUNED.weights)

    @property
    def blur(self) -> Blur:
        """The likeliest blur, or none if undoing it would more likely do harm."""
        return self.likeliest if self.odds > 0 else NO_BLUR


def find_blur(images: Images) -> Blur:
    """Return the blur of a mosaic. One that is too small or blank shows none."""
    if min(images.shape[1:3]) < LEAST_SIDE or constant_channels(images).all():
        return NO_BLUR
    return Evidence(images).blur


def instead_of(kernel: Floats, images: Images) -> Blur | None:
    """Return a blur that a mosaic clearly has in place of a kernel's, and say so."""
    is_small = min(images.shape[1:3]) < _TUNED.least_checked
    if is_small or max(kernel.shape) > LEAST_SIDE or constant_channels(images).all():
        return None
    evidence = Evidence(images)
    likeliest, (excess, if_quiet) = evidence.likeliest, evidence.excess(kernel)
    if if_quiet > _TUNED.far_off and evidence.odds < -_TUNED.sure:
        warn(
            "The picture is much sharper than this psf would have left it, so it was "
            "only denoised. Give a narrower psf."
        )
        return NO_BLUR
    # Only the zeros of a defocus or a shake are such proof that they overrule a kernel.
    if (
        excess > _TUNED.off
        and likeliest.family != "gaussian"
        and evidence.odds > _TUNED.sure
    ):
        warn(
            f"The picture shows {likeliest}, which fits far better than this psf, so "
            'that was undone. Pass psf="auto" to silence this.'
        )
        return likeliest
    return None
