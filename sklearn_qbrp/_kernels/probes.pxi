# The two products, callable alone so that they can be tested and timed.

from libc.string cimport memcpy

from vectors cimport LANES, vfloat

# From arena.pxi: Arena
# From lane_product.pxi: WHOLE, by_row, multiply_lanes
# From groups.pxi: odd
# From quaternion_product.pxi: QMatrix, QuaternionProduct

N_LANES = LANES


def lane_product(
    const float[:, :, ::1] a,  # (rows, depth, LANES)
    const float[:, :, ::1] b,  # (cols, depth, LANES)
    float[:, :, ::1] out,  # OUT: (rows, cols, LANES)
    int repeat=1,
):
    """Compute ``a @ b.T`` in every lane."""
    cdef Arena arena = Arena()
    cdef int rows = a.shape[0], cols = b.shape[0], depth = a.shape[1], i
    cdef vfloat* both = arena.vectors((rows + cols) * odd(depth))
    cdef vfloat* result = arena.vectors(rows * cols)
    for i in range(rows + cols):
        memcpy(both + i * odd(depth), &a[i, 0, 0] if i < rows else &b[i - rows, 0, 0],
               depth * sizeof(vfloat))
    for i in range(repeat):
        multiply_lanes(by_row(both, odd(depth)), by_row(both + rows * odd(depth), odd(depth)),
                       rows, cols, depth, result, cols, WHOLE)
    memcpy(&out[0, 0, 0], result, rows * cols * sizeof(vfloat))


cdef QMatrix as_matrix(const float[:, :, ::1] parts):
    cdef int count = parts.shape[0]
    return QMatrix(<float*> &parts[0, 0, 0], parts.shape[1] * parts.shape[2],
                   parts.shape[2], 1, count == 3, 1 if count == 1 else 4, False)


def quaternion_product(
    const float[:, :, ::1] a,  # (1, 3 or 4 parts, rows, depth)
    const float[:, :, ::1] b,  # (parts, depth, a multiple of LANES)
    float[:, :, ::1] out,  # OUT: (parts, rows, as b)
    int repeat=1,
):
    """Compute the quaternion product ``a b``."""
    cdef QuaternionProduct products = QuaternionProduct(a.shape[1], a.shape[2])
    cdef QMatrix left = as_matrix(a)
    cdef int _i
    left.data = products.floats(a.shape[0] * left.part + LANES)
    memcpy(left.data, &a[0, 0, 0], a.shape[0] * left.part * sizeof(float))
    for _i in range(repeat):
        products.multiply(left, as_matrix(b), as_matrix(out),
                          a.shape[1], b.shape[2], a.shape[2], False)
