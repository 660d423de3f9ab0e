# Cython takes vfloat for a float, so arithmetic on it reads as scalar code.
# A number becomes a vfloat only through splat(). Cython also takes real for a float,
# but in the double builds of _matrices.pyx both hold doubles.

cdef extern from "vectors.h" nogil:
    ctypedef float real
    ctypedef float vfloat

    const real PRECISION

    enum:
        LANES
        CHUNK
        WIDE_CHUNK
        TILE_COLS

    real square_root(real x)
    vfloat splat(real x)
    vfloat load(const real* p)
    void store(real* p, vfloat v)
    void copy_chunk(float* p, const float* q)
    void add_chunk(float* p, const float* q)
    vfloat if_less(vfloat a, vfloat b, vfloat then, vfloat otherwise)
    vfloat count_less(vfloat counts, vfloat a, vfloat b)
    vfloat as_numbers(vfloat counts)
    const float* advanced(const float* p, Py_ssize_t step)
    unsigned less_bits(vfloat a, vfloat b)
    vfloat vmin(vfloat a, vfloat b)
    vfloat vmax(vfloat a, vfloat b)
    vfloat vsqrt(vfloat a)
    real lane_sum(vfloat v)
    void load_transposed(const real* base, const int* offsets, vfloat* out)
    void add_transposed(float* base, const int* offsets, vfloat* v, int count)
    unsigned flush_subnormals()
    void restore_float_mode(unsigned mode)
    void* allocate_aligned(size_t n_bytes)
    void free_aligned(void* block)
    bint is_set(const unsigned char* flag)
    int lowest_bit "__builtin_ctzll"(unsigned long long bits)
