# The real matrix product in the lane layout: one matrix a lane.

from vectors cimport LANES, TILE_COLS, splat, vfloat

# From products.pxi: Operand, TILE_ROWS, TILE_SIZE, multiply_tile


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
