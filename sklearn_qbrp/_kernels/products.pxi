# The register tile of all real matrix products.

from vectors cimport TILE_COLS, load, real, splat, vfloat

cdef enum:
    TILE_ROWS = 4
    TILE_SIZE = 16  # at least TILE_ROWS * TILE_COLS


cdef struct Operand:
    # Entry (i, k) starts at data + i * outer + k * inner, counted in numbers.
    const real* data
    Py_ssize_t outer
    Py_ssize_t inner


cdef inline void multiply_tile(
    vfloat* tile,  # IN/OUT: (n_rows, n_cols)
    int n_rows,  # constants, up to TILE_ROWS and TILE_COLS
    int n_cols,
    Operand a,
    int row,
    int last_row,
    Operand b,
    int col,
    int last_col,
    int depth,
    bint a_is_scalar,
) noexcept nogil:
    """Add the sum over k of a[row + i, k] * b[col + j, k] to tile[i, j].

    Past the edge the last row or column is repeated, so nothing needs padding.
    """
    cdef (const real*)[TILE_ROWS] rows
    cdef (const real*)[TILE_COLS] cols
    cdef vfloat[TILE_COLS] right
    cdef vfloat left
    cdef Py_ssize_t k
    cdef int i, j
    for i in range(n_rows):
        rows[i] = a.data + min(row + i, last_row) * a.outer
    for j in range(n_cols):
        cols[j] = b.data + min(col + j, last_col) * b.outer
    for k in range(depth):
        for j in range(n_cols):
            right[j] = load(cols[j] + k * b.inner)
        for i in range(n_rows):
            if a_is_scalar:
                left = splat(rows[i][k * a.inner])
            else:
                left = load(rows[i] + k * a.inner)
            for j in range(n_cols):
                tile[i * n_cols + j] += left * right[j]
