# Short filters on whole planes: mixing channels, smoothing, halving and doubling.

from cython cimport view

from vectors cimport LANES, load, splat, store, vfloat

import numpy as np

# From arena.pxi: Arena

cdef enum:
    SUMS_AT_ONCE = 4  # vectors that share the loads of a row's address and factor


cdef void weigh_rows(
    const float** rows, const float* factors, Py_ssize_t count, float* out, Py_ssize_t width
) noexcept nogil:
    """Sum rows with a factor each. ``out`` is none of them."""
    cdef vfloat[SUMS_AT_ONCE] sums
    cdef Py_ssize_t[SUMS_AT_ONCE] places
    cdef Py_ssize_t row, x = 0, i
    if width < LANES:
        for x in range(width):
            out[x] = 0
            for row in range(count):
                out[x] += factors[row] * rows[row][x]
        return
    while x < width:
        for i in range(SUMS_AT_ONCE):
            # The last vectors overlap, and so end where the row does.
            places[i], sums[i] = min(x + i * LANES, width - LANES), splat(0)
        for row in range(count):
            for i in range(SUMS_AT_ONCE):
                sums[i] += splat(factors[row]) * load(rows[row] + places[i])
        for i in range(SUMS_AT_ONCE):
            store(out + places[i], sums[i])
        x += SUMS_AT_ONCE * LANES


def mix(
    const float[:, ::1] matrix,  # (K, C)
    const float[:, :, :, ::view.contiguous] planes,  # (n, C, H, W)
    float[:, :, :, ::view.contiguous] out,  # OUT: (n, K, H, W)
):
    """Multiply the channels of each pixel by a matrix."""
    cdef Py_ssize_t n, y, c, k, count = matrix.shape[1]
    cdef Arena scratch = Arena()
    cdef const float** rows = <const float**> scratch.take(count * sizeof(float*))
    with nogil:
        for n in range(out.shape[0]):
            for y in range(out.shape[2]):
                for c in range(count):
                    rows[c] = &planes[n, c, y, 0]
                for k in range(out.shape[1]):
                    weigh_rows(rows, &matrix[k, 0], count, &out[n, k, y, 0], out.shape[3])


def halve(const float[:, :, :, ::view.contiguous] planes):
    """Halve the sum of each 2 x 2 block, which keeps the variance of white noise.

    An odd last row or column is repeated.
    """
    cdef Py_ssize_t n, c, y, x, height = planes.shape[2], width = planes.shape[3]
    result = np.empty(
        (planes.shape[0], planes.shape[1], (height + 1) // 2, (width + 1) // 2),
        np.float32,
    )
    cdef float[:, :, :, ::1] out = result
    cdef const float* upper
    cdef const float* lower
    with nogil:
        for n in range(out.shape[0]):
            for c in range(out.shape[1]):
                for y in range(out.shape[2]):
                    upper = &planes[n, c, 2 * y, 0]
                    lower = &planes[n, c, min(2 * y + 1, height - 1), 0]
                    for x in range(width // 2):
                        out[n, c, y, x] = <float> 0.5 * (
                            (upper[2 * x] + lower[2 * x])
                            + (upper[2 * x + 1] + lower[2 * x + 1])
                        )
                    if width & 1:
                        out[n, c, y, width // 2] = upper[width - 1] + lower[width - 1]
    return result


cdef inline Py_ssize_t mirrored(Py_ssize_t index, Py_ssize_t length) noexcept nogil:
    index = (index if index >= 0 else -1 - index) % (2 * length)
    return min(index, 2 * length - 1 - index)


def correlate(const float[:, :, :, ::1] planes, const float[::1] taps):
    """Filter down and across by an odd number of taps. The edges mirror."""
    cdef Py_ssize_t height = planes.shape[2], width = planes.shape[3], n, c, y, x, tap
    cdef Py_ssize_t n_taps = taps.shape[0], reach = n_taps // 2
    result = np.empty((planes.shape[0], planes.shape[1], height, width), np.float32)
    cdef float[:, :, :, ::1] out = result
    cdef Arena scratch = Arena()
    cdef float* row = scratch.floats(width + 2 * reach)
    cdef const float** rows = <const float**> scratch.take(n_taps * sizeof(float*))
    with nogil:
        for n in range(out.shape[0]):
            for c in range(out.shape[1]):
                for y in range(height):
                    for tap in range(n_taps):
                        rows[tap] = &planes[n, c, mirrored(y + tap - reach, height), 0]
                    weigh_rows(rows, &taps[0], n_taps, &row[reach], width)
                    for x in range(reach):
                        row[x] = row[reach + mirrored(x - reach, width)]
                        row[reach + width + x] = row[reach + mirrored(width + x, width)]
                    for tap in range(n_taps):
                        rows[tap] = &row[tap]
                    weigh_rows(rows, &taps[0], n_taps, &out[n, c, y, 0], width)
    return result


def add_doubled(
    const float[:, :, :, ::view.contiguous] coarse,  # (n, C, ceil(H / 2), ceil(W / 2))
    const float[:, :, ::1] taps,  # (C, even or odd pixel, an odd count)
    float[:, :, :, ::view.contiguous] planes,  # IN/OUT: (n, C, H, W)
):
    """Add an image at twice its size, through a separable filter; edges repeat."""
    cdef Py_ssize_t n, c, y, x, tap, source, n_taps = taps.shape[2]
    cdef Py_ssize_t reach = taps.shape[2] // 2, width = coarse.shape[3]
    cdef Arena scratch = Arena()
    cdef float* row = scratch.floats(width + 2 * reach)
    cdef float* even_pixels = scratch.floats(width)
    cdef float* odd_pixels = scratch.floats(width)
    cdef float* target
    cdef const float** rows = <const float**> scratch.take(n_taps * sizeof(float*))
    with nogil:
        for n in range(planes.shape[0]):
            for c in range(planes.shape[1]):
                for y in range(planes.shape[2]):
                    for tap in range(n_taps):
                        source = min(max(y // 2 + tap - reach, 0), coarse.shape[2] - 1)
                        rows[tap] = &coarse[n, c, source, 0]
                    weigh_rows(rows, &taps[c, y & 1, 0], n_taps, &row[reach], width)
                    for x in range(reach):
                        row[x] = row[reach]
                        row[reach + width + x] = row[reach + width - 1]
                    for tap in range(n_taps):
                        rows[tap] = &row[tap]
                    weigh_rows(rows, &taps[c, 0, 0], n_taps, even_pixels, width)
                    weigh_rows(rows, &taps[c, 1, 0], n_taps, odd_pixels, width)
                    target = &planes[n, c, y, 0]
                    for x in range(planes.shape[3] // 2):
                        target[2 * x] += even_pixels[x]
                        target[2 * x + 1] += odd_pixels[x]
                    if planes.shape[3] & 1:
                        target[2 * width - 2] += even_pixels[width - 1]
