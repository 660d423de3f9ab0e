# The discrete cosine transform (DCT) of long lines, through a fast Fourier transform.
#
# Each lane holds two lines, as the real and the imaginary part of one. They stay apart,
# since the DCT's own coefficients are real.

from libc.math cimport M_PI, cos, sin

from vectors cimport (
    CHUNK, LANES, flush_subnormals, load, load_transposed, restore_float_mode, splat,
    store, vfloat,
)

# From arena.pxi: Arena

cdef enum:
    MOST_RADIX = 5
    LONGEST_TRANSFORM = 1 << 25  # keeps every place within an int
    ENTRY = 2 * LANES  # floats in a Complex


cdef struct Complex:
    vfloat real
    vfloat imag


cdef struct Root:
    float real
    float imag


cdef struct Lines:
    # Up to LANES lines of an array. The steps are counted in floats.
    float* data
    int count
    int length
    Py_ssize_t line_step
    Py_ssize_t sample_step


cdef inline Complex turned(Complex z, Root root) noexcept nogil:
    return Complex(z.real * splat(root.real) - z.imag * splat(root.imag),
                   z.imag * splat(root.real) + z.real * splat(root.imag))


cdef inline Complex times(Complex z, float factor) noexcept nogil:
    return Complex(splat(factor) * z.real, splat(factor) * z.imag)


cdef inline Complex plus(Complex a, float factor, Complex b) noexcept nogil:
    return Complex(a.real + splat(factor) * b.real, a.imag + splat(factor) * b.imag)


cdef inline Complex times_i(Complex z) noexcept nogil:
    return Complex(-z.imag, z.real)


cdef inline int radix_of(int length) noexcept nogil:
    return 4 if length % 4 == 0 else 2 if length % 2 == 0 else 3 if length % 3 == 0 else 5


cdef inline void butterfly(
    Complex* z,  # IN/OUT: (radix,)
    int radix,  # a constant
    const Root* spokes,  # the powers of exp(-2 pi i / radix)
) noexcept nogil:
    """Take a short Fourier transform. Opposite terms share their products."""
    cdef Complex[MOST_RADIX] sums, differences
    cdef Complex first = z[0], middle = z[radix // 2], cosines, sines
    cdef int p, q
    for p in range(1, (radix + 1) // 2):
        sums[p], differences[p] = plus(z[p], 1, z[radix - p]), plus(z[p], -1, z[radix - p])
    for q in range(radix // 2 + 1):
        cosines = first if radix & 1 else plus(first, -1 if q & 1 else 1, middle)
        sines = Complex(splat(0), splat(0))
        for p in range(1, (radix + 1) // 2):
            cosines = plus(cosines, spokes[p * q % radix].real if q else 1, sums[p])
            sines = plus(sines, spokes[p * q % radix].imag, differences[p])
        z[q] = cosines
        if 0 < q < radix - q:
            z[q], z[radix - q] = plus(cosines, 1, times_i(sines)), plus(cosines, -1, times_i(sines))


cdef inline void split_blocks(
    Complex* line,  # IN/OUT: (length,)
    int length,
    int block,
    int radix,  # a constant
    const Root* roots,  # see CosineTransform
) noexcept nogil:
    """Turn the Fourier transform of each block into those of ``radix`` shorter ones."""
    cdef Complex[MOST_RADIX] held
    cdef Root[MOST_RADIX] spokes
    cdef int n_blocks = length // block, part = block // radix, _block, i, q
    for q in range(radix):
        spokes[q] = roots[4 * length // radix * q]
    for _block in range(n_blocks):
        for i in range(part):
            for q in range(radix):
                held[q] = line[q * part + i]
            butterfly(held, radix, spokes)
            line[i] = held[0]
            for q in range(1, radix):
                line[q * part + i] = turned(held[q], roots[4 * n_blocks * i * q])
        line += block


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


@cython.final
cdef class CosineTransform(Arena):
    """The DCT of one length, scaled as by ``scipy.fft.dct``. Threads may share it.

    The length has no prime factor above 5. This is Makhoul's method (1980): the even
    samples, then the odd ones backwards, go through a Fourier transform, and each of its
    terms is mixed with the opposite one.
    """

    cdef readonly int length
    cdef Root* roots  # the powers of exp(-2 pi i / (4 length))
    # Where, in a line of entries and counted in floats, these lie:
    cdef int* samples_in
    cdef int* terms_out
    cdef int* terms_in
    cdef int* samples_out

    def __init__(self, int length):
        cdef int i, block, rest, radix, place
        if length > LONGEST_TRANSFORM:
            raise ValueError(f"A side of {length} pixels is too long. Cut the image in parts.")
        self.length = length
        self.roots = <Root*> self.take(4 * length * sizeof(Root))
        for i in range(4 * length):
            self.roots[i] = Root(cos(M_PI / 2 * i / length), -sin(M_PI / 2 * i / length))
        self.samples_in, self.samples_out = self.ints(length), self.ints(length)
        self.terms_in, self.terms_out = self.ints(length), self.ints(length)
        for i in range(length):
            # Working in place leaves term i where its digits, read backwards, point.
            block, rest, place = length, i, 0
            while block > 1:
                radix = radix_of(block)
                block //= radix
                place += rest % radix * block
                rest //= radix
            self.terms_in[i], self.terms_out[i] = i * ENTRY, place * ENTRY
        for i in range(length):
            place = length - 1 - i // 2 if i & 1 else i // 2
            self.samples_in[i] = place * ENTRY
            # The inverse Fourier transform is the forward one, read backwards.
            self.samples_out[i] = self.terms_out[(length - place) % length]

    cdef void fourier(self, Complex* line) noexcept nogil:
        cdef int block = self.length, radix
        while block > 1:
            radix = radix_of(block)
            if radix == 2:
                split_blocks(line, self.length, block, 2, self.roots)
            elif radix == 3:
                split_blocks(line, self.length, block, 3, self.roots)
            elif radix == 4:
                split_blocks(line, self.length, block, 4, self.roots)
            else:
                split_blocks(line, self.length, block, 5, self.roots)
            block //= radix

    cdef void mirror(self, Complex* line, int n_samples) noexcept nogil:
        """Fill the line beyond its samples."""
        cdef int x, phase
        for x in range(n_samples, self.length):
            phase = x % (2 * n_samples)
            line[self.samples_in[x] // ENTRY] = line[
                self.samples_in[min(phase, 2 * n_samples - 1 - phase)] // ENTRY
            ]

    cdef void to_cosines(self, Complex* line) noexcept nogil:
        """Turn Fourier terms into those of the DCT, both at ``terms_out``."""
        cdef Complex* low
        cdef Complex* high
        cdef Complex a, b
        cdef int k
        line[0] = times(line[0], 2)
        for k in range(1, self.length // 2 + 1):
            low = line + self.terms_out[k] // ENTRY
            high = line + self.terms_out[self.length - k] // ENTRY
            a = turned(low[0], self.roots[k])
            b = turned(high[0], self.roots[4 * self.length - k])
            high[0], low[0] = times_i(plus(a, -1, b)), plus(a, 1, b)

    cdef void from_cosines(self, Complex* line) noexcept nogil:
        """Undo that at ``terms_in``, and divide by the length."""
        cdef float scale = 0.5 / self.length
        cdef Complex low, high
        cdef int k
        line[0] = times(line[0], scale)
        for k in range(1, self.length // 2 + 1):
            low, high = times(line[k], scale), times_i(line[self.length - k])
            line[self.length - k] = turned(plus(low, scale, high), self.roots[k])
            line[k] = turned(plus(low, -scale, high), self.roots[4 * self.length - k])

    def apply(
        self,
        const float[:, :, :] source not None,  # (n, lines, samples or terms)
        float[:, :, :] target not None,  # OUT: (n, lines, terms or samples)
        bint inverse=False,
    ):
        """Transform along the last axis. That axis or the one before should be dense.

        There may be fewer samples than terms. They are then mirrored at their end, and
        the inverse leaves out the rest.
        """
        cdef Arena scratch = Arena()
        cdef Complex* line = <Complex*> scratch.vectors(2 * self.length)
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
                        self.from_cosines(line)
                        self.fourier(line)
                    else:
                        self.mirror(line, source.shape[2])
                        self.fourier(line)
                        self.to_cosines(line)
                    for part in range(2):
                        write_lines(<float*> line + part * LANES, places_out,
                                    lines_from(target, n, group * ENTRY + part * LANES))
            restore_float_mode(mode)
