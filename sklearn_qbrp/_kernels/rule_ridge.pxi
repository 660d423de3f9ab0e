# Ridge regression on a pilot, after Herbreteau and Kervrann's NL-Ridge.

from vectors cimport splat, vfloat, vmax

# From products.pxi: Operand, TILE_ROWS
# From lane_product.pxi: ADD_LOWER, LOWER, by_row, multiply_lanes
# From groups.pxi: Batch, Rule, Shape, accumulate_product, gather, gather_near, odd
# From lanes.pxi: PANEL, PatchTransform, centre_gram, dot, sweep

# The least ridge, as a share of the trace, that float32 can still resolve.
cdef float RIDGE_FLOOR = 1e-6


@cython.final
cdef class Ridge(Rule):
    """Mix the noisy patches with the weights that best rebuild the pilot's.

    Parameters
    ----------
    ridges : (luma, chroma)
        The ridge, in noise variances a pixel. Both chroma channels share one set of
        weights.
    mean_ridge : float
        The same for the Wiener filter of the mean patch.
    """

    cdef float luma_ridge, chroma_ridge, mean_ridge
    cdef PatchTransform transform
    cdef vfloat* patches
    cdef vfloat* strip
    cdef vfloat* pilot_means  # (2, n_pixels)
    cdef vfloat* mean
    cdef vfloat* mixing
    cdef vfloat* panel
    cdef vfloat* norms
    cdef vfloat* weights

    def __init__(self, ridges, mean_ridge):
        self.luma_ridge, self.chroma_ridge = ridges
        self.mean_ridge = mean_ridge

    cdef int allocate(self, Shape shape) except -1:
        cdef size_t n = shape.n_patches, m = shape.n_pixels
        self.transform = PatchTransform()
        self.transform.allocate(shape)
        self.patches = self.vectors(n * odd(m))
        self.strip = self.vectors(TILE_ROWS * odd(m))
        self.pilot_means = self.vectors(2 * m)
        self.mean = self.vectors(m)
        self.mixing = self.vectors(n * odd(n))
        self.panel = self.vectors(2 * PANEL * n)
        self.norms = self.vectors(n)
        self.weights = self.vectors(n)
        return 0

    cdef void solve(self, int n, vfloat ridge) noexcept nogil:
        """Turn the Gram matrix G in ``mixing`` into I - ridge (G + ridge I)^-1.

        Where float32 needs a larger ridge in the inverse, the one outside stays. What
        cannot be resolved is then left noisy, and not removed as noise.
        """
        cdef vfloat trace = splat(0), least, scale, excess
        cdef vfloat* row
        cdef int i, j
        # The rounding errors are those of the matrix before it is centred.
        for i in range(n):
            trace += self.mixing[i * odd(n) + i]
        least = vmax(ridge, splat(RIDGE_FLOOR) * trace)
        excess = (least - ridge) / (least * splat(n))  # keeps each row's sum at 0
        scale = splat(1) / (centre_gram(self.mixing, n, self.norms) + least)
        ridge *= scale
        least *= scale
        for i in range(n):
            row = self.mixing + i * odd(n)
            for j in range(i + 1):
                row[j] *= scale
            row[i] += least
        sweep(self.mixing, n, least, self.panel)
        for i in range(n):
            row = self.mixing + i * odd(n)
            for j in range(i + 1):
                row[j] = row[j] * ridge - excess
                self.mixing[j * odd(n) + i] = row[j]
            row[i] += splat(1)
        for i in range(n):
            row = self.mixing + i * odd(n)
            self.norms[i] = dot(row, row, n)

    cdef vfloat filter_mean(self, vfloat* pilot, int m, vfloat noise) noexcept nogil:
        """Wiener-filter ``mean``, keeping its DC; return the mean squared gain."""
        cdef vfloat power, gain, total = splat(1)
        cdef int i
        self.transform.forward(pilot)
        self.transform.forward(self.mean)
        for i in range(1, m):
            power = pilot[i] * pilot[i]
            gain = power / (power + noise)
            self.mean[i] *= gain
            total += gain * gain
        self.transform.inverse(self.mean)
        return total / splat(m)

    cdef void regress(
        self, const Batch* batch, int first, int stop, float ridge
    ) noexcept nogil:
        """Denoise a range of channels with one set of weights."""
        cdef int n = batch.shape.n_patches, m = batch.shape.n_pixels, channel, i
        cdef Py_ssize_t channel_step = batch.shape.channel_step
        cdef Operand rows = by_row(self.patches, odd(m))
        cdef vfloat variance, floor, total = splat(0)
        cdef vfloat* pilot_mean
        for channel in range(first, stop):
            gather_near(batch, batch.pilot + channel * channel_step, self.mean,
                        self.patches, self.pilot_means + (channel - first) * m)
            multiply_lanes(rows, rows, n, n, m, self.mixing, odd(n),
                           LOWER if channel == first else ADD_LOWER)
            total += batch.variance[channel]
        self.solve(n, splat(ridge * m) * total)
        for channel in range(first, stop):
            # The weights sum to 0 along each row, so any origin will do.
            pilot_mean = self.pilot_means + (channel - first) * m
            gather(batch, batch.noisy + channel * channel_step, n, pilot_mean,
                   self.patches, self.mean)
            variance = batch.variance[channel]
            floor = self.filter_mean(
                pilot_mean, m, splat(self.mean_ridge / n) * variance
            ) / splat(n)
            for i in range(n):
                self.weights[i] = splat(1) / (self.norms[i] + floor)
            accumulate_product(batch, channel, by_row(self.mixing, odd(n)),
                               self.patches, n, self.mean, self.weights, self.strip)

    cdef void shrink(self, const Batch* batch) noexcept nogil:
        self.regress(batch, 0, 1, self.luma_ridge)
        if batch.n_updated > 1:
            self.regress(batch, 1, batch.n_updated, self.chroma_ridge)
