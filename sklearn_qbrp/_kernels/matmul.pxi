# The product of small matrices, and the adjoint.

from cython cimport floating

from quad cimport fill, make_quad, part, quad

# From rows.pxi: MOST_ROWS, conjugate, multiply_rows, sum_of_parts


cdef inline quad read(const floating* entry, Py_ssize_t n_parts) noexcept nogil:
    if n_parts == 3:
        return make_quad(0, entry[0], entry[1], entry[2])
    return make_quad(entry[0], entry[1], entry[2], entry[3])


cdef inline void write(floating* entry, quad value) noexcept nogil:
    cdef int i
    for i in range(4):
        entry[i] = <floating> part(value, i)


cdef inline const quad* as_quads(
    const floating* entries, Py_ssize_t count, Py_ssize_t n_parts, quad* scratch
) noexcept nogil:
    """Return the entries where they lie, or else a copy in float64 with four parts."""
    cdef Py_ssize_t k
    if floating is double and n_parts == 4:
        return <const quad*> entries
    for k in range(count):
        scratch[k] = read(entries + k * n_parts, n_parts)
    return scratch


cdef inline void fill_rows(
    const quad* a,  # (height, depth)
    int height,  # a constant
    const quad* b,  # (depth, n_cols)
    Py_ssize_t depth,
    Py_ssize_t n_cols,
    floating* out,  # OUT: (height, n_cols, 4)
) noexcept nogil:
    cdef quad[MOST_ROWS] entries
    cdef Py_ssize_t col
    cdef int i
    for col in range(n_cols):
        multiply_rows(a, height, depth, depth, b + col, n_cols, 1, entries)
        for i in range(height):
            write(out + 4 * (i * n_cols + col), entries[i])


cdef inline bint are_finite(const floating* entries, Py_ssize_t count) noexcept nogil:
    cdef quad zeros = fill(0)
    cdef Py_ssize_t k
    for k in range(count):
        zeros += read(entries + 4 * k, 4) * fill(0)
    return sum_of_parts(zeros) == 0


def multiply(
    const floating[:, :, :, ::1] a,  # (any, m, n, 3 or 4); all arrays are contiguous
    const floating[:, :, :, ::1] b,  # (any, n, p, 3 or 4)
    const Py_ssize_t[:, ::1] pairs,  # (count, 2): a matrix of a, and one of b
    floating[:, :, :, ::1] out,  # OUT: (count, m, p, 4)
    double[::1] scratch,  # (4 * n * (m + p),)
):
    """Multiply each pair of matrices. Tell whether all the products are finite."""
    cdef Py_ssize_t m = a.shape[1], n = a.shape[2], p = b.shape[2], index, row
    cdef quad* copies = <quad*> &scratch[0]
    cdef const quad* left
    cdef const quad* right
    cdef bint finite = True
    with nogil:
        for index in range(pairs.shape[0]):
            left = as_quads(&a[pairs[index, 0], 0, 0, 0], m * n, a.shape[3], copies)
            right = as_quads(
                &b[pairs[index, 1], 0, 0, 0], n * p, b.shape[3], copies + m * n
            )
            row = 0
            while m - row >= MOST_ROWS:
                fill_rows(left + row * n, MOST_ROWS, right, n, p, &out[index, row, 0, 0])
                row += MOST_ROWS
            while m - row >= 2:
                fill_rows(left + row * n, 2, right, n, p, &out[index, row, 0, 0])
                row += 2
            if row < m:
                fill_rows(left + row * n, 1, right, n, p, &out[index, row, 0, 0])
            finite &= are_finite(&out[index, 0, 0, 0], m * p)
    return finite


def conjugate_transpose(
    const floating[:, :, :, ::1] a,  # (count, m, n, 3 or 4)
    floating[:, :, :, ::1] out,  # OUT: (count, n, m, 4)
):
    """Write the adjoint of each matrix, in strips that stay in the cache."""
    cdef Py_ssize_t m = a.shape[1], index, strip, row, col
    with nogil:
        for index in range(a.shape[0]):
            for strip in range((m + 15) // 16):
                for col in range(a.shape[2]):
                    for row in range(16 * strip, min(16 * strip + 16, m)):
                        write(
                            &out[index, col, row, 0],
                            conjugate(read(&a[index, row, col, 0], a.shape[3])),
                        )
