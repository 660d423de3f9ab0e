"""Which encoded bands belong together, and which mixtures hold their signal."""

from __future__ import annotations

import numpy as np
import scipy

from .._arrays import Floats, Indices, Planes
from .._constants import NORMAL_MEDIAN, TUNED
from .._kernels import simd
from .._noise.between_bands import fit_noise, is_shared, scatter_of
from .._noise.cells import smooth
from .._noise.derived import Derivation, find_derived
from .._workers import by_parts, side_by_side
from .passes import mix

_LEAST_SAMPLES, _MOST_SAMPLES = 32, 1 << 15  # of each band's detail


def _columns(planes: Planes) -> Planes:
    """Return a row for each band, with a column for each pixel."""
    return planes.swapaxes(0, 1).reshape(planes.shape[1], -1)


def find_families(planes: Planes, variance: Planes, live: Indices) -> list[Indices]:
    """Group the ``live`` bands, so that a chain of related ones joins any two.

    Two bands are compared where neither is NaN.
    """

    def coarsened(bands: slice) -> Planes:
        coarse = planes[:, bands]
        for _ in range(2):
            coarse = simd.halve(coarse) if min(coarse.shape[2:]) >= 16 else coarse
        return coarse

    coarse = np.hstack(by_parts(coarsened, planes.shape[1], planes[:, 0].size // 4))
    steps = np.hstack([_columns(np.diff(coarse, axis=axis)) for axis in (2, 3)])[live]
    steps = steps[:, :: steps.shape[1] // _MOST_SAMPLES + 1]
    noise = variance.mean(axis=(0, 2, 3))[live]
    steps /= np.sqrt(2 * noise[:, None] + (steps / TUNED.components.strong_edge) ** 2)
    seen = ~np.isnan(steps)
    count = max(steps.shape[1], 1)
    scatter = scatter_of(np.nan_to_num(steps, copy=False))
    # The power of each row's band, and of its noise, where each column's is seen too.
    total = np.diag(scatter)[:, None]
    of_noise = np.ones(1)
    if not seen.all():
        shares = seen.T / np.float32(count)
        total = steps**2 @ shares
        of_noise = seen @ shares
    signal = np.maximum(total - of_noise, 0)
    least = np.maximum(
        TUNED.components.related * np.sqrt(signal * signal.T),
        TUNED.components.sure * np.sqrt(total * total.T / count),
    )
    _, labels = scipy.sparse.csgraph.connected_components(
        np.abs(scatter) > least, directed=False
    )
    # A band whose detail is drowned cannot show its ties. It goes with the majority.
    sizes = np.bincount(labels)
    if 2 * sizes.max(initial=0) > len(live):
        drowned = signal.max(axis=1) < TUNED.components.drowned
        labels[drowned & (sizes[labels] == 1)] = sizes.argmax()
    return [live[labels == label] for label in np.unique(labels)]


def _split(
    scatter: Floats, count: float, rest: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Split orthonormal rows ``rest`` into directions above the noise, and the others.

    In ``count`` samples, noise alone has eigenvalues up to Marchenko and Pastur's edge.
    """
    values, vectors = np.linalg.eigh(rest @ scatter @ rest.T)
    directions = vectors.T @ rest
    edge = (1 + np.sqrt(len(rest) / count)) ** 2
    above = values > edge * (directions**2 @ noise)
    return directions[above], directions[~above]


def _scatters(planes: Planes, n_scales: int) -> list[tuple[Floats, int]]:
    """Return the bands' scatter and its number of samples, at halving sizes."""
    own, coarser = side_by_side(
        lambda: scatter_of(_columns(planes)),
        lambda: _scatters(simd.halve(planes), n_scales - 1) if n_scales > 1 else [],
    )
    return [(own, planes[:, 0].size), *coarser]


def find_basis(planes: Planes, noise: Floats) -> tuple[Floats, Floats]:
    """Return orthonormal mixtures of centred bands that hold their signal.

    They come strongest first. All the bands' eigenvalues are returned as well.
    """
    basis = rest = np.eye(len(noise))
    are_many = len(noise) > TUNED.components.few
    # Averaging pixels brings faint, smooth components out of the noise.
    scales = _scatters(planes, TUNED.components.n_scales if are_many else 1)
    scatter, _ = scales[0]
    if are_many:
        found = []
        for scale in scales:
            new, rest = _split(*scale, rest, noise)
            found.append(new)
        basis = np.vstack(found) if len(rest) < len(noise) else rest[-1:]
    vectors = np.linalg.eigh(basis @ scatter @ basis.T)[1]
    return vectors.T[::-1] @ basis, np.linalg.eigvalsh(scatter).astype(float)


def leading_components(planes: Planes, sigma: float) -> tuple[Floats, Planes]:
    """Return the strongest mixtures of some bands, and all the others, denoised.

    The first come in threes, unless there are fewer bands. The others are too faint to
    be worth a search, and their whole and their detail are shrunk by Wiener's rule.
    """
    columns = _columns(planes)
    columns = columns[:, :: columns.shape[1] // _MOST_SAMPLES + 1]
    mean = columns.mean(axis=1, keepdims=True)
    vectors = np.linalg.eigh(scatter_of(columns - mean))[1].T[::-1]
    count = min(len(vectors) // 3 * 3, TUNED.components.in_a_loop) or len(vectors)
    leading, rest = np.split(vectors, [count])
    if not len(rest):
        return leading, np.zeros_like(planes)

    def shrunk(values: Planes) -> Planes:
        power = np.square(values).mean(axis=(0, 2, 3), keepdims=True)
        return values * (power / (power + np.float32(sigma**2)))

    centre = mix(rest, mean[None, :, :, None])
    others = shrunk(mix(rest, planes) - centre)
    coarse = smooth(others, [1, 2, 1])
    return leading, mix(rest.T, centre + coarse + shrunk(others - coarse))


def _some_rows(planes: Planes, most: int) -> Planes:
    """Return strips of four rows, which hold about so many pixels of each band."""
    if (step := planes[:, 0].size // most + 1) == 1:
        return planes
    return planes.compress(np.arange(planes.shape[2]) // 4 % step == 0, axis=2)


def _finest(planes: Planes) -> Planes:
    """Return each band's diagonal Haar terms, with 4 times its noise's variance."""
    down = planes[:, :, :-1:2] - planes[:, :, 1::2]
    return _columns(down[..., :-1:2] - down[..., 1::2])


def derived_layers(planes: Planes, variance: float) -> Derivation | None:
    """Find the layers on the second axis that were made from their neighbours."""
    finest = _finest(_some_rows(planes, _MOST_SAMPLES))
    if finest.shape[1] < _LEAST_SAMPLES:
        return None
    return find_derived(scatter_of(finest), 4 * variance)


def neighbour_whitening(planes: Planes) -> Floats | None:
    """Return the mixing that makes the noise independent, if neighbours share it."""
    some = _some_rows(planes, 4 * _MOST_SAMPLES)
    finest = _finest(some)
    scatter = scatter_of(finest)
    if finest.shape[1] < 3 * len(finest) or not is_shared(scatter):
        return None
    coarse = scatter_of(_columns(np.diff(simd.halve(np.ascontiguousarray(some)))))
    noise = fit_noise(scatter, coarse, finest.shape[1])
    sigma = np.sqrt(np.diag(noise))
    # A band may be a copy of another.
    correlation = noise / np.outer(sigma, sigma) + 1e-6 * np.eye(len(sigma))
    return np.linalg.inv(np.linalg.cholesky(correlation))


def shared_noise(
    components: Planes, values: Floats, noise: Floats, n_pixels: int
) -> Planes:
    """Return what to multiply the components' variance by, as (K, 1, 1).

    Noise that bands have in common is missing from their smallest eigenvalues, and
    gathers in the strongest components, whose finest detail then shows it.
    """
    least = noise.min() * max(1 - np.sqrt(len(noise) / n_pixels), 0) ** 2
    too_small = values < TUNED.components.too_small * least
    missing = np.sum(noise.mean() - values, where=too_small)
    if not missing or min(components.shape[2:]) < 2:
        return np.ones((components.shape[1], 1, 1), np.float32)
    finest = np.abs(_columns(np.diff(np.diff(components, axis=2), axis=3)))
    measured = (np.median(finest, axis=1) / (2 * NORMAL_MEDIAN)) ** 2
    factor = np.clip(measured / noise.mean(), 1, 1 + missing / noise.mean())
    return factor.astype(np.float32)[:, None, None]
