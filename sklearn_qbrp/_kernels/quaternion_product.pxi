# The product of two quaternion matrices, from eight real ones and not sixteen.
#
# This is Howell and Lafon's form (1975). Terms 0 to 3 multiply the Hadamard transforms of
# the parts, which gives every product of two parts with a plus sign. Terms 4 to 7 are
# those whose sign is then wrong. With a pure factor or result, term 4 is not needed.

from vectors cimport LANES, TILE_COLS, load, splat, store, vfloat

# From arena.pxi: Arena, whole_vectors
# From products.pxi: Operand, TILE_ROWS, TILE_SIZE, multiply_tile

cdef enum:
    N_TERMS = 8
    BLOCK_ROWS = 24  # whose terms are held until they are combined
    BLOCK_SIZE = BLOCK_ROWS * 4  # at least BLOCK_ROWS * TILE_COLS


cdef struct QMatrix:
    # A quaternion matrix as one real matrix for each part that it has, of
    # 1, i, j, k: (0, 1) is real, (1, 4) pure and (0, 4) full.
    float* data
    Py_ssize_t part  # floats from one part to the next
    Py_ssize_t row
    Py_ssize_t col
    int first
    int stop
    bint conjugate


cdef inline float* part_of(QMatrix matrix, int part) noexcept nogil:
    return matrix.data + (part - matrix.first) * matrix.part


cdef inline QMatrix adjoint(QMatrix matrix) noexcept nogil:
    matrix.row, matrix.col = matrix.col, matrix.row
    matrix.conjugate = not matrix.conjugate
    return matrix


cdef inline void hadamard(const vfloat* parts, vfloat* out, Py_ssize_t step) noexcept nogil:
    cdef vfloat a = parts[0] + parts[1], b = parts[2] + parts[3]
    cdef vfloat c = parts[0] - parts[1], d = parts[2] - parts[3]
    out[0], out[step], out[2 * step], out[3 * step] = a + b, a - b, c + d, c - d


cdef inline void spread_terms(
    QMatrix matrix,
    Py_ssize_t place,
    bint left,  # which factor it is
    vfloat* terms,  # OUT
    Py_ssize_t step,
) noexcept nogil:
    """Turn one vector of a factor's entries into that of each term."""
    cdef vfloat[4] parts
    cdef vfloat sign = splat(-1 if matrix.conjugate else 1)
    cdef int i
    parts[0] = splat(0) if matrix.first else load(matrix.data + place)
    for i in range(1, 4):
        parts[i] = sign * load(part_of(matrix, i) + place)
    hadamard(parts, terms, step)
    if not matrix.first:
        terms[4 * step] = parts[0]
    for i in range(3):
        terms[(5 + i) * step] = parts[1 + (i + (2 if left else 1)) % 3]


cdef inline void fill_tiles(
    vfloat* block, int height, int width, Operand a, int row, int stop, Operand b,
    int depth,
) noexcept nogil:
    cdef vfloat[TILE_SIZE] tile
    cdef int i, j
    while row < stop:
        for i in range(height * width):
            tile[i] = splat(0)
        multiply_tile(tile, height, width, a, row, stop - 1, b, 0, width - 1, depth, True)
        for i in range(height):
            for j in range(width):
                block[i * TILE_COLS + j] = tile[i * width + j]
        block += height * TILE_COLS
        row += height


cdef void multiply_block(
    vfloat* block,  # OUT: (BLOCK_ROWS, TILE_COLS)
    Operand a,
    int row,
    int stop,
    const vfloat* panel,  # (depth, TILE_COLS)
    int width,  # the columns that count
    int depth,
) noexcept nogil:
    """Multiply rows of a real matrix by a panel, in the tiles that waste least."""
    cdef Operand b = Operand(<const float*> panel, LANES, TILE_COLS * LANES)
    cdef bint by_threes = (3 - (stop - row) % 3) % 3 < (row - stop) & (TILE_ROWS - 1)
    if width <= 2:
        fill_tiles(block, TILE_ROWS, 2, a, row, stop, b, depth)
    elif by_threes:
        fill_tiles(block, 3, TILE_COLS, a, row, stop, b, depth)
    else:
        fill_tiles(block, TILE_ROWS, TILE_COLS, a, row, stop, b, depth)


@cython.final
cdef class QuaternionProduct(Arena):
    """Scratch for products whose left factor has at most the size that is given."""

    cdef vfloat* lefts  # (N_TERMS, left_size)
    cdef vfloat* panels  # (N_TERMS, panel_size)
    cdef vfloat* blocks  # (N_TERMS, BLOCK_SIZE)
    cdef Py_ssize_t left_size, panel_size

    def __init__(self, int side, int other_side):
        # Odd sizes keep the terms of one entry in different cache sets.
        self.left_size = whole_vectors(side) * (whole_vectors(other_side) // LANES) + 3
        self.panel_size = max(side, other_side) * TILE_COLS | 3
        self.lefts = self.vectors(N_TERMS * self.left_size)
        self.panels = self.vectors(N_TERMS * self.panel_size)
        self.blocks = self.vectors(N_TERMS * BLOCK_SIZE)

    cdef Operand spread_left(self, QMatrix a, int n_rows, int depth) noexcept nogil:
        """Fill ``lefts``, along the axis that is contiguous; return its first term."""
        cdef bint by_rows = a.col == 1
        cdef int width = whole_vectors(depth if by_rows else n_rows) // LANES, line, i
        for line in range(n_rows if by_rows else depth):
            for i in range(width):
                spread_terms(a, line * (a.row if by_rows else a.col) + i * LANES, True,
                             self.lefts + line * width + i, self.left_size)
        if by_rows:
            return Operand(<const float*> self.lefts, width * LANES, 1)
        return Operand(<const float*> self.lefts, 1, width * LANES)

    cdef void fill_panels(self, QMatrix b, int col, int width, int depth) noexcept nogil:
        cdef int k, j
        for k in range(depth):
            for j in range(width):
                if b.stop == 1:
                    self.panels[k * TILE_COLS + j] = load(
                        b.data + k * b.row + (col + j) * LANES
                    )
                else:
                    spread_terms(b, k * b.row + (col + j) * LANES, False,
                                 self.panels + k * TILE_COLS + j, self.panel_size)

    cdef void combine(
        self, QMatrix out, int row, int stop, int col, int width, bint has_real
    ) noexcept nogil:
        cdef vfloat[4] terms, sums
        cdef const vfloat* block
        cdef Py_ssize_t place
        cdef int i, j, part
        for i in range(stop - row):
            for j in range(width):
                block = self.blocks + i * TILE_COLS + j
                place = (row + i) * out.row + (col + j) * LANES
                if out.stop == 1:
                    store(out.data + place, block[0])
                    continue
                for part in range(4):
                    terms[part] = splat(0.25) * block[part * BLOCK_SIZE]
                hadamard(terms, sums, 1)
                if has_real:
                    sums[0] -= splat(2) * block[4 * BLOCK_SIZE]
                if not out.first:
                    store(out.data + place, -sums[0])
                for part in range(1, 4):
                    store(part_of(out, part) + place,
                          sums[part] - splat(2) * block[(4 + part) * BLOCK_SIZE])

    cdef void multiply(
        self,
        QMatrix a,  # (n_rows, depth), or an adjoint; it is read in whole vectors
        QMatrix b,  # (depth, n_cols), contiguous rows of whole vectors
        QMatrix out,  # OUT: like b; only the parts that it has are computed
        int n_rows,
        int n_cols,
        int depth,
        bint lower,
    ) noexcept nogil:
        """Compute ``out = a b``, or with ``lower`` at least its lower triangle.

        If one of the three is real, all are.
        """
        cdef int n_vectors = whole_vectors(n_cols) // LANES, col = 0, row, stop, width, term
        cdef bint has_real = not (a.first or b.first or out.first)
        cdef Operand first = Operand(a.data, a.row, a.col), left
        if a.stop > 1:
            first = self.spread_left(a, n_rows, depth)
        while col < n_vectors:
            width = min(TILE_COLS, n_vectors - col)
            self.fill_panels(b, col, width, depth)
            row = col * LANES if lower else 0
            while row < n_rows:
                left, stop = first, min(row + BLOCK_ROWS, n_rows)
                for term in range(N_TERMS if a.stop > 1 else 1):
                    if term != 4 or has_real:
                        left.data = first.data + term * self.left_size * LANES
                        multiply_block(self.blocks + term * BLOCK_SIZE, left, row, stop,
                                       self.panels + term * self.panel_size, width, depth)
                self.combine(out, row, stop, col, width, has_real)
                row = stop
            col += width
