/* The three thin products of a tile G of an m x n matrix: U V', G V and G'U.
 *
 * V is held in panels: PANEL of its rows at a time, transposed, so that each product reads it in
 * order. This is the packing of Goto and van de Geijn, "Anatomy of High-Performance Matrix
 * Multiplication" (2008). */
#pragma once

#include "vectors.h"

/* A larger tile leaves the first cache. HEIGHT is a multiple of CORNER, and WIDTH of PANEL. */
enum { HEIGHT = 24, WIDTH = 128 };

/* The rows of a factor, `stride` numbers apart, of which the first `rank` count. */
typedef struct {
    real *at;
    count rank, stride;
} factor;

static inline real *take_panels(scratch *s, count n, count rank) {
    return take(s, panels_for(n) * PANEL * rank, sizeof(real));
}

/* `scales` multiply the rows, or are NULL. */
static inline void pack(factor v, count n, const real *scales, real *panels) {
    for (count j = 0; j < n; j++) {
        real *column = panels + j / PANEL * PANEL * v.rank + j % PANEL;
        const real scale = scales ? scales[j] : 1;
        for (count k = 0; k < v.rank; k++) column[k * PANEL] = scale * v.at[j * v.stride + k];
    }
}

static inline void unpack(const real *panels, count n, factor v) {
    for (count j = 0; j < n; j++) {
        const real *column = panels + j / PANEL * PANEL * v.rank + j % PANEL;
        for (count k = 0; k < v.rank; k++) v.at[j * v.stride + k] = column[k * PANEL];
    }
}

/* sums[i] = the sum over k of a[i * down + k * across] * (the two vectors at b + k * step) */
INLINE void corner(vector sums[CORNER][2], int rows, const real *a, count down, count across,
                   const real *b, count step, count depth) {
    UNROLLED for (int i = 0; i < rows; i++) sums[i][0] = sums[i][1] = (vector){0};
    for (count k = 0; k < depth; k++, a += across, b += step) {
        const vector first = ((const vector *)b)[0];
        const vector second = ((const vector *)b)[1];
        UNROLLED for (int i = 0; i < rows; i++) {
            sums[i][0] += a[i * down] * first;
            sums[i][1] += a[i * down] * second;
        }
    }
}

/* Some rows of U in corners of CORNER rows, each transposed, with zeros after the last row. */
static inline void pack_corners(factor u, count top, count rows, const real *scales, real *out) {
    for (count i = 0; i < (rows + CORNER - 1) / CORNER * CORNER; i++) {
        real *column = out + i / CORNER * CORNER * u.rank + i % CORNER;
        const real scale = i >= rows ? 0 : scales ? scales[top + i] : 1;
        const real *row = u.at + (top + fewer(i, rows - 1)) * u.stride;
        for (count k = 0; k < u.rank; k++) column[k * CORNER] = scale * row[k];
    }
}

/* tile = U V', from packed corners and panels. */
static inline void form_tile(real *tile, const real *corners, count rows, const real *panels,
                             count panel_count, count rank) {
    for (count p = 0; p < panel_count; p++)
        for (count i = 0; i < rows; i += CORNER) {
            vector sums[CORNER][2];
            corner(sums, CORNER, corners + i * rank, 1, CORNER, panels + p * PANEL * rank, PANEL,
                   rank);
            UNROLLED for (int c = 0; c < CORNER; c++) {
                vector *out = (vector *)(tile + (i + c) * WIDTH + p * PANEL);
                out[0] = sums[c][0];
                out[1] = sums[c][1];
            }
        }
}

INLINE void add_corner(int ranks, const real *u, count stride, const real *g, count step,
                       count rows, vector *out) {
    vector sums[CORNER][2];
    corner(sums, ranks, u, 1, stride, g, step, rows);
    UNROLLED for (int k = 0; k < ranks; k++) {
        out[2 * k] += sums[k][0];
        out[2 * k + 1] += sums[k][1];
    }
}

/* panels += G'U, where G's rows are `step` apart and U starts at the tile's first row. */
static inline void add_transposed_product(const real *g, count step, count rows, count panel_count,
                                          factor u, real *panels) {
    for (count p = 0; p < panel_count; p++, g += PANEL)
        for (count k = 0, left; (left = u.rank - k) > 0;) {
            vector *out = (vector *)(panels + (p * u.rank + k) * PANEL);
#define ADD(ranks) add_corner(ranks, u.at + k, u.stride, g, step, rows, out), k += ranks
            if (left >= 6 && left != 7 && left != 8) ADD(6);
            else if (left == 5) ADD(5);
            else if (left >= 4) ADD(4);
            else if (left == 3) ADD(3);
            else if (left == 2) ADD(2);
            else ADD(1);
#undef ADD
        }
}

INLINE void add_dots(int ranks, const real *g, count step, const real *v, count rank,
                     count panel_count, vector *sums) {
    vector dots[3][4];
    UNROLLED for (int i = 0; i < 3; i++)
        UNROLLED for (int k = 0; k < ranks; k++) dots[i][k] = sums[i * rank + k];
    for (count half = 0; half < 2 * panel_count; half++) {
        const real *column = v + half / 2 * PANEL * rank + half % 2 * LANES;
        vector rows[3];
        UNROLLED for (int i = 0; i < 3; i++) rows[i] = ((const vector *)(g + i * step))[half];
        UNROLLED for (int k = 0; k < ranks; k++) {
            vector entries = *(const vector *)(column + k * PANEL);
#ifdef INTRINSIC
            __asm__("" : "+v"(entries)); /* or it is loaded three times */
#endif
            UNROLLED for (int i = 0; i < 3; i++) dots[i][k] += rows[i] * entries;
        }
    }
    UNROLLED for (int i = 0; i < 3; i++)
        UNROLLED for (int k = 0; k < ranks; k++) sums[i * rank + k] = dots[i][k];
}

/* sums += G V, with each number left as a vector for `finish_product` to add up. It reads whole
 * threes of G's rows. */
static inline void add_product(const real *g, count step, count rows, count panel_count,
                               const real *panels, count rank, vector *sums) {
    for (count i = 0; i < rows; i += 3)
        for (count k = 0, left; (left = rank - k) > 0;) {
#define ADD(ranks)                                                                                   \
    add_dots(ranks, g + i * step, step, panels + k * PANEL, rank, panel_count, sums + i * rank + k), \
        k += ranks
            if (left >= 4 && left != 5 && left != 6) ADD(4);
            else if (left >= 3) ADD(3);
            else if (left == 2) ADD(2);
            else ADD(1);
#undef ADD
        }
}

/* Adds the sums to `out`, and clears them for the next rows. */
static inline void finish_product(vector *sums, count rows, factor out) {
    for (count i = 0; i < rows; i++)
        for (count k = 0; k < out.rank; k++)
            out.at[i * out.stride + k] += vector_sum(sums[i * out.rank + k]);
    memset(sums, 0, HEIGHT * out.rank * sizeof(vector));
}

INLINE factor from_row(factor f, count row) {
    return (factor){f.at + row * f.stride, f.rank, f.stride};
}
