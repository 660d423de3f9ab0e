# Small factorisations and transforms in the lane layout: one matrix a lane.

from libc.math cimport M_PI, cos, sqrt

from vectors cimport if_less, is_set, splat, vfloat, vmax, vsqrt

# From arena.pxi: Arena, TINY
# From lane_product.pxi: ADD_LOWER, by_row, multiply_lanes
# From groups.pxi: Shape, odd

cdef enum:
    PANEL = 8  # pivots that are applied to the matrix in one product
    JACOBI_SWEEPS = 3
    LONGEST_LINE = 32  # of a patch


cdef inline vfloat dot(const vfloat* a, const vfloat* b, int count) noexcept nogil:
    cdef vfloat even = splat(0), rest = splat(0)
    cdef int i
    for i in range(count // 2):
        even += a[2 * i] * b[2 * i]
        rest += a[2 * i + 1] * b[2 * i + 1]
    if count & 1:
        even += a[count - 1] * b[count - 1]
    return even + rest


cdef vfloat centre_gram(
    vfloat* gram,  # IN/OUT: the lower triangle of (n, odd(n))
    int n,
    vfloat* means,  # scratch: (n,)
) noexcept nogil:
    """Make a Gram matrix that of the centred rows, and return its trace."""
    cdef vfloat total, grand = splat(0), trace = splat(0), share = splat(<float> 1 / n)
    cdef int i, j, pitch = odd(n)
    for i in range(n):
        total = gram[i * pitch + i]
        for j in range(i):
            total += gram[i * pitch + j]
            means[j] += gram[i * pitch + j]
        means[i] = total
    for i in range(n):
        grand += means[i]
    for i in range(n):
        means[i] = (means[i] - splat(0.5) * share * grand) * share
        for j in range(i + 1):
            gram[i * pitch + j] -= means[i] + means[j]
        trace += gram[i * pitch + i]
    return vmax(trace, splat(0))


cdef inline void find_pivot_column(
    const vfloat* matrix,
    int n,
    int k,
    int q,  # a constant: the pivots of the panel before k
    vfloat least,
    vfloat* panel,  # IN/OUT: (n, PANEL); its column q becomes u
    vfloat* scaled,  # IN/OUT: the same for -u / d
) noexcept nogil:
    """Apply the panel's earlier pivots to column k; see ``sweep``."""
    cdef vfloat[PANEL] earlier
    cdef vfloat value = matrix[k * odd(n) + k], pivot, factor
    cdef const vfloat* entry = matrix + k * odd(n)
    cdef int p, i
    for p in range(q):
        earlier[p] = panel[k * PANEL + p]
        value += scaled[k * PANEL + p] * earlier[p]
    pivot = vmax(value, least)
    factor = splat(-1) / pivot
    for i in range(n):
        value = entry[0]
        entry += 1 if i < k else odd(n)  # along row k, and then down column k
        for p in range(q):
            value += scaled[i * PANEL + p] * earlier[p]
        panel[i * PANEL + q], scaled[i * PANEL + q] = value, value * factor
    panel[k * PANEL + q] = pivot - splat(1)
    scaled[k * PANEL + q] = (pivot - splat(1)) * factor


cdef void sweep(
    vfloat* matrix,  # IN/OUT: the lower triangle of (n, odd(n))
    int n,
    vfloat least,
    vfloat* panel,  # scratch: (2 * n, PANEL)
) noexcept nogil:
    """Replace a symmetric matrix, with eigenvalues from ``least`` to 1, by -inverse.

    Sweeping pivot k, with d on the diagonal, is the update ``A -= u u' / d``, where
    u is column k with d - 1 in place of d, followed by ``A[k, k] -= 2``. Being of
    rank one, the updates of a whole panel go through one product.
    """
    cdef int pitch = odd(n), start = 0, count, q, k
    cdef vfloat* scaled = panel + PANEL * n
    while start < n:
        count = min(PANEL, n - start)
        for q in range(PANEL):
            if q < count:
                find_pivot_column(matrix, n, start + q, q, least, panel, scaled)
        multiply_lanes(by_row(scaled, PANEL), by_row(panel, PANEL),
                       n, n, count, matrix, pitch, ADD_LOWER)
        for k in range(start, start + count):
            matrix[k * pitch + k] -= splat(2)
        start += count


cdef void orthonormalize(
    vfloat* rows,  # IN/OUT: (count, odd(n))
    int count,
    int n,
    float least,
) noexcept nogil:
    """Run Gram-Schmidt once, on rows that are also made to sum to 0.

    A row left with a squared norm under ``least`` becomes 0. Without the centring, a
    row of rounding error would add the group's mean a second time.
    """
    cdef vfloat* row
    cdef vfloat* later
    cdef vfloat factor
    cdef int i, j, k
    for i in range(count):
        row = rows + i * odd(n)
        factor = splat(0)
        for k in range(n):
            factor += row[k]
        factor /= splat(n)
        for k in range(n):
            row[k] -= factor
        factor = dot(row, row, n)
        factor = if_less(factor, splat(least), splat(0), splat(1) / vsqrt(factor))
        for k in range(n):
            row[k] *= factor
        for j in range(i + 1, count):
            later = rows + j * odd(n)
            factor = dot(row, later, n)
            for k in range(n):
                later[k] -= factor * row[k]


cdef inline void rotate(
    vfloat* a, vfloat* b, int count, int step, vfloat cosine, vfloat sine
) noexcept nogil:
    cdef vfloat first, second
    cdef int i
    for i in range(count):
        first, second = a[i * step], b[i * step]
        a[i * step] = cosine * first - sine * second
        b[i * step] = sine * first + cosine * second


cdef void diagonalize(
    vfloat* matrix,  # IN/OUT: symmetric (n, n); its diagonal ends as the eigenvalues
    vfloat* vectors,  # OUT: (n, n), an eigenvector a row
    int n,
    const unsigned char* stop,
) noexcept nogil:
    """Run Jacobi sweeps: a fixed number, so that no lane depends on another."""
    cdef vfloat gap, off, root, tangent, cosine
    cdef int _sweep, p, q
    for p in range(n):
        for q in range(n):
            vectors[p * n + q] = splat(p == q)
    for _sweep in range(JACOBI_SWEEPS):
        for p in range(n):
            if is_set(stop):
                return
            for q in range(p + 1, n):
                gap = matrix[q * n + q] - matrix[p * n + p]
                off = splat(2) * matrix[p * n + q]
                root = vsqrt(gap * gap + off * off + splat(TINY))
                tangent = off / if_less(gap, splat(0), gap - root, gap + root)
                cosine = splat(1) / vsqrt(splat(1) + tangent * tangent)
                rotate(matrix + p * n, matrix + q * n, n, 1, cosine, tangent * cosine)
                rotate(matrix + p, matrix + q, n, n, cosine, tangent * cosine)
                rotate(vectors + p * n, vectors + q * n, n, 1, cosine, tangent * cosine)


cdef inline void transform_lines(
    vfloat* line,  # IN/OUT
    int size,
    int step,  # from one entry of a line to the next
    int n_lines,
    int spacing,  # from one line to the next
    const float* basis,  # (size, size), a frequency a row
    bint inverse,
) noexcept nogil:
    """Apply the DCT to lines. With a constant size, a line stays in registers.

    Even frequencies are symmetric and odd ones antisymmetric, which halves the work.
    """
    cdef vfloat[LONGEST_LINE] held
    cdef vfloat[2] sums
    cdef int _line, k, x, half = (size + 1) // 2
    for _line in range(n_lines):
        if inverse:
            for k in range(size):
                held[k] = line[k * step]
            for x in range(half):
                sums[0] = sums[1] = splat(0)
                for k in range(size):
                    sums[k & 1] += splat(basis[k * size + x]) * held[k]
                line[(size - 1 - x) * step] = sums[0] - sums[1]
                line[x * step] = sums[0] + sums[1]
        else:
            for x in range(size // 2):
                held[2 * x] = line[x * step] + line[(size - 1 - x) * step]
                held[2 * x + 1] = line[x * step] - line[(size - 1 - x) * step]
            if size & 1:
                held[size - 1] = line[size // 2 * step]
            for k in range(size):
                sums[0] = splat(0)
                for x in range(size // 2 if k & 1 else half):
                    sums[0] += splat(basis[k * size + x]) * held[2 * x + (k & 1)]
                line[k * step] = sums[0]
        line += spacing


cdef void transform_axis(
    vfloat* line, int size, int step, int n_lines, int spacing, const float* basis,
    bint inverse,
) noexcept nogil:
    """Call ``transform_lines``, with a constant size if that is a usual one."""
    if size == 4:
        transform_lines(line, 4, step, n_lines, spacing, basis, inverse)
    elif size == 5:
        transform_lines(line, 5, step, n_lines, spacing, basis, inverse)
    elif size == 6:
        transform_lines(line, 6, step, n_lines, spacing, basis, inverse)
    elif size == 7:
        transform_lines(line, 7, step, n_lines, spacing, basis, inverse)
    elif size == 8:
        transform_lines(line, 8, step, n_lines, spacing, basis, inverse)
    elif size == 9:
        transform_lines(line, 9, step, n_lines, spacing, basis, inverse)
    elif size == 3:
        transform_lines(line, 3, step, n_lines, spacing, basis, inverse)
    elif size == 2:
        transform_lines(line, 2, step, n_lines, spacing, basis, inverse)
    elif size > 1:
        transform_lines(line, size, step, n_lines, spacing, basis, inverse)


@cython.final
cdef class PatchTransform(Arena):
    """The orthonormal DCT of a patch along each of its axes, in place."""

    cdef int depth, height, width
    cdef float* deep
    cdef float* down
    cdef float* across

    cdef int allocate(self, Shape shape) except -1:
        self.depth, self.height, self.width = shape.depth, shape.height, shape.width
        self.deep = self.basis(shape.depth)
        self.down = self.basis(shape.height)
        self.across = self.basis(shape.width)
        return 0

    cdef float* basis(self, int size) except NULL:
        if size > LONGEST_LINE:
            raise ValueError(f"A patch has at most {LONGEST_LINE} pixels a side.")
        cdef float* basis = self.floats(size * size)
        cdef int frequency, x
        for frequency in range(size):
            for x in range(size):
                basis[frequency * size + x] = (
                    sqrt((2.0 if frequency else 1.0) / size)
                    * cos(M_PI * frequency * (x + 0.5) / size)
                )
        return basis

    cdef void apply(self, vfloat* patch, bint inverse) noexcept nogil:
        cdef int depth = self.depth, height = self.height, width = self.width, z
        cdef int area = height * width
        transform_axis(patch, depth, area, area, 1, self.deep, inverse)
        for z in range(depth):
            transform_axis(patch + z * area, height, width, width, 1, self.down, inverse)
        transform_axis(patch, width, 1, depth * height, width, self.across, inverse)

    cdef inline void forward(self, vfloat* patch) noexcept nogil:
        self.apply(patch, False)

    cdef inline void inverse(self, vfloat* patch) noexcept nogil:
        self.apply(patch, True)
