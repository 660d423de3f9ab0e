# The one loop: search, shrink and aggregate, over the references of a tile.

from libc.string cimport memcpy

from vectors cimport (
    LANES, flush_subnormals, is_set, load, restore_float_mode, splat, store, vfloat,
)

# From arena.pxi: Arena, whole_vectors
# From groups.pxi: Batch, Rule, Shape, odd
# From search.pxi: SEARCH_ROWS, Search

cdef enum:
    CELL = 4  # pixels a side that share one noise variance


cdef inline unsigned place_key(unsigned y, unsigned x) noexcept nogil:
    return (y * <unsigned> 0x2545F491 + x * <unsigned> 0x61C88647) >> 12


@cython.final
cdef class Tile(Arena):
    """Scratch and geometry for the references of one tile.

    Parameters
    ----------
    rule : Rule
    n_channels, n_patches : int
    rows, columns : int32 arrays of shape (n, 2)
        Along each axis, where a reference starts and where its first candidate does.
    candidates : (rows, columns)
        The size of the search window.
    window : (float32 array, float32 array)
        The aggregation window down and across a patch; their lengths are its shape.
    weights, steps : sequences of n_channels numbers
        How each channel of the guide counts in the search; see ``Search.set_guide``.
    origin : (y, x)
        Where the planes lie in the whole image.
    """

    cdef Rule rule
    cdef Search search
    cdef Batch batch
    cdef const int[:, ::1] rows, columns
    cdef const float[::1] down, across
    cdef int origin_y, origin_x
    cdef float* spread  # a row, with zeros before it
    cdef float* canvas  # (images, sums and weights, channels) planes
    # The pixels that the tile reads and writes.
    cdef int top, left, height, width

    def __init__(self, Rule rule not None, int n_channels, int n_patches, rows, columns,
                 candidates, window, weights, steps, origin):
        cdef Shape shape
        cdef float* weighting
        cdef int y, x
        self.rule, self.rows, self.columns = rule, rows, columns
        self.down, self.across = window
        self.origin_y, self.origin_x = origin
        shape.n_channels, shape.n_patches = n_channels, n_patches
        shape.height, shape.width = self.down.shape[0], self.across.shape[0]
        shape.n_pixels = shape.height * shape.width
        self.top, self.left = self.rows[0, 1], self.columns[0, 1]
        self.height = rows[len(rows) - 1, 1] + candidates[0] + shape.height - 1 - self.top
        self.width = (
            columns[len(columns) - 1, 1] + candidates[1] + shape.width - 1 - self.left
        )
        # Vector loads run past the last candidate, across and down.
        shape.pitch = odd(whole_vectors(self.width) // LANES + 1) * LANES
        shape.plane = <Py_ssize_t> (self.height + SEARCH_ROWS) * shape.pitch

        self.search = Search()
        self.search.allocate(shape, candidates[0], candidates[1], weights, steps)
        rule.allocate(shape)
        weighting = self.floats(whole_vectors(shape.n_pixels))
        for y in range(shape.height):
            for x in range(shape.width):
                weighting[y * shape.width + x] = self.down[y] * self.across[x]
        self.batch.shape = shape
        self.batch.window = weighting
        self.batch.offsets = self.ints(n_patches * LANES)
        self.batch.keys = <unsigned*> self.ints(LANES)
        self.batch.variance = self.vectors(n_channels)
        self.batch.noisy = self.floats(n_channels * shape.plane)
        self.batch.pilot = self.floats(n_channels * shape.plane)
        self.spread = self.floats(shape.width + shape.pitch) + shape.width

    cdef void read(self, const float[:, :, ::1] image, float* planes) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef int channel, y
        for channel in range(shape.n_channels):
            for y in range(self.height):
                memcpy(planes + channel * shape.plane + y * shape.pitch,
                       &image[channel, self.top + y, self.left],
                       self.width * sizeof(float))

    cdef void spread_weights(self, float* plane) noexcept nogil:
        """Spread each patch's weight from its first pixel over its window, in place."""
        cdef Shape shape = self.batch.shape
        cdef float* row
        cdef vfloat total
        cdef int y, i, tap
        for y in range(self.height - 1, -1, -1):
            row = plane + y * shape.pitch
            for i in range(whole_vectors(self.width) // LANES):
                total = splat(0)
                for tap in range(min(shape.height, y + 1)):
                    total += splat(self.down[tap]) * load(row - tap * shape.pitch + i * LANES)
                store(self.spread + i * LANES, total)
            for i in range(whole_vectors(self.width) // LANES):
                total = splat(0)
                for tap in range(shape.width):
                    total += splat(self.across[tap]) * load(self.spread + i * LANES - tap)
                store(row + i * LANES, total)

    cdef void measure_noise(self, const float[:, :, :] variance, int lane) noexcept nogil:
        """Average the variance at the centres of a few patches of a group."""
        cdef Shape shape = self.batch.shape
        cdef int count = min(shape.n_patches, 8), channel, i, offset, y, x
        cdef float* lanes = <float*> self.batch.variance + lane
        for channel in range(shape.n_channels):
            lanes[channel * LANES] = 0
        for i in range(count):
            offset = self.batch.offsets[i * shape.n_patches // count * LANES + lane]
            y = (self.top + offset // shape.pitch + shape.height // 2) // CELL
            x = (self.left + offset % shape.pitch + shape.width // 2) // CELL
            for channel in range(shape.n_channels):
                lanes[channel * LANES] += variance[channel, y, x] / count

    cdef void find_group(self, int index, int lane) noexcept nogil:
        cdef int pitch = self.batch.shape.pitch, start = self.top * pitch + self.left
        cdef const int* row = &self.rows[index // self.columns.shape[0], 0]
        cdef const int* column = &self.columns[index % self.columns.shape[0], 0]
        self.search.find_neighbors(row[0] * pitch + column[0] - start,
                                   row[1] * pitch + column[1] - start,
                                   self.batch.offsets + lane)
        self.batch.keys[lane] = place_key(
            self.origin_y + row[0], self.origin_x + column[0]
        )

    cdef void denoise(self, const float[:, :, :] variance) noexcept nogil:
        cdef Batch* batch = &self.batch
        cdef int total = self.rows.shape[0] * self.columns.shape[0], done = 0, lane, i
        while done < total:
            batch.n_groups = min(LANES, total - done)
            for lane in range(LANES):
                if is_set(self.rule.stop):
                    return
                if lane < batch.n_groups:
                    self.find_group(done + lane, lane)
                else:
                    for i in range(batch.shape.n_patches):
                        batch.offsets[i * LANES + lane] = batch.offsets[i * LANES]
                self.measure_noise(variance, lane)
            self.rule.shrink(batch)
            done += batch.n_groups

    def run(
        self,
        const float[:, :, :, ::1] noisy not None,  # (images, channels, H, W)
        const float[:, :, :, ::1] pilot not None,  # the same shape
        const float[:, :, :, ::1] guide not None,  # the same shape
        const float[:, :, :, :] variance not None,  # one value a cell
        int n_updated,  # the leading channels that the rule adds to
        const unsigned char[::1] stop not None,  # another thread may set it
    ):
        """Denoise the tile in each image of a stack, without the GIL."""
        cdef Py_ssize_t size = n_updated * self.batch.shape.plane, image, channel
        cdef unsigned mode
        self.rule.stop = &stop[0]
        self.canvas = self.floats(noisy.shape[0] * 2 * size)
        with nogil:
            mode = flush_subnormals()
            for image in range(noisy.shape[0]):
                self.read(guide[image], self.batch.pilot)
                self.search.set_guide(self.batch.pilot)
                if &pilot[0, 0, 0, 0] != &guide[0, 0, 0, 0]:
                    self.read(pilot[image], self.batch.pilot)
                self.read(noisy[image], self.batch.noisy)
                self.batch.sums = self.canvas + image * 2 * size
                self.batch.weights = self.batch.sums + size
                self.denoise(variance[image])
                for channel in range(n_updated):
                    self.spread_weights(
                        self.batch.weights + channel * self.batch.shape.plane
                    )
            restore_float_mode(mode)

    def add_to(
        self,
        float[:, :, :, ::1] sums not None,  # IN/OUT: (images, channels, H, W)
        float[:, :, :, ::1] weights not None,  # IN/OUT: (images, n_updated, H, W)
    ):
        """Add what ``run`` found to the whole images' sums."""
        cdef Shape shape = self.batch.shape
        cdef const float* plane = self.canvas
        cdef float* target
        cdef Py_ssize_t image, kind, channel, y, x, width = self.width
        with nogil:
            for image in range(weights.shape[0]):
                for kind in range(2):
                    for channel in range(weights.shape[1]):
                        for y in range(self.height):
                            if kind:
                                target = &weights[image, channel, self.top + y, self.left]
                            else:
                                target = &sums[image, channel, self.top + y, self.left]
                            for x in range(width):
                                target[x] += plane[y * shape.pitch + x]
                        plane += shape.plane
