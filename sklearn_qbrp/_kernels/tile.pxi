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
    length : int
        The sheets of each volume, or 1 for images.
    places : three int32 arrays of shape (n, 2)
        Where a reference starts and where its first candidate does: through the sheets,
        down and across.
    candidates : (sheets, rows, columns)
        The size of the search.
    followed : (rows, columns)
        The part of that size which is searched in each sheet but the reference's.
    window : three float32 arrays
        The aggregation window along each axis; their lengths are the shape of a patch.
    weights, steps : sequences of n_channels numbers
        How each channel of the guide counts in the search; see ``Search.set_guide``.
    origin : (y, x)
        Where the planes lie in the whole image.
    """

    cdef Rule rule
    cdef Search search
    cdef Batch batch
    cdef const int[:, ::1] sheets, rows, columns
    cdef const float[::1] deep, down, across
    cdef const unsigned char[:, :, ::1] wanted
    cdef bint wants_all
    cdef int length, origin_y, origin_x
    cdef float* spread  # a row, with zeros before it
    cdef float* canvas  # (images, sums and weights, channels) planes
    # The pixels that the tile reads and writes.
    cdef int front, top, left, depth, height, width

    def __init__(self, Rule rule not None, int n_channels, int n_patches, int length,
                 places, candidates, followed, window, weights, steps, origin):
        cdef Shape shape
        self.rule, self.length = rule, length
        self.sheets, self.rows, self.columns = places
        self.deep, self.down, self.across = window
        self.origin_y, self.origin_x = origin
        self.front, self.top, self.left = [axis[0, 1] for axis in places]
        self.depth, self.height, self.width = [
            axis[len(axis) - 1, 1] - axis[0, 1] + count + len(taps) - 1
            for axis, count, taps in zip(places, candidates, window)
        ]
        shape.n_channels, shape.n_patches = n_channels, n_patches
        shape.depth, shape.height, shape.width = [len(taps) for taps in window]
        shape.n_pixels = shape.depth * shape.height * shape.width
        # Vector loads run past the last candidate, across and down.
        shape.pitch = odd(whole_vectors(self.width) // LANES + 1) * LANES
        shape.sheet = (self.height + SEARCH_ROWS) * shape.pitch
        shape.plane = <Py_ssize_t> self.depth * shape.sheet

        self.search = Search()
        self.search.allocate(shape, candidates, followed, weights, steps)
        rule.allocate(shape)
        self.allocate(shape)

    cdef int allocate(self, Shape shape) except -1:
        cdef float* window = self.floats(whole_vectors(shape.n_pixels))
        cdef int* rows = self.ints(shape.depth * shape.height)
        cdef int row, z, y, x
        for row in range(shape.depth * shape.height):
            z, y = row // shape.height, row % shape.height
            rows[row] = z * shape.sheet + y * shape.pitch
            for x in range(shape.width):
                window[row * shape.width + x] = self.deep[z] * self.down[y] * self.across[x]
        self.batch.shape, self.batch.window, self.batch.rows = shape, window, rows
        self.batch.offsets = self.ints(shape.n_patches * LANES)
        self.batch.keys = <unsigned*> self.ints(LANES)
        self.batch.variance = self.vectors(shape.n_channels)
        self.batch.noisy = self.floats(shape.n_channels * shape.plane)
        self.batch.pilot = self.floats(shape.n_channels * shape.plane)
        self.spread = self.floats(shape.width + shape.pitch) + shape.width
        return 0

    cdef void read(
        self, const float[:, :, :, ::1] stack, Py_ssize_t first, float* planes
    ) noexcept nogil:
        """Copy the tile's pixels, from the stack's sheet ``first`` on."""
        cdef Shape shape = self.batch.shape
        cdef int channel, z, y
        for channel in range(shape.n_channels):
            for z in range(self.depth):
                for y in range(self.height):
                    memcpy(planes + channel * shape.plane + z * shape.sheet + y * shape.pitch,
                           &stack[first + z, channel, self.top + y, self.left],
                           self.width * sizeof(float))

    cdef void spread_weights(self, float* plane) noexcept nogil:
        """Spread each patch's weight from its first pixel over its window, in place."""
        cdef Shape shape = self.batch.shape
        cdef float* sheet
        cdef vfloat total
        cdef int z, i, tap
        for z in range(self.depth - 1, -1, -1):
            sheet = plane + z * shape.sheet
            for i in range(self.height * shape.pitch // LANES if shape.depth > 1 else 0):
                total = splat(0)
                for tap in range(min(shape.depth, z + 1)):
                    total += splat(self.deep[tap]) * load(
                        sheet - tap * shape.sheet + i * LANES
                    )
                store(sheet + i * LANES, total)
            self.spread_in_sheet(sheet)

    cdef void spread_in_sheet(self, float* sheet) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef float* row
        cdef vfloat total
        cdef int y, i, tap
        for y in range(self.height - 1, -1, -1):
            row = sheet + y * shape.pitch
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

    cdef void measure_noise(
        self, const float[:, :, :, :] variance, Py_ssize_t first, int lane
    ) noexcept nogil:
        """Average the variance at the centres of a few patches of a group."""
        cdef Shape shape = self.batch.shape
        cdef int count = min(shape.n_patches, 8), channel, i, offset, z, y, x
        cdef float* lanes = <float*> self.batch.variance + lane
        for channel in range(shape.n_channels):
            lanes[channel * LANES] = 0
        for i in range(count):
            offset = self.batch.offsets[i * shape.n_patches // count * LANES + lane]
            z, offset = offset // shape.sheet + shape.depth // 2, offset % shape.sheet
            y = (self.top + offset // shape.pitch + shape.height // 2) // CELL
            x = (self.left + offset % shape.pitch + shape.width // 2) // CELL
            for channel in range(shape.n_channels):
                lanes[channel * LANES] += variance[first + z, channel, y, x] / count

    cdef inline int offset_of(self, int z, int y, int x) noexcept nogil:
        return ((z - self.front) * self.batch.shape.sheet
                + (y - self.top) * self.batch.shape.pitch + x - self.left)

    cdef bint is_wanted(self, Py_ssize_t sheet, int top, int left) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef int z, y, x
        for z in range(shape.depth):
            for y in range(top, top + shape.height):
                for x in range(left, left + shape.width):
                    if self.wanted[sheet + z, y, x]:
                        return True
        return False

    cdef bint find_group(self, int index, Py_ssize_t first, int lane) noexcept nogil:
        """Search for one reference, if it is wanted. They run across, deep, then down."""
        cdef int line = index // self.columns.shape[0]
        cdef const int* sheet = &self.sheets[line % self.sheets.shape[0], 0]
        cdef const int* row = &self.rows[line // self.sheets.shape[0], 0]
        cdef const int* column = &self.columns[index % self.columns.shape[0], 0]
        if not (self.wants_all
                or self.is_wanted(first + sheet[0] - self.front, row[0], column[0])):
            return False
        self.search.find_neighbors(self.offset_of(sheet[0], row[0], column[0]),
                                   self.offset_of(sheet[1], row[1], column[1]),
                                   self.batch.offsets + lane)
        self.batch.keys[lane] = place_key(
            self.origin_y + row[0], self.origin_x + column[0]
        )
        return True

    cdef void denoise(
        self, const float[:, :, :, :] variance, Py_ssize_t first
    ) noexcept nogil:
        cdef Batch* batch = &self.batch
        cdef int total = self.sheets.shape[0] * self.rows.shape[0] * self.columns.shape[0]
        cdef int index = 0, lane, i
        while index < total:
            batch.n_groups = 0
            while batch.n_groups < LANES and index < total:
                if is_set(self.rule.stop):
                    return
                batch.n_groups += self.find_group(index, first, batch.n_groups)
                index += 1
            if not batch.n_groups:
                return
            for lane in range(LANES):
                if lane >= batch.n_groups:
                    for i in range(batch.shape.n_patches):
                        batch.offsets[i * LANES + lane] = batch.offsets[i * LANES]
                self.measure_noise(variance, first, lane)
            self.rule.shrink(batch)

    def run(
        self,
        const float[:, :, :, ::1] noisy not None,  # (images * length, channels, H, W)
        const float[:, :, :, ::1] pilot not None,  # the same shape
        const float[:, :, :, ::1] guide not None,  # the same shape
        const float[:, :, :, :] variance not None,  # one value a cell
        int n_updated,  # the leading channels that the rule adds to
        const unsigned char[:, :, ::1] wanted,  # (images * length, H, W), or None for all
        const unsigned char[::1] stop not None,  # another thread may set it
    ):
        """Denoise the tile in each image or volume of a stack, without the GIL."""
        cdef Py_ssize_t size = n_updated * self.batch.shape.plane, image, first, channel
        cdef Py_ssize_t n_images = noisy.shape[0] // self.length
        cdef unsigned mode
        self.rule.stop = &stop[0]
        self.wanted, self.wants_all = wanted, wanted is None
        self.canvas = self.floats(n_images * 2 * size)
        with nogil:
            mode = flush_subnormals()
            for image in range(n_images):
                first = image * self.length + self.front
                self.read(guide, first, self.batch.pilot)
                self.search.set_guide(self.batch.pilot)
                if &pilot[0, 0, 0, 0] != &guide[0, 0, 0, 0]:
                    self.read(pilot, first, self.batch.pilot)
                self.read(noisy, first, self.batch.noisy)
                self.batch.sums = self.canvas + image * 2 * size
                self.batch.weights = self.batch.sums + size
                self.denoise(variance, first)
                for channel in range(n_updated):
                    self.spread_weights(
                        self.batch.weights + channel * self.batch.shape.plane
                    )
            restore_float_mode(mode)

    cdef void add_planes(
        self, const float* planes, int n_channels, float[:, :, :, ::1] stack, Py_ssize_t first
    ) noexcept nogil:
        cdef Shape shape = self.batch.shape
        cdef const float* source
        cdef float* target
        cdef Py_ssize_t channel, z, y, x, width = self.width
        for channel in range(n_channels):
            for z in range(self.depth):
                for y in range(self.height):
                    source = planes + channel * shape.plane + z * shape.sheet + y * shape.pitch
                    target = &stack[first + z, channel, self.top + y, self.left]
                    for x in range(width):
                        target[x] += source[x]

    def add_to(
        self,
        float[:, :, :, ::1] sums not None,  # IN/OUT: like the noisy stack
        float[:, :, :, ::1] weights not None,  # IN/OUT: the same, with n_updated channels
    ):
        """Add what ``run`` found to the whole stack's sums."""
        cdef int n_updated = weights.shape[1]
        cdef Py_ssize_t size = n_updated * self.batch.shape.plane, image, first
        with nogil:
            for image in range(sums.shape[0] // self.length):
                first = image * self.length + self.front
                self.add_planes(self.canvas + 2 * image * size, n_updated, sums, first)
                self.add_planes(
                    self.canvas + (2 * image + 1) * size, n_updated, weights, first
                )
