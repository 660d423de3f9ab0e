# The baselines: a function of the singular values of each group.

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport powf, sqrtf

from vectors cimport is_set

# From arena.pxi: TINY
# From groups.pxi: Shape
# From quaternion_product.pxi: QMatrix, QuaternionProduct, adjoint
# From quaternion.pxi: Quaternion, project_out, put_eigenvector, row_of, scale_row,
#   tridiagonalize
# From rule_quaternion.pxi: GroupRule

cdef enum:
    SCHATTEN_STEPS = 4

ctypedef void (*FindValues)(int*, float*, float*, int*) noexcept nogil
ctypedef void (*FindVectors)(
    int*, float*, float*, int*, float*, int*, int*, float*, int*, float*, int*, int*, int*
) noexcept nogil


cdef void* lapack(str name) except NULL:
    """Fetch a routine as ``cimport`` would, but late: SciPy's LAPACK is slow to load."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[name]
    if not PyCapsule_GetName(capsule).startswith(b"void (int *"):
        raise ImportError("The baselines need a SciPy whose LAPACK has 32-bit integers.")
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef class SpectralRule(GroupRule):
    """Shrink the singular values of a group, from its exact (Q)SVD.

    Householder reflections take the Gram matrix to a real tridiagonal one, whose
    eigenvalues LAPACK finds, and the eigenvectors of those that are kept. That is
    several times less work than LAPACK on the complex matrix of twice the size.

    Parameters
    ----------
    constant : float
        The weight of the penalty; each subclass says in what units.
    """

    cdef float constant
    cdef FindValues ssterf
    cdef FindVectors sstein
    cdef QMatrix gram
    cdef QMatrix directions  # right singular vectors, conjugated, one a row
    cdef QMatrix scores
    cdef Quaternion* phases
    cdef float* diagonal
    cdef float* off_diagonal
    cdef float* values
    cdef float* gains
    cdef float* real_vectors
    cdef float* work
    cdef int* blocks
    cdef int* pivots
    cdef int* failures

    def __init__(self, constant):
        self.constant = constant

    cdef float shrunk(self, float value, int n, float variance) noexcept nogil:
        """Return what a singular value of a group of n patches becomes."""
        return value

    cdef int allocate(self, Shape shape) except -1:
        cdef int m = shape.n_pixels, i
        GroupRule.allocate(self, shape)
        self.ssterf = <FindValues> lapack("ssterf")
        self.sstein = <FindVectors> lapack("sstein")
        self.products = QuaternionProduct(m, max(m, shape.n_patches))
        self.gram = self.matrix(m, m, False)
        self.directions = self.matrix(m, m, False)
        self.scores = self.matrix(m, shape.n_patches, False)
        self.phases = <Quaternion*> self.take(m * sizeof(Quaternion))
        self.diagonal, self.off_diagonal = self.floats(m), self.floats(m)
        self.values, self.gains = self.floats(m), self.floats(m)
        self.real_vectors, self.work = self.floats(m * m), self.floats(5 * m)
        self.blocks, self.pivots = self.ints(m), self.ints(m)
        self.failures = self.ints(m)
        for i in range(m):
            self.blocks[i] = 1
        return 0

    cdef int decompose(self, int n, int m, float variance) noexcept nogil:
        """Fill ``gains`` and ``directions``; return their number, or -1 on failure."""
        cdef int kept = 0, info = 0, split = m, i, j
        cdef float trace = TINY, value, gain
        self.products.multiply(adjoint(self.group), self.group, self.gram, m, m, n, True)
        for i in range(m):
            trace += row_of(self.gram, i).data[i]
        for i in range(m):
            scale_row(row_of(self.gram, i), i + 1, 1 / trace)
        tridiagonalize(
            self.gram, m, self.directions, self.diagonal, self.off_diagonal, self.phases
        )
        for i in range(m):
            self.values[i], self.work[i] = self.diagonal[i], self.off_diagonal[i]
        self.ssterf(&m, self.values, self.work, &info)
        while info == 0 and kept < m:
            value = sqrtf(max(self.values[m - 1 - kept], <float> 0) * trace)
            gain = self.shrunk(value, n, variance) / value if value > 1e-9 else 0
            if gain <= 0:
                break
            self.gains[kept] = gain
            kept += 1
        if is_set(self.stop):
            return -1
        if kept:
            self.sstein(&m, self.diagonal, self.off_diagonal, &kept, self.values + m - kept,
                        self.blocks, &split, self.real_vectors, &m,
                        self.work, self.pivots, self.failures, &info)
        if info:
            return -1
        for i in range(kept):
            put_eigenvector(row_of(self.directions, i),
                            self.real_vectors + (kept - 1 - i) * m, self.phases, m)
        for j in range(1, m):
            if is_set(self.stop):
                return -1
            for i in range(kept):
                project_out(row_of(self.directions, i), row_of(self.gram, j), j)
        return kept

    cdef void approximate(self, int n, int m, float variance, unsigned key) noexcept nogil:
        cdef int kept = self.decompose(n, m, variance), i
        if kept < 0:
            return  # The group stays noisy, which is safe.
        self.products.multiply(
            self.directions, self.group_adjoint, self.scores, kept, n, m, False
        )
        for i in range(kept):
            scale_row(row_of(self.scores, i), n, self.gains[i])
        self.products.multiply(
            adjoint(self.scores), self.directions, self.group, n, m, kept, False
        )


@cython.final
cdef class SoftThreshold(SpectralRule):
    """The nuclear norm: subtract ``constant * sqrt(n * variance)``."""

    cdef float shrunk(self, float value, int n, float variance) noexcept nogil:
        return value - self.constant * sqrtf(n * variance)


@cython.final
cdef class WeightedThreshold(SpectralRule):
    """The weighted nuclear norm, with ``C = constant * sqrt(n) * variance``."""

    cdef float shrunk(self, float value, int n, float variance) noexcept nogil:
        cdef float excess = value * value - 4 * self.constant * sqrtf(n) * variance
        return (value + sqrtf(excess)) / 2 if excess > 0 else 0


@cython.final
cdef class SchattenThreshold(SpectralRule):
    """The weighted Schatten norm, by fixed-point steps from x = value.

    In units of the noise, the penalty is ``constant * sqrt(n) * x**power`` over the
    estimated clean value ``sqrt(value**2 - n)``.
    """

    cdef float power

    def __init__(self, constant, power):
        self.constant, self.power = constant, power

    cdef float shrunk(self, float value, int n, float variance) noexcept nogil:
        cdef float unit = sqrtf(variance), start = value / unit, x = start, weight
        cdef int _step
        if start * start <= n:
            return 0
        weight = self.constant * sqrtf(n / (start * start - n))
        for _step in range(SCHATTEN_STEPS):
            x = start - weight * self.power * powf(x, self.power - 1)
            if x <= 0:
                return 0
        return x * unit
