/* A vector of floats as wide as the instruction set that this build targets,
 * and the few operations on it that Cython cannot spell. Needs GCC or Clang.
 * With -DDOUBLES it holds doubles, and has only what the algebra needs. */
#ifndef SKLEARN_QBRP_VECTORS_H
#define SKLEARN_QBRP_VECTORS_H

#include <float.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#if defined(_WIN32)
#include <malloc.h>
#endif
#if defined(__SSE2__)
#include <immintrin.h>
#endif

#if defined(DOUBLES)
typedef double real;
#define PRECISION DBL_EPSILON
#define square_root __builtin_sqrt
#else
typedef float real;
#define PRECISION FLT_EPSILON
#define square_root __builtin_sqrtf
#endif

/* LANES: numbers in a vector. CHUNK: pixels that one transposition moves.
 * WIDE_CHUNK: the same when adding, where fewer and wider stores are faster.
 * TILE_COLS: the widest product tile of four rows that fits the registers. */
#if defined(__AVX512F__)
enum { LANES = 64 / sizeof(real), CHUNK = 8, WIDE_CHUNK = 8, TILE_COLS = 4 };
#define NATIVE(name) _mm512_##name
#elif defined(__AVX2__)
enum { LANES = 32 / sizeof(real), CHUNK = 4, WIDE_CHUNK = 8, TILE_COLS = 3 };
#define NATIVE(name) _mm256_##name
#else
enum { LANES = 16 / sizeof(real), CHUNK = 16 / sizeof(real), WIDE_CHUNK = 4, TILE_COLS = 2 };
#if defined(__SSE2__)
#define NATIVE(name) _mm_##name
#endif
#endif

#define INLINE static inline __attribute__((always_inline))

typedef real vfloat __attribute__((vector_size(sizeof(real) * LANES), may_alias));
typedef real vloose
    __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real)), may_alias));

INLINE vfloat splat(real x) { return x - (vfloat){0}; }
INLINE vfloat load(const real *p) { return *(const vloose *)p; }
INLINE void store(real *p, vfloat v) { *(vloose *)p = v; }

#if defined(DOUBLES)

INLINE double lane_sum(vfloat v) {
#if defined(__AVX512F__)
    return _mm512_reduce_add_pd(v);
#elif defined(__AVX2__)
    return (v[0] + v[2]) + (v[1] + v[3]);
#else
    return v[0] + v[1];
#endif
}

/* out[i][lane] = base[offsets[lane] + i], for i < CHUNK, which here is LANES. */
INLINE void load_transposed(const double *base, const int *offsets, vfloat *out) {
    typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));
    for (int i = 0; i < CHUNK; i += 2) {
#define PAIR(lane) (*(const pair *)(base + offsets[lane] + i))
#if defined(__AVX2__)
#define QUARTET(lane) _mm256_set_m128d(PAIR(lane + 2), PAIR(lane))
#if defined(__AVX512F__)
        vfloat even = _mm512_insertf64x4(_mm512_castpd256_pd512(QUARTET(0)), QUARTET(4), 1);
        vfloat odd = _mm512_insertf64x4(_mm512_castpd256_pd512(QUARTET(1)), QUARTET(5), 1);
#else
        vfloat even = QUARTET(0), odd = QUARTET(1);
#endif
        out[i] = NATIVE(unpacklo_pd)(even, odd);
        out[i + 1] = NATIVE(unpackhi_pd)(even, odd);
#else
        out[i] = (vfloat){PAIR(0)[0], PAIR(1)[0]};
        out[i + 1] = (vfloat){PAIR(0)[1], PAIR(1)[1]};
#endif
    }
}

#else

typedef int vint __attribute__((vector_size(4 * LANES)));
typedef float vchunk __attribute__((vector_size(4 * CHUNK), aligned(4), may_alias));

INLINE void copy_chunk(float *p, const float *q) { *(vchunk *)p = *(const vchunk *)q; }
INLINE void add_chunk(float *p, const float *q) { *(vchunk *)p += *(const vchunk *)q; }

/* Lane by lane: a < b ? then : otherwise. */
INLINE vfloat if_less(vfloat a, vfloat b, vfloat then, vfloat otherwise) {
    vint mask = a < b;
    return (vfloat)((mask & (vint)then) | (~mask & (vint)otherwise));
}

/* Add 1 to the lanes of counts, which holds integers, where a < b. */
INLINE vfloat count_less(vfloat counts, vfloat a, vfloat b) { return (vfloat)((vint)counts - (a < b)); }
INLINE vfloat as_numbers(vfloat counts) { return __builtin_convertvector((vint)counts, vfloat); }

/* Step a pointer, and keep the compiler from holding every address that it will have. */
INLINE const float *advanced(const float *p, ptrdiff_t step) {
    p += step;
    __asm__("" : "+r"(p));
    return p;
}

/* Bit i is set where lane i of a is less than that of b. */
INLINE unsigned less_bits(vfloat a, vfloat b) {
#if defined(__AVX512F__)
    return _mm512_cmp_ps_mask(a, b, _CMP_LT_OQ);
#elif defined(NATIVE)
    return NATIVE(movemask_ps)((vfloat)(a < b));
#else
    unsigned bits = 0;
    for (int i = 0; i < LANES; i++) bits |= (unsigned)(a[i] < b[i]) << i;
    return bits;
#endif
}

#if defined(NATIVE)
INLINE vfloat vmin(vfloat a, vfloat b) { return NATIVE(min_ps)(a, b); }
INLINE vfloat vmax(vfloat a, vfloat b) { return NATIVE(max_ps)(a, b); }
INLINE vfloat vsqrt(vfloat a) { return NATIVE(sqrt_ps)(a); }
#else
INLINE vfloat vmin(vfloat a, vfloat b) { return if_less(a, b, a, b); }
INLINE vfloat vmax(vfloat a, vfloat b) { return if_less(b, a, a, b); }
INLINE vfloat vsqrt(vfloat a) {
    for (int i = 0; i < LANES; i++) a[i] = __builtin_sqrtf(a[i]);
    return a;
}
#endif

INLINE float lane_sum(vfloat v) {
#if defined(__AVX512F__)
    return _mm512_reduce_add_ps(v);
#else
    vchunk parts[LANES / CHUNK];
    memcpy(parts, &v, sizeof v);
    for (int i = 1; i < LANES / CHUNK; i++) parts[0] += parts[i];
    return (parts[0][0] + parts[0][2]) + (parts[0][1] + parts[0][3]);
#endif
}

/* Transpose each CHUNK x CHUNK block of CHUNK vectors. */
INLINE void transpose_chunks(vfloat *v) {
#if defined(NATIVE)
    for (vfloat *q = v; q < v + CHUNK; q += 4) {
        vfloat a = NATIVE(unpacklo_ps)(q[0], q[1]), b = NATIVE(unpacklo_ps)(q[2], q[3]);
        vfloat c = NATIVE(unpackhi_ps)(q[0], q[1]), d = NATIVE(unpackhi_ps)(q[2], q[3]);
        q[0] = NATIVE(shuffle_ps)(a, b, 0x44);
        q[1] = NATIVE(shuffle_ps)(a, b, 0xee);
        q[2] = NATIVE(shuffle_ps)(c, d, 0x44);
        q[3] = NATIVE(shuffle_ps)(c, d, 0xee);
    }
#if defined(__AVX512F__)
    const vint low = {0, 1, 2, 3, 16, 17, 18, 19, 8, 9, 10, 11, 24, 25, 26, 27};
    for (int i = 0; i < 4; i++) {
        vfloat a = v[i], b = v[i + 4];
        v[i] = _mm512_permutex2var_ps(a, (__m512i)low, b);
        v[i + 4] = _mm512_permutex2var_ps(a, (__m512i)(low + 4), b);
    }
#endif
#else
    vfloat a = v[0], b = v[1], c = v[2], d = v[3];
    for (int i = 0; i < 4; i++) v[i] = (vfloat){a[i], b[i], c[i], d[i]};
#endif
}

/* out[i][lane] = base[offsets[lane] + i], for i < CHUNK. */
INLINE void load_transposed(const float *base, const int *offsets, vfloat *out) {
    for (int i = 0; i < CHUNK; i++) {
        vchunk low = *(const vchunk *)(base + offsets[i]);
#if defined(__AVX512F__)
        vchunk high = *(const vchunk *)(base + offsets[i + CHUNK]);
        out[i] = _mm512_insertf32x8(_mm512_castps256_ps512(low), high, 1);
#elif defined(__AVX2__)
        out[i] = _mm256_set_m128(*(const vchunk *)(base + offsets[i + CHUNK]), low);
#else
        out[i] = low;
#endif
    }
    transpose_chunks(out);
}

/* base[offsets[lane] + i] += v[i][lane], for i < count. v has WIDE_CHUNK vectors,
 * which are 0 from count on, and is overwritten. */
INLINE void add_transposed(float *base, const int *offsets, vfloat *v, int count) {
    transpose_chunks(v);
#if defined(__AVX2__) && !defined(__AVX512F__)
    if (count > CHUNK) {
        transpose_chunks(v + CHUNK);
        for (int i = 0; i < CHUNK; i++) {
            *(vloose *)(base + offsets[i]) += _mm256_permute2f128_ps(v[i], v[i + CHUNK], 0x20);
            *(vloose *)(base + offsets[i + CHUNK]) += _mm256_permute2f128_ps(v[i], v[i + CHUNK], 0x31);
        }
        return;
    }
#endif
    (void)count;
    for (int i = 0; i < CHUNK; i++) {
        vchunk *low = (vchunk *)(base + offsets[i]);
#if defined(__AVX512F__)
        *low += _mm512_castps512_ps256(v[i]);
        *(vchunk *)(base + offsets[i + CHUNK]) += _mm512_extractf32x8_ps(v[i], 1);
#elif defined(__AVX2__)
        *low += _mm256_castps256_ps128(v[i]);
        *(vchunk *)(base + offsets[i + CHUNK]) += _mm256_extractf128_ps(v[i], 1);
#else
        *low += v[i];
#endif
    }
}

#endif /* not DOUBLES */

/* Subnormal floats cost x86 processors about a hundred cycles each, and nothing
 * that small matters beside noise of variance 1. */
#if defined(__SSE2__)
INLINE unsigned flush_subnormals(void) {
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
    return mode;
}
INLINE void restore_float_mode(unsigned mode) { _mm_setcsr(mode); }
#else
INLINE unsigned flush_subnormals(void) { return 0; }
INLINE void restore_float_mode(unsigned mode) { (void)mode; }
#endif

/* Blocks start on a cache line, which suits the widest vector. */
#if defined(_WIN32)
INLINE void *allocate_aligned(size_t n_bytes) { return _aligned_malloc(n_bytes, 64); }
INLINE void free_aligned(void *block) { _aligned_free(block); }
#else
INLINE void *allocate_aligned(size_t n_bytes) {
    void *block;
    return posix_memalign(&block, 64, n_bytes) ? NULL : block;
}
INLINE void free_aligned(void *block) { free(block); }
#endif

INLINE int is_set(const unsigned char *flag) {
    return __atomic_load_n(flag, __ATOMIC_RELAXED);
}

#endif
