# The one loop: search, shrink and aggregate, over the references of a tile.

from libc.string cimport memcpy, memset

from vectors cimport (
    LANES, flush_subnormals, is_set, lane_sum, load, restore_float_mode, splat, store,
    vfloat,
)

# From arena.pxi: Arena, whole_vectors
# From groups.pxi: Batch, Rule, Shape
# From search.pxi: Search, padded_shape
# From lanes.pxi: LONGEST_LINE
# From filters.pxi: weigh_rows

cdef enum:
    MAX_CHANNELS = 3
    CELL = 4  # pixels a side that share one noise variance
    # A reference on the grid also serves the edges this near to it.
    DETAIL_MARGIN = 3


cdef inline unsigned place_key(unsigned y, unsigned x) noexcept nogil:
    return (y * <unsigned> 0x2545F491 + x * <unsigned> 0x61C88647) >> 12


cdef inline void convolve(
    const float* source, Py_ssize_t step, const float* taps, int n_taps, float* out, int width
) noexcept nogil:
    """Compute ``out[x] = sum of taps[k] * source[x - k * step]``."""
    cdef (const float*)[LONGEST_LINE] rows
    cdef int tap
    for tap in range(n_taps):
        rows[tap] = source - tap * step
    weigh_rows(rows, taps, n_taps, out, width)


@cython.final
cdef class Tile(Arena):
    """Scratch for the references of one tile, and then for those of another.

    Parameters
    ----------
    rule : Rule
    n_channels, n_patches : int
    n_updated : int
        The leading channels that the rule adds to.
    n_images, length : int
        One volume and its planes, or the separate images and 1.
    room : (planes, rows, columns)
        The most pixels that a tile reads.
    candidates : (planes, rows, columns)
        The size of the search.
    followed : (rows, columns)
        The part of that size which is searched in each plane but the reference's.
    window : three float32 arrays
        The aggregation window along each axis; their lengths are the shape of a patch.
    weights, steps : sequences of n_channels numbers
        How each channel of the guide counts in the search; see ``Search.set_guide``.
    details : (on the grid, off it)
        The least detail with which a reference gets a group; see ``plan.Search``.
    chroma_thinning : int
        Of so many patches in a group, one has its chroma put back.
    origin : (y, x)
        Where the planes lie in the whole image.
    """

    cdef Rule rule
    cdef Search search
    cdef Batch batch
    cdef const int[:, ::1] planes, rows, columns
    cdef const float[::1] deep, down, across
    cdef const unsigned char[:, :, ::1] wanted
    cdef const float[:, :, :, :] variance
    cdef bint wants_all
    cdef float[2] details
    cdef int n_updated, n_images, length, origin_y, origin_x
    cdef int[3] reach  # of a search, with its patches
    cdef float* ones  # a vector of them, then one of zeros
    cdef float* spread  # a row, with zeros before it
    cdef float* second_copy  # the tile of the guide and the pilot, if not the noisy one
    cdef float* canvas  # (images, sums and weights, channels, planes, rows, pitch)
    # The pixels that the tile reads and writes.
    cdef int front, top, left, depth, height, width

    def __init__(self, Rule rule not None, int n_channels, int n_patches, int n_updated,
                 int n_images, int length, room, candidates, followed, window, weights,
                 steps, details, int chroma_thinning, origin):
        patch = [len(taps) for taps in window]
        cdef Shape shape = padded_shape(n_channels, n_patches, patch, room)
        self.rule, self.n_updated = rule, n_updated
        self.n_images, self.length = n_images, length
        self.deep, self.down, self.across = window
        self.details, self.batch.chroma_thinning = details, chroma_thinning
        self.origin_y, self.origin_x = origin
        self.reach = [n + side - 1 for n, side in zip(candidates, patch)]

        self.search = Search()
        self.search.allocate(shape, candidates, followed, weights, steps)
        rule.allocate(shape)
        self.allocate(shape)

    cdef int allocate(self, Shape shape) except -1:
        cdef float* window = self.floats(whole_vectors(shape.n_pixels))
        cdef int* rows = self.ints(shape.depth * shape.height)
        cdef int row, z, y, x
        self.ones = self.floats(2 * LANES)
        store(self.ones, splat(1))
        for row in range(shape.depth * shape.height):
            z, y = row // shape.height, row % shape.height
            rows[row] = z * shape.plane_step + y * shape.pitch
            for x in range(shape.width):
                window[row * shape.width + x] = self.deep[z] * self.down[y] * self.across[x]
        self.batch.shape, self.batch.window, self.batch.rows = shape, window, rows
        self.batch.n_updated = self.n_updated
        self.batch.offsets = self.ints(shape.n_patches * LANES)
        self.batch.keys = <unsigned*> self.ints(LANES)
        self.batch.variance = self.vectors(shape.n_channels)
        self.batch.noisy = self.floats(shape.n_channels * shape.channel_step)
        self.second_copy = self.floats(shape.n_channels * shape.channel_step)
        self.spread = self.floats(shape.width + shape.pitch) + shape.width
        self.canvas = self.floats(2 * shape.channel_step * self.n_updated * self.n_images)
        return 0

    cdef void read(
        self, const float[:, :, :, ::1] planes, Py_ssize_t first, float* pixels
    ) noexcept nogil:
        """Copy the tile's pixels, from plane ``first`` on."""
        cdef Shape shape = self.batch.shape
        cdef int channel, z, y
        for channel in range(shape.n_channels):
            for z in range(self.depth):
                for y in range(self.height):
                    memcpy(pixels + channel * shape.channel_step
                           + z * shape.plane_step + y * shape.pitch,
                           &planes[first + z, channel, self.top + y, self.left],
                           self.width * sizeof(float))

    cdef void spread_weights(self, float* weights) noexcept nogil:
        """Spread each patch's weight from its first pixel over its window, in place."""
        cdef Shape shape = self.batch.shape
        cdef int width = self.width, z, y
        cdef float* row
        for z in range(self.depth - 1, -1, -1):
            for y in range(self.height if shape.depth > 1 else 0):
                row = weights + z * shape.plane_step + y * shape.pitch
                convolve(row, shape.plane_step, &self.deep[0], min(shape.depth, z + 1),
                         self.spread, width)
                memcpy(row, self.spread, width * sizeof(float))
            for y in range(self.height - 1, -1, -1):
                row = weights + z * shape.plane_step + y * shape.pitch
                convolve(row, shape.pitch, &self.down[0], min(shape.height, y + 1),
                         self.spread, width)
                convolve(self.spread, 1, &self.across[0], shape.width, row, width)

    cdef void measure_noise(self, Py_ssize_t first, int lane) noexcept nogil:
        """Average the variance at the centres of a few patches of a group."""
        cdef Shape shape = self.batch.shape
        cdef int count = min(shape.n_patches, 8), channel, i, offset, z, y, x
        cdef float[MAX_CHANNELS] totals = [0, 0, 0]
        for i in range(count):
            offset = self.batch.offsets[i * shape.n_patches // count * LANES + lane]
            z, offset = offset // shape.plane_step + shape.depth // 2, offset % shape.plane_step
            y = (self.top + offset // shape.pitch + shape.height // 2) // CELL
            x = (self.left + offset % shape.pitch + shape.width // 2) // CELL
            for channel in range(shape.n_channels):
                totals[channel] += self.variance[first + z, channel, y, x]
        for channel in range(shape.n_channels):
            (<float*> self.batch.variance)[channel * LANES + lane] = totals[channel] / count

    cdef inline int offset_of(self, int z, int y, int x) noexcept nogil:
        return ((z - self.front) * self.batch.shape.plane_step
                + (y - self.top) * self.batch.shape.pitch + x - self.left)

    cdef bint is_wanted(self, Py_ssize_t plane, int top, int left) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef int z, y, x
        for z in range(shape.depth):
            for y in range(top, top + shape.height):
                for x in range(left, left + shape.width):
                    if self.wanted[plane + z, y, x]:
                        return True
        return False

    cdef float scatter(self, const float* corner, int height, int width) noexcept nogil:
        """Return the variance of the pixels of a rectangle."""
        cdef vfloat value, inside, total = splat(0), squares = splat(0)
        cdef int pitch = self.batch.shape.pitch, y, x = 0
        cdef float mean
        while x < width:
            inside = load(self.ones + max(x + LANES - width, 0))
            for y in range(height):
                value = (load(corner + y * pitch + x) - splat(corner[0])) * inside
                total += value
                squares += value * value
            x += LANES
        mean = lane_sum(total) / (height * width)
        return lane_sum(squares) / (height * width) - mean * mean

    cdef bint has_detail(
        self, Py_ssize_t first, int z, const int* row, const int* column
    ) noexcept nogil:
        """Judge a patch with its margin, as far as the search reaches, in one plane."""
        cdef Shape shape = self.batch.shape
        cdef bint is_extra = row[2] or column[2]
        cdef int margin = 0 if is_extra else DETAIL_MARGIN
        cdef int top = max(row[0] - margin, row[1])
        cdef int left = max(column[0] - margin, column[1])
        cdef int bottom = min(row[0] + shape.height + margin, row[1] + self.reach[1])
        cdef int right = min(column[0] + shape.width + margin, column[1] + self.reach[2])
        cdef int y = (row[0] + shape.height // 2) // CELL, channel
        cdef int x = (column[0] + shape.width // 2) // CELL
        cdef const float* corner = self.batch.pilot + self.offset_of(z, top, left)
        cdef float least = self.details[is_extra]
        if not least:
            return True
        for channel in range(self.n_updated):
            if (self.scatter(corner + channel * shape.channel_step, bottom - top, right - left)
                    >= least * self.variance[first + z - self.front, channel, y, x]):
                return True
        return False

    cdef void visit(
        self, Py_ssize_t first, const int* plane, const int* row, const int* column
    ) noexcept nogil:
        """Add a reference's group to the batch, if it is to have one."""
        cdef Batch* batch = &self.batch
        cdef Py_ssize_t z = first + plane[0] - self.front
        cdef int offset = self.offset_of(plane[0], row[0], column[0])
        if not (self.wants_all or self.is_wanted(z, row[0], column[0])):
            return
        if not self.has_detail(first, plane[0], row, column):
            return
        self.search.find_neighbors(offset, self.offset_of(plane[1], row[1], column[1]),
                                   batch.offsets + batch.n_groups)
        batch.keys[batch.n_groups] = place_key(
            self.origin_y + row[0], self.origin_x + column[0]
        )
        batch.n_groups += 1
        if batch.n_groups == LANES:
            self.shrink(first)

    cdef void shrink(self, Py_ssize_t first) noexcept nogil:
        """Add the batch to the canvas, and empty it."""
        cdef Batch* batch = &self.batch
        cdef int lane, i
        for lane in range(LANES):
            if lane >= batch.n_groups:
                for i in range(batch.shape.n_patches):
                    batch.offsets[i * LANES + lane] = batch.offsets[i * LANES]
            self.measure_noise(first, lane)
        self.rule.shrink(batch)
        batch.n_groups = 0

    cdef void denoise(self, Py_ssize_t first, float* canvas) noexcept nogil:
        cdef Py_ssize_t size = self.batch.shape.channel_step
        cdef int z, y, x, channel
        self.batch.sums, self.batch.weights = canvas, canvas + self.n_updated * size
        memset(canvas, 0, 2 * self.n_updated * size * sizeof(float))
        for y in range(self.rows.shape[0]):
            for x in range(self.columns.shape[0]):
                # References at one place in different planes read the same cache lines.
                for z in range(self.planes.shape[0]):
                    if is_set(self.rule.stop):
                        return
                    self.visit(
                        first, &self.planes[z, 0], &self.rows[y, 0], &self.columns[x, 0]
                    )
        if self.batch.n_groups:
            self.shrink(first)
        for channel in range(self.n_updated):
            self.spread_weights(self.batch.weights + channel * size)

    def run(
        self,
        places,  # see tiling.Axis: through the planes, down and across
        const float[:, :, :, ::1] noisy not None,  # (images * length, channels, H, W)
        const float[:, :, :, ::1] pilot not None,  # the same shape
        const float[:, :, :, ::1] guide not None,  # the same shape
        const float[:, :, :, :] variance not None,  # one value a cell
        const unsigned char[:, :, ::1] wanted,  # (images * length, H, W), or None for all
        const unsigned char[::1] stop not None,  # another thread may set it
    ):
        """Denoise a tile in each image or volume, without the GIL."""
        cdef Py_ssize_t size = 2 * self.n_updated * self.batch.shape.channel_step, image, first
        cdef unsigned mode
        self.planes, self.rows, self.columns = places
        self.front, self.top, self.left = [axis[0, 1] for axis in places]
        self.depth, self.height, self.width = [
            axis[len(axis) - 1, 1] - axis[0, 1] + reach
            for axis, reach in zip(places, self.reach)
        ]
        self.rule.stop = &stop[0]
        self.variance = variance
        self.wanted, self.wants_all = wanted, wanted is None
        with nogil:
            mode = flush_subnormals()
            for image in range(self.n_images):
                first = image * self.length + self.front
                self.read(noisy, first, self.batch.noisy)
                self.batch.pilot = self.batch.noisy
                if &guide[0, 0, 0, 0] != &noisy[0, 0, 0, 0]:
                    self.batch.pilot = self.second_copy
                    self.read(guide, first, self.second_copy)
                self.search.set_guide(self.batch.pilot)
                if &pilot[0, 0, 0, 0] != &guide[0, 0, 0, 0]:
                    self.batch.pilot = self.second_copy
                    self.read(pilot, first, self.second_copy)
                self.denoise(first, self.canvas + image * size)
            restore_float_mode(mode)

    def add_to(
        self,
        float[:, :, :, ::1] sums not None,  # IN/OUT: (images * length, n_updated, rows, W)
        float[:, :, :, ::1] weights not None,  # IN/OUT: the same
    ):
        """Add what ``run`` found to the sums; row y of the planes goes to ``y % rows``."""
        cdef Py_ssize_t size = self.n_updated * self.batch.shape.channel_step, image, first
        with nogil:
            for image in range(self.n_images):
                first = image * self.length + self.front
                self.add_planes(self.canvas + 2 * image * size, sums, first)
                self.add_planes(self.canvas + (2 * image + 1) * size, weights, first)

    cdef void add_planes(
        self, const float* pixels, float[:, :, :, ::1] planes, Py_ssize_t first
    ) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef const float* source
        cdef float* target
        cdef Py_ssize_t channel, z, y, row, x, width = self.width
        for channel in range(self.n_updated):
            for z in range(self.depth):
                for y in range(self.height):
                    source = pixels + channel * shape.channel_step
                    source += z * shape.plane_step + y * shape.pitch
                    row = (self.top + y) % planes.shape[2]
                    target = &planes[first + z, channel, row, self.left]
                    for x in range(width):
                        target[x] += source[x]
