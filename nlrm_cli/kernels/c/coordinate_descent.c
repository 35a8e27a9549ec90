/* Each row f of a factor minimises a quadratic over f >= 0, one coordinate at a time. See
 * coordinate_descent.py. */

#include "vectors.h"

/* Rows are worked this many vectors at a time, since each coordinate waits for the one before. */
enum { TOGETHER = 4, ROWS = TOGETHER * LANES };

/* to[k][i] = from[i][k], where the rows of each are so many numbers apart. */
static void turn(const real *from, count from_step, real *to, count to_step, count rows,
                 count columns) {
#if defined(INTRINSIC) && BITS == 32
    if (rows >= 8 && columns >= 8) { /* in squares of 8, of which the last overlap those before */
        for (count top = 0; top < rows; top += 8)
            for (count left = 0; left < columns; left += 8) {
                const count i = fewer(top, rows - 8);
                const count k = fewer(left, columns - 8);
                UNROLLED for (int half = 0; half < 8; half += 4) {
                    __m256 x[4];
                    UNROLLED for (int c = 0; c < 4; c++) {
                        const real *row = from + (i + c) * from_step + k + half;
                        x[c] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(row)),
                                                    _mm_loadu_ps(row + 4 * from_step), 1);
                    }
                    const __m256 a = _mm256_unpacklo_ps(x[0], x[1]);
                    const __m256 b = _mm256_unpacklo_ps(x[2], x[3]);
                    const __m256 c = _mm256_unpackhi_ps(x[0], x[1]);
                    const __m256 d = _mm256_unpackhi_ps(x[2], x[3]);
                    real *out = to + (k + half) * to_step + i;
                    _mm256_storeu_ps(out, _mm256_shuffle_ps(a, b, 0x44));
                    _mm256_storeu_ps(out + to_step, _mm256_shuffle_ps(a, b, 0xEE));
                    _mm256_storeu_ps(out + 2 * to_step, _mm256_shuffle_ps(c, d, 0x44));
                    _mm256_storeu_ps(out + 3 * to_step, _mm256_shuffle_ps(c, d, 0xEE));
                }
            }
        return;
    }
#endif
    if (rows < columns) /* the longer side makes the better inner loop */
        for (count i = 0; i < rows; i++)
            for (count k = 0; k < columns; k++) to[k * to_step + i] = from[i * from_step + k];
    else
        for (count k = 0; k < columns; k++)
            for (count i = 0; i < rows; i++) to[k * to_step + i] = from[i * from_step + k];
}

/* HALS: all rows share the quadratic f' gram f / 2 - cross . f. The rows of `cross` are
 * `step` apart. */
EXPORT int hals(const real *factor, const real *cross, count step, count m, count rank,
                const real *gram, count passes, real *out) {
    scratch s = {0};
    real *f = take(&s, rank * ROWS, sizeof(real));
    real *targets = take(&s, rank * ROWS, sizeof(real));
    real *others = take(&s, rank * rank, sizeof(real));
    real *inverses = take(&s, rank, sizeof(real));
    if (s.failed) return release(&s);
    for (count k = 0; k < rank; k++) {
        inverses[k] = gram[k * rank + k] > TINY ? 1 / gram[k * rank + k] : 0;
        for (count l = 0; l < rank; l++)
            others[k * rank + l] = l == k ? 0 : gram[k * rank + l] * inverses[k];
    }
    for (count top = 0; top < m; top += ROWS) {
        const count rows = fewer(ROWS, m - top);
        turn(factor + top * rank, rank, f, ROWS, rows, rank);
        turn(cross + top * step, step, targets, ROWS, rows, rank);
        for (count pass = 0; pass < passes; pass++)
            for (count k = 0; k < rank; k++) {
                vector best[TOGETHER], odd[TOGETHER] = {0};
                const real *weights = others + k * rank;
                UNROLLED for (int c = 0; c < TOGETHER; c++)
                    best[c] = ((vector *)(targets + k * ROWS))[c] * inverses[k];
                count l = 0;
                for (; l + 1 < rank; l += 2)
                    UNROLLED for (int c = 0; c < TOGETHER; c++) {
                        best[c] -= weights[l] * ((vector *)(f + l * ROWS))[c];
                        odd[c] -= weights[l + 1] * ((vector *)(f + (l + 1) * ROWS))[c];
                    }
                UNROLLED for (int c = 0; c < TOGETHER; c++) {
                    if (l < rank) best[c] -= weights[l] * ((vector *)(f + l * ROWS))[c];
                    ((vector *)(f + k * ROWS))[c] = greater(best[c] + odd[c], all(0));
                }
            }
        turn(f, ROWS, out + top * rank, rank, rank, rows);
    }
    return release(&s);
}

/* Each row has its own gradient and Hessian, the second as its upper triangle row by row. No
 * coordinate falls below `floor` times where it began. */
EXPORT int newton(real *factor, const real *gradients, const real *hessians, count m, count rank,
                  double floor, count passes) {
    scratch s = {0};
    const count pairs = rank * (rank + 1) / 2;
    vector *hessian = take(&s, rank * rank, sizeof(vector));
    vector *f = take(&s, 4 * rank, sizeof(vector));
    vector *gradient = f + rank;
    vector *least = gradient + rank;
    vector *inverses = least + rank;
    if (s.failed) return release(&s);
    for (count top = 0; top < m; top += LANES) {
        for (count lane = 0; lane < LANES; lane++) {
            const count i = fewer(top + lane, m - 1);
            const real *entry = hessians + i * pairs;
            for (count k = 0; k < rank; k++) {
                f[k][lane] = factor[i * rank + k];
                gradient[k][lane] = gradients[i * rank + k];
                inverses[k][lane] = *entry > TINY ? 1 / *entry : 0;
                for (count l = k; l < rank; l++, entry++)
                    hessian[k * rank + l][lane] = hessian[l * rank + k][lane] = *entry;
            }
        }
        for (count k = 0; k < rank; k++) least[k] = (real)floor * f[k];
        for (count pass = 0; pass < passes; pass++)
            for (count k = 0; k < rank; k++) {
                /* Where the quadratic is flat, a coordinate that only costs goes all the way down. */
                const mask flat = (mask)(inverses[k] == 0) & (mask)(gradient[k] > 0);
                const vector next = choose(flat, least[k], f[k] - gradient[k] * inverses[k]);
                const vector kept = greater(next, least[k]);
                const vector change = kept - f[k];
                f[k] = kept;
                for (count l = 0; l < rank; l++) gradient[l] += change * hessian[k * rank + l];
            }
        for (count lane = 0; lane < fewer(LANES, m - top); lane++)
            for (count k = 0; k < rank; k++) factor[(top + lane) * rank + k] = f[k][lane];
    }
    return release(&s);
}
