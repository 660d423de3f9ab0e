# BRP with real mixing: a group becomes U V', U pure quaternion and V real.

from libc.math cimport sqrtf
from libc.string cimport memcpy

from vectors cimport if_less, is_set, less_bits, splat, vfloat, vmax, vmin, vsqrt

# From arena.pxi: TINY
# From products.pxi: Operand
# From lane_product.pxi: LOWER, WHOLE, by_column, by_row, multiply_lanes
# From groups.pxi: Batch, Rule, Shape, accumulate_product, gather_near, odd
# From lanes.pxi: PatchTransform, centre_gram, diagonalize, dot, orthonormalize

# Chroma joins the Gram matrix once its variance is this many times the noise's.
cdef float CHROMA_ONSET = 1.1


@cython.final
cdef class MixingBRP(Rule):
    """Keep the directions across a group that stand above the noise.

    Parameters
    ----------
    sketch : float32 array of shape (rank, n_patches)
    n_iter : int
        Bilateral projections.
    edge : float
        The share of the noise variance that sets the edge of its spectrum.
    thresholds : (luma, chroma, mean patch)
        Hard thresholds in the DCT, in standard deviations of the noise.
    """

    cdef const float[:, ::1] sketch
    cdef int rank, n_iter
    cdef float edge, luma_threshold, chroma_threshold, mean_threshold
    cdef PatchTransform transform
    cdef vfloat* patches  # (n_channels, n_patches, odd(n_pixels))
    cdef vfloat* means  # (n_channels, n_pixels)
    cdef vfloat* origin
    cdef vfloat* gram
    cdef vfloat* chroma_gram
    cdef vfloat* basis  # V': (rank, odd(n_patches))
    cdef vfloat* spare
    cdef vfloat* projected
    cdef vfloat* rotation
    cdef vfloat* gains
    cdef vfloat* weights
    cdef vfloat* factors  # U': (rank, odd(n_pixels))

    def __init__(self, sketch, n_iter, edge, thresholds):
        self.sketch, self.n_iter, self.edge = sketch, n_iter, edge
        self.rank = self.sketch.shape[0]
        self.luma_threshold, self.chroma_threshold, self.mean_threshold = thresholds

    cdef int allocate(self, Shape shape) except -1:
        cdef size_t n = shape.n_patches, m = shape.n_pixels, rank = self.rank
        self.transform = PatchTransform()
        self.transform.allocate(shape)
        self.patches = self.vectors(shape.n_channels * n * odd(m))
        self.means = self.vectors(shape.n_channels * m)
        self.origin = self.vectors(m)
        self.gram = self.vectors(n * odd(n))
        self.chroma_gram = self.vectors(n * odd(n))
        self.basis = self.vectors(rank * odd(n))
        self.spare = self.vectors(rank * odd(n))
        self.projected = self.vectors(rank * rank)
        self.rotation = self.vectors(rank * rank)
        self.gains = self.vectors(rank)
        self.weights = self.vectors(n)
        self.factors = self.vectors(rank * odd(m))
        return 0

    cdef inline vfloat* channel_patches(self, Shape shape, int channel) noexcept nogil:
        return self.patches + <Py_ssize_t> channel * shape.n_patches * odd(shape.n_pixels)

    cdef vfloat excess(self, const Batch* batch, int channel) noexcept nogil:
        """Gather a channel, and return its variance over that of the noise."""
        cdef int n = batch.shape.n_patches, m = batch.shape.n_pixels, i
        cdef vfloat* patches = self.channel_patches(batch.shape, channel)
        cdef vfloat* mean = self.means + channel * m
        cdef vfloat energy = splat(0), shift
        gather_near(batch, batch.noisy + channel * batch.shape.channel_step,
                    self.origin, patches, mean)
        for i in range(1, n):
            energy += dot(patches + i * odd(m), patches + i * odd(m), m)
        for i in range(m):
            shift = mean[i] - self.origin[i]
            energy -= splat(n) * shift * shift
        return energy / (splat(m * max(n - 1, 1)) * batch.variance[channel])

    cdef vfloat build_gram(self, const Batch* batch, vfloat* noise) noexcept nogil:
        """Sum the channels' Gram matrices, each as far as it carries signal.

        Returns the pixels in a patch of white noise that would spread the eigenvalues
        as much; ``noise`` (OUT) is the variance of that noise.
        """
        cdef int n = batch.shape.n_patches, m = batch.shape.n_pixels, channel, i, j
        cdef vfloat luma = vmax(self.excess(batch, 0) - splat(1), splat(0.25))
        cdef vfloat total = batch.variance[0], squares = total * total, weight
        cdef Operand rows = by_row(self.patches, odd(m))
        multiply_lanes(rows, rows, n, n, m, self.gram, odd(n), LOWER)
        for channel in range(1, batch.shape.n_channels):
            weight = (self.excess(batch, channel) - splat(CHROMA_ONSET)) / luma
            # A small weight would change little and cost a whole product.
            weight = if_less(weight, splat(0.1), splat(0), vmin(weight, splat(1)))
            if not less_bits(splat(0), weight):
                continue
            rows = by_row(self.channel_patches(batch.shape, channel), odd(m))
            multiply_lanes(rows, rows, n, n, m, self.chroma_gram, odd(n), LOWER)
            for i in range(n):
                for j in range(i * odd(n), i * odd(n) + i + 1):
                    self.gram[j] += weight * self.chroma_gram[j]
            weight *= batch.variance[channel]
            total += weight
            squares += weight * weight
        noise[0] = squares / total
        return splat(m) * total * total / squares

    cdef void project(self, int n) noexcept nogil:
        """Multiply the basis by the Gram matrix, into ``spare``."""
        multiply_lanes(by_row(self.basis, odd(n)), by_row(self.gram, odd(n)),
                       self.rank, n, n, self.spare, odd(n), WHOLE)

    cdef void find_basis(self, int n) noexcept nogil:
        """Leave the Gram matrix's leading eigenvectors in ``basis``, by BRP."""
        cdef int rank = self.rank, _iteration, i, j
        for i in range(rank):
            for j in range(n):
                self.basis[i * odd(n) + j] = splat(self.sketch[i, j])
        for _iteration in range(self.n_iter):
            if is_set(self.stop):
                return
            self.project(n)
            self.basis, self.spare = self.spare, self.basis
            orthonormalize(self.basis, rank, n, TINY)
        # A row that shrinks again was rounding error: the paper's rank reduction.
        orthonormalize(self.basis, rank, n, 0.25)
        self.project(n)
        multiply_lanes(by_row(self.basis, odd(n)), by_row(self.spare, odd(n)),
                       rank, rank, n, self.projected, rank, WHOLE)
        diagonalize(self.projected, self.rotation, rank, self.stop)
        multiply_lanes(by_row(self.rotation, rank), by_column(self.basis, odd(n)),
                       rank, n, rank, self.spare, odd(n), WHOLE)
        self.basis, self.spare = self.spare, self.basis

    cdef int find_directions(self, const Batch* batch) noexcept nogil:
        """Fill ``basis`` and ``gains``; return how many of them any lane uses."""
        cdef int n = batch.shape.n_patches, live = 0, i, j
        cdef vfloat noise, energy, shifted, gain
        cdef vfloat m = self.build_gram(batch, &noise)
        cdef vfloat root = vsqrt(m) + splat(sqrtf(n))
        # With a trace of 1 the powers of the matrix stay in range.
        cdef vfloat trace = centre_gram(self.gram, n, self.weights) + noise
        cdef vfloat scale = splat(1) / trace
        for i in range(n):
            for j in range(i + 1):
                self.gram[i * odd(n) + j] *= scale
                self.gram[j * odd(n) + i] = self.gram[i * odd(n) + j]
        self.find_basis(n)
        for i in range(self.rank):
            # Gavish and Donoho's shrinker, divided through so as not to overflow.
            energy = self.projected[i * self.rank + i] * trace / (splat(self.edge) * noise)
            shifted = splat(1) - (m + splat(n)) / energy
            gain = vsqrt(vmax(
                shifted * shifted - splat(4 * n) * m / energy / energy, splat(0)
            ))
            gain = if_less(root * root, energy, gain, splat(0))
            if less_bits(splat(0), gain):
                self.gains[live] = gain
                if live < i:
                    memcpy(self.basis + live * odd(n), self.basis + i * odd(n),
                           n * sizeof(vfloat))
                live += 1
        return live

    cdef vfloat threshold(
        self, vfloat* patch, int first, int m, vfloat limit, vfloat gain
    ) noexcept nogil:
        """Scale a patch and drop its small DCT terms from ``first`` on.

        Returns the number of terms kept, each counted with its squared gain.
        """
        cdef vfloat kept = splat(first), factor
        cdef int i
        self.transform.forward(patch)
        for i in range(first, m):
            factor = if_less(limit, patch[i] * patch[i], gain, splat(0))
            patch[i] *= factor
            kept += factor * factor
        self.transform.inverse(patch)
        return kept

    cdef void shrink(self, const Batch* batch) noexcept nogil:
        cdef int n = batch.shape.n_patches, m = batch.shape.n_pixels
        cdef int live = self.find_directions(batch), channel, i
        cdef vfloat* patches
        cdef vfloat* mean
        cdef vfloat kept, variance
        cdef float limit
        for channel in range(batch.n_updated):
            if is_set(self.stop):
                return
            patches = self.channel_patches(batch.shape, channel)
            mean = self.means + channel * m
            variance = batch.variance[channel]
            limit = self.mean_threshold
            kept = self.threshold(
                mean, 1, m, splat(limit * limit / n) * variance, splat(1)
            )
            multiply_lanes(by_row(self.basis, odd(n)), by_column(patches, odd(m)),
                           live, m, n, self.factors, odd(m), WHOLE)
            limit = self.chroma_threshold if channel else self.luma_threshold
            for i in range(live):
                kept += self.threshold(self.factors + i * odd(m), 0, m,
                                       splat(limit * limit) * variance, self.gains[i])
            for i in range(n):
                self.weights[i] = splat(1) / (kept * variance)
            accumulate_product(
                batch, channel, by_column(self.basis, odd(n)), self.factors, live,
                mean, self.weights, patches,
            )
