/* One quaternion as a vector of four doubles, in the order 1, i, j, k, and the few
 * operations on it that Cython cannot spell. Needs GCC or Clang. */
#ifndef SKLEARN_QBRP_QUAD_H
#define SKLEARN_QBRP_QUAD_H

#define QUAD_INLINE static inline __attribute__((always_inline))

typedef double quad __attribute__((vector_size(32), aligned(8), may_alias));

QUAD_INLINE quad make_quad(double w, double x, double y, double z) { return (quad){w, x, y, z}; }
QUAD_INLINE quad fill(double x) { return (quad){x, x, x, x}; }
QUAD_INLINE double part(quad q, int index) { return q[index]; }

/* Where registers are scarce, GCC would rather load a value anew for each use. */
QUAD_INLINE quad in_register(quad q) {
#if defined(__AVX2__)
    __asm__("" : "+x"(q));
#endif
    return q;
}

#if defined(__clang__)
#define SHUFFLE(q, a, b, c, d) __builtin_shufflevector(q, q, a, b, c, d)
#else
typedef long long quad_order __attribute__((vector_size(32)));
#define SHUFFLE(q, a, b, c, d) __builtin_shuffle(q, (quad_order){a, b, c, d})
#endif

/* q i, q j and q k. */
QUAD_INLINE quad times_i(quad q) { return SHUFFLE(q, 1, 0, 3, 2) * (quad){-1, 1, 1, -1}; }
QUAD_INLINE quad times_j(quad q) { return SHUFFLE(q, 2, 3, 0, 1) * (quad){-1, -1, 1, 1}; }
QUAD_INLINE quad times_k(quad q) { return SHUFFLE(q, 3, 2, 1, 0) * (quad){-1, 1, -1, 1}; }

#endif
