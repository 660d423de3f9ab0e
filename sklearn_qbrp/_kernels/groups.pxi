# Moving groups of patches between a tile's pixels and matrices.
#
# A batch is LANES groups. In the lane layout a matrix entry is a vector with one
# group in each lane, so that scalar-looking code works on the whole batch. Large
# groups would overflow the cache that way, and are taken one at a time; their patches
# have a depth of 1.

from libc.string cimport memset

from vectors cimport (
    CHUNK, LANES, WIDE_CHUNK, add_chunk, add_transposed, copy_chunk, load,
    load_transposed, splat, store, vfloat,
)

# From arena.pxi: Arena, whole_vectors
# From products.pxi: Operand, TILE_ROWS
# From lane_product.pxi: WHOLE, by_column, multiply_lanes

cdef enum:
    MOST_COLUMNS = 8  # of a patch, that are gathered together


cdef struct Shape:
    int n_channels
    int n_patches  # in a group
    int depth  # of a patch: 1, unless it reaches through the planes of a volume
    int height
    int width
    int n_pixels  # of a patch
    int pitch  # floats from one row to the next
    int plane_step  # floats from one plane to the next
    Py_ssize_t channel_step  # floats from one channel to the next


cdef struct Batch:
    Shape shape
    int n_updated  # the leading channels that the canvas has
    int chroma_thinning  # ``accumulate_product`` adds one patch in so many
    int n_groups  # the lanes past these repeat the first group, and add nothing
    int* offsets  # (n_patches, LANES): where each patch starts in a channel
    const int* rows  # (depth * height,): where each row starts in a patch
    unsigned* keys  # (LANES,): a hash of each reference's place in the whole image
    vfloat* variance  # (n_channels,): of the noise in each group
    const float* window  # n_pixels, in whole vectors
    float* noisy  # (channels, planes, rows, pitch)
    float* pilot
    float* sums  # the same: the weighted, windowed estimates
    float* weights  # the same: each patch's weight, at its first pixel


cdef inline int odd(int count) noexcept nogil:
    """Return a row length that keeps a matrix's columns off a single cache set."""
    return count | 1


cdef inline void gather_columns(
    const Batch* batch,
    int count,  # of columns, at most MOST_COLUMNS; a constant is faster
    const float* pixels,
    int n_patches,
    const vfloat* origin,
    vfloat* patches,  # OUT
    vfloat* mean,  # OUT
) noexcept nogil:
    cdef vfloat[MOST_COLUMNS] chunk, total
    cdef const int* offsets = batch.offsets
    cdef Py_ssize_t width = batch.shape.width, pitch = odd(batch.shape.n_pixels), patch
    cdef const float* source
    cdef int y, i
    for y in range(batch.shape.depth * batch.shape.height):
        source = pixels + batch.rows[y]
        for i in range(MOST_COLUMNS):
            total[i] = splat(0)
        for patch in range(n_patches):
            for i in range(MOST_COLUMNS):
                if i < count:
                    if i % CHUNK == 0:
                        load_transposed(source + i, offsets + patch * LANES, chunk + i)
                    chunk[i] -= origin[i]
                    patches[patch * pitch + i] = chunk[i]
                    total[i] += chunk[i]
        for i in range(MOST_COLUMNS):
            if i < count:
                mean[i] = origin[i] + total[i] * splat(<float> 1 / n_patches)
        origin += width
        patches += width
        mean += width


cdef void gather(
    const Batch* batch,
    const float* pixels,
    int n_patches,
    const vfloat* origin,  # (n_pixels,)
    vfloat* patches,  # OUT: (n_patches, odd(n_pixels)), less the origin
    vfloat* mean,  # OUT: (n_pixels,), with the origin
) noexcept nogil:
    """Read one channel of a batch into the lane layout."""
    cdef int left = batch.shape.width, count
    while left > 0:
        count = min(left, MOST_COLUMNS)
        if count == 6:
            gather_columns(batch, 6, pixels, n_patches, origin, patches, mean)
        elif count == 8:
            gather_columns(batch, 8, pixels, n_patches, origin, patches, mean)
        else:
            gather_columns(batch, count, pixels, n_patches, origin, patches, mean)
        pixels += count
        origin += count
        patches += count
        mean += count
        left -= count


cdef void gather_near(
    const Batch* batch,
    const float* pixels,
    vfloat* origin,  # OUT: (n_pixels,), the reference patch
    vfloat* patches,  # OUT
    vfloat* mean,  # OUT
) noexcept nogil:
    """Gather relative to the reference patch, which keeps products accurate."""
    memset(mean, 0, batch.shape.n_pixels * sizeof(vfloat))
    gather(batch, pixels, 1, mean, patches, origin)
    gather(batch, pixels, batch.shape.n_patches, origin, patches, mean)


cdef inline void accumulate_columns(
    const Batch* batch,
    int count,  # of columns, at most WIDE_CHUNK; a constant is faster
    const int* offsets,
    const vfloat* estimate,
    const vfloat* mean,
    const float* window,
    vfloat weight,
    float* sums,  # IN/OUT
) noexcept nogil:
    cdef vfloat[WIDE_CHUNK] chunk
    cdef int[LANES] places  # a copy that no store can alias
    cdef const int* rows = batch.rows
    cdef int width = batch.shape.width, y, i
    for i in range(LANES):
        places[i] = offsets[i]
    for y in range(batch.shape.depth * batch.shape.height):
        for i in range(WIDE_CHUNK):
            chunk[i] = splat(0)
            if i < count:
                chunk[i] = (estimate[i] + mean[i]) * (weight * splat(window[i]))
        add_transposed(sums + rows[y], places, chunk, count)
        estimate += width
        mean += width
        window += width


cdef void accumulate(
    const Batch* batch,
    int channel,
    int patch,
    const vfloat* estimate,  # (n_pixels,), less the mean
    const vfloat* mean,  # (n_pixels,)
    vfloat weight,
) noexcept nogil:
    """Add one patch of every group to the canvas."""
    cdef const int* offsets = batch.offsets + patch * LANES
    cdef const float* window = batch.window
    cdef float* sums = batch.sums + channel * batch.shape.channel_step
    cdef float* weights = batch.weights + channel * batch.shape.channel_step
    cdef vfloat used = weight
    cdef int left = batch.shape.width, count, i
    for i in range(batch.n_groups, LANES):
        (<float*> &used)[i] = 0
    for i in range(LANES):
        weights[offsets[i]] += (<float*> &used)[i]
    while left > 0:
        count = min(left, WIDE_CHUNK)
        if count == 4:
            accumulate_columns(batch, 4, offsets, estimate, mean, window, used, sums)
        elif count == 5:
            accumulate_columns(batch, 5, offsets, estimate, mean, window, used, sums)
        elif count == 6:
            accumulate_columns(batch, 6, offsets, estimate, mean, window, used, sums)
        else:
            accumulate_columns(batch, count, offsets, estimate, mean, window, used, sums)
        estimate += WIDE_CHUNK
        mean += WIDE_CHUNK
        window += WIDE_CHUNK
        sums += WIDE_CHUNK
        left -= WIDE_CHUNK


cdef void accumulate_product(
    const Batch* batch,
    int channel,
    Operand mixing,  # (n_patches, depth)
    const vfloat* factors,  # (depth, odd(n_pixels))
    int depth,
    const vfloat* mean,
    const vfloat* weights,  # (n_patches,)
    vfloat* strip,  # scratch: (min(n_patches, TILE_ROWS), odd(n_pixels))
) noexcept nogil:
    """Add ``mixing @ factors + mean`` to the canvas, a few patches at a time."""
    cdef int m = batch.shape.n_pixels, step = batch.chroma_thinning if channel else 1
    cdef int left = (batch.shape.n_patches + step - 1) // step, patch = 0, count, i
    mixing.outer *= step
    while left > 0:
        count = min(TILE_ROWS, left)
        multiply_lanes(
            mixing, by_column(factors, odd(m)), count, m, depth, strip, odd(m), WHOLE
        )
        for i in range(count):
            accumulate(batch, channel, patch, strip + i * odd(m), mean, weights[patch])
            patch += step
        mixing.data += count * mixing.outer
        left -= count


cdef void gather_group(
    const Batch* batch,
    int lane,
    int channel,
    float* patches,  # OUT: (n_patches, pitch), centred; LANES spare floats a row
    Py_ssize_t pitch,
    float* mean,  # OUT: n_pixels, in whole vectors
) noexcept nogil:
    """Read one channel of one group, a patch a row, and remove its mean patch."""
    cdef Shape shape = batch.shape
    cdef const float* source
    cdef float* row
    cdef vfloat total
    cdef int patch, y, i
    for patch in range(shape.n_patches):
        source = batch.noisy + channel * shape.channel_step
        source += batch.offsets[patch * LANES + lane]
        row = patches + patch * pitch
        for y in range(shape.height):
            # What a copy takes past the patch's edge, the next one covers.
            for i in range((shape.width + CHUNK - 1) // CHUNK):
                copy_chunk(row + y * shape.width + i * CHUNK,
                           source + y * shape.pitch + i * CHUNK)
        store(row + shape.n_pixels, splat(0))
    for i in range(whole_vectors(shape.n_pixels) // LANES):
        row = patches + i * LANES
        total = splat(0)
        for patch in range(shape.n_patches):
            total += load(row + patch * pitch)
        total /= splat(shape.n_patches)
        store(mean + i * LANES, total)
        for patch in range(shape.n_patches):
            store(row + patch * pitch, load(row + patch * pitch) - total)


cdef void accumulate_group(
    const Batch* batch,
    int lane,
    int channel,
    float* patches,  # IN, overwritten: (n_patches, pitch), less the mean
    Py_ssize_t pitch,
    const float* mean,
) noexcept nogil:
    """Add one channel of one group to the canvas, every patch with weight 1."""
    cdef Shape shape = batch.shape
    cdef Py_ssize_t start
    cdef float* row
    cdef float* target
    cdef int patch, y, x, i
    for patch in range(shape.n_patches):
        row = patches + patch * pitch
        for i in range(whole_vectors(shape.n_pixels) // LANES):
            x = i * LANES
            store(row + x, (load(row + x) + load(mean + x)) * load(batch.window + x))
    for patch in range(shape.n_patches):
        start = channel * shape.channel_step + batch.offsets[patch * LANES + lane]
        batch.weights[start] += 1
        row = patches + patch * pitch
        for i in range(shape.width // CHUNK):
            target = batch.sums + start + i * CHUNK
            for y in range(shape.height):
                add_chunk(target + y * shape.pitch, row + y * shape.width + i * CHUNK)
        for x in range(shape.width // CHUNK * CHUNK, shape.width):
            target = batch.sums + start + x
            for y in range(shape.height):
                target[y * shape.pitch] += row[y * shape.width + x]


cdef class Rule(Arena):
    """Turns noisy groups into estimates. An instance serves one thread."""

    # Long loops end early once this is set, since their result is then thrown away.
    cdef const unsigned char* stop

    cdef int allocate(self, Shape shape) except -1:
        raise NotImplementedError

    cdef void shrink(self, const Batch* batch) noexcept nogil:
        """Gather the batch's groups, denoise them and add them to the canvas."""
        pass
