# Patch search. A vector holds the distances to LANES candidates side by side.

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, nextafterf

from vectors cimport (
    LANES, if_less, less_bits, load, lowest_bit, splat, store, vfloat, vmax, vmin,
)

# From arena.pxi: Arena, whole_vectors
# From groups.pxi: Shape

cdef enum:
    MAX_CHANNELS = 3
    SEARCH_ROWS = 8  # rows of candidates whose sums stay in registers


cdef inline void add_column(
    vfloat* sums,  # IN/OUT: SEARCH_ROWS of them
    const float* candidates,
    const float* reference,
    Py_ssize_t pitch,
    int n_taps,
    int step,
) noexcept nogil:
    """Add the squared differences of a few pixels of one column of the patch.

    With constant ``n_taps`` and ``step`` this unrolls, and each loaded row serves
    every tap.
    """
    cdef vfloat[4] taps
    cdef vfloat row, difference
    cdef int tap, y, target
    for tap in range(n_taps):
        taps[tap] = splat(reference[tap * step * pitch])
    for y in range(SEARCH_ROWS + (n_taps - 1) * step):
        row = load(candidates + y * pitch)
        for tap in range(n_taps):
            target = y - tap * step
            if 0 <= target < SEARCH_ROWS:
                difference = row - taps[tap]
                sums[target] += difference * difference


cdef inline void add_channel(
    vfloat* sums,  # IN/OUT
    const float* candidates,
    const float* reference,
    Py_ssize_t pitch,
    int height,
    int width,
    int step,
) noexcept nogil:
    """Add the squared differences of every ``step``-th row and column of a patch."""
    cdef int rows = height // step, columns = width // step, n_taps, x
    while rows > 0:
        n_taps = min(rows, 4)
        for x in range(columns):
            if n_taps == 4:
                add_column(sums, candidates + x * step, reference + x * step,
                           pitch, 4, step)
            elif n_taps == 3:
                add_column(sums, candidates + x * step, reference + x * step,
                           pitch, 3, step)
            elif n_taps == 2:
                add_column(sums, candidates + x * step, reference + x * step,
                           pitch, 2, step)
            else:
                add_column(sums, candidates + x * step, reference + x * step,
                           pitch, 1, step)
        candidates += n_taps * step * pitch
        reference += n_taps * step * pitch
        rows -= n_taps


cdef float nth_smallest(const float* values, int count, int n) noexcept nogil:
    """Return the largest value that fewer than ``n`` others lie below.

    ``values`` is padded with infinity to whole vectors. Counting has no branch to
    mispredict, which beats partitioning on so few.
    """
    cdef vfloat own, below, best = splat(-INFINITY), zero = splat(0), one = splat(1)
    cdef vfloat other
    cdef float[LANES] lanes
    cdef float result = -INFINITY
    cdef int i, j
    for i in range(whole_vectors(count) // LANES):
        own = load(values + i * LANES)
        below = other = zero
        for j in range((count + 1) // 2):
            below += if_less(splat(values[2 * j]), own, one, zero)
            other += if_less(splat(values[2 * j + 1]), own, one, zero)
        best = vmax(best, if_less(below + other, splat(n), own, best))
    store(lanes, best)
    for i in range(LANES):
        result = max(result, lanes[i])
    return result


@cython.final
cdef class Search(Arena):
    """Finds the patches nearest to a reference, within a window of the guide."""

    cdef Shape shape
    cdef int rows, columns  # candidates in the window
    cdef int row_vectors, n_bins
    cdef float[MAX_CHANNELS] weights
    cdef int[MAX_CHANNELS] steps
    cdef float* guide
    cdef vfloat* distances
    cdef vfloat* bins
    cdef float* shortlist
    cdef int* shortlist_offsets

    cdef int allocate(self, Shape shape, int rows, int columns, weights, steps) except -1:
        cdef int channel
        self.shape = shape
        self.rows, self.columns = rows, columns
        self.row_vectors = whole_vectors(columns) // LANES
        self.n_bins = min(
            whole_vectors(2 * shape.n_patches) // LANES, rows * self.row_vectors
        )
        for channel in range(shape.n_channels):
            self.weights[channel] = weights[channel]
            self.steps[channel] = steps[channel]
        self.guide = self.floats(shape.n_channels * shape.plane)
        self.distances = self.vectors((rows + SEARCH_ROWS) * self.row_vectors)
        self.bins = self.vectors(self.n_bins)
        self.shortlist = self.floats(rows * columns + LANES)
        self.shortlist_offsets = self.ints(rows * columns)
        return 0

    cdef void set_guide(self, const float* planes) noexcept nogil:
        """Weight each channel. One with step 2 is matched on its 2 x 2 sums."""
        cdef Py_ssize_t i, pitch = self.shape.pitch, plane = self.shape.plane
        cdef const float* source
        cdef float* target
        cdef float weight
        cdef int channel
        for channel in range(self.shape.n_channels):
            source, target = planes + channel * plane, self.guide + channel * plane
            weight = self.weights[channel] / self.steps[channel]
            if self.steps[channel] == 1:
                for i in range(plane):
                    target[i] = weight * source[i]
            else:
                for i in range(plane - pitch - 1):
                    target[i] = weight * (
                        (source[i] + source[i + 1])
                        + (source[i + pitch] + source[i + pitch + 1])
                    )

    cdef void measure(self, int reference, int corner) noexcept nogil:
        """Fill ``distances`` for the window whose first candidate is at ``corner``."""
        cdef vfloat[SEARCH_ROWS] sums
        cdef Py_ssize_t pitch = self.shape.pitch, start
        cdef int height = self.shape.height, width = self.shape.width
        cdef int block, column, channel, y
        cdef const float* plane
        for block in range((self.rows + SEARCH_ROWS - 1) // SEARCH_ROWS):
            for column in range(self.row_vectors):
                start = corner + block * SEARCH_ROWS * pitch + column * LANES
                for y in range(SEARCH_ROWS):
                    sums[y] = splat(0)
                for channel in range(self.shape.n_channels):
                    plane = self.guide + channel * self.shape.plane
                    if self.weights[channel] == 0:
                        continue
                    if self.steps[channel] == 1:
                        add_channel(sums, plane + start, plane + reference,
                                    pitch, height, width, 1)
                    else:
                        add_channel(sums, plane + start, plane + reference,
                                    pitch, height, width, 2)
                for y in range(SEARCH_ROWS):
                    self.distances[
                        (block * SEARCH_ROWS + y) * self.row_vectors + column
                    ] = sums[y]

    cdef float bound(self, int n) noexcept nogil:
        """Return a distance that ``n`` candidates reach, and few more.

        It is the n-th smallest of the minima of disjoint sets of candidates.
        """
        cdef int i, target = 0
        for i in range(self.n_bins):
            self.bins[i] = splat(INFINITY)
        for i in range(self.rows * self.row_vectors):
            self.bins[target] = vmin(self.bins[target], self.distances[i])
            target = target + 1 if target + 1 < self.n_bins else 0
        return min(nth_smallest(<float*> self.bins, self.n_bins * LANES, n), FLT_MAX)

    cdef int collect(self, int corner, float limit, int most) noexcept nogil:
        """Shortlist the first ``most`` candidates nearer than ``limit``."""
        cdef const vfloat* distances = self.distances
        cdef int count = 0, y, column, lane
        cdef unsigned bits
        for y in range(self.rows):
            for column in range(self.row_vectors):
                bits = less_bits(distances[0], splat(limit))
                while bits and count < most:
                    lane = lowest_bit(bits)
                    bits &= bits - 1
                    self.shortlist[count] = (<const float*> distances)[lane]
                    self.shortlist_offsets[count] = (
                        corner + y * self.shape.pitch + column * LANES + lane
                    )
                    count += 1
                distances += 1
        store(self.shortlist + count, splat(INFINITY))
        return count

    cdef void find_neighbors(
        self,
        int reference,
        int corner,
        int* group,  # OUT: n_patches offsets, LANES apart
    ) noexcept nogil:
        """List the reference, then its nearest neighbours in reading order."""
        cdef int wanted = self.shape.n_patches - 1, pitch = self.shape.pitch
        cdef int row_floats = self.row_vectors * LANES
        cdef float* distances = <float*> self.distances
        cdef int i, x, count, ties, found = 0
        cdef bint tie
        cdef float limit

        group[0] = reference
        if wanted == 0:
            return
        self.measure(reference, corner)
        for x in range(self.columns, row_floats):
            for i in range(self.rows):
                distances[i * row_floats + x] = INFINITY
        i = reference - corner
        distances[i // pitch * row_floats + i % pitch] = INFINITY

        limit = self.bound(wanted)
        # In a flat area every candidate ties at 0, and ranking them is wasted.
        count = self.collect(
            corner,
            max(nextafterf(limit, INFINITY), <float> 1e-30),
            wanted if limit == 0 else self.rows * self.columns,
        )
        limit = nth_smallest(self.shortlist, count, wanted)
        ties = wanted
        for i in range(count):
            ties -= self.shortlist[i] < limit
        for i in range(count):
            if found == wanted:
                break
            group[(found + 1) * LANES] = self.shortlist_offsets[i]
            tie = (self.shortlist[i] == limit) & (ties > 0)
            ties -= tie
            found += (self.shortlist[i] < limit) | tie
