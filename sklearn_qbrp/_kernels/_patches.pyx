"""Moving groups of patches between one channel of a volume and the user's arrays.

A group is a matrix with a patch in each column. ``positions`` (groups, patches, 3) holds
each patch's first plane, row and column, and ``patch`` its size along those.
"""

from cython cimport floating

import numpy as np


cdef Py_ssize_t[::1] pixel_offsets(patch, strides):
    """Return how many bytes each pixel of a patch lies from its first."""
    return np.indices(patch, np.intp).reshape(3, -1).T @ np.array(strides, np.intp)


cdef inline void locate(
    const Py_ssize_t* positions,  # (count, 3)
    const Py_ssize_t* strides,
    Py_ssize_t count,
    Py_ssize_t* offsets,  # OUT: in bytes
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        offsets[i] = (positions[3 * i] * strides[0] + positions[3 * i + 1] * strides[1]
                      + positions[3 * i + 2] * strides[2])


def read_patches(
    const floating[:, :, :] volume,  # (planes, rows, columns)
    const Py_ssize_t[:, :, ::1] positions,
    patch,
    floating[:, :, :] groups,  # OUT: (groups, pixels, patches), contiguous in the last
):
    """Copy the patches out of a volume."""
    cdef Py_ssize_t n_patches = positions.shape[1], group, pixel, i
    cdef Py_ssize_t[::1] starts = np.empty(n_patches, np.intp)
    cdef Py_ssize_t[::1] pixels = pixel_offsets(patch, [volume.strides[i] for i in range(3)])
    cdef const char* source
    cdef floating* row
    with nogil:
        for group in range(positions.shape[0]):
            locate(&positions[group, 0, 0], volume.strides, n_patches, &starts[0])
            for pixel in range(pixels.shape[0]):
                source = <const char*> &volume[0, 0, 0] + pixels[pixel]
                row = &groups[group, pixel, 0]
                for i in range(n_patches):
                    row[i] = (<const floating*> (source + starts[i]))[0]


def add_patches(
    const floating[:, :, :] groups,  # (groups, pixels, patches)
    const double[:, :, :] weights,  # the same shape
    const Py_ssize_t[:, :, ::1] positions,
    patch,
    double[:, :, ::1] sums,  # IN/OUT: (planes, rows, columns)
):
    """Add the weighted patches to a volume."""
    cdef Py_ssize_t n_patches = positions.shape[1], group, pixel, i
    cdef Py_ssize_t[::1] starts = np.empty(n_patches, np.intp)
    cdef Py_ssize_t[::1] pixels = pixel_offsets(patch, [sums.strides[i] for i in range(3)])
    cdef Py_ssize_t value_step = groups.strides[2], weight_step = weights.strides[2]
    cdef const char* value
    cdef const char* weight
    cdef char* target
    with nogil:
        for group in range(positions.shape[0]):
            locate(&positions[group, 0, 0], sums.strides, n_patches, &starts[0])
            for pixel in range(pixels.shape[0]):
                target = <char*> &sums[0, 0, 0] + pixels[pixel]
                value = <const char*> &groups[group, pixel, 0]
                weight = <const char*> &weights[group, pixel, 0]
                for i in range(n_patches):
                    (<double*> (target + starts[i]))[0] += (
                        (<const double*> weight)[0] * (<const floating*> value)[0]
                    )
                    value += value_step
                    weight += weight_step


def add_weights(
    const double[:, :, :] weights,  # (groups, pixels, patches)
    const Py_ssize_t[:, :, ::1] positions,
    patch,
    double[:, :, ::1] totals,  # IN/OUT: (planes, rows, columns)
):
    """Add the weights of the patches to a volume."""
    cdef Py_ssize_t depth, height, width, step = weights.strides[1], group, i, z, y, x
    cdef const Py_ssize_t* place
    cdef const char* weight
    cdef double* row
    cdef double same
    depth, height, width = patch
    with nogil:
        for group in range(positions.shape[0]):
            for i in range(positions.shape[1]):
                place, weight = &positions[group, i, 0], <const char*> &weights[group, 0, i]
                same = (<const double*> weight)[0]
                for z in range(depth):
                    for y in range(height):
                        row = &totals[place[0] + z, place[1] + y, place[2]]
                        for x in range(width):
                            row[x] += (<const double*> (weight + x * step))[0] if step else same
                        weight += width * step
