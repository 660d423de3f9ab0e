"""A model of a plan's processor time, so that tuning repeats on any machine.

It counts multiply-adds and rows moved, at rates read off a profile on one core with
AVX-512. Only the ratios between plans matter.
"""

from math import ceil

CYCLES_A_MICROSECOND = 3000
MULTIPLY_ADDS_A_CYCLE = 11
CYCLES_TO_GATHER_A_ROW, CYCLES_TO_ADD_A_ROW = 5, 12
CYCLES_A_PIXEL_AND_PASS = 70
LIVE_SHARE = 0.6  # of BRP's directions, that stand above the noise in some lane


def _vectors(radius):
    side = 2 * radius + 1
    return 8 * ceil(side / 8) * ceil(side / 16)


def search_cycles(search, channels):
    depth = search.depth
    vectors = _vectors(search.radius)
    vectors += 2 * depth.radius * _vectors(min(depth.follow_radius, search.radius))
    taps = (search.patch_size // search.luma_step) ** 2
    taps += (channels - 1) * (search.patch_size // search.chroma_step) ** 2
    return vectors * (1.25 * taps * depth.patch_size + 14) + search.n_neighbors**2 + 500


def shrink_cycles(step, is_first, settings, channels):
    side, n = step.search.patch_size, step.search.n_neighbors
    depth = step.search.depth.patch_size
    m, channels = depth * side**2, 1 if step.luma_only else channels
    if is_first:
        rank, n_iter = min(settings["rank"], n - 1), settings["n_iter"]
        live = LIVE_SHARE * rank + 1
        transform = m * (5 * side + 2 * (depth - 1))
        products = 0.8 * n * n * m + channels * live * (2 * n * m + transform)
        products += (n_iter + 1) * rank * n * (n + 3 * rank) + 30 * rank**3
    else:
        products = 1.55 * channels * n * n * m + (channels + 1) // 2 * n * n * (n + 16)
    rows = channels * n * depth * side * ceil(side / 8)
    moves = rows * (CYCLES_TO_ADD_A_ROW + CYCLES_TO_GATHER_A_ROW * (2 - is_first))
    return products / MULTIPLY_ADDS_A_CYCLE + moves


def microseconds_a_pixel(plan, settings, channels, piloted=False):
    """Estimate the time of a plan of the extension; a piloted one has no BRP."""
    cycles = 0
    for index, step in enumerate(plan.passes, piloted):
        search = step.search
        group = search_cycles(search, channels)
        group += shrink_cycles(step, index == 0, settings, channels)
        spacing = min(search.stride, search.patch_size) ** 2 * search.depth.stride
        cycles += group / spacing + CYCLES_A_PIXEL_AND_PASS
    time = cycles / CYCLES_A_MICROSECOND
    if plan.half_size:
        time += microseconds_a_pixel(plan.half_size.plan, settings, channels) / 4
    return time
