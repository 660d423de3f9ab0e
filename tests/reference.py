"""Slow, obvious NumPy versions of the kernels. Groups are (channels, n, pixels)."""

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


def neighbors(guide, y, x, shape, search):
    """Return the places of a group: the reference, then the rest in reading order."""
    windows = sliding_window_view(guide, shape, axis=(1, 2))
    firsts, sizes = [], []
    for start, count in zip((y, x), windows.shape[1:3], strict=True):
        sizes.append(min(2 * search.radius + 1, count))
        firsts.append(np.clip(start - sizes[-1] // 2, 0, count - sizes[-1]))
    ys, xs = np.indices(sizes).reshape(2, -1) + np.array(firsts)[:, None]
    distance = 0
    for channel, plane in enumerate(windows):
        step = search.chroma_step if channel else search.luma_step
        step = step if min(shape) >= 4 else 1
        h, w = shape[0] // step, shape[1] // step
        difference = (plane[ys, xs] - plane[y, x])[:, : h * step, : w * step]
        sums = difference.reshape(-1, h, step, w, step).sum(axis=(2, 4)) / step
        distance += (search.chroma_weight if channel else 1) ** 2 * (sums**2).sum(
            (1, 2)
        )
    order = np.argsort(distance)[: search.n_neighbors]
    order[1:].sort()
    return ys[order], xs[order]


def group_variance(cells, ys, xs, shape):
    """Average the variance of 4 x 4 cells at the centres of up to eight patches."""
    count = min(len(ys), 8)
    chosen = np.arange(count) * len(ys) // count
    rows, columns = (ys[chosen] + shape[0] // 2) // 4, (xs[chosen] + shape[1] // 2) // 4
    return cells[:, rows, columns].mean(axis=1, dtype=float)


def run_pass(rule, noisy, pilot, guide, cells, search, beta):
    """Search, shrink and aggregate on planes (C, H, W)."""
    h, w = shape = tuple(min(search.patch_size, side) for side in noisy.shape[1:])
    window = np.outer(np.kaiser(h, beta), np.kaiser(w, beta))
    sums, totals = np.zeros((2, *noisy.shape))
    starts = [
        sorted({*range(0, side - size, min(search.stride, size)), side - size})
        for side, size in zip(noisy.shape[1:], shape, strict=True)
    ]
    for y in starts[0]:
        for x in starts[1]:
            ys, xs = neighbors(guide, y, x, shape, search)
            groups = [
                sliding_window_view(planes, shape, axis=(1, 2))[:, ys, xs]
                for planes in (noisy, pilot)
            ]
            groups = [g.reshape(len(g), len(ys), -1).astype(float) for g in groups]
            variance = group_variance(cells, ys, xs, shape)
            estimate, weight = rule(*groups, variance, shape, (y, x))
            weight = (
                np.broadcast_to(weight, estimate.shape[:2])[..., None, None] * window
            )
            for i, (top, left) in enumerate(zip(ys, xs, strict=True)):
                place = np.s_[:, top : top + h, left : left + w]
                sums[place] += weight[:, i] * estimate[:, i].reshape(-1, h, w)
                totals[place] += weight[:, i]
    return sums / totals


def centre(group):
    mean = group.mean(axis=1, keepdims=True)
    return group - mean, mean


def dct(rows, shape, transform=dctn):
    patches = rows.reshape(*rows.shape[:-1], *shape)
    return transform(patches, axes=(-2, -1), norm="ortho").reshape(rows.shape)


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
