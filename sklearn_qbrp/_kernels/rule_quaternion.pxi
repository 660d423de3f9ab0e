# The paper's rule, and what it shares with its baselines.

from libc.math cimport sqrtf
from libc.string cimport memcpy

from vectors cimport LANES, is_set

# From arena.pxi: TINY
# From groups.pxi: Batch, Rule, Shape, accumulate_group, gather_group
# From quaternion_product.pxi: QMatrix, QuaternionProduct, adjoint, new_matrix, transpose
# From quaternion.pxi: inner, orthonormalize_rows, row_of, scale_row


cdef class GroupRule(Rule):
    """A rule on one centred group at a time: pure quaternion, or real if grey.

    The group is held a patch a row. That is the paper's Y^H up to its sign.
    """

    cdef int n_parts
    cdef QMatrix group  # (n_patches, n_pixels)
    cdef QMatrix group_adjoint
    cdef float* means
    cdef QuaternionProduct products

    cdef QMatrix matrix(self, int n_rows, int n_cols, bint pure) except *:
        return new_matrix(self, n_rows, n_cols, pure and self.n_parts == 4, self.n_parts)

    cdef int allocate(self, Shape shape) except -1:
        self.n_parts = 1 if shape.n_channels == 1 else 4
        self.group = self.matrix(shape.n_patches, shape.n_pixels, True)
        self.group_adjoint = self.matrix(shape.n_pixels, shape.n_patches, True)
        self.group_adjoint.conjugate = True
        self.means = self.floats(shape.n_channels * self.group.row)
        return 0

    cdef void approximate(self, int n, int m, float variance, unsigned key) noexcept nogil:
        """Replace ``group`` by its estimate. ``variance`` sums over the channels."""
        pass

    cdef void shrink(self, const Batch* batch) noexcept nogil:
        cdef int n = batch.shape.n_patches, m = batch.shape.n_pixels, lane, channel
        cdef float variance
        for lane in range(batch.n_groups):
            if is_set(self.stop):
                return
            variance = 0
            for channel in range(batch.shape.n_channels):
                gather_group(batch, lane, channel,
                             self.group.data + channel * self.group.part,
                             self.group.row, self.means + channel * self.group.row)
                variance += (<const float*> (batch.variance + channel))[lane]
            transpose(self.group, self.group_adjoint, n, m)
            self.approximate(n, m, variance, batch.keys[lane])
            for channel in range(batch.shape.n_channels):
                accumulate_group(batch, lane, channel,
                                 self.group.data + channel * self.group.part,
                                 self.group.row, self.means + channel * self.group.row)


@cython.final
cdef class QuaternionBRP(GroupRule):
    """The paper's Table I, as the projection of Y onto the columns of P2.

    Parameters
    ----------
    pool : float32 array of shape (4, rank, n_patches + spare)
        Gaussian numbers. Each group takes n_patches columns in a row as A1^H,
        from a start that its place in the image decides.
    n_iter : int
        The paper's T.
    """

    cdef const float[:, :, ::1] pool
    cdef float* padded_pool
    cdef int n_iter
    cdef QMatrix left  # P1^H: (rank, n_pixels)
    cdef QMatrix right  # P2^H: (rank, n_patches)

    def __init__(self, pool, n_iter):
        self.pool, self.n_iter = pool, n_iter

    cdef int allocate(self, Shape shape) except -1:
        cdef size_t size = self.pool.shape[0] * self.pool.shape[1] * self.pool.shape[2]
        GroupRule.allocate(self, shape)
        self.products = QuaternionProduct(
            self.pool.shape[1], max(shape.n_pixels, shape.n_patches)
        )
        self.padded_pool = self.floats(size + LANES)
        memcpy(self.padded_pool, &self.pool[0, 0, 0], size * sizeof(float))
        self.left = self.matrix(self.pool.shape[1], shape.n_pixels, False)
        self.right = self.matrix(self.pool.shape[1], shape.n_patches, False)
        return 0

    cdef void approximate(self, int n, int m, float variance, unsigned key) noexcept nogil:
        cdef int rank = self.pool.shape[1], length = self.pool.shape[2], _iteration, i
        cdef QMatrix sketch = QMatrix(
            self.padded_pool + key % (length - n + 1),
            rank * length, length, 1, 0, self.n_parts, False,
        )
        cdef float norm
        for _iteration in range(self.n_iter):
            if is_set(self.stop):
                return
            self.products.multiply(sketch, self.group, self.left, rank, m, n, False)
            # Only the span counts, and unit rows keep the next product in range.
            for i in range(rank):
                norm = inner(row_of(self.left, i), row_of(self.left, i), m).parts[0]
                scale_row(row_of(self.left, i), m, 1 / sqrtf(norm + TINY))
            self.products.multiply(
                self.left, self.group_adjoint, self.right, rank, n, m, False
            )
            rank = orthonormalize_rows(self.right, rank, n)
            sketch = self.right
        self.products.multiply(self.right, self.group, self.left, rank, m, n, False)
        self.products.multiply(
            adjoint(self.right), self.left, self.group, n, m, rank, False
        )
