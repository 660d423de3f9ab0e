/* Asks the processor itself, since clang-cl lacks __builtin_cpu_supports's runtime. */
#ifndef SKLEARN_QBRP_CPU_H
#define SKLEARN_QBRP_CPU_H

#if defined(__x86_64__)
typedef struct { unsigned a, b, c, d; } Registers;

static Registers ask(unsigned leaf) {
    Registers r;
    __asm__("cpuid" : "=a"(r.a), "=b"(r.b), "=c"(r.c), "=d"(r.d) : "0"(leaf), "2"(0));
    return r;
}

/* `features` are bits of leaf 7, and `state` the registers that the system must save. */
static int has(unsigned features, unsigned state) {
    const unsigned fma_osxsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    unsigned saved, high;
    if (ask(0).a < 7 || (ask(1).c & fma_osxsave_avx) != fma_osxsave_avx) return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(high) : "c"(0));
    return (saved & state) == state && (ask(7).b & features) == features;
}

static int has_avx2(void) { return has(1u << 5, 0x06); }
/* The foundation, DQ and VL. */
static int has_avx512(void) { return has(1u << 16 | 1u << 17 | 1u << 31, 0xe6); }
#else
static int has_avx2(void) { return 0; }
static int has_avx512(void) { return 0; }
#endif

#endif
