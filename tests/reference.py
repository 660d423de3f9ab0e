"""Slow, obvious NumPy versions of the kernels. Groups are (channels, n, pixels)."""

from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn


def to_complex(q):
    """Return the complex adjoint of a quaternion matrix (m, n, 3 or 4)."""
    q = np.pad(np.asarray(q, float), [(0, 0), (0, 0), (4 - q.shape[2], 0)])
    a, b = q[..., 0] + 1j * q[..., 1], q[..., 2] + 1j * q[..., 3]
    return np.block([[a, b], [-b.conj(), a.conj()]])


def from_complex(c):
    a, b = np.hsplit(c[: len(c) // 2], 2)
    return np.stack([a.real, a.imag, b.real, b.imag], axis=-1)


def qmatmul(a, b):
    return from_complex(to_complex(a) @ to_complex(b))


def table_one(y, a1, n_iter=1):
    """The paper's Table I, letter for letter, on complex or real matrices."""
    for _ in range(n_iter):
        a2 = p1 = y @ a1
        p2 = y.conj().T @ p1
        p1 = y @ p2
        x = p1 @ np.linalg.inv(a2.conj().T @ p1) @ p2.conj().T
        a1 = p2
    return x


def around(centre, radius, span):
    """Return the part of a range around a place; at an end it slides inwards."""
    size = min(2 * radius + 1, len(span))
    first = np.clip(centre - size // 2, span[0], span[-1] + 1 - size)
    return range(first, first + size)


def distances(patches, places, reference, search):
    """Compare the patches (C, z, y, x, d, h, w) at places (n, 3) with one of them."""
    total = 0
    for channel, volume in enumerate(patches):
        step = search.chroma_step if channel else search.luma_step
        step = max(min(step, min(volume.shape[-2:]) // 2), 1)
        h, w = volume.shape[-2] // step, volume.shape[-1] // step
        difference = (volume[*places.T] - volume[reference])[
            ..., : h * step, : w * step
        ]
        sums = difference.reshape(len(places), -1, h, step, w, step).sum(axis=(3, 5))
        weight = search.chroma_weight if channel else 1
        total += ((weight * sums / step) ** 2).sum(axis=(1, 2, 3))
    return total


def neighbors(guide, reference, shape, search):
    """Return a group's places: the reference, then the rest as they were searched."""
    patches = sliding_window_view(guide, shape, axis=(1, 2, 3))
    radii = (search.depth.radius, search.radius, search.radius)
    planes, *window = map(around, reference, radii, map(range, patches.shape[1:4]))
    places = [np.array([*product(reference[:1], *window)])]
    for way, stop in ((1, planes.stop), (-1, planes.start - 1)):
        best = reference
        for z in range(reference[0] + way, stop, way):
            followed = map(around, best[1:], [search.depth.follow_radius] * 2, window)
            places.append(np.array([*product([z], *followed)]))
            best = places[-1][
                distances(patches, places[-1], reference, search).argmin()
            ]
    places = np.vstack(places)
    order = np.argsort(distances(patches, places, reference, search))
    order = order[: search.n_neighbors]
    order[1:].sort()
    return places[order]


def group_variance(cells, places, shape):
    """Average the variance of 4 x 4 cells at the centres of up to eight patches."""
    count = min(len(places), 8)
    centres = places[np.arange(count) * len(places) // count] + np.array(shape) // 2
    return cells[:, *(centres // (1, 4, 4)).T].mean(axis=1, dtype=float)


def has_detail(pilot, cells, start, shape, search, is_extra):
    """Judge a patch in its first plane; on the grid, with a margin."""
    least, margin = (search.extra_detail, 0) if is_extra else (search.least_detail, 3)
    box = []
    for axis in (1, 2):
        size, place = shape[axis], start[axis]
        window = around(place, search.radius, range(pilot.shape[axis + 1] - size + 1))
        box.append(
            slice(
                max(place - margin, window[0]), min(place + margin, window[-1]) + size
            )
        )
    noise = cells[:, start[0], *(np.add(start, np.array(shape) // 2)[1:] // 4)]
    return any(pilot[:, start[0], *box].var(axis=(1, 2)) >= least * noise)


def run_pass(rule, noisy, pilot, guide, cells, search, beta, wanted):
    """Search, shrink and aggregate on volumes (C, planes, H, W)."""
    axes = list(zip((search.depth, search, search), noisy.shape[1:], strict=True))
    shape = tuple(min(along.patch_size, side) for along, side in axes)
    window = np.einsum("z,y,x->zyx", *(np.kaiser(size, beta) for size in shape))
    sums, totals = np.zeros((2, *noisy.shape))
    grids, starts = [], []
    for (along, side), size in zip(axes, shape, strict=True):
        stride, last = min(along.stride, size), side - size
        extras = range(stride // 2, last, stride) if along is search else []
        grids.append({*range(0, last, stride), last})
        starts.append(sorted(grids[-1].union(extras if search.extra_detail else [])))
    for start in product(*starts):
        if (
            wanted is not None
            and not wanted[*map(slice, start, np.add(start, shape))].any()
        ):
            continue
        is_extra = any(at not in grid for at, grid in zip(start, grids, strict=True))
        if not has_detail(pilot, cells, start, shape, search, is_extra):
            continue
        places = neighbors(guide, start, shape, search)
        groups = [
            sliding_window_view(volume, shape, axis=(1, 2, 3))[:, *places.T]
            for volume in (noisy, pilot)
        ]
        groups = [g.reshape(len(g), len(places), -1).astype(float) for g in groups]
        variance = group_variance(cells, places, shape)
        estimate, weight = rule(*groups, variance, shape, start[1:])
        weight = np.broadcast_to(weight, estimate.shape[:2])[..., None, None, None]
        thinning = np.where(range(len(noisy)), search.chroma_thinning, 1)[:, None]
        weight = (
            weight * (np.arange(len(places)) % thinning == 0)[..., None, None, None]
        )
        for i, place in enumerate(places):
            box = np.s_[:, *map(slice, place, place + shape)]
            sums[box] += weight[:, i] * window * estimate[:, i].reshape(-1, *shape)
            totals[box] += weight[:, i] * window
    unreached = pilot if wanted is None else noisy
    return np.divide(sums, totals, out=unreached.astype(float), where=totals > 0)


def centre(group):
    mean = group.mean(axis=1, keepdims=True)
    return group - mean, mean


def dct(rows, shape, transform=dctn):
    patches = rows.reshape(*rows.shape[:-1], *shape)
    return transform(patches, axes=(-3, -2, -1), norm="ortho").reshape(rows.shape)


def mixing_brp(sketch, n_iter, edge, thresholds):
    def rule(noisy, _, variance, shape, __):
        group, mean = centre(noisy)
        n, m = group.shape[1:]
        excess = (group**2).sum(axis=(1, 2)) / (m * (n - 1) * variance)
        weights = np.minimum((excess - 1.1) / max(excess[0] - 1, 0.25), 1)
        weights[weights < 0.1], weights[0] = 0, 1
        gram = np.einsum("c,cim,cjm->ij", weights, group, group)
        powers = weights * variance
        noise = (powers**2).sum() / powers.sum()
        m_effective = m * powers.sum() / noise

        basis = sketch.T.astype(float)
        for _ in range(n_iter):
            basis = np.linalg.qr(gram @ basis)[0]
        values, rotation = np.linalg.eigh(basis.T @ gram @ basis)
        basis, e = basis @ rotation, values / (edge * noise)
        gain = np.sqrt(np.abs((e - m_effective - n) ** 2 - 4 * m_effective * n)) / e
        gain[e <= (np.sqrt(m_effective) + np.sqrt(n)) ** 2] = 0

        factors, mean = dct(basis.T @ group, shape), dct(mean, shape)
        limits = np.array(thresholds)[[0, 1, 1][: len(group)], None, None]
        sigma = np.sqrt(variance)[:, None, None]
        gains = (np.abs(factors) > limits * sigma) * gain[:, None]
        kept = np.abs(mean) > thresholds[2] * sigma / np.sqrt(n)
        kept[..., 0] = True
        estimate = dct(basis @ (factors * gains) + mean * kept, shape, idctn)
        count = (gains**2).sum(axis=(1, 2))[:, None] + kept.sum(axis=2)
        return estimate, 1 / (count * variance[:, None])

    return rule


def ridge(ridges, mean_ridge):
    def rule(noisy, pilot, variance, shape, _):
        (group, mean), (pilot, pilot_mean) = centre(noisy), centre(pilot)
        n, m = group.shape[1:]
        gram = pilot @ pilot.swapaxes(1, 2)
        shared = variance[:, None, None].copy()
        if len(gram) > 1:
            gram[1:], shared[1:] = gram[1:].mean(axis=0), shared[1:].mean()
        penalty = m * shared * np.array(ridges)[[0, 1, 1][: len(gram)], None, None]
        theta = np.linalg.solve(gram + penalty * np.eye(n), gram)
        power = dct(pilot_mean, shape) ** 2
        wiener = power / (power + mean_ridge * variance[:, None, None] / n)
        wiener[..., 0] = 1
        estimate = theta @ group + dct(dct(mean, shape) * wiener, shape, idctn)
        return estimate, 1 / ((theta**2).sum(axis=2) + (wiener**2).mean(axis=2) / n)

    return rule


def on_papers_matrix(approximate):
    """Make a rule from a function of Y, pixels by patches, as its complex adjoint."""

    def rule(noisy, _, variance, __, place):
        group, mean = centre(noisy)
        if len(group) == 1:
            return approximate(group[0].T, variance.sum(), place).T + mean, 1.0
        return from_complex(approximate(to_complex(group.T), variance.sum(), place)).T[
            1:
        ] + mean, 1.0

    return rule


def quaternion_brp(pool, n_iter):
    def approximate(y, _, place):
        real = not np.iscomplexobj(y)
        n = y.shape[1] if real else y.shape[1] // 2
        key = (place[0] * 0x2545F491 + place[1] * 0x61C88647) % 2**32 >> 12
        start = key % (pool.shape[2] - n + 1)
        rows = np.moveaxis(pool[:, :, start : start + n], 0, -1).astype(float)
        return table_one(
            y, rows[..., 0].T if real else to_complex(rows).conj().T, n_iter
        )

    return on_papers_matrix(approximate)


def spectral(shrink):
    def approximate(y, variance, _):
        u, s, vh = np.linalg.svd(y, full_matrices=False)
        n = y.shape[1] // 2 if np.iscomplexobj(y) else y.shape[1]
        return u * shrink(s, n, variance) @ vh

    return on_papers_matrix(approximate)


def soft_threshold(constant):
    return spectral(lambda s, n, var: np.maximum(s - constant * np.sqrt(n * var), 0))


def weighted_threshold(constant):
    def shrink(s, n, variance):
        excess = s**2 - 4 * constant * np.sqrt(n) * variance
        return np.where(excess > 0, (s + np.sqrt(np.abs(excess))) / 2, 0)

    return spectral(shrink)


def schatten_threshold(constant, power):
    def shrink(s, n, variance):
        x = s = s / np.sqrt(variance)
        weight = constant * np.sqrt(n / np.maximum(s**2 - n, 1e-30))
        for _ in range(4):
            x = np.maximum(s - weight * power * x ** (power - 1), 1e-30)
        return x * np.sqrt(variance)

    return spectral(shrink)
