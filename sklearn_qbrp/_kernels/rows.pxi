# Arithmetic on single quaternions, and on rows of them.

from quad cimport fill, in_register, make_quad, part, quad, times_i, times_j, times_k

cdef enum:
    MOST_ROWS = 3  # that are worked on at once: their twelve sums fill AVX2's registers


cdef inline quad real(double x) noexcept nogil:
    return make_quad(x, 0, 0, 0)


cdef inline quad conjugate(quad q) noexcept nogil:
    return q * make_quad(1, -1, -1, -1)


cdef inline double sum_of_parts(quad q) noexcept nogil:
    return (part(q, 0) + part(q, 1)) + (part(q, 2) + part(q, 3))


cdef inline quad gather(const quad* terms) noexcept nogil:
    """Return the sum of four terms times 1, i, j and k."""
    return (terms[0] + times_i(terms[1])) + (times_j(terms[2]) + times_k(terms[3]))


cdef inline quad product(quad left, quad right) noexcept nogil:
    cdef quad[4] terms
    cdef int j
    for j in range(4):
        terms[j] = left * fill(part(right, j))
    return gather(terms)


cdef inline void multiply_rows(
    const quad* rows,  # (count, length)
    int count,  # a constant, up to MOST_ROWS
    Py_ssize_t length,
    Py_ssize_t pitch,  # entries from one row to the next
    const quad* x,  # (length,)
    Py_ssize_t step,  # from one of its entries to the next
    double sign,  # a constant: -1 takes the conjugate of x
    quad* out,  # OUT: (count,)
) noexcept nogil:
    """Sum rows[i, k] x[k] over k. Each part of x has its own sum, which saves shuffles."""
    cdef quad[4 * MOST_ROWS] sums
    cdef quad[MOST_ROWS] entries
    cdef Py_ssize_t k
    cdef int i, j
    for i in range(4 * count):
        sums[i] = fill(0)
    for k in range(length):
        for i in range(count):
            entries[i] = in_register(rows[i * pitch + k])
        for j in range(4):
            for i in range(count):
                sums[4 * i + j] += entries[i] * fill((<const double*> (x + k * step))[j])
    for i in range(count):
        for j in range(1, 4):
            sums[4 * i + j] *= fill(sign)
        out[i] = gather(sums + 4 * i)


cdef inline void add_multiples(
    quad* rows,  # IN/OUT: (count, length)
    int count,  # a constant, up to MOST_ROWS
    Py_ssize_t length,
    Py_ssize_t pitch,
    const quad* factors,  # (count,)
    const quad* x,  # (length,)
) noexcept nogil:
    """Add factors[i] x[k] to rows[i, k]."""
    cdef quad[4 * MOST_ROWS] turned
    cdef quad[MOST_ROWS] entries
    cdef Py_ssize_t k
    cdef int i, j
    for i in range(count):
        turned[4 * i], turned[4 * i + 1] = factors[i], times_i(factors[i])
        turned[4 * i + 2], turned[4 * i + 3] = times_j(factors[i]), times_k(factors[i])
    for k in range(length):
        for i in range(count):
            entries[i] = rows[i * pitch + k]
        for j in range(4):
            for i in range(count):
                entries[i] += turned[4 * i + j] * fill((<const double*> (x + k))[j])
        for i in range(count):
            rows[i * pitch + k] = entries[i]
