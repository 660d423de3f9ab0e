# Householder reflections, which take a quaternion matrix to a real one that has the same
# singular values or eigenvalues (Sangwine and Le Bihan, 2006), or to a triangle.
#
# A reflector is a row v of squared norm 2, or 0, with a unit quaternion, its turn. It takes
# a row y to y - (y v^H) v, and then multiplies the first entry by the turn on the right.
# Reflector k of a set is stored in row k of a matrix, from column k on.
#
# Each array is contiguous, and its first axis counts matrices. Their largest entries must
# lie within about 2^100 of 1.

from libc.math cimport sqrt

from quad cimport fill, quad

# From rows.pxi: MOST_ROWS, add_multiples, conjugate, multiply_rows, product, real,
#   sum_of_parts

cdef enum:
    BLOCK = 12  # rows that meet a reflector while it is in the cache

# Squares that count as 0: of a row, and of its first entry. Both are short of underflow.
cdef double LEAST_ROW = 1e-240
cdef double LEAST_ENTRY = 1e-290


cdef double make_reflector(
    quad* row,  # IN: a row; OUT: the v that takes it to (its norm, 0, 0, ...)
    Py_ssize_t length,
    quad* turn,  # OUT
) noexcept nogil:
    """Return the row's norm."""
    cdef quad squares = fill(0), unit = real(1)
    cdef double norm = 0, first = 0, scale = 0
    cdef Py_ssize_t k
    for k in range(length):
        squares += row[k] * row[k]
    if sum_of_parts(row[0] * row[0]) > LEAST_ENTRY:
        first = sqrt(sum_of_parts(row[0] * row[0]))
        unit = row[0] * fill(1 / first)
    if sum_of_parts(squares) > LEAST_ROW:
        norm = sqrt(sum_of_parts(squares))
        scale = 1 / sqrt(norm * (norm + first))
    row[0] = unit * fill(first + norm)
    for k in range(length):
        row[k] *= fill(scale)
    turn[0] = -conjugate(unit) if norm else real(1)
    return norm


cdef inline void reflect_few(
    quad* rows, int count, Py_ssize_t length, Py_ssize_t pitch, const quad* v
) noexcept nogil:
    cdef quad[MOST_ROWS] factors
    cdef int i
    multiply_rows(rows, count, length, pitch, v, 1, -1, factors)
    for i in range(count):
        factors[i] = -factors[i]
    add_multiples(rows, count, length, pitch, factors, v)


cdef void reflect_rows(
    quad* rows,  # IN/OUT: (count, length)
    Py_ssize_t count,
    Py_ssize_t length,
    Py_ssize_t pitch,  # entries from one row to the next
    const quad* v,
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count // 2):
        reflect_few(rows + 2 * i * pitch, 2, length, pitch, v)
    if count & 1:
        reflect_few(rows + (count - 1) * pitch, 1, length, pitch, v)


cdef inline void from_right(
    quad* block,  # IN/OUT: (n_rows, n_cols)
    Py_ssize_t n_rows,
    Py_ssize_t n_cols,
    Py_ssize_t pitch,
    const quad* v,  # (n_cols,)
    const quad* turn,
) noexcept nogil:
    """Apply a reflector to each row."""
    cdef Py_ssize_t i
    reflect_rows(block, n_rows, n_cols, pitch, v)
    for i in range(n_rows):
        block[i * pitch] = product(block[i * pitch], turn[0])


cdef void from_left(
    quad* block,  # IN/OUT: (n_rows, n_cols)
    Py_ssize_t n_rows,
    Py_ssize_t n_cols,
    Py_ssize_t pitch,
    const quad* v,  # (n_rows,)
    const quad* turn,
    quad* sums,  # scratch: (n_cols,)
) noexcept nogil:
    """Apply a reflector to each row of the block's adjoint."""
    cdef quad[2] factors
    cdef Py_ssize_t i
    for i in range(n_cols):
        sums[i] = fill(0)
    for i in range(n_rows):
        add_multiples(sums, 1, n_cols, 0, v + i, block + i * pitch)
    for i in range(n_rows - 2, -1, -2):  # The last rows are still in the cache.
        factors[0], factors[1] = -conjugate(v[i]), -conjugate(v[i + 1])
        add_multiples(block + i * pitch, 2, n_cols, pitch, factors, sums)
    if n_rows & 1:
        factors[0] = -conjugate(v[0])
        add_multiples(block, 1, n_cols, pitch, factors, sums)
    for i in range(n_cols):
        block[i] = product(conjugate(turn[0]), block[i])


def triangularize(
    double[:, :, :, ::1] a,  # (count, m, n, 4). OUT: the reflectors, and L below them
    double[:, :, ::1] turns,  # OUT: (count, min(m, n), 4)
    double[:, ::1] diagonal,  # OUT: (count, min(m, n)), that of L
):
    """Find A = L Q, where Q undoes the reflectors."""
    cdef Py_ssize_t m = a.shape[1], n = a.shape[2], index, block, start, stop, below, k
    cdef quad* matrix
    cdef quad* turn
    cdef quad* v
    with nogil:
        for index in range(a.shape[0]):
            matrix = <quad*> &a[index, 0, 0, 0]
            for block in range((m + BLOCK - 1) // BLOCK):
                start, stop = block * BLOCK, min((block + 1) * BLOCK, m)
                for k in range(min(stop, n)):
                    v, turn = matrix + k * n + k, <quad*> &turns[index, k, 0]
                    if k >= start:  # This row has met all the reflectors before it.
                        diagonal[index, k] = make_reflector(v, n - k, turn)
                    below = max(start, k + 1)
                    from_right(matrix + below * n + k, stop - below, n - k, n, v, turn)


def bidiagonalize(
    double[:, :, :, ::1] a,  # (count, m, n, 4), m <= n. OUT: the right reflectors
    double[:, :, ::1] right_turns,  # OUT: (count, m, 4)
    double[:, :, :, ::1] left,  # (count, m, m, 4), zeros. OUT: reflectors from 1 on
    double[:, :, ::1] left_turns,  # OUT: (count, m, 4), from 1 on
    double[:, :, ::1] band,  # (count, m, m), zeros. OUT: B, lower bidiagonal
    double[::1] scratch,  # (4 * n,)
):
    """Find A = P^H B Q, where P undoes the left reflectors and Q the right ones."""
    cdef Py_ssize_t m = a.shape[1], n = a.shape[2], index, k, i
    cdef quad* corner
    cdef quad* turn
    cdef quad* v
    with nogil:
        for index in range(a.shape[0]):
            for k in range(m):
                corner = <quad*> &a[index, k, k, 0]
                turn = <quad*> &right_turns[index, k, 0]
                band[index, k, k] = make_reflector(corner, n - k, turn)
                if k == m - 1:
                    break
                from_right(corner + n, m - k - 1, n - k, n, corner, turn)

                v = <quad*> &left[index, k + 1, k + 1, 0]
                turn = <quad*> &left_turns[index, k + 1, 0]
                for i in range(m - k - 1):
                    v[i] = conjugate(corner[(i + 1) * n])
                band[index, k + 1, k] = make_reflector(v, m - k - 1, turn)
                from_left(corner + n + 1, m - k - 1, n - k - 1, n, v, turn,
                          <quad*> &scratch[0])


def tridiagonalize(
    double[:, :, :, ::1] a,  # (count, n, n, 4), Hermitian; it is overwritten
    double[:, :, :, ::1] reflectors,  # (count, n, n, 4), zeros. OUT: from 1 on
    double[:, :, ::1] turns,  # OUT: (count, n, 4), from 1 on
    double[:, :, ::1] band,  # (count, n, n), zeros. OUT: the lower half of T
    double[::1] scratch,  # (4 * n,)
):
    """Find A = Q^H T Q, where Q undoes the reflectors."""
    cdef Py_ssize_t n = a.shape[1], index, k, i
    cdef quad* corner
    cdef quad* turn
    cdef quad* v
    with nogil:
        for index in range(a.shape[0]):
            band[index, 0, 0] = a[index, 0, 0, 0]
            for k in range(1, n):
                corner = <quad*> &a[index, k, k, 0]
                v, turn = <quad*> &reflectors[index, k, k, 0], <quad*> &turns[index, k, 0]
                for i in range(n - k):
                    v[i] = corner[i - n]
                band[index, k, k - 1] = make_reflector(v, n - k, turn)
                from_right(corner, n - k, n - k, n, v, turn)
                from_left(corner, n - k, n - k, n, v, turn, <quad*> &scratch[0])
                band[index, k, k] = a[index, k, k, 0]


def undo_reflectors(
    const double[:, :, :, ::1] reflectors,  # (count, at least r, n, 4)
    const double[:, :, ::1] turns,  # (count, r, 4)
    const double[:, :, :] weights,  # (count, m, r), with any strides
    double[:, :, :, ::1] out,  # (count, m, n, 4), zeros. OUT: the weights times Q
):
    """Mix the first r rows of Q, the unitary matrix that undoes a set of reflectors."""
    cdef Py_ssize_t m = out.shape[1], n = out.shape[2], index, block, size, first, i, k
    cdef const quad* v
    cdef quad* rows
    cdef quad back
    cdef double weight
    with nogil:
        for index in range(out.shape[0]):
            for block in range((m + BLOCK - 1) // BLOCK):
                rows = <quad*> &out[index, block * BLOCK, 0, 0]
                # The rows before the first are still 0, which no reflector changes.
                first = size = min(BLOCK, m - block * BLOCK)
                for k in range(weights.shape[2] - 1, -1, -1):
                    back = conjugate((<const quad*> &turns[index, k, 0])[0])
                    for i in range(size):
                        weight = weights[index, block * BLOCK + i, k]
                        if weight:
                            rows[i * n + k], first = fill(weight) * back, min(first, i)
                    v = <const quad*> &reflectors[index, k, k, 0]
                    reflect_rows(rows + first * n + k, size - first, n - k, n, v)
