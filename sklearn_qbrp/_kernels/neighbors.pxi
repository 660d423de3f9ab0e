# The patch search alone, for ``sklearn_qbrp.patches``.

from libc.string cimport memcpy

from vectors cimport LANES, flush_subnormals, is_set, restore_float_mode

# From groups.pxi: Shape
# From search.pxi: Search, padded_shape


cdef inline int offset_in(Shape shape, const int* place) noexcept nogil:
    return place[0] * shape.plane_step + place[1] * shape.pitch + place[2]


def find_neighbors(
    const float[:, :, :, ::1] pixels,  # (channels, planes, rows, columns)
    const int[:, ::1] references,  # (groups, 3): the first plane, row and column of each
    const int[:, ::1] corners,  # (groups, 3): those of its first candidate
    patch,  # (planes, rows, columns)
    candidates,  # how many there are along each of those
    Py_ssize_t[:, :, ::1] positions,  # OUT: (groups, patches, 3), each reference first
    float[:, ::1] distances,  # OUT: (groups, patches)
    const unsigned char[::1] stop,  # another thread may set it
):
    """Compare each reference with all its candidates, and list the nearest."""
    cdef int n_channels = pixels.shape[0], n_patches = positions.shape[1], offset
    room = [pixels.shape[1], pixels.shape[2], pixels.shape[3]]
    cdef Shape shape = padded_shape(n_channels, n_patches, patch, room)
    cdef Search search = Search()
    # Every plane is searched in full, and every channel at its own weight and size.
    ones = [1] * n_channels
    search.allocate(shape, candidates, followed=candidates[1:], weights=ones, steps=ones)
    cdef int* found = search.ints(<size_t> n_patches * LANES)
    cdef Py_ssize_t channel, z, y, group, i
    cdef unsigned mode
    with nogil:
        for channel in range(n_channels):
            for z in range(pixels.shape[1]):
                for y in range(pixels.shape[2]):
                    memcpy(search.guide + channel * shape.channel_step
                           + z * shape.plane_step + y * shape.pitch,
                           &pixels[channel, z, y, 0], pixels.shape[3] * sizeof(float))
        mode = flush_subnormals()
        for group in range(references.shape[0]):
            if is_set(&stop[0]):
                break
            search.find_neighbors(offset_in(shape, &references[group, 0]),
                                  offset_in(shape, &corners[group, 0]), found)
            for i in range(n_patches):
                offset = found[i * LANES]
                positions[group, i, 0] = offset // shape.plane_step
                positions[group, i, 1] = offset % shape.plane_step // shape.pitch
                positions[group, i, 2] = offset % shape.plane_step % shape.pitch
                distances[group, i] = search.group_distances[i]
        restore_float_mode(mode)
