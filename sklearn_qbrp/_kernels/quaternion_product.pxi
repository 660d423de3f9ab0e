# The product of two quaternion matrices, from eight real ones and not sixteen.
#
# This is Howell and Lafon's form (1975). Terms 0 to 3 multiply the Hadamard transforms of
# the parts, which gives every product of two parts with a plus sign. Terms 4 to 7 are
# those whose sign is then wrong. With a pure factor or result, term 4 is not needed.

from vectors cimport (
    CHUNK, LANES, TILE_COLS, load, load_transposed, real, splat, store, vfloat,
)

# From arena.pxi: Arena, whole_vectors
# From products.pxi: Operand, TILE_ROWS, TILE_SIZE, multiply_tile

cdef enum:
    N_TERMS = 8
    N_MIXED = 4  # of those, the ones that take Hadamard transforms
    BLOCK_ROWS = 24  # whose terms are held until they are combined
    BLOCK_SIZE = BLOCK_ROWS * 4 + 1  # over BLOCK_ROWS * TILE_COLS, and odd


cdef struct QMatrix:
    # A quaternion matrix as one real matrix for each part that it has, of
    # 1, i, j, k: (0, 1) is real, (1, 4) pure and (0, 4) full.
    real* data
    Py_ssize_t part  # numbers from one part to the next
    Py_ssize_t row
    Py_ssize_t col
    int first
    int stop
    bint conjugate


cdef inline real* part_of(QMatrix matrix, int part) noexcept nogil:
    return matrix.data + (part - matrix.first) * matrix.part


cdef inline QMatrix adjoint(QMatrix matrix) noexcept nogil:
    matrix.row, matrix.col = matrix.col, matrix.row
    matrix.conjugate = not matrix.conjugate
    return matrix


cdef inline void hadamard(const vfloat* parts, vfloat* out, Py_ssize_t step) noexcept nogil:
    cdef vfloat a = parts[0] + parts[1], b = parts[2] + parts[3]
    cdef vfloat c = parts[0] - parts[1], d = parts[2] - parts[3]
    out[0], out[step], out[2 * step], out[3 * step] = a + b, a - b, c + d, c - d


cdef inline void mix_parts(
    QMatrix matrix,
    Py_ssize_t place,
    vfloat* terms,  # OUT: N_MIXED
    Py_ssize_t step,
) noexcept nogil:
    """Take the Hadamard transform of one vector of a factor's entries."""
    cdef vfloat[4] parts
    cdef vfloat sign = splat(-1 if matrix.conjugate else 1)
    cdef int i
    parts[0] = splat(0) if matrix.first else load(matrix.data + place)
    for i in range(1, 4):
        parts[i] = sign * load(part_of(matrix, i) + place)
    hadamard(parts, terms, step)


cdef inline const real* plain_factor(QMatrix matrix, int term, bint left) noexcept nogil:
    """Return the part that a factor gives to one of the terms after the mixed ones."""
    if term == N_MIXED:
        return matrix.data
    return part_of(matrix, 1 + (term - 5 + (2 if left else 1)) % 3)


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


cdef inline void fill_block(
    vfloat* block, int width, Operand a, int row, int stop, Operand b, int depth
) noexcept nogil:
    """Use tiles of four rows, and then as many of three as leave no row to spare."""
    cdef int n_threes = min((row - stop) & (TILE_ROWS - 1), (stop - row + 2) // 3)
    cdef int split = max(stop - 3 * n_threes, row)
    fill_tiles(block, TILE_ROWS, width, a, row, split, b, depth)
    fill_tiles(block + (split - row) * TILE_COLS, 3, width, a, split, stop, b, depth)


cdef void multiply_block(
    vfloat* block,  # OUT: (BLOCK_ROWS, TILE_COLS)
    Operand a,
    int row,
    int stop,
    Operand b,
    int width,  # in vectors, at most TILE_COLS
    int depth,
) noexcept nogil:
    """Multiply some rows of a real matrix by a few vectors of another's columns."""
    if width >= TILE_COLS:
        fill_block(block, TILE_COLS, a, row, stop, b, depth)
    elif width > 2:
        fill_block(block, 3, a, row, stop, b, depth)
    elif width > 1:
        fill_block(block, 2, a, row, stop, b, depth)
    else:
        fill_block(block, 1, a, row, stop, b, depth)


cdef QMatrix new_matrix(Arena arena, int n_rows, int n_cols, int first, int stop) except *:
    """Allocate a matrix of zeros, whose rows have at least a vector to spare."""
    # Odd numbers of vectors keep the rows, and the parts, in different cache sets.
    cdef Py_ssize_t pitch = (whole_vectors(n_cols) // LANES + 1 | 1) * LANES
    cdef Py_ssize_t part = whole_vectors(n_rows) * pitch + 5 * LANES
    return QMatrix(arena.floats((stop - first) * part), part, pitch, 1, first, stop, False)


cdef void transpose(
    QMatrix matrix,  # (n_rows, n_cols), from new_matrix
    QMatrix out,  # OUT: (n_cols, n_rows), likewise
    int n_rows,
    int n_cols,
) noexcept nogil:
    cdef const real* source
    cdef real* target
    cdef int[LANES] rows
    cdef vfloat[CHUNK] chunk
    cdef int part, block, piece, i
    for i in range(LANES):
        rows[i] = i * matrix.row
    for part in range(matrix.first, matrix.stop):
        for block in range(whole_vectors(n_rows) // LANES):
            source = part_of(matrix, part) + block * LANES * matrix.row
            target = part_of(out, part) + block * LANES
            for piece in range((n_cols + CHUNK - 1) // CHUNK):
                load_transposed(source + piece * CHUNK, rows, chunk)
                for i in range(CHUNK):
                    store(target + (piece * CHUNK + i) * out.row, chunk[i])


@cython.final
cdef class QuaternionProduct(Arena):
    """Scratch for products whose left factor has at most the size that is given."""

    cdef vfloat* lefts  # (N_MIXED, left_size)
    cdef vfloat* panels  # (N_MIXED, panel_size)
    cdef vfloat* blocks  # (N_TERMS, BLOCK_SIZE)
    cdef Py_ssize_t left_size, panel_size

    def __init__(self, int side, int other_side):
        # Odd sizes keep the terms of one entry in different cache sets.
        self.left_size = whole_vectors(side) * (whole_vectors(other_side) // LANES) + 3
        self.panel_size = max(side, other_side) * TILE_COLS | 3
        self.lefts = self.vectors(N_MIXED * self.left_size)
        self.panels = self.vectors(N_MIXED * self.panel_size)
        self.blocks = self.vectors(N_TERMS * BLOCK_SIZE)

    cdef Operand mix_left(self, QMatrix a, int n_rows, int depth) noexcept nogil:
        """Fill ``lefts``, along the axis that is contiguous; return its first term."""
        cdef bint by_rows = a.col == 1
        cdef int width = whole_vectors(depth if by_rows else n_rows) // LANES, line, i
        for line in range(n_rows if by_rows else depth):
            for i in range(width):
                mix_parts(a, line * (a.row if by_rows else a.col) + i * LANES,
                          self.lefts + line * width + i, self.left_size)
        if by_rows:
            return Operand(<const real*> self.lefts, width * LANES, 1)
        return Operand(<const real*> self.lefts, 1, width * LANES)

    cdef void fill_panels(self, QMatrix b, int col, int width, int depth) noexcept nogil:
        cdef int k, j
        for k in range(depth):
            for j in range(width):
                mix_parts(b, k * b.row + (col + j) * LANES,
                          self.panels + k * TILE_COLS + j, self.panel_size)

    cdef void combine(
        self,
        QMatrix out,
        int row,
        int stop,
        int col,
        int width,
        bint has_real,
        real sign,  # of the last three terms, which conjugation may have turned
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
                    store(out.data + place, block[N_MIXED * BLOCK_SIZE])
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
                          sums[part] - splat(2 * sign) * block[(4 + part) * BLOCK_SIZE])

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
        cdef bint is_real = a.stop == 1, has_real = not (a.first or b.first or out.first)
        cdef Operand mixed, left, right
        if not is_real:
            mixed = self.mix_left(a, n_rows, depth)
        while col < n_vectors:
            width = min(TILE_COLS, n_vectors - col)
            if not is_real:
                self.fill_panels(b, col, width, depth)
            row = col * LANES if lower else 0
            while row < n_rows:
                stop = min(row + BLOCK_ROWS, n_rows)
                for term in range(N_TERMS):
                    if not (has_real if term == N_MIXED else not is_real):
                        continue
                    if term < N_MIXED:
                        left = mixed
                        left.data += term * self.left_size * LANES
                        right = Operand(<const real*> (self.panels + term * self.panel_size),
                                        LANES, TILE_COLS * LANES)
                    else:
                        left = Operand(plain_factor(a, term, True), a.row, a.col)
                        right = Operand(plain_factor(b, term, False) + col * LANES,
                                        LANES, b.row)
                    multiply_block(self.blocks + term * BLOCK_SIZE, left, row, stop, right,
                                   width, depth)
                self.combine(out, row, stop, col, width, has_real,
                             1 if a.conjugate == b.conjugate else -1)
                row = stop
            col += width
