"""A model of a plan's processor time, so that tuning repeats on any machine.

It counts multiply-adds and rows moved, at rates read off a profile on one core with
AVX-512, and for the search between that and AVX2. Only the ratios between plans matter.
"""

from math import ceil

from numpy.lib.stride_tricks import sliding_window_view

CYCLES_A_MICROSECOND = 3000
MULTIPLY_ADDS_A_CYCLE = 11
CYCLES_TO_GATHER_A_ROW, CYCLES_TO_ADD_A_ROW = 5, 12
CYCLES_A_PIXEL_AND_PASS = 70
LIVE_SHARE = 0.6  # of BRP's directions, that stand above the noise in some lane
DETAIL_MARGIN = 3
PILOT_NOISE = 0.01  # the variance that a pilot keeps in a flat patch


def _vectors(radius):
    side = 2 * radius + 1
    return 8 * ceil(side / 8) * ceil(side / 16)


def search_cycles(search, channels):
    depth = search.depth
    vectors = _vectors(search.radius)
    vectors += 2 * depth.radius * _vectors(min(depth.follow_radius, search.radius))
    taps = (search.patch_size // search.luma_step) ** 2
    taps += (channels - 1) * (search.patch_size // search.chroma_step) ** 2
    return vectors * (2 * taps * depth.patch_size + 22) + search.n_neighbors**2 + 500


def shrink_cycles(step, is_first, settings, channels):
    side, n = step.search.patch_size, step.search.n_neighbors
    depth = step.search.depth.patch_size
    m, channels = depth * side**2, 1 if step.luma_only else channels
    put_back = 1 + (channels - 1) / step.search.chroma_thinning  # in whole channels
    if is_first:
        rank, n_iter = min(settings["rank"], n - 1), settings["n_iter"]
        live = LIVE_SHARE * rank + 1
        transform = m * (5 * side + 2 * (depth - 1))
        products = 0.8 * n * n * m + live * channels * (n * m + transform)
        products += live * put_back * n * m
        products += (n_iter + 1) * rank * n * (n + 3 * rank) + 30 * rank**3
    else:
        products = (0.55 * channels + put_back) * n * n * m
        products += (channels + 1) // 2 * n * n * (n + 16)
    rows = n * depth * side * ceil(side / 8)
    gathering = channels * CYCLES_TO_GATHER_A_ROW * (2 - is_first)
    moves = rows * (put_back * CYCLES_TO_ADD_A_ROW + gathering)
    return products / MULTIPLY_ADDS_A_CYCLE + moves


def share_with_detail(planes, side, least):
    """Return the share of the patches of planes (..., C, H, W) with this detail."""
    patches = sliding_window_view(planes, (side, side), (-2, -1))[..., ::13, ::13, :, :]
    return (patches.var(axis=(-2, -1)).max(axis=-3) >= least).mean()


def groups_a_pixel(search, planes, unseen):
    """``planes`` stand for the pilot, which has the variance ``unseen`` on top."""
    side, groups = search.patch_size, 1
    if search.least_detail:
        least = search.least_detail - unseen
        groups = share_with_detail(planes, side + 2 * DETAIL_MARGIN, least)
    if search.extra_detail:
        groups += 3 * share_with_detail(planes, side, search.extra_detail - unseen)
    return groups / (min(search.stride, side) ** 2 * search.depth.stride)


def microseconds_a_pixel(plan, settings, channels, piloted=False, planes=(None, None)):
    """Estimate the time of a preset's plan; a piloted one has no BRP.

    A plan that follows the detail needs the noisy and the clean ``planes``.
    """
    cycles = 0
    for index, step in enumerate(plan.passes, piloted):
        group = search_cycles(step.search, channels)
        group += shrink_cycles(step, index == 0, settings, channels)
        pilot = (planes[1], PILOT_NOISE) if index else (planes[0], 0)
        cycles += group * groups_a_pixel(step.search, *pilot) + CYCLES_A_PIXEL_AND_PASS
    time = cycles / CYCLES_A_MICROSECOND
    if plan.half_size:
        time += microseconds_a_pixel(plan.half_size.plan, settings, channels) / 4
    return time
