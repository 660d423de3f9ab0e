# The leading singular triplets of small matrices, by bilateral random projections.
#
# The last step goes through a Gram matrix, which squares the condition number. So the
# caller must not trust values that are far below the largest.

from libc.math cimport fabs, frexp, isfinite, ldexp
from libc.string cimport memset

from vectors cimport (
    LANES, PRECISION, flush_subnormals, load, real, restore_float_mode, splat,
    square_root, store, vfloat,
)

# From arena.pxi: Arena, whole_vectors
# From quaternion_product.pxi: QMatrix, QuaternionProduct, new_matrix, transpose
# From quaternion.pxi: Quaternion, clear_row, inner, orthonormalize_rows, project_out,
#   put, put_eigenvector, row_of, scale_row, tridiagonalize
# From user_matrices.pxi: read_matrix, sum_of_squares, write_adjoint, write_matrix

cdef enum:
    MOST_SWEEPS = 30  # for one eigenvalue; two or three are usual


cdef inline void rotate_rows(
    real* first, real* second, int length, real cosine, real sine
) noexcept nogil:
    cdef vfloat a, b
    cdef int k
    for k in range(whole_vectors(length) // LANES):
        a, b = load(first + k * LANES), load(second + k * LANES)
        store(first + k * LANES, splat(cosine) * a - splat(sine) * b)
        store(second + k * LANES, splat(sine) * a + splat(cosine) * b)


cdef bint solve_tridiagonal(
    real* diagonal,  # IN: (n,), with a sum of about 1; OUT: the eigenvalues
    real* off_diagonal,  # IN, overwritten: (n,), of which the last is spare
    int n,
    real* vectors,  # OUT: (n, whole_vectors(n)), an eigenvector a row
) noexcept nogil:
    """Run the QL iteration with implicit shifts, and tell whether it converged."""
    cdef real gap, length, lead, mixed, share, cosine, sine, moved, bulge, beside
    cdef int pitch = whole_vectors(n), first, last, i, sweep
    memset(vectors, 0, n * pitch * sizeof(real))
    for i in range(n):
        vectors[i * pitch + i] = 1
    for first in range(n - 1):
        for sweep in range(MOST_SWEEPS + 1):
            last = first
            while last < n - 1 and fabs(off_diagonal[last]) > PRECISION * (
                fabs(diagonal[last]) + fabs(diagonal[last + 1]) + PRECISION
            ):
                last += 1
            if last == first:
                break
            if sweep == MOST_SWEEPS:
                return False
            # Wilkinson's shift: the eigenvalue of the first two rows nearer their first.
            gap = (diagonal[first + 1] - diagonal[first]) / 2
            length = square_root(gap * gap + off_diagonal[first] * off_diagonal[first])
            lead = diagonal[last] - diagonal[first] + off_diagonal[first] * (
                off_diagonal[first] / (gap + length if gap >= 0 else gap - length)
            )
            # Each rotation turns the bulge into the lead, and leaves a bulge a row higher.
            cosine, sine, moved = 1, 1, 0
            for i in range(last - 1, first - 1, -1):
                bulge, beside = sine * off_diagonal[i], cosine * off_diagonal[i]
                length = square_root(bulge * bulge + lead * lead)
                if length == 0:
                    return False
                off_diagonal[i + 1], share = length, 1 / length
                cosine, sine = lead * share, bulge * share
                diagonal[i + 1] -= moved
                mixed = (diagonal[i] - diagonal[i + 1]) * sine + 2 * cosine * beside
                moved = sine * mixed
                diagonal[i + 1] += moved
                lead = cosine * mixed - beside
                rotate_rows(vectors + i * pitch, vectors + (i + 1) * pitch, n, cosine, sine)
            diagonal[first] -= moved
            off_diagonal[first], off_diagonal[last] = lead, 0
    return True


@cython.final
cdef class Projections(Arena):
    """Scratch for decomposing matrices Y of one shape. Vectors are held as rows.

    Parameters
    ----------
    shape : (m, n, 3 or 4)
    sketch : array of shape (1, width, n, 4)
        The adjoint of the paper's A1. Its width is from ``rank`` to min(m, n).
    rank, n_iter : int
    """

    cdef int m, n, width, rank, n_iter
    cdef bint by_gram  # Y^H Y is formed once, since that takes fewer products.
    cdef QuaternionProduct products
    cdef QMatrix matrix, matrix_adjoint, gram, sketch
    cdef QMatrix basis  # P2^H, orthonormal: (width, n)
    cdef QMatrix image  # the basis times Y^H, or with by_gram times Y^H Y
    cdef QMatrix small  # the basis times Y^H Y times its adjoint
    cdef QMatrix rotation  # the leading eigenvectors of that; before then, scratch
    cdef QMatrix left, right  # U^H and V^H
    cdef Quaternion* phases
    cdef real* diagonal
    cdef real* off_diagonal
    cdef real* real_vectors

    def __init__(self, shape, const real[:, :, :, :] sketch, int rank, int n_iter):
        cdef int m = shape[0], n = shape[1], first = 4 - shape[2], width = sketch.shape[1]
        self.m, self.n, self.width, self.rank, self.n_iter = m, n, width, rank, n_iter
        self.by_gram = (
            m * (n + rank) + (n_iter + 1.0) * width * n < (2.0 * n_iter + 1) * width * m
        )
        self.products = QuaternionProduct(n if self.by_gram else width, max(m, n))
        self.matrix = new_matrix(self, m, n, first, 4)
        self.matrix_adjoint = new_matrix(self, n, m, first, 4)
        self.matrix_adjoint.conjugate = True
        if self.by_gram:
            self.gram = new_matrix(self, n, n, 0, 4)
        self.sketch = new_matrix(self, width, n, 0, 4)
        read_matrix(sketch, 0, self.sketch)
        self.basis = new_matrix(self, width, n, 0, 4)
        self.image = new_matrix(self, width, n if self.by_gram else m, 0, 4)
        self.small = new_matrix(self, width, width, 0, 4)
        self.rotation = new_matrix(self, rank, width, 0, 4)
        self.left = new_matrix(self, rank, m, 0, 4)
        self.right = new_matrix(self, rank, n, 0, 4)
        self.phases = <Quaternion*> self.take(width * sizeof(Quaternion))
        self.diagonal, self.off_diagonal = self.floats(width), self.floats(width)
        self.real_vectors = self.floats(width * whole_vectors(width))

    cdef int find_basis(self) noexcept nogil:
        """Project the sketch to and fro, and return how many rows have not vanished."""
        cdef int m = self.m, n = self.n, width = self.width, _iteration
        cdef QMatrix rows = self.sketch
        if self.by_gram:
            self.products.multiply(self.matrix_adjoint, self.matrix, self.gram, n, n, m, False)
        for _iteration in range(self.n_iter):
            if self.by_gram:
                self.products.multiply(rows, self.gram, self.image, width, n, n, False)
                self.basis, self.image = self.image, self.basis
            else:
                self.products.multiply(
                    rows, self.matrix_adjoint, self.image, width, m, n, False
                )
                self.products.multiply(self.image, self.matrix, self.basis, width, n, m, False)
            width = orthonormalize_rows(self.basis, width, n)
            rows = self.basis
        return width

    cdef bint find_rotation(self, int width) noexcept nogil:
        """Find the mixtures of the basis along which Y is largest."""
        cdef int length = self.n if self.by_gram else self.m, largest, i, j
        cdef QMatrix other = self.basis if self.by_gram else self.image
        self.products.multiply(self.basis, self.gram if self.by_gram else self.matrix_adjoint,
                               self.image, width, length, self.n, False)
        for i in range(width):
            clear_row(row_of(self.small, i), self.small.row)
            for j in range(i + 1):
                put(row_of(self.small, i), j,
                    inner(row_of(self.image, i), row_of(other, j), length))
        tridiagonalize(
            self.small, width, self.rotation, self.diagonal, self.off_diagonal, self.phases
        )
        if not solve_tridiagonal(self.diagonal, self.off_diagonal, width, self.real_vectors):
            return False
        for i in range(self.rank):
            largest = 0
            for j in range(width):
                largest = j if self.diagonal[j] > self.diagonal[largest] else largest
            self.diagonal[largest] = -1
            put_eigenvector(row_of(self.rotation, i),
                            self.real_vectors + largest * whole_vectors(width),
                            self.phases, width)
        for j in range(1, width):
            for i in range(self.rank):
                project_out(row_of(self.rotation, i), row_of(self.small, j), j)
        return True

    cdef bint decompose(self, real* values) noexcept nogil:
        """Fill ``left``, ``right`` and the values, unless the rank is too low."""
        cdef int m = self.m, n = self.n, rank = self.rank, width, exponent, i
        cdef real norm = square_root(sum_of_squares(self.matrix, m, n))
        if not (isfinite(norm) and norm > 1e-12):
            return False
        frexp(norm, &exponent)
        for i in range(m):
            scale_row(row_of(self.matrix, i), n, ldexp(1, -exponent))
        transpose(self.matrix, self.matrix_adjoint, m, n)

        width = self.find_basis()
        if width < rank or not self.find_rotation(width):
            return False
        self.products.multiply(self.rotation, self.basis, self.right, rank, n, width, False)
        if self.by_gram:
            self.products.multiply(
                self.right, self.matrix_adjoint, self.left, rank, m, n, False
            )
        else:
            self.products.multiply(self.rotation, self.image, self.left, rank, m, width, False)
        for i in range(rank):
            norm = square_root(inner(row_of(self.left, i), row_of(self.left, i), m).parts[0])
            values[i] = ldexp(norm, exponent)
            if i:  # Rounding must not put equal values out of order.
                values[i] = min(values[i], values[i - 1])
        return orthonormalize_rows(self.left, rank, m) == rank

    def run(
        self,
        const real[:, :, :, :] a,  # (count, m, n, 3 or 4)
        real[:, :, :, :] u,  # OUT: (count, m, rank, 4)
        real[:, ::1] s,  # OUT: (count, rank)
        real[:, :, :, :] vh,  # OUT: (count, rank, n, 4)
    ):
        """Decompose each matrix. If one is not finite or of too low a rank, its s is 0."""
        cdef Py_ssize_t index
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            for index in range(a.shape[0]):
                read_matrix(a, index, self.matrix)
                if not self.decompose(&s[index, 0]):
                    memset(&s[index, 0], 0, self.rank * sizeof(real))
                    continue
                write_matrix(self.right, vh, index)
                write_adjoint(self.left, u, index)
            restore_float_mode(mode)
