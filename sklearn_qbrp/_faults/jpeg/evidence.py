"""Finding a JPEG's grid, subsampling and tables from its decoded pixels.

On the true grid most terms are 0, and the others lie on a comb of equal steps.
"""

from __future__ import annotations

import io
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image, JpegImagePlugin

from ..._arrays import Array, Floats, Indices, Singles
from ..._constants import TUNED
from ..._data.mosaics import panes_of
from ..._noise.rings import SIDE
from .coding import DCT, TO_YCBCR, WHITE, Coding, Grid, Tables, to_terms

_TUNED = TUNED.jpeg
_MOST_WINDOWS = 192  # in the search for the grid
_MOST_TERM, _MOST_STEP = 1024, 255
_LEAST_VAGUE = 5  # A smaller step is too coarsely sampled to show a vague comb.
_SUBSAMPLINGS = ((1, 1), (2, 2), (1, 2), (2, 1), (1, 4), (4, 1))


def _cost(terms: Array) -> float:
    """Return about the information in some terms, beyond the rounding of pixels."""
    return float(np.log(np.maximum(np.abs(terms), 1)).sum(dtype=float))


def _find_corner(luma: Singles) -> tuple[int, int]:
    """Return the shift of the blocks at which their terms are sparsest."""
    side = 2 * SIDE - 1
    if min(luma.shape) < side:
        return 0, 0
    windows = sliding_window_view(luma, (side, side))[::SIDE, ::SIDE]
    rows, columns = np.nonzero(np.ptp(windows[..., ::2, ::2], axis=(2, 3)) > 2)
    some = slice(None, None, len(rows) // _MOST_WINDOWS + 1)
    windows = windows[rows[some], columns[some]]
    shifts = list(product(range(SIDE), repeat=2))
    costs = [
        _cost(windows[:, y : y + SIDE, x : x + SIDE].reshape(-1, SIDE**2) @ DCT[:, 1:])
        for y, x in shifts
    ]
    y, x = shifts[int(np.argmin(costs))]
    return y, x


@cache
def _log_odds() -> Singles:
    """Tabulate the evidence of a term's rounded size (rows) for each step (columns).

    There are two tables. The second is for a picture that reaches black or white, as
    text does. Its ringing was cut off there, which leaves its terms smaller and vague.
    """
    sizes, steps = np.arange(_MOST_TERM + 1)[:, None], np.arange(1, _MOST_STEP + 1)
    tables = np.zeros((2, len(sizes), len(steps)), np.float32)
    for step in steps[1:]:
        misses = np.minimum(np.arange(step), step - np.arange(step))
        exact = np.interp(misses, range(len(_TUNED.misses)), _TUNED.misses, right=0)
        turns = 2 * np.pi * (np.arange(step) / step + _TUNED.shrinking)
        vague = np.exp(_TUNED.concentration * np.cos(turns))
        ratios = np.array(_TUNED.mixtures) @ [
            exact / exact.mean(),
            vague / vague.mean(),
            np.ones(step),
        ]
        tables[..., step - 1] = np.log(ratios)[:, sizes[:, 0] % step]
    # Any picture has small terms. Exact ones can speak against a step, but not for it.
    np.minimum(tables[0], 0, out=tables[0], where=2 * sizes <= steps)
    tables[1, (sizes < (0.5 - _TUNED.shrinking) * steps) | (steps < _LEAST_VAGUE)] = 0
    return tables


@cache
def _usual_tables() -> Indices:
    """Return the tables (luma or chroma, quality, 64) that most programs use."""
    found = []
    for quality in range(1, 101):
        file = io.BytesIO()
        Image.new("RGB", (1, 1)).save(file, "JPEG", quality=quality)
        found.append(
            list(
                JpegImagePlugin.JpegImageFile(
                    io.BytesIO(file.getvalue())
                ).quantization.values()
            )
        )
    return np.array(found).swapaxes(0, 1)


def _find_steps(terms: Singles, usual: Indices) -> tuple[Floats, float]:
    """Return the steps (64,) of some blocks' terms, and the log odds of a JPEG.

    They are one of the ``usual`` tables (n, 64), unless others fit clearly better.
    """
    sizes = (
        np.rint(np.abs(terms.reshape(-1, SIDE**2))).clip(max=_MOST_TERM).astype(np.intp)
    )
    # Copies of one block, as in a flat area, are a single piece of evidence.
    _, first = np.unique(sizes @ np.arange(1, SIDE**2 + 1) ** 3, return_index=True)
    places = sizes[first] + np.arange(SIDE**2) * (_MOST_TERM + 1)
    tally = np.bincount(places.ravel(), minlength=SIDE**2 * (_MOST_TERM + 1))
    counts = tally.reshape(SIDE**2, -1).astype(np.float32)
    seen = counts.any(axis=0)
    odds = counts[:, seen] @ _log_odds()[:, seen]

    of_usual = odds[:, np.arange(SIDE**2), usual - 1].sum(axis=2).max(axis=0)
    # Vague terms can choose among a few tables, but are too weak to show each step.
    steps, of_each = odds[0].argmax(axis=1) + 1.0, odds[0].max(axis=1) - _TUNED.own_step
    # One comb may be the picture's own, such as that of a few flat colours.
    of_own = np.sort(of_each.clip(0))[:-1].sum()
    # Clipping moves a few combs a little, so most of them agreeing is enough.
    likeliest = usual[of_usual.argmax()]
    n_agreeing = np.count_nonzero((steps == likeliest)[of_each > 0])
    if of_usual.max() >= of_each.clip(0).sum() or 2 * n_agreeing > sum(of_each > 0):
        return likeliest.astype(float), float(max(of_usual.max(), of_own))
    # Without a comb, a step is too small to show, or so large that its terms are all 0.
    known = np.where(of_each > 0, steps, 1).reshape(SIDE, SIDE)
    below = np.maximum.accumulate(np.maximum.accumulate(known, 0), 1).ravel()
    is_empty = counts[:, 4:].sum(axis=1) < _TUNED.empty * len(first)
    guesses = np.where(is_empty, below, np.minimum(steps, below))
    return np.where(of_each > 0, steps, guesses), float(of_own)


def _whole_terms(plane: Singles, grid: Grid) -> Singles:
    """Return the terms of the blocks that a decoded plane holds whole."""
    return to_terms(grid.samples(plane, decoded=True))[grid.whole_blocks(plane.shape)]


def _find_chroma_grid(chromas: Singles, luma: Grid, tables: Tables | None) -> Grid:
    """Return the subsampling that describes the chromas (2, h, w) most briefly."""
    pane = max(
        panes_of(np.moveaxis(chromas, 0, 2)),
        key=lambda p: p[::4, ::4].var((0, 1)).sum(),
    )
    plane = np.ascontiguousarray(pane[..., pane[::4, ::4].var(axis=(0, 1)).argmax()])
    costs: dict[Grid, float] = {}
    for factors in [tables.factors] if tables else _SUBSAMPLINGS:
        for is_smoothed in (True, False) if 2 in factors else (False,):
            grid = Grid(luma.corner, factors, is_smoothed)
            decoded = grid.pixels(grid.samples(plane, True), plane.shape, True)
            unexplained = 2 * _cost(decoded - plane)
            if unexplained > min(costs.values(), default=np.inf):
                continue
            for down, across in product(*map(range, factors)):
                shifted = grid.moved((-SIDE * down, -SIDE * across))
                terms = to_terms(shifted.samples(plane, decoded=True))
                costs[shifted] = unexplained + _cost(terms[..., 1:])
    return min(costs, key=costs.__getitem__)


def _grids(planes: Singles, luma: Grid, tables: Tables | None) -> tuple[Grid, ...]:
    """Return the grid of each plane."""
    if len(planes) == 1:
        return (luma,)
    chroma = _find_chroma_grid(planes[1:], luma, tables)
    return luma, chroma, chroma


def _unit_of(image: Array) -> float:
    """Return the value of one step of 8 bits, in pixels that were converted."""
    if image.dtype == np.uint8 or 1.5 < image.max() <= WHITE + 0.5:
        return 1
    return 1 / WHITE if image.max() <= 1.5 else 257


def find_coding(image: Array, tables: Tables | None = None) -> Coding | None:
    """Find how a picture (h, w, 1 or 3) was stored, or None if it shows no JPEG."""
    coding = Coding(_unit_of(image), TO_YCBCR if image.shape[2] == 3 else np.eye(1))
    planes = coding.planes(image)
    grid = Grid(_find_corner(planes[0]))
    if tables:
        return replace(coding, grids=_grids(planes, grid, tables), steps=tables.steps)
    of_luma, of_chroma = _usual_tables()
    steps, odds = _find_steps(_whole_terms(planes[0], grid), of_luma)
    if len(planes) == 3:  # OpenCV gives blue first.
        turned = replace(coding, matrix=TO_YCBCR[:, ::-1])
        others = turned.planes(image)
        other_steps, other_odds = _find_steps(_whole_terms(others[0], grid), of_luma)
        if other_odds > odds:
            coding, planes, steps, odds = turned, others, other_steps, other_odds
    # A scene's own terms may suit some table too, but then they do on any grid.
    astray = _whole_terms(planes[0], grid.moved((SIDE // 2 - 1, SIDE // 2)))
    if odds < _TUNED.sure + _TUNED.astray * max(_find_steps(astray, of_luma)[1], 0):
        return None
    grids, all_steps = _grids(planes, grid, None), [steps]
    if len(planes) == 3:
        terms = np.stack([_whole_terms(plane, grids[1]) for plane in planes[1:]])
        # A usual table of the luma says which one the chromas have.
        alike = (of_luma == steps).all(axis=1)
        candidates = of_chroma[alike] if alike.any() else of_chroma
        all_steps += [_find_steps(terms, candidates)[0]] * 2
    return replace(coding, grids=grids, steps=tuple(all_steps))
