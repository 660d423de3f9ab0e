# Patch search. A vector holds the distances to LANES candidates side by side.

from libc.float cimport FLT_MAX
from libc.math cimport INFINITY, nextafterf
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from vectors cimport (
    LANES, advanced, as_numbers, count_less, if_less, lane_sum, less_bits, load,
    lowest_bit, splat, store, vfloat, vmax, vmin,
)

# From arena.pxi: Arena, whole_vectors
# From groups.pxi: Shape, odd

cdef enum:
    SEARCH_ROWS = 8  # rows of candidates whose sums stay in registers
    MOST_TAPS = 6
    FEW_VALUES = 96  # Up to so many, a rank is found by comparing each with each.
    WORD = 64  # candidates that get a bit each in one integer


cdef struct Window:
    # The candidates in one plane.
    int corner  # where the first starts
    int rows
    int columns
    int row_vectors
    vfloat* distances  # (rows, row_vectors)


cdef Shape padded_shape(int n_channels, int n_patches, patch, room) except *:
    """Lay out so many planes, rows and columns for a search, and patches of a shape."""
    cdef Shape shape
    shape.n_channels, shape.n_patches = n_channels, n_patches
    shape.depth, shape.height, shape.width = patch
    shape.n_pixels = shape.depth * shape.height * shape.width
    # Vector loads run past the last candidate, across and down.
    shape.pitch = odd(whole_vectors(room[2]) // LANES + 1) * LANES
    shape.plane_step = (room[1] + SEARCH_ROWS) * shape.pitch
    shape.channel_step = <Py_ssize_t> room[0] * shape.plane_step
    return shape


cdef struct Taps:
    # A few rows of a patch, which are compared with those of each candidate.
    const float* reference
    const float* candidates  # the first one's
    Py_ssize_t pitch
    int n_columns
    bint are_first  # The distances are still to be started at 0.


cdef inline void add_rows(
    const Window* window, Taps taps, int n_rows, int step
) noexcept nogil:
    """Add the squared differences of every ``step``-th pixel to the window's distances.

    With constant ``n_rows`` and ``step`` this unrolls, and each row that is loaded
    serves all of the patch's. It works on whole blocks of SEARCH_ROWS candidates.
    """
    cdef vfloat[SEARCH_ROWS] sums
    cdef vfloat[MOST_TAPS] own
    cdef vfloat row, difference
    cdef vfloat* distances
    cdef const float* source
    cdef Py_ssize_t row_vectors = window.row_vectors, block, column, x
    cdef int tap, y, target
    for block in range((window.rows + SEARCH_ROWS - 1) // SEARCH_ROWS):
        for column in range(row_vectors):
            distances = window.distances + block * SEARCH_ROWS * row_vectors + column
            for y in range(SEARCH_ROWS):
                sums[y] = splat(0) if taps.are_first else distances[y * row_vectors]
            for x in range(taps.n_columns):
                source = taps.reference + x * step
                for tap in range(n_rows):
                    own[tap] = splat(source[0])
                    source = advanced(source, step * taps.pitch)
                source = (taps.candidates + block * SEARCH_ROWS * taps.pitch
                          + column * LANES + x * step)
                for y in range(SEARCH_ROWS + (n_rows - 1) * step):
                    row = load(source)
                    source = advanced(source, taps.pitch)
                    for tap in range(n_rows):
                        target = y - tap * step
                        if 0 <= target < SEARCH_ROWS:
                            difference = row - own[tap]
                            sums[target] += difference * difference
            for y in range(SEARCH_ROWS):
                distances[y * row_vectors] = sums[y]


cdef inline void add_channel(
    const Window* window, Taps taps, int height, int step
) noexcept nogil:
    """Do the same for all the rows of a patch."""
    cdef int rows = height // step, n_rows
    while rows > 0:
        if step == 1 and rows == 6:
            n_rows = 6
            add_rows(window, taps, 6, step)
        elif step == 1 and rows == 5:
            n_rows = 5
            add_rows(window, taps, 5, step)
        elif rows == 4 or rows > 6:
            n_rows = 4
            add_rows(window, taps, 4, step)
        elif rows >= 3:
            n_rows = 3
            add_rows(window, taps, 3, step)
        elif rows == 2:
            n_rows = 2
            add_rows(window, taps, 2, step)
        else:
            n_rows = 1
            add_rows(window, taps, 1, step)
        taps.candidates += n_rows * step * taps.pitch
        taps.reference += n_rows * step * taps.pitch
        taps.are_first = False
        rows -= n_rows


cdef inline float just_above(float distance) noexcept nogil:
    """Return the next float, but no subnormal one, which would be taken for 0."""
    return max(nextafterf(distance, INFINITY), <float> 1e-30)


cdef float by_bisection(const float* values, int n_vectors, int n) noexcept nogil:
    """See ``nth_smallest``. Floats that are not negative are in the order of their bits."""
    cdef unsigned low = 0, high = 0x7F800001, middle  # just past infinity
    cdef vfloat counts
    cdef float value, below
    cdef int i
    while high - low > 1:
        middle = (low + high) // 2
        memcpy(&value, &middle, sizeof(float))
        counts = splat(0)
        for i in range(n_vectors):
            counts = count_less(counts, load(values + i * LANES), splat(value))
        below = lane_sum(as_numbers(counts))
        if below == n:
            return value
        low = middle if below < n else low
        high = high if below < n else middle
    memcpy(&value, &low, sizeof(float))
    return value


cdef float nth_smallest(const float* values, int count, int n) noexcept nogil:
    """Return the ``n``-th smallest value, or one between that and the next.

    ``values`` is padded with infinity to whole vectors. Counting has no branch to
    mispredict, which beats partitioning.
    """
    cdef vfloat own, below, best = splat(-INFINITY)
    cdef float[LANES] lanes
    cdef float result = -INFINITY
    cdef int n_vectors = whole_vectors(count) // LANES, i, j, lane
    if count > FEW_VALUES:
        return by_bisection(values, n_vectors, n)
    for i in range(n_vectors):
        own = load(values + i * LANES)
        below = splat(0)
        for j in range(n_vectors):
            for lane in range(LANES):
                below = count_less(below, splat(values[j * LANES + lane]), own)
        best = vmax(best, if_less(as_numbers(below), splat(n), own, best))
    store(lanes, best)
    for i in range(LANES):
        result = max(result, lanes[i])
    return result


cdef struct Place:
    # Where the first candidate of a vector of distances starts.
    const Window* window
    int offset  # from its corner


cdef int nearest(const Window* window, int pitch) noexcept nogil:
    """Return where the window's nearest candidate starts."""
    cdef vfloat least = splat(INFINITY)
    cdef float[LANES] lanes
    cdef float limit = FLT_MAX
    cdef unsigned bits
    cdef int i, count = window.rows * window.row_vectors
    for i in range(count):
        least = vmin(least, window.distances[i])
    store(lanes, least)
    for i in range(LANES):
        limit = min(limit, lanes[i])
    least = splat(just_above(limit))
    for i in range(count):
        bits = less_bits(window.distances[i], least)
        if bits:
            return (window.corner + i // window.row_vectors * pitch
                    + i % window.row_vectors * LANES + lowest_bit(bits))
    return window.corner


@cython.final
cdef class Search(Arena):
    """Finds the patches nearest to a reference, within windows of the guide.

    The first window lies in the reference's own plane. In a volume each other plane
    has a smaller one, which follows the best match from plane to plane.
    """

    cdef Shape shape
    cdef Window* windows
    cdef int n_windows, n_candidates, n_vectors, n_bins
    cdef float* weights
    cdef int* steps
    cdef float* guide
    cdef vfloat* distances
    cdef vfloat* bins
    cdef Place* places
    cdef float* wall  # a vector of zeros, then one of infinities
    cdef float* shortlist
    cdef int* shortlist_offsets
    cdef float* group_distances  # of the patches that were last found

    cdef int allocate(self, Shape shape, candidates, followed, weights, steps) except -1:
        cdef Window* window
        cdef int channel, i
        self.shape, self.n_windows = shape, candidates[0]
        self.windows = <Window*> self.take(self.n_windows * sizeof(Window))
        for i in range(self.n_windows):
            window = self.windows + i
            window.rows, window.columns = followed if i else candidates[1:]
            window.row_vectors = whole_vectors(window.columns) // LANES
            self.n_candidates += window.rows * window.columns
            self.n_vectors += window.rows * window.row_vectors
        # A window's last block spills over, into a window that is measured later.
        self.distances = self.vectors(
            self.n_vectors + SEARCH_ROWS * self.windows.row_vectors + WORD // LANES
        )
        self.windows.distances = self.distances
        for i in range(1, self.n_windows):
            window = self.windows + i - 1
            window[1].distances = window.distances + window.rows * window.row_vectors
        self.n_bins = min(whole_vectors(2 * shape.n_patches) // LANES, self.n_vectors)
        self.weights, self.steps = self.floats(shape.n_channels), self.ints(shape.n_channels)
        for channel in range(shape.n_channels):
            self.weights[channel] = weights[channel]
            self.steps[channel] = steps[channel]
        self.guide = self.floats(shape.n_channels * shape.channel_step)
        self.bins = self.vectors(self.n_bins)
        self.wall = self.floats(2 * LANES)
        store(self.wall + LANES, splat(INFINITY))
        self.shortlist = self.floats(self.n_candidates + LANES)
        self.shortlist_offsets = self.ints(self.n_candidates)
        self.group_distances = self.floats(shape.n_patches)
        return self.list_places()

    cdef int list_places(self) except -1:
        cdef Place* place = <Place*> self.take(self.n_vectors * sizeof(Place))
        cdef int i, y, column
        self.places = place
        for i in range(self.n_windows):
            for y in range(self.windows[i].rows):
                for column in range(self.windows[i].row_vectors):
                    place[0] = Place(self.windows + i, y * self.shape.pitch + column * LANES)
                    place += 1
        return 0

    cdef void set_guide(self, const float* pixels) noexcept nogil:
        """Weight each channel, and sum it over squares whose side is its step."""
        cdef Py_ssize_t pitch = self.shape.pitch, size = self.shape.channel_step, i
        cdef const float* source
        cdef vfloat total, weight
        cdef int channel, step, y, x
        for channel in range(self.shape.n_channels):
            step = self.steps[channel]
            weight = splat(self.weights[channel] / step)
            # The last rows of a channel are padding.
            for i in range((size - step * pitch) // LANES):
                source, total = pixels + channel * size + i * LANES, splat(0)
                for y in range(step):
                    for x in range(step):
                        total += load(source + y * pitch + x)
                store(self.guide + channel * size + i * LANES, weight * total)

    cdef void measure(self, const Window* window, int reference) noexcept nogil:
        """Fill the window's distances; past its last column they are infinite."""
        cdef Shape shape = self.shape
        cdef Taps taps = Taps(NULL, NULL, shape.pitch, 0, True)
        cdef int row_vectors = window.row_vectors, channel, step, z, y
        cdef vfloat wall = load(self.wall + row_vectors * LANES - window.columns)
        cdef vfloat* last = window.distances + row_vectors - 1
        cdef const float* plane
        for channel in range(shape.n_channels):
            step = self.steps[channel]
            taps.n_columns = shape.width // step
            for z in range(shape.depth if self.weights[channel] else 0):
                plane = self.guide + channel * shape.channel_step + z * shape.plane_step
                taps.reference, taps.candidates = plane + reference, plane + window.corner
                if step == 1:
                    add_channel(window, taps, shape.height, 1)
                elif step == 2:
                    add_channel(window, taps, shape.height, 2)
                else:
                    add_channel(window, taps, shape.height, 3)
                taps.are_first = False
        for y in range(window.rows):
            last[y * row_vectors] = vmax(last[y * row_vectors], wall)

    cdef void follow(self, int reference, int first, int count, int way) noexcept nogil:
        """Measure ``count`` windows from ``first``, in the planes to one side.

        Each is centred on the best match of the one before, within the first window.
        """
        cdef const Window* own = self.windows
        cdef Window* window
        cdef int pitch = self.shape.pitch, best = reference, corner = own.corner, i, y, x
        for i in range(first, first + count):
            window = self.windows + i
            y = (best - corner) // pitch - window.rows // 2
            x = (best - corner) % pitch - window.columns // 2
            corner += way * self.shape.plane_step
            window.corner = (corner + min(max(y, 0), own.rows - window.rows) * pitch
                             + min(max(x, 0), own.columns - window.columns))
            self.measure(window, reference)
            best = nearest(window, pitch)

    cdef float bound(self, int n) noexcept nogil:
        """Return a distance that ``n`` candidates reach, and few more.

        It is the n-th smallest of the minima of disjoint sets of candidates.
        """
        cdef vfloat least
        cdef int bin, i
        for bin in range(self.n_bins):
            least, i = splat(INFINITY), bin
            while i < self.n_vectors:
                least = vmin(least, self.distances[i])
                i += self.n_bins
            self.bins[bin] = least
        return min(nth_smallest(<float*> self.bins, self.n_bins * LANES, n), FLT_MAX)

    cdef int collect(self, float limit, int most) noexcept nogil:
        """Shortlist the first ``most`` candidates nearer than ``limit``."""
        cdef const float* distances = <const float*> self.distances
        cdef Py_ssize_t count = 0, first = 0, i
        cdef uint64_t bits
        cdef size_t index
        cdef Place place
        for i in range(WORD // LANES):
            self.distances[self.n_vectors + i] = splat(INFINITY)
        while first < self.n_vectors * LANES and count < most:
            bits = 0
            for i in range(WORD // LANES):
                bits |= <uint64_t> less_bits(
                    load(distances + first + i * LANES), splat(limit)
                ) << i * LANES
            while bits and count < most:
                index = first + lowest_bit(bits)
                place = self.places[index // LANES]
                self.shortlist[count] = distances[index]
                self.shortlist_offsets[count] = (
                    place.window.corner + place.offset + index % LANES
                )
                count += 1
                bits &= bits - 1
            first += WORD
        store(self.shortlist + count, splat(INFINITY))
        return count

    cdef void find_neighbors(
        self,
        int reference,
        int corner,  # of the candidates, in the first of their planes
        int* group,  # OUT: n_patches offsets, LANES apart
    ) noexcept nogil:
        """List the reference, then its nearest neighbours in the order of the search."""
        cdef int wanted = self.shape.n_patches - 1, pitch = self.shape.pitch
        cdef int before = (reference - corner) // self.shape.plane_step
        cdef int after = self.n_windows - 1 - before
        cdef Window* own = self.windows
        cdef int i, count, ties, found = 0
        cdef bint tie
        cdef float limit

        group[0] = reference
        if wanted == 0:
            return
        own.corner = corner + before * self.shape.plane_step
        self.measure(own, reference)
        i = reference - own.corner
        (<float*> own.distances)[i // pitch * own.row_vectors * LANES + i % pitch] = INFINITY
        self.follow(reference, 1, after, 1)
        self.follow(reference, 1 + after, before, -1)

        limit = self.bound(wanted)
        # In a flat area every candidate ties at 0, and ranking them is wasted.
        count = self.collect(just_above(limit), self.n_candidates if limit else wanted)
        limit = nth_smallest(self.shortlist, count, wanted)
        ties = wanted
        for i in range(count):
            ties -= self.shortlist[i] < limit
        for i in range(count):
            if found == wanted:
                break
            group[(found + 1) * LANES] = self.shortlist_offsets[i]
            self.group_distances[found + 1] = self.shortlist[i]
            tie = (self.shortlist[i] == limit) & (ties > 0)
            ties -= tie
            found += (self.shortlist[i] < limit) | tie
