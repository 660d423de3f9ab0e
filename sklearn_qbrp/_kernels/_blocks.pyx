"""Loops over the small blocks from which noise is measured."""

from libc.math cimport M_PI, erfc, exp, fabs, sqrt
from libc.stdint cimport uint8_t
from libc.string cimport memcpy

import numpy as np

cdef enum:
    MOST_TRIMS = 8
    NEWTON_STEPS = 3
    # The normal distribution is tabulated this finely, to so many deviations either way.
    KNOTS_A_DEVIATION = 512
    FARTHEST = 8
    N_KNOTS = 2 * FARTHEST * KNOTS_A_DEVIATION + 1

# Steps over this multiple of the typical one are left out of it.
cdef double TRIM = 3


cdef double typical_step(const double* block, int height, int width) noexcept nogil:
    """Return a trimmed mean of the steps along the rows, other than steps of 0."""
    cdef double limit = 1.79e308, mean = 0, total, step
    cdef double share = 1.0 / (height * width)  # keeps the sum in range
    cdef int _, y, x, count
    cdef bint counts
    for _ in range(MOST_TRIMS):
        total, count = 0, 0
        for y in range(height):
            for x in range(y * width + 1, (y + 1) * width):
                step = fabs(block[x] - block[x - 1])
                counts = (step > 0) & (step <= limit)
                total += share * step * counts
                count += counts
        if count == 0:
            break
        mean = total / count / share
        # Ordinary noise loses a few steps to every trim, and needs no more of them.
        if TRIM * mean > 0.8 * limit:
            break
        limit = TRIM * mean
    return mean


cdef int gather_around(
    const double* block,
    const uint8_t* hidden,  # or NULL
    int height,
    int width,
    int y,
    int x,
    double* around,  # OUT: 8, in rising order
) noexcept nogil:
    """Collect the visible neighbours of a pixel, and return how many there are."""
    cdef int count = 0, row, place, i
    for row in range(max(y - 1, 0), min(y + 2, height)):
        for place in range(row * width + max(x - 1, 0), row * width + min(x + 2, width)):
            if place == y * width + x or (hidden and hidden[place]):
                continue
            i = count
            while i and around[i - 1] > block[place]:
                around[i] = around[i - 1]
                i -= 1
            around[i] = block[place]
            count += 1
    return count


def fill_hidden(
    double[:, :, ::1] blocks,  # IN/OUT: (N, h, w)
    const uint8_t[:, :, ::1] hidden,
):
    """Give hidden pixels their visible neighbours' median, or their block's mean."""
    cdef int height = blocks.shape[1], width = blocks.shape[2], y, x, count
    cdef Py_ssize_t n
    cdef double[8] around
    cdef double mean
    with nogil:
        for n in range(blocks.shape[0]):
            mean, count = 0, 0
            for y in range(height):
                for x in range(width):
                    if not hidden[n, y, x]:
                        count += 1
                        mean += (blocks[n, y, x] - mean) / count
            for y in range(height):
                for x in range(width):
                    if hidden[n, y, x]:
                        count = gather_around(
                            &blocks[n, 0, 0], &hidden[n, 0, 0], height, width, y, x, around
                        )
                        blocks[n, y, x] = mean if count == 0 else (
                            0.5 * around[(count - 1) // 2] + 0.5 * around[count // 2]
                        )


def flatten_spikes(
    double[:, :, ::1] blocks,  # IN/OUT: (N, h, w)
    double height_in_steps,
):
    """Give their neighbours' median to pixels that stand out from all of them but one.

    A pixel stands out by ``height_in_steps`` times its block's typical step. Returns
    how many did in each block.
    """
    cdef int height = blocks.shape[1], width = blocks.shape[2], y, x, count
    cdef Py_ssize_t n
    cdef double[8] around
    cdef double limit, value, first, second
    cdef double* row
    cdef double* other
    result = np.zeros(blocks.shape[0], np.intc)
    cdef int[::1] found = result
    # Each pixel is judged by the block as it was, so that their order does not matter.
    cdef double[:, ::1] given = np.empty((height, width))
    if height < 2 or width < 2:
        return result
    with nogil:
        for n in range(blocks.shape[0]):
            limit = height_in_steps * typical_step(&blocks[n, 0, 0], height, width)
            if limit == 0:
                continue
            memcpy(&given[0, 0], &blocks[n, 0, 0], height * width * sizeof(double))
            for y in range(height):
                row, other = &given[y, 0], &given[y - 1 if y else 1, 0]
                for x in range(width):
                    value = row[x]
                    # Most pixels are near two of their neighbours, which settles it.
                    first = row[x - 1] if x else other[x]
                    second = row[x + 1] if x + 1 < width else other[x]
                    if (fabs(value - first) <= limit) & (fabs(value - second) <= limit):
                        continue
                    count = gather_around(&given[0, 0], NULL, height, width, y, x, around)
                    if value - around[count - 2] > limit or around[1] - value > limit:
                        blocks[n, y, x] = around[count // 2]
                        found[n] += 1
    return result


cdef struct Tail:
    double chance  # that a standard normal number is less than some z
    double density  # at that z


cdef Tail[N_KNOTS + 1] TAILS


cdef void tabulate_tails() noexcept:
    cdef double z
    cdef int i
    for i in range(N_KNOTS + 1):
        z = <double> i / KNOTS_A_DEVIATION - FARTHEST
        TAILS[i] = Tail(erfc(-z / sqrt(2)) / 2, exp(-z * z / 2) / sqrt(2 * M_PI))


tabulate_tails()


cdef inline Tail tail_at(double z) noexcept nogil:
    if not -FARTHEST < z < FARTHEST:
        return Tail(z > 0, 0)
    cdef double place = (z + FARTHEST) * KNOTS_A_DEVIATION
    cdef int i = <int> place
    cdef double share = place - i
    return Tail(TAILS[i].chance + share * (TAILS[i + 1].chance - TAILS[i].chance),
                TAILS[i].density + share * (TAILS[i + 1].density - TAILS[i].density))


def unclip(
    const double[::1] means not None,  # of values with noise, clipped to 0 and 1
    const double[::1] sigmas not None,  # of that noise
    double[:, ::1] out not None,  # OUT: (3, n), as clipping.Moments
):
    """Find the true value of each mean by Newton's method, and its moments."""
    cdef double value, sigma, low, high, inside, shift, square
    cdef Tail below, above
    cdef Py_ssize_t i
    cdef int step
    with nogil:
        for i in range(means.shape[0]):
            value, sigma = means[i], sigmas[i]
            for step in range(NEWTON_STEPS + 1):
                low, high = -value / sigma, (1 - value) / sigma
                below, above = tail_at(low), tail_at(-high)
                inside = 1 - below.chance - above.chance
                shift = (low * below.chance + high * above.chance
                         + below.density - above.density)
                if step == NEWTON_STEPS or inside == 1:
                    break
                value -= (value + sigma * shift - means[i]) / inside
                value = min(max(value, 0), 1)
            square = (low * (low * below.chance + below.density) + inside
                      + high * (high * above.chance - above.density))
            out[0, i], out[1, i], out[2, i] = value, square - shift * shift, inside
