# The fast Fourier transform, with one line of an array in each lane.

from cython cimport view
from libc.math cimport M_PI, cos, sin

from vectors cimport LANES, flush_subnormals, restore_float_mode, splat, vfloat

# From arena.pxi: Arena

cdef enum:
    MOST_RADIX = 5
    LONGEST_TRANSFORM = 1 << 25  # keeps every offset within an int


cdef struct Complex:
    vfloat real
    vfloat imag


cdef struct Root:
    float real
    float imag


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
        sums[p] = plus(z[p], 1, z[radix - p])
        differences[p] = plus(z[p], -1, z[radix - p])
    for q in range(radix // 2 + 1):
        cosines = first if radix & 1 else plus(first, -1 if q & 1 else 1, middle)
        sines = Complex(splat(0), splat(0))
        for p in range(1, (radix + 1) // 2):
            cosines = plus(cosines, spokes[p * q % radix].real if q else 1, sums[p])
            sines = plus(sines, spokes[p * q % radix].imag, differences[p])
        z[q] = cosines
        if 0 < q < radix - q:
            z[q] = plus(cosines, 1, times_i(sines))
            z[radix - q] = plus(cosines, -1, times_i(sines))


cdef inline void split_blocks(
    Complex* line,  # IN/OUT: (length,)
    int length,
    int block,
    int radix,  # a constant
    const Root* roots,  # see FourierTransform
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


cdef inline void read_pairs(const float* pairs, int count, Complex* z) noexcept nogil:
    """Put so many complex numbers into the first lanes."""
    cdef float* parts = <float*> z
    cdef int i
    for i in range(count):
        parts[i], parts[LANES + i] = pairs[2 * i], pairs[2 * i + 1]


cdef inline void write_pairs(Complex z, int count, float* pairs) noexcept nogil:
    cdef const float* parts = <const float*> &z
    cdef int i
    for i in range(count):
        pairs[2 * i], pairs[2 * i + 1] = parts[i], parts[LANES + i]


@cython.final
cdef class FourierTransform(Arena):
    """The transform of one length, with no prime factor above 5. Threads may share it."""

    cdef int length
    cdef Root* roots  # the powers of exp(-2 pi i / (4 length)); the DCT needs them all
    cdef int* places  # where ``run`` leaves each term; one more points past the line

    def __init__(self, int length):
        cdef int i, block, rest, radix
        if length > LONGEST_TRANSFORM:
            raise ValueError(f"A side of {length} pixels is too long. Cut the image in parts.")
        self.length = length
        self.roots = <Root*> self.take(4 * length * sizeof(Root))
        for i in range(4 * length):
            self.roots[i] = Root(cos(M_PI / 2 * i / length), -sin(M_PI / 2 * i / length))
        self.places = self.ints(length + 1)
        self.places[length] = length
        for i in range(length):
            # Working in place leaves a term where its digits, read backwards, point.
            block, rest = length, i
            while block > 1:
                radix = radix_of(block)
                block //= radix
                self.places[i] += rest % radix * block
                rest //= radix

    cdef void run(self, Complex* line) noexcept nogil:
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

    cdef inline int place_of(self, int k, bint inverse) noexcept nogil:
        """The inverse transform is the forward one, read backwards."""
        return self.places[self.length - k if inverse and k else k]

    def apply(
        self,
        const float[:, :, ::view.contiguous] source not None,  # (n, length, 2 * lines)
        float[:, :, ::view.contiguous] target not None,  # OUT: the same; it may be source
        bint inverse=False,
    ):
        """Transform complex numbers, seen as pairs of floats, along the middle axis."""
        cdef Arena scratch = Arena()
        cdef Complex* line = <Complex*> scratch.vectors(2 * self.length)
        cdef Complex term
        cdef float scale = 1.0 / self.length if inverse else 1
        cdef Py_ssize_t n_lines = source.shape[2] // 2, n, group, first
        cdef int count, k
        cdef unsigned mode
        with nogil:
            mode = flush_subnormals()
            for n in range(source.shape[0]):
                for group in range((n_lines + LANES - 1) // LANES):
                    first, count = 2 * LANES * group, min(n_lines - LANES * group, LANES)
                    # With a constant count, the copies are a few shuffles.
                    for k in range(self.length):
                        if count == LANES:
                            read_pairs(&source[n, k, first], LANES, line + k)
                        else:
                            line[k] = Complex(splat(0), splat(0))
                            read_pairs(&source[n, k, first], count, line + k)
                    self.run(line)
                    for k in range(self.length):
                        term = times(line[self.place_of(k, inverse)], scale)
                        if count == LANES:
                            write_pairs(term, LANES, &target[n, k, first])
                        else:
                            write_pairs(term, count, &target[n, k, first])
            restore_float_mode(mode)
