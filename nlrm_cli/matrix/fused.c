/* The float32 sweep in one pass: each tile of G is made and used while it is in the nearest cache.
 * Optional. It is built once for each instruction set, and compiled.py picks one. */

#include <stddef.h>

/* A product is worked in strips of at most WIDEST vectors, whose sums fill most of the registers. */
#ifdef __AVX512F__
enum { LANES = 16, WIDEST = 4, SUMS = 24 };
#else
enum { LANES = 8, WIDEST = 2, SUMS = 12 };
#endif
/* A larger tile leaves the first cache, and a wider panel of V the second. */
enum { HEIGHT = 48, WIDTH = 192, PANEL = 6 * WIDTH };

typedef float vector __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int mask __attribute__((vector_size(4 * LANES)));
typedef ptrdiff_t count;
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 12")

/* C += A B, where A may lie either way round and the rows of B and C hold whole vectors. */
typedef struct {
    const float *a, *b;
    float *c;
    count a_down, a_across, b_down, c_down, depth;
} product;

INLINE count least(count x, count y) { return x < y ? x : y; }

/* With `squares`, C becomes max(A B, 0) instead, and its squares are added up there. */
INLINE void corner(product p, count row, count column, int rows, int vectors, vector *squares) {
    const float *a = p.a + row * p.a_down, *b = p.b + column;
    float *c = p.c + row * p.c_down + column;
    vector sums[12][WIDEST];
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int j = 0; j < vectors; j++) sums[i][j] = (vector){0};
    for (count k = 0; k < p.depth; k++, a += p.a_across, b += p.b_down)
        UNROLLED for (int i = 0; i < rows; i++)
            UNROLLED for (int j = 0; j < vectors; j++)
                sums[i][j] += a[i * p.a_down] * ((const vector *)b)[j];
    UNROLLED for (int i = 0; i < rows; i++) {
        vector *out = (vector *)(c + i * p.c_down), row_squares = {0};
        UNROLLED for (int j = 0; j < vectors; j++) {
            vector x = sums[i][j];
            if (squares) x = (vector)((mask)x & (x > 0));
            else x += out[j];
            out[j] = x;
            row_squares += x * x;
        }
        if (squares) *squares += row_squares;
    }
}

INLINE void strip(product p, count rows, count column, int vectors, vector *squares) {
    const int most = least(SUMS / vectors, 8) / 2 * 2;
    count row = 0;
    for (; row + most <= rows; row += most) corner(p, row, column, most, vectors, squares);
    for (; row + 2 <= rows; row += 2) corner(p, row, column, 2, vectors, squares);
    if (row < rows) corner(p, row, column, 1, vectors, squares);
}

INLINE void multiply(product p, count rows, count columns, vector *squares) {
    for (count column = 0; column < columns; column += WIDEST * LANES) {
        count vectors = least((columns - column + LANES - 1) / LANES, WIDEST);
        if (vectors == WIDEST) strip(p, rows, column, WIDEST, squares);
        else if (vectors == 1) strip(p, rows, column, 1, squares);
        else if (vectors == 2) strip(p, rows, column, 2, squares);
        else strip(p, rows, column, WIDEST - 1, squares);
    }
}

/* With P = max(U @ pushed, 0) and G = A + P, adds G V to gv and U'G to utg, and returns |P|^2.
 * A is m x n, or NULL for zero. U is m x r. The rows of the others are padded with zeros:
 * pushed and utg are r x padded_n, v is n x padded_r, and gv is m x padded_r. */
double sweep(const float *a, const float *u, const float *v, const float *pushed, float *gv,
             float *utg, count m, count n, count r, count padded_n, count padded_r) {
    float g[HEIGHT * WIDTH] __attribute__((aligned(64)));
    double total = 0;
    for (count panel = 0; panel < n; panel += PANEL)
        for (count i = 0; i < m; i += HEIGHT)
            for (count j = panel; j < least(panel + PANEL, n); j += WIDTH) {
                const count rows = least(HEIGHT, m - i), columns = least(WIDTH, n - j);
                vector squares = {0};
                multiply((product){u + i * r, pushed + j, g, r, 1, padded_n, WIDTH, r}, rows,
                         columns, &squares);
                float found = 0;
                for (int lane = 0; lane < LANES; lane++) found += squares[lane];
                total += found;
                if (!a && found == 0) continue;
                for (count row = 0; a && row < rows; row++)
                    for (count column = 0; column < columns; column++)
                        g[row * WIDTH + column] += a[(i + row) * n + j + column];
                multiply((product){g, v + j * padded_r, gv + i * padded_r, WIDTH, 1, padded_r,
                                   padded_r, columns}, rows, r, NULL);
                multiply((product){u + i * r, g, utg + j, 1, r, WIDTH, padded_n, rows}, r, columns,
                         NULL);
            }
    return total;
}

/* Uses no special instructions, so that any processor can answer. */
__attribute__((target("arch=x86-64"))) int vector_bits(void) {
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f")) return 512;
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") ? 256 : 0;
}
