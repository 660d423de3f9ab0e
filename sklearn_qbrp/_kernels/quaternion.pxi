# Factorisations of one quaternion matrix, by operations on its rows.
#
# A row is contiguous, zero-padded to whole vectors, and is scaled from the left.
# Every matrix here is either real or has all four parts.

from libc.string cimport memset

from hamilton cimport is_negative
from vectors cimport (
    LANES, PRECISION, lane_sum, load, real, splat, square_root, store, vfloat,
)

# From arena.pxi: TINY, whole_vectors
# From quaternion_product.pxi: QMatrix

# A row has vanished when this share of its squared norm is left: rounding error.
cdef real VANISHED = 70 * PRECISION * PRECISION


cdef struct Quaternion:
    real[4] parts


cdef inline Quaternion real_number(real value) noexcept nogil:
    cdef Quaternion q
    memset(&q, 0, sizeof(q))
    q.parts[0] = value
    return q


cdef inline Quaternion scaled(Quaternion q, real scalar, real imaginary) noexcept nogil:
    cdef int part
    for part in range(4):
        q.parts[part] *= imaginary if part else scalar
    return q


cdef inline Quaternion product(Quaternion a, Quaternion b) noexcept nogil:
    cdef Quaternion q = real_number(0)
    cdef int i, j
    for i in range(4):
        for j in range(4):
            q.parts[i ^ j] += (-1 if is_negative(i, j) else 1) * a.parts[i] * b.parts[j]
    return q


cdef inline real modulus(Quaternion q) noexcept nogil:
    return square_root(product(q, scaled(q, 1, -1)).parts[0])


cdef inline QMatrix row_of(QMatrix matrix, int row) noexcept nogil:
    matrix.data += row * matrix.row
    return matrix


cdef inline Quaternion get(QMatrix row, int col) noexcept nogil:
    cdef Quaternion q = real_number(row.data[col])
    cdef int part
    if row.stop == 4:
        for part in range(1, 4):
            q.parts[part] = row.data[part * row.part + col]
    return q


cdef inline void put(QMatrix row, int col, Quaternion q) noexcept nogil:
    cdef int part
    for part in range(row.stop):
        row.data[part * row.part + col] = q.parts[part]


cdef inline void scale_row(QMatrix row, int length, real factor) noexcept nogil:
    cdef int part, i
    cdef real* place
    for part in range(row.stop - row.first):
        for i in range(whole_vectors(length) // LANES):
            place = row.data + part * row.part + i * LANES
            store(place, splat(factor) * load(place))


cdef inline void clear_row(QMatrix row, int length) noexcept nogil:
    cdef int part
    for part in range(row.stop):
        memset(row.data + part * row.part, 0, length * sizeof(real))


cdef inline Quaternion inner_parts(
    QMatrix x, QMatrix y, int length, int n_parts
) noexcept nogil:
    cdef vfloat[4] sums
    cdef vfloat term
    cdef Quaternion q = real_number(0)
    cdef int k, i, j
    for i in range(n_parts):
        sums[i] = splat(0)
    for k in range(whole_vectors(length) // LANES):
        for i in range(n_parts):
            for j in range(n_parts):
                term = load(x.data + i * x.part + k * LANES)
                if is_negative(i, j) ^ (j > 0):
                    term = -term
                sums[i ^ j] += term * load(y.data + j * y.part + k * LANES)
    for i in range(n_parts):
        q.parts[i] = lane_sum(sums[i])
    return q


cdef inline Quaternion inner(QMatrix x, QMatrix y, int length) noexcept nogil:
    """Return the sum of x[k] conj(y[k])."""
    if x.stop == 1:
        return inner_parts(x, y, length, 1)
    return inner_parts(x, y, length, 4)


cdef inline void load_parts(vfloat* out, QMatrix row, int col, int n_parts) noexcept nogil:
    cdef int part
    for part in range(n_parts):
        out[part] = load(row.data + part * row.part + col)


cdef inline void store_parts(
    QMatrix row, int col, const vfloat* values, int n_parts
) noexcept nogil:
    cdef int part
    for part in range(n_parts):
        store(row.data + part * row.part + col, values[part])


cdef inline void add_product(
    vfloat* sums,  # IN/OUT
    const real* q,
    Py_ssize_t q_step,  # numbers from one part of q to the next
    const vfloat* x,
    bint reflect,
    int n_parts,
) noexcept nogil:
    """Add q x to the sums, or with ``reflect`` subtract conj(q) x."""
    cdef int i, j
    for i in range(n_parts):
        for j in range(n_parts):
            if is_negative(i, j) ^ (reflect and i == 0):
                sums[i ^ j] -= splat(q[i * q_step]) * x[j]
            else:
                sums[i ^ j] += splat(q[i * q_step]) * x[j]


cdef inline void add_parts(
    QMatrix y, Quaternion q, QMatrix x, int length, int n_parts
) noexcept nogil:
    cdef vfloat[4] sums, term
    cdef int k
    for k in range(whole_vectors(length) // LANES):
        load_parts(sums, y, k * LANES, n_parts)
        load_parts(term, x, k * LANES, n_parts)
        add_product(sums, q.parts, 1, term, False, n_parts)
        store_parts(y, k * LANES, sums, n_parts)


cdef inline void add_multiple(
    QMatrix y, Quaternion q, QMatrix x, int length
) noexcept nogil:
    """Add q x to y."""
    if x.stop == 1:
        add_parts(y, q, x, length, 1)
    else:
        add_parts(y, q, x, length, 4)


cdef inline void project_out(QMatrix y, QMatrix x, int length) noexcept nogil:
    """Subtract (y x^H) x from y: a projection if |x| = 1, a reflection if √2."""
    add_multiple(y, scaled(inner(y, x, length), -1, -1), x, length)


cdef int orthonormalize_rows(QMatrix rows, int count, int length) noexcept nogil:
    """Run Gram-Schmidt in place, dropping rows that vanish; return those left."""
    cdef QMatrix row
    cdef real before, norm, previous
    cdef int kept = 0, i, j, _attempt
    for i in range(count):
        row = row_of(rows, kept)
        if kept < i:
            clear_row(row, length)
            add_multiple(row, real_number(1), row_of(rows, i), length)
        before = norm = inner(row, row, length).parts[0]
        for _attempt in range(2):
            for j in range(kept):
                project_out(row, row_of(rows, j), length)
            previous, norm = norm, inner(row, row, length).parts[0]
            # Only heavy cancellation leaves enough error to need a second try.
            if norm > previous * <real> 1e-3:
                break
        if norm > before * VANISHED + TINY:
            scale_row(row, length, 1 / square_root(norm))
            kept += 1
    return kept


cdef inline void reflect_both_sides(
    QMatrix matrix,  # IN/OUT: Hermitian (n, n)
    int n,
    QMatrix v,
    QMatrix w,  # scratch: one row
    int n_parts,
) noexcept nogil:
    """Replace H by R H R, with R = I - v^H v, as H - v^H w - w^H v."""
    cdef vfloat[4] sums, term, other
    cdef int k, i
    for k in range(whole_vectors(n) // LANES):
        for i in range(n_parts):
            sums[i] = splat(0)
        for i in range(n):
            load_parts(term, row_of(matrix, i), k * LANES, n_parts)
            add_product(sums, v.data + i, v.part, term, False, n_parts)
        store_parts(w, k * LANES, sums, n_parts)
    add_parts(w, real_number(inner(w, v, n).parts[0] / -2), v, n, n_parts)
    for k in range(whole_vectors(n) // LANES):
        load_parts(term, w, k * LANES, n_parts)
        load_parts(other, v, k * LANES, n_parts)
        for i in range(n):
            load_parts(sums, row_of(matrix, i), k * LANES, n_parts)
            add_product(sums, v.data + i, v.part, term, True, n_parts)
            add_product(sums, w.data + i, w.part, other, True, n_parts)
            store_parts(row_of(matrix, i), k * LANES, sums, n_parts)


cdef void tridiagonalize(
    QMatrix matrix,  # IN: Hermitian, lower triangle; OUT: row k holds reflector k
    int n,
    QMatrix work,  # scratch: one row
    real* diagonal,  # OUT: (n,)
    real* off_diagonal,  # OUT: (n - 1,)
    Quaternion* phases,  # OUT: (n,)
) noexcept nogil:
    """Reduce to a real tridiagonal matrix by Householder reflections and phases.

    If z is one of its eigenvectors, the row z * phases, reflected by rows 1, 2, ...
    in turn, is a left eigenvector of the matrix.
    """
    cdef QMatrix v
    cdef Quaternion last, unit
    cdef real norm, size
    cdef int k, i
    for k in range(n):
        for i in range(k):
            put(row_of(matrix, i), k, scaled(get(row_of(matrix, k), i), 1, -1))
    phases[n - 1] = real_number(1)
    for k in range(n - 1, 0, -1):
        v = row_of(matrix, k)
        diagonal[k] = v.data[k]
        for i in range(k, whole_vectors(k)):
            put(v, i, real_number(0))
        norm = square_root(inner(v, v, k).parts[0])
        last = get(v, k - 1)
        size = modulus(last)
        unit = scaled(last, 1 / size, 1 / size) if size > VANISHED / 1000 else real_number(1)
        off_diagonal[k - 1] = norm
        phases[k - 1] = product(phases[k], scaled(unit, -1, -1))
        if norm < VANISHED:
            clear_row(v, k)
            continue
        put(v, k - 1, scaled(unit, size + norm, size + norm))
        scale_row(v, k, 1 / square_root(norm * (norm + size)))
        if matrix.stop == 1:
            reflect_both_sides(matrix, k, v, work, 1)
        else:
            reflect_both_sides(matrix, k, v, work, 4)
    diagonal[0] = matrix.data[0]


cdef inline void put_eigenvector(
    QMatrix row,  # OUT
    const real* vector,  # (n,), of the tridiagonal matrix
    const Quaternion* phases,
    int n,
) noexcept nogil:
    """Start an eigenvector's way back from ``tridiagonalize``; the reflections remain."""
    cdef int j
    clear_row(row, whole_vectors(n))
    for j in range(n):
        put(row, j, scaled(phases[j], vector[j], vector[j]))
