"""Loops over whole images: from pixels to planes, and back."""

from libc.math cimport sqrt
from libc.stdint cimport uint8_t, uint16_t
from libc.string cimport memcpy, memset

import numpy as np

ctypedef fused pixel:
    uint8_t
    uint16_t
    float
    double

# In standard deviations of the noise. Clipping there keeps sums of squares within
# float32, and loses nothing, since only the change to a pixel is decoded.
cdef double LARGEST = 1e6


cdef inline double clip(double value, double low, double high) noexcept nogil:
    return min(max(value, low), high)


cdef inline double anscombe(double count) noexcept nogil:
    """Turn Poisson counts into values whose variance is near 1."""
    return 2 * sqrt(clip(count + 0.375, 0, 1e300))


cdef inline double unbiased_count(double mean) noexcept nogil:
    """Return the rate whose counts have this mean ``anscombe``.

    This is Makitalo and Foi's closed form (2011) of the exact unbiased inverse.
    """
    cdef double root = 1.2247448713915890  # of 1.5: no photons at all
    cdef double inverse = 1 / max(mean, root)
    return 0.25 / (inverse * inverse) - 0.125 + inverse * (
        0.25 * root + inverse * (0.625 * root * inverse - 1.375)
    )


def encode(
    const pixel[:, :, :, :] images,  # (n, H, W, C)
    const double[:, :, ::1] shot,  # (n, C, 2): the zero, and the gain or 0
    const double[:, ::1] offset,  # (n, C)
    const double[:, ::1] sigma,  # (n, C), above 0
    const double[:, :, ::1] basis,  # (n, C, C)
    float[:, :, :, ::1] planes,  # OUT: (n, C, H, W)
    Py_ssize_t start,  # the rows to do
    Py_ssize_t stop,
):
    """Compute ``basis @ ((value - offset) / sigma)``.

    The value is the pixel, or with a gain ``anscombe((pixel - zero) / gain)``.
    """
    cdef Py_ssize_t n, y, x, c, k
    cdef Py_ssize_t width = planes.shape[3], n_channels = planes.shape[1]
    cdef float[:, ::1] row = np.empty((n_channels, width), np.float32)
    cdef double shift, scale, zero, gain, value
    cdef float factor
    with nogil:
        for n in range(planes.shape[0]):
            for y in range(start, stop):
                for c in range(n_channels):
                    shift, scale = offset[n, c], 1 / sigma[n, c]
                    zero, gain = shot[n, c, 0], shot[n, c, 1]
                    for x in range(width):
                        value = images[n, y, x, c]
                        if gain > 0:
                            value = anscombe((value - zero) / gain)
                        row[c, x] = clip((value - shift) * scale, -LARGEST, LARGEST)
                for c in range(n_channels):
                    for x in range(width):
                        planes[n, c, y, x] = 0
                    for k in range(n_channels):
                        factor = basis[n, c, k]
                        for x in range(width):
                            planes[n, c, y, x] += factor * row[k, x]


def decode(
    const pixel[:, :, :, :] images,  # (n, H, W, C)
    const double[:, :, ::1] shot,  # as for encode
    const double[:, ::1] sigma,  # (n, C)
    const double[:, ::1] unit,  # (n, C), above 0
    const double[:, :, ::1] basis,  # (n, C, C)
    float limit,
    double unbiasing,  # the share of the unbiased inverse, beside the algebraic one
    float[:, :, :, ::1] change,  # IN/OUT: (n, C, H, W)
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Turn a change to the planes into ``clip(basis @ change, limit)``.

    With a gain, sigma times that is added to the pixel's ``anscombe``, and what this
    does to the pixel is given in ``unit``.
    """
    cdef Py_ssize_t n, y, x, c, k
    cdef Py_ssize_t width = change.shape[3], n_channels = change.shape[1]
    cdef float[:, ::1] row = np.empty((n_channels, width), np.float32)
    cdef double zero, gain, count, mean, plain
    cdef float factor
    with nogil:
        for n in range(change.shape[0]):
            for y in range(start, stop):
                for c in range(n_channels):
                    for x in range(width):
                        row[c, x] = 0
                    for k in range(n_channels):
                        factor = basis[n, c, k]
                        for x in range(width):
                            row[c, x] += factor * change[n, k, y, x]
                for c in range(n_channels):
                    for x in range(width):
                        change[n, c, y, x] = min(max(row[c, x], -limit), limit)
                    zero, gain = shot[n, c, 0], shot[n, c, 1]
                    if gain == 0:
                        continue
                    for x in range(width):
                        count = clip((images[n, y, x, c] - zero) / gain, -1e300, 1e300)
                        mean = anscombe(count) + sigma[n, c] * change[n, c, y, x]
                        mean = clip(mean, 0, 4e150)
                        plain = 0.25 * mean * mean - 0.375
                        plain += unbiasing * (unbiased_count(mean) - plain)
                        change[n, c, y, x] = clip(
                            (plain - count) * (gain / unit[n, c]), -LARGEST, LARGEST
                        )


def add_change(
    const pixel[:, :, :, :] images,  # (n, H, W, C)
    const float[:, :, :, ::1] change,  # (n, C, H, W)
    const double[:, ::1] unit,  # (n, C)
    double low,
    double high,
    const float[:, :, ::1] curve,  # (n, C, knots) from low to high, or None
    pixel[:, :, :, :] out,  # OUT: like images, or they themselves
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Compute ``curve(pixel + unit * change)``, in range, and rounded if need be."""
    cdef Py_ssize_t n, y, x, c, knot
    cdef bint curved = curve is not None
    cdef Py_ssize_t n_spans = curve.shape[2] - 1 if curved else 0
    cdef double value, scale, spans_per_unit = n_spans / (high - low)
    with nogil:
        for n in range(change.shape[0]):
            for y in range(start, stop):
                for c in range(change.shape[1]):
                    scale = unit[n, c]
                    for x in range(change.shape[3]):
                        value = images[n, y, x, c] + scale * change[n, c, y, x]
                        value = clip(value, low, high)
                        if curved:
                            value *= spans_per_unit
                            knot = min(<Py_ssize_t> value, n_spans - 1)
                            value = curve[n, c, knot] + (value - knot) * (
                                curve[n, c, knot + 1] - curve[n, c, knot]
                            )
                        if pixel is uint8_t or pixel is uint16_t:
                            value += 0.5
                        out[n, y, x, c] = <pixel> value


def divide(
    float[:, :, :, ::1] sums,  # IN/OUT: (n, up to C, rows, W), with row y at y % rows
    float[:, :, :, ::1] weights,  # IN/OUT: the same
    const float[:, :, :, ::1] unweighted,  # (n, C, H, W): what a pixel with no weight becomes
    const float[:, :, :, ::1] others,  # the same: what the further channels become
    float[:, :, :, ::1] out,  # OUT: the same
    Py_ssize_t start,
    Py_ssize_t stop,
):
    """Turn some rows of weighted sums into means, and clear them for later rows."""
    cdef Py_ssize_t n, c, y, row, x, width = out.shape[3], size = width * sizeof(float)
    cdef float mean, spare
    with nogil:
        for n in range(out.shape[0]):
            for y in range(start, stop):
                row = y % sums.shape[2]
                for c in range(sums.shape[1]):
                    for x in range(width):
                        mean = sums[n, c, row, x] / weights[n, c, row, x]
                        spare = unweighted[n, c, y, x]
                        out[n, c, y, x] = mean if weights[n, c, row, x] > 0 else spare
                    memset(&sums[n, c, row, 0], 0, size)
                    memset(&weights[n, c, row, 0], 0, size)
                for c in range(sums.shape[1], out.shape[1]):
                    memcpy(&out[n, c, y, 0], &others[n, c, y, 0], size)
