/* What all kernels share. The core is built once for each precision (-DBITS=32 or 64) and each
 * instruction set. It is written in the vector extensions of GCC and Clang, which any processor
 * can run. The few x86 intrinsics have a portable twin beside them. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifndef VECTOR_BYTES
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif
#endif

#if BITS == 32
typedef float real;
typedef int32_t whole;
#define X86(name) name##_ps
#define ROOT __builtin_sqrtf
#define MAGNITUDE __builtin_fabsf
#define TINY 1e-30f
#else
typedef double real;
typedef int64_t whole;
#define X86(name) name##_pd
#define ROOT __builtin_sqrt
#define MAGNITUDE __builtin_fabs
#define TINY 1e-290
#endif

#if VECTOR_BYTES == 64 && defined(__AVX512F__)
#include <immintrin.h>
#define INTRINSIC(name) X86(_mm512_##name)
#elif VECTOR_BYTES == 32 && defined(__AVX2__)
#include <immintrin.h>
#define INTRINSIC(name) X86(_mm256_##name)
#endif

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")
#define VECTOR_OF(type, bytes) \
    type __attribute__((vector_size(bytes), aligned(sizeof(type)), may_alias))

typedef int64_t count;

/* A `vector` runs along a row of X. A `piece` runs along a row of a factor, which Python pads to
 * a multiple of 32 bytes. */
enum { PIECE_BYTES = VECTOR_BYTES < 32 ? VECTOR_BYTES : 32 };
typedef VECTOR_OF(real, VECTOR_BYTES) vector;
typedef VECTOR_OF(whole, VECTOR_BYTES) mask;
typedef VECTOR_OF(real, PIECE_BYTES) piece;
enum { LANES = VECTOR_BYTES / sizeof(real), PIECE = PIECE_BYTES / sizeof(real) };

/* Products are worked in corners of CORNER rows by two vectors, which fill the registers. */
enum { CORNER = 6, PANEL = 2 * LANES };
enum { DONE, OUT_OF_MEMORY };

INLINE count fewer(count x, count y) { return x < y ? x : y; }
INLINE count panels_for(count n) { return (n + PANEL - 1) / PANEL; }
INLINE vector all(real x) { return x - (vector){0}; }
INLINE vector choose(mask which, vector yes, vector no) {
    return (vector)((which & (mask)yes) | (~which & (mask)no));
}

#ifdef INTRINSIC
INLINE vector lesser(vector x, vector y) { return INTRINSIC(min)(x, y); }
INLINE vector greater(vector x, vector y) { return INTRINSIC(max)(x, y); }
INLINE vector root(vector x) { return INTRINSIC(sqrt)(x); }
#else
INLINE vector lesser(vector x, vector y) { return choose((mask)(x < y), x, y); }
INLINE vector greater(vector x, vector y) { return choose((mask)(x > y), x, y); }
INLINE vector root(vector x) {
    UNROLLED for (int lane = 0; lane < LANES; lane++) x[lane] = ROOT(x[lane]);
    return x;
}
#endif

/* One bit for each lane in which x < y. */
INLINE unsigned lanes_below(vector x, vector y) {
#if defined(INTRINSIC) && VECTOR_BYTES == 32
    return X86(_mm256_movemask)((vector)(x < y));
#elif defined(INTRINSIC) && BITS == 32
    return _mm512_cmp_ps_mask(x, y, _CMP_LT_OQ);
#elif defined(INTRINSIC)
    return _mm512_cmp_pd_mask(x, y, _CMP_LT_OQ);
#else
    unsigned bits = 0;
    UNROLLED for (int lane = 0; lane < LANES; lane++) bits |= (unsigned)(x[lane] < y[lane]) << lane;
    return bits;
#endif
}

INLINE real piece_sum(piece x) {
#ifdef INTRINSIC
    typedef VECTOR_OF(real, 16) half;
    half low, high;
    memcpy(&low, &x, 16), memcpy(&high, (char *)&x + 16, 16);
    low += high;
#if BITS == 32
    low += _mm_movehl_ps(low, low);
#endif
    return low[0] + low[1];
#else
    real sum = 0;
    UNROLLED for (int lane = 0; lane < PIECE; lane++) sum += x[lane];
    return sum;
#endif
}

INLINE real vector_sum(vector x) {
    piece pieces[LANES / PIECE];
    memcpy(pieces, &x, sizeof x);
    UNROLLED for (int i = 1; i < LANES / PIECE; i++) pieces[0] += pieces[i];
    return piece_sum(pieces[0]);
}

INLINE piece dot(const real *x, const real *y, count stride) {
    if (!stride) return (piece){0};
    piece sum = *(const piece *)x * *(const piece *)y;
    for (count k = PIECE; k < stride; k += PIECE)
        sum += *(const piece *)(x + k) * *(const piece *)(y + k);
    return sum;
}

/* Calls an inline function with the usual strides as constants, so that its loops unroll. */
#define BY_STRIDE(function, stride, ...)             \
    switch (stride / PIECE) {                        \
    case 1: function(PIECE, __VA_ARGS__); break;     \
    case 2: function(2 * PIECE, __VA_ARGS__); break; \
    case 3: function(3 * PIECE, __VA_ARGS__); break; \
    case 4: function(4 * PIECE, __VA_ARGS__); break; \
    case 5: function(5 * PIECE, __VA_ARGS__); break; \
    default: function(stride, __VA_ARGS__);          \
    }

/* Listed entries of one row wait for each other. So the list is cut into four runs that advance
 * together, and the processor works on the others meanwhile. */
#define EACH_IN_RUNS(e, length)                                        \
    for (count each = (length + 3) / 4, turn = 0; turn < each; turn++) \
        for (count e = turn; e < length; e += each)

/* AddressSanitizer would not see an overrun into the room that alignment takes. */
#ifdef __SANITIZE_ADDRESS__
enum { ALIGNMENT = 1 };
#else
enum { ALIGNMENT = 64 };
#endif

/* Zeroed scratch memory that starts where a line of the cache does, freed all at once. */
typedef struct {
    void *taken[16];
    int used, failed;
} scratch;

static inline void *take(scratch *s, count items, size_t size) {
    char *start = calloc(items * size + ALIGNMENT, 1);
    s->taken[s->used++] = start;
    s->failed |= !start;
    return (void *)(((uintptr_t)start + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT);
}

static inline int release(scratch *s) {
    while (s->used) free(s->taken[--s->used]);
    return s->failed ? OUT_OF_MEMORY : DONE;
}
