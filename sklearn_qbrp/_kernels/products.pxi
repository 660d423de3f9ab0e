# Real matrix products, on one register tile and in the lane layout.

from vectors cimport LANES, TILE_COLS, load, splat, vfloat

cdef enum:
    TILE_ROWS = 4
    TILE_SIZE = 16  # at least TILE_ROWS * TILE_COLS


cdef struct Operand:
    # Entry (i, k) starts at data + i * outer + k * inner, counted in floats.
    const float* data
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
    cdef (const float*)[TILE_ROWS] rows
    cdef (const float*)[TILE_COLS] cols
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


cdef inline Operand by_row(const vfloat* matrix, int pitch) noexcept nogil:
    """Take a matrix in the lane layout, to be summed along its rows."""
    return Operand(<const float*> matrix, <Py_ssize_t> pitch * LANES, LANES)


cdef inline Operand by_column(const vfloat* matrix, int pitch) noexcept nogil:
    """Take a matrix in the lane layout, to be summed down its columns."""
    return Operand(<const float*> matrix, LANES, <Py_ssize_t> pitch * LANES)


cdef enum Output:
    WHOLE
    LOWER  # the lower triangle, and some entries next to it
    ADD_LOWER


cdef void multiply_lanes(
    Operand a,
    Operand b,
    int n_rows,
    int n_cols,
    int depth,
    vfloat* out,  # OUT: (n_rows, pitch)
    Py_ssize_t pitch,
    Output output,
) noexcept nogil:
    """Compute out[i, j] = sum over k of a[i, k] * b[j, k], in every lane."""
    cdef vfloat[TILE_SIZE] tile
    cdef (vfloat*)[TILE_ROWS] targets
    cdef Py_ssize_t[TILE_COLS] places
    cdef int row = 0, col, i, j
    while row < n_rows:
        for i in range(TILE_ROWS):
            targets[i] = out + min(row + i, n_rows - 1) * pitch
        col = 0
        while col < (n_cols if output == WHOLE else min(n_cols, row + TILE_ROWS)):
            for j in range(TILE_COLS):
                places[j] = min(col + j, n_cols - 1)
            if output == ADD_LOWER:
                for i in range(TILE_ROWS):
                    for j in range(TILE_COLS):
                        tile[i * TILE_COLS + j] = targets[i][places[j]]
            else:
                for i in range(TILE_ROWS * TILE_COLS):
                    tile[i] = splat(0)
            multiply_tile(tile, TILE_ROWS, TILE_COLS, a, row, n_rows - 1,
                          b, col, n_cols - 1, depth, False)
            for i in range(TILE_ROWS):
                for j in range(TILE_COLS):
                    targets[i][places[j]] = tile[i * TILE_COLS + j]
            col += TILE_COLS
        row += TILE_ROWS
