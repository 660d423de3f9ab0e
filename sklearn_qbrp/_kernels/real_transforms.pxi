# The Fourier transform and the cosine transform (DCT) of real lines.
#
# Each lane holds two lines, as the real and the imaginary part of one. They stay apart,
# since these transforms have real coefficients.

from vectors cimport (
    CHUNK, LANES, flush_subnormals, load, load_transposed, restore_float_mode, splat,
    store, vfloat,
)

import numpy as np

# From arena.pxi: Arena
# From filters.pxi: mirrored
# From fourier.pxi: Complex, FourierTransform, Root, plus, times, times_i, turned

cdef enum:
    ENTRY = 2 * LANES  # floats in a Complex


cdef struct Lines:
    # Up to LANES lines of an array. The steps are counted in floats.
    float* data
    int count
    int length
    Py_ssize_t line_step
    Py_ssize_t sample_step


cdef void read_lines(Lines lines, const int* places, float* entries) noexcept nogil:
    """Copy sample x of each line to a lane of ``entries + places[x]``."""
    cdef vfloat[CHUNK] chunk
    cdef int[LANES] offsets
    cdef int done = 0, x, i
    if lines.count == LANES and lines.line_step == 1:
        for x in range(lines.length):
            store(entries + places[x], load(lines.data + x * lines.sample_step))
        return
    if lines.count == LANES and lines.sample_step == 1:
        for i in range(LANES):
            offsets[i] = i * lines.line_step
        while done + CHUNK <= lines.length:
            load_transposed(lines.data + done, offsets, chunk)
            for x in range(CHUNK):
                store(entries + places[done + x], chunk[x])
            done += CHUNK
    for x in range(done, lines.length):
        store(entries + places[x], splat(0))
        for i in range(lines.count):
            entries[places[x] + i] = lines.data[i * lines.line_step + x * lines.sample_step]


cdef void write_lines(const float* entries, const int* places, Lines lines) noexcept nogil:
    """Do the reverse of ``read_lines``."""
    cdef vfloat[CHUNK] chunk
    cdef int done = 0, x, i, j
    if lines.count == LANES and lines.line_step == 1:
        for x in range(lines.length):
            store(lines.data + x * lines.sample_step, load(entries + places[x]))
        return
    if lines.count == LANES and lines.sample_step == 1:
        while done + LANES <= lines.length:
            for i in range(LANES // CHUNK):
                load_transposed(entries + i * CHUNK, places + done, chunk)
                for j in range(CHUNK):
                    store(lines.data + (i * CHUNK + j) * lines.line_step + done, chunk[j])
            done += LANES
    for x in range(done, lines.length):
        for i in range(lines.count):
            lines.data[i * lines.line_step + x * lines.sample_step] = entries[places[x] + i]


cdef inline Lines lines_from(const float[:, :, :] array, int n, int first) noexcept nogil:
    """Take the lines of ``array[n]`` from ``first`` on; past the last there are none."""
    cdef int count = max(min(array.shape[1] - first, LANES), 0)
    return Lines(<float*> &array[n, first if count else 0, 0], count, array.shape[2],
                 array.strides[1] // <Py_ssize_t> sizeof(float),
                 array.strides[2] // <Py_ssize_t> sizeof(float))


cdef class RealTransform(Arena):
    """A Fourier transform, after which each term is mixed with the opposite one.

    Threads may share an instance.

    Parameters
    ----------
    order : array of shape (length,)
        Where each sample goes in the line that is transformed.
    terms : array
        The mixed terms to give out. ``length`` stands for a term that is 0.
    twist : int
        Before the mixing, term k is turned by ``twist * k`` of the Fourier roots.
    """

    cdef FourierTransform fourier
    cdef int twist
    # Offsets into a line, in floats.
    cdef int* samples_in
    cdef int* samples_out
    cdef int* terms_in
    cdef int* terms_out

    def __init__(self, const Py_ssize_t[::1] order, const Py_ssize_t[::1] terms, int twist):
        cdef int i
        self.fourier, self.twist = FourierTransform(len(order)), twist
        self.samples_in, self.samples_out = self.ints(len(order)), self.ints(len(order))
        self.terms_in, self.terms_out = self.ints(len(terms)), self.ints(len(terms))
        for i in range(len(order)):
            self.samples_in[i] = ENTRY * order[i]
            self.samples_out[i] = ENTRY * self.fourier.place_of(order[i], True)
        for i in range(len(terms)):
            self.terms_in[i] = ENTRY * terms[i]
            self.terms_out[i] = ENTRY * self.fourier.places[terms[i]]

    cdef void mirror(self, Complex* line, int n_samples) noexcept nogil:
        """Fill the line beyond its samples."""
        cdef int x
        for x in range(n_samples, self.fourier.length):
            line[self.samples_in[x] // ENTRY] = line[
                self.samples_in[mirrored(x, n_samples)] // ENTRY
            ]

    cdef void mix_terms(self, Complex* line) noexcept nogil:
        """Mix each term with the opposite one, where the Fourier transform left them."""
        cdef Complex* low
        cdef Complex* high
        cdef Complex a, b
        cdef Root root
        cdef int length = self.fourier.length, k
        for k in range(1, length // 2 + 1):
            low, high = line + self.fourier.places[k], line + self.fourier.places[length - k]
            root = self.fourier.roots[self.twist * k]
            a = turned(low[0], Root(root.real / 2, root.imag / 2))
            b = turned(high[0], Root(root.real / 2, -root.imag / 2))
            high[0] = times_i(plus(a, -1, b))
            low[0] = plus(a, 1, b)

    cdef void unmix_terms(self, Complex* line) noexcept nogil:
        """Undo that on terms in their natural order, and divide by the length."""
        cdef Complex low, high
        cdef Root root
        cdef int length = self.fourier.length, k
        cdef float scale = 1.0 / length
        line[0] = times(line[0], scale)
        for k in range(1, length // 2 + 1):
            root = self.fourier.roots[self.twist * k]
            if 2 * k == length:
                line[k] = times(line[k], scale / root.real)
                break
            low, high = times(line[k], scale), times_i(line[length - k])
            line[k] = turned(plus(low, -scale, high), Root(root.real, -root.imag))
            line[length - k] = turned(plus(low, scale, high), root)

    def apply(
        self,
        const float[:, :, :] source not None,  # (n, lines, samples or terms)
        float[:, :, :] target not None,  # OUT: (n, lines, terms or samples)
        bint inverse=False,
    ):
        """Transform along the last axis. That axis or the one before should be dense.

        There may be fewer samples than the length. They are then mirrored at their end,
        and the inverse leaves out the rest.
        """
        cdef Arena scratch = Arena()
        cdef Complex* line = <Complex*> scratch.vectors(2 * self.fourier.length + 2)
        cdef const int* places_in = self.terms_in if inverse else self.samples_in
        cdef const int* places_out = self.samples_out if inverse else self.terms_out
        cdef int n, group, part
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            for n in range(source.shape[0]):
                for group in range((source.shape[1] + ENTRY - 1) // ENTRY):
                    for part in range(2):
                        read_lines(lines_from(source, n, group * ENTRY + part * LANES),
                                   places_in, <float*> line + part * LANES)
                    if inverse:
                        self.unmix_terms(line)
                        self.fourier.run(line)
                    else:
                        self.mirror(line, source.shape[2])
                        self.fourier.run(line)
                        self.mix_terms(line)
                    for part in range(2):
                        write_lines(<float*> line + part * LANES, places_out,
                                    lines_from(target, n, group * ENTRY + part * LANES))
            restore_float_mode(mode)


cdef class RealFourierTransform(RealTransform):
    """As ``numpy.fft.rfft``, with each complex term as a pair of floats."""

    def __init__(self, int length):
        k = np.arange(length, dtype=np.intp)
        low = k[: length // 2 + 1]
        high = np.where(2 * low < length, length - low, length)
        # The mixing leaves the conjugate terms, so the line goes in backwards.
        super().__init__(-k % length, np.column_stack([low, high]).ravel(), 0)


cdef class CosineTransform(RealTransform):
    """Half of ``scipy.fft.dct``, by Makhoul's method (1980)."""

    def __init__(self, int length):
        k = np.arange(length, dtype=np.intp)
        # The even samples come first, and then the odd ones backwards.
        super().__init__(np.where(k & 1, length - 1 - k // 2, k // 2), k, 1)
