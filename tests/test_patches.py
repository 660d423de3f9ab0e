"""The public search, gathering and aggregation, against plain NumPy."""

import threading
from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from reference import around

from sklearn_qbrp import _kernels, _workers
from sklearn_qbrp._patches import groups as grouping
from sklearn_qbrp._patches import search
from sklearn_qbrp.patches import aggregate, find_neighbors, gather, map_groups

# A shape, a type, and the patch, radius and stride: through planes, down and across.
CASES = {
    "grey": ((31, 45), "d", (1, 5, 5), (0, 4, 4), (1, 3, 3)),
    "colour": ((26, 70, 3), "f", (1, 8, 8), (0, 9, 9), (1, 5, 5)),
    "bands": ((20, 21, 7), "B", (1, 3, 6), (0, 2, 20), (1, 7, 2)),
    "pixels": ((1, 60, 2), "d", (1, 1, 1), (0, 0, 25), (1, 1, 1)),
    "volume": ((7, 12, 14), "d", (3, 4, 4), (2, 3, 3), (2, 3, 3)),
    "video": ((11, 10, 13, 3), "f", (1, 4, 4), (9, 2, 3), (1, 4, 4)),
}


class Case:
    def __init__(self, name, rng):
        shape, dtype, self.patch, self.radius, self.stride = CASES[name]
        self.image = rng.uniform(0, 255, shape).astype(dtype)
        self.depth_axis = 0 if name in ("volume", "video") else None
        self.own = slice(None) if self.depth_axis == 0 else slice(1, None)
        volume = self.image if self.depth_axis == 0 else self.image[None]
        self.volume = volume.reshape(*volume.shape[:3], -1).astype(float)
        # (planes, rows, columns, channels, *patch)
        self.patches = sliding_window_view(self.volume, self.patch, (0, 1, 2))
        self.keywords = {
            "patch_size": self.patch[self.own],
            "search_radius": self.radius[self.own],
            "stride": self.stride[self.own],
            "depth_axis": self.depth_axis,
        }

    def find(self, n_neighbors=9):
        return find_neighbors(self.image, n_neighbors=n_neighbors, **self.keywords)

    def with_planes(self, positions):
        return np.pad(positions, [(0, 0), (0, 0), (3 - positions.shape[2], 0)])


@pytest.fixture(params=CASES)
def case(request, rng):
    return Case(request.param, rng)


@pytest.fixture(params=_kernels.instruction_sets())
def each_instruction_set(request, monkeypatch):
    monkeypatch.setattr(search, "simd", _kernels.load(request.param))


def assert_nearest(case, positions, n_neighbors):
    positions, counts = case.with_planes(positions), case.patches.shape[:3]
    grid = (
        sorted({*range(0, n, s), n - 1})
        for n, s in zip(counts, case.stride, strict=True)
    )
    assert_array_equal(positions[:, 0], list(product(*grid)))
    for group in positions:
        window = list(product(*map(around, group[0], case.radius, map(range, counts))))
        assert len({*map(tuple, group)} & {*window}) == min(n_neighbors, len(window))
        found, possible = (
            np.square(case.patches[*np.transpose(p)] - case.patches[*group[0]]).sum(
                (1, 2, 3, 4)
            )
            for p in (group, window)
        )
        assert_allclose(found, np.sort(possible)[:n_neighbors], rtol=1e-5, atol=1e-6)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("n_neighbors", [1, 9, 70, 10**6])
def test_the_search_is_exact_and_in_order(case, n_neighbors):
    assert_nearest(case, case.find(n_neighbors), n_neighbors)


@pytest.mark.usefixtures("each_instruction_set")
@pytest.mark.parametrize("share", [0, 0.002, 0.5])
@pytest.mark.parametrize("n_neighbors", [5, 110])
def test_the_search_amid_ties(share, n_neighbors, rng):
    case = Case("colour", rng)
    case.volume[0] = case.image[:] = rng.random((26, 70, 1)) < share
    assert_nearest(case, case.find(n_neighbors), n_neighbors)


@pytest.mark.parametrize(("scale", "offset"), [(1e-300, 0), (2.0**1015, 0), (1, 1e13)])
def test_neither_scale_nor_offset_changes_the_search(scale, offset, rng):
    image = rng.integers(-255, 255, (30, 30)) * 1.0
    assert_array_equal(find_neighbors(image * scale + offset), find_neighbors(image))


@pytest.mark.parametrize("code", [-9999, 1e20, -3.4e38, 1.7e308])
@pytest.mark.parametrize("width", [1, 30])
def test_a_code_for_no_data_does_not_blind_the_search(code, width, rng):
    image = rng.normal(0.3, 0.02, (24, 48))
    plain = find_neighbors(image, search_radius=3)
    image[:, :width] = code
    beyond = plain[:, 0, 1] >= width + 6
    assert_array_equal(find_neighbors(image, search_radius=3)[beyond], plain[beyond])


def test_faint_tails_do_not_blind_the_search_of_a_peak(rng):
    case = Case("grey", rng)
    case.volume[0, ..., 0] = case.image[:] = case.image * np.logspace(0, -200, 45)
    assert_nearest(case, case.find(), 9)


def test_gather_reads_each_patch_as_a_column(case):
    positions = case.find()
    groups = gather(case.image, positions, case.patch[case.own])
    patches = case.patches[*np.moveaxis(case.with_planes(positions), 2, 0)]
    expected = np.moveaxis(patches.reshape(*patches.shape[:3], -1), 3, 1)
    is_grey = case.image.ndim == positions.shape[2]
    assert groups.dtype == ("f" if case.image.dtype == "f" else "d")
    assert_array_equal(groups, expected[..., 0] if is_grey else expected)


@pytest.mark.parametrize("axes", [None, (), (0,), (0, 2), (0, 1, 2)])
def test_aggregate_takes_the_weighted_mean(case, axes, rng):
    positions, size = case.find(), case.patch[case.own]
    groups = gather(case.image, positions, size)
    groups = rng.normal(size=groups.shape).astype(groups.dtype)
    weights, full = None, np.ones(groups.shape[:3])
    if axes is not None:
        weights = rng.random([full.shape[axis] for axis in axes])
        full *= np.expand_dims(weights, [i for i in range(3) if i not in axes])
    sums, totals = np.zeros((2, *case.volume.shape))
    for g, n in np.ndindex(positions.shape[:2]):
        start = case.with_planes(positions[g : g + 1])[0, n]
        box, weight = tuple(map(slice, start, start + case.patch)), full[g, :, n]
        totals[box] += weight.reshape(*case.patch, 1)
        sums[box] += (weight * groups[g, :, n].T).T.reshape(*case.patch, -1)
    expected = np.divide(sums, totals, out=np.full_like(sums, -7), where=totals > 0)
    result = aggregate(
        groups, positions, case.image.shape, weights, patch_size=size, fill_value=-7
    )
    assert result.dtype == groups.dtype
    assert_allclose(result, expected.reshape(case.image.shape), atol=1e-6)


def rule(groups):
    weights = groups.reshape(len(groups), -1).std(axis=1)
    return groups / 2 + groups.mean(axis=2, keepdims=True) / 3, weights


def test_map_groups_is_the_three_steps(case, rng, monkeypatch):
    monkeypatch.setattr(grouping, "_BATCH_VALUES", 5000)
    image, size = rng.permutation(case.image), case.patch[case.own]
    positions = case.find()
    estimates, weights = rule(gather(image, positions, size))
    expected = aggregate(
        estimates, positions, image.shape, weights, patch_size=size, fill_value=image
    )
    keywords = case.keywords | {"guide": case.image, "n_neighbors": 9}
    result = map_groups(rule, image, n_threads=1, **keywords)
    assert result.dtype == expected.dtype
    assert_allclose(result, expected, rtol=1e-5)
    assert_array_equal(map_groups(rule, image, n_threads=3, **keywords), result)


def test_the_axes_may_lie_anywhere(rng):
    video = rng.normal(size=(5, 14, 15, 2))
    moved, axes = video.transpose(3, 1, 2, 0), {"channel_axis": 0, "depth_axis": -1}
    positions = find_neighbors(video, depth_axis=0)
    assert_array_equal(find_neighbors(moved, **axes), positions)
    groups = gather(moved.astype(">f8"), positions, **axes)
    assert_array_equal(groups, gather(video, positions))
    assert_allclose(aggregate(groups, positions, moved.shape, **axes), moved)
    expected = map_groups(rule, video, guide=video[..., 0], depth_axis=0)
    result = map_groups(rule, moved, guide=moved[0], **axes)
    assert_allclose(result.transpose(3, 1, 2, 0), expected)


def test_a_rule_gets_few_groups_and_one_thread_and_may_overwrite_them(rng):
    image, seen = rng.normal(size=(90, 90, 3)), []
    given = image.copy()

    def in_place(groups):
        seen.append((groups.nbytes, _workers.default_threads()))
        groups *= 2
        return groups

    assert_allclose(map_groups(in_place, given, n_neighbors=100), 2 * image)
    assert_array_equal(given, image)
    sizes, threads = zip(*seen, strict=True)
    assert max(sizes) < 5e6 < sum(sizes) / 10
    assert set(threads) == {1}


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_the_scale_of_the_weights_does_not_matter(weight, rng):
    image = rng.standard_normal((50, 50), "f")
    assert_allclose(map_groups(lambda g: (-g, weight), image), -image, rtol=1e-6)


def test_weights_that_have_underflowed_count_as_zero():
    image = np.full((20, 20), 0.4)
    assert_array_equal(map_groups(lambda g: (g, 5e-324), image), image)


def test_pixels_that_no_patch_covers(rng):
    image, sparse = rng.uniform(1, 2, (9, 9)), {"patch_size": 3, "stride": 6}
    positions = find_neighbors(image, n_neighbors=1, **sparse)
    groups = gather(image, positions, 3)
    with pytest.warns(UserWarning, match="No patch covers 45 pixels.*fill_value"):
        covered = aggregate(groups, positions, image.shape) > 0
    filled = aggregate(groups, positions, image.shape, fill_value=np.nan)
    assert_array_equal(filled, np.where(covered, image, np.nan))
    result = map_groups(np.negative, image, n_neighbors=1, **sparse)
    assert_array_equal(result, np.where(covered, -image, image))
    assert_array_equal(map_groups(lambda g: (-g, np.zeros(len(g))), image), image)
    assert gather(image, positions[:0], 3).shape == (0, 9, 1)


def test_an_error_in_the_rule_reaches_the_caller(rng):
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        map_groups(lambda groups: 1 // 0, rng.normal(size=(200, 200)))
    assert threading.active_count() == before


IMAGE, PLACES = np.ones((12, 14, 3)), np.zeros((2, 5, 2), int)
GROUPS = np.ones((2, 16, 5, 3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: find_neighbors(IMAGE * np.nan), "NaN"),
        (lambda: find_neighbors(np.ma.masked_equal(IMAGE, 1)), "masked.*inpaint"),
        (lambda: find_neighbors(IMAGE, depth_axis=2, stride=(2, 2)), "planes, rows"),
        (lambda: find_neighbors(IMAGE[None]), "depth_axis"),
        (lambda: find_neighbors(IMAGE.T), "does not fit.*which axis"),
        (lambda: find_neighbors(IMAGE, patch_size=(2, 4, 4)), "depth_axis"),
        (lambda: find_neighbors(IMAGE, patch_size=2.5), "integer"),
        (lambda: find_neighbors(IMAGE, stride=0), "stride"),
        (lambda: find_neighbors(IMAGE, search_radius=-1), "search_radius"),
        (lambda: find_neighbors(IMAGE, n_neighbors=0), "n_neighbors"),
        (lambda: gather(IMAGE, PLACES - 1), r"positions\[0, 0\] is \[-1, -1\]"),
        (lambda: gather(IMAGE, np.add(PLACES, [4, 7])), r"outside.*0 to \[4, 6\]"),
        (lambda: gather(IMAGE, PLACES.astype("u8") + 2**63), "outside"),
        (lambda: gather(IMAGE, PLACES[0]), r"positions\[None\]"),
        (lambda: gather(IMAGE, PLACES * 1.0), "integers"),
        (lambda: aggregate(GROUPS, PLACES + 9, IMAGE.shape), "outside"),
        (lambda: aggregate(GROUPS, PLACES, (12, 14)), r"need \(2, pixels, 5\)"),
        (lambda: aggregate(GROUPS, PLACES[:1], IMAGE.shape), "need"),
        (lambda: aggregate(GROUPS[:, 1:], PLACES, IMAGE.shape), "patch_size"),
        (lambda: aggregate(GROUPS, PLACES, IMAGE), "shape must be"),
        (lambda: aggregate(GROUPS * np.inf, PLACES, IMAGE.shape), "NaN or inf"),
        (lambda: aggregate(GROUPS, PLACES, IMAGE.shape, [1, -1]), "negative"),
        (lambda: aggregate(GROUPS, PLACES, IMAGE.shape, [1, 1, 1]), r"\(2, 5\)"),
        (lambda: aggregate(GROUPS, PLACES, IMAGE.shape, fill_value=[1, 2]), "fill"),
        (lambda: map_groups(IMAGE, np.copy), "rule comes first"),
        (lambda: map_groups(np.copy, IMAGE, guide=IMAGE[1:]), "guide"),
        (lambda: map_groups(lambda g: g[:, 1:], IMAGE), "must return that shape"),
        (lambda: map_groups(lambda g: g[..., [0, 0, 1, 2]], IMAGE), "real part"),
        (lambda: map_groups(lambda g: None, IMAGE), "got None"),
        (lambda: map_groups(lambda g: (g, g, g), IMAGE), "tuple"),
        (lambda: map_groups(lambda g: g * np.nan, IMAGE), "rule's result contains NaN"),
        (lambda: map_groups(lambda g: g * 1j, IMAGE), "Complex"),
        (lambda: map_groups(lambda g: (g, np.nan), IMAGE), "rule's weights"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
