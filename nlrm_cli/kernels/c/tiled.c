/* A sparse block that is cut into tiles of columns, so that the rows of V that a tile needs stay in
 * the cache. See tiled.py. */

#include "losses.h"

typedef struct {
    count tile_count;
    const int32_t *order, *first_columns, *first_runs, *rows, *starts;
    const uint16_t *columns;
    const real *values;
} tiles;

#define TILES                                                                  \
    count tile_count, const int32_t *order, const int32_t *first_columns,      \
        const int32_t *first_runs, const int32_t *rows, const int32_t *starts, \
        const uint16_t *columns, const real *values
#define THESE_TILES {tile_count, order, first_columns, first_runs, rows, starts, columns, values}
#define EACH_PIECE UNROLLED for (int c = 0; c < pieces; c++)

enum { MOST_PIECES = 5 }; /* two sums of these fill the registers */

EXPORT int count_columns(const int32_t *columns, count length, int32_t *counts) {
    for (count e = 0; e < length; e++) counts[columns[e]]++;
    return DONE;
}

typedef struct {
    int32_t next_entry, last_run, last_row;
} cursor;

/* Deals compressed rows out to the tiles. A column's place is its tile, and in the lower 16 bits its
 * number there. */
EXPORT int deal_to_tiles(const int64_t *starts, const int32_t *columns, const real *values, count m,
                         const int32_t *places, cursor *cursors, int32_t *rows, int32_t *ends,
                         uint16_t *new_columns, real *new_values) {
    for (count i = 0; i < m; i++)
        for (count e = starts[i], end = starts[i + 1]; e < end; e++) {
            const int32_t place = places[columns[e]];
            cursor *tile = cursors + (place >> 16);
            const int32_t to = tile->next_entry++;
            const int32_t run = tile->last_run += tile->last_row != i;
            tile->last_row = i;
            new_columns[to] = place;
            new_values[to] = values[e];
            rows[run] = i;
            ends[run] = to + 1;
        }
    return DONE;
}

static piece *take_local(scratch *s, tiles a, count pieces) {
    count widest = 0;
    for (count t = 0; t < a.tile_count; t++)
        if (a.first_columns[t + 1] - a.first_columns[t] > widest)
            widest = a.first_columns[t + 1] - a.first_columns[t];
    return take(s, widest * pieces, sizeof(piece));
}

INLINE void gather(count pieces, tiles a, count t, const real *v, count stride, piece *local) {
    for (count j = a.first_columns[t]; j < a.first_columns[t + 1]; j++, local += pieces)
        for (count c = 0; c < pieces; c++) local[c] = ((const piece *)(v + a.order[j] * stride))[c];
}

INLINE void add_times(int pieces, tiles a, const real *v, count stride, piece *local, real *av) {
    for (count t = 0; t < a.tile_count; t++) {
        gather(pieces, a, t, v, stride, local);
        for (count k = a.first_runs[t]; k < a.first_runs[t + 1]; k++) {
            piece even[MOST_PIECES], odd[MOST_PIECES], *out = (piece *)(av + a.rows[k] * stride);
            EACH_PIECE even[c] = odd[c] = (piece){0};
            count e = a.starts[k];
            const count end = a.starts[k + 1];
            for (; e + 1 < end; e += 2) { /* two sums, so that neither waits for the other */
                const piece *first = local + a.columns[e] * pieces;
                const piece *second = local + a.columns[e + 1] * pieces;
                EACH_PIECE {
                    even[c] += a.values[e] * first[c];
                    odd[c] += a.values[e + 1] * second[c];
                }
            }
            const real left_over = a.values[end - 1] * (end - e); /* with no branch to guess */
            const piece *last = local + a.columns[end - 1] * pieces;
            EACH_PIECE out[c] += even[c] + odd[c] + left_over * last[c];
        }
    }
}

INLINE void add_transposed(int pieces, tiles a, const real *u, count stride, piece *local,
                           real *atu) {
    for (count t = 0; t < a.tile_count; t++) {
        const count width = a.first_columns[t + 1] - a.first_columns[t];
        memset(local, 0, width * pieces * sizeof(piece));
        for (count k = a.first_runs[t]; k < a.first_runs[t + 1]; k++) {
            piece of_u[MOST_PIECES];
            EACH_PIECE of_u[c] = ((const piece *)(u + a.rows[k] * stride))[c];
            for (count e = a.starts[k], end = a.starts[k + 1]; e < end; e++) {
                piece *out = local + a.columns[e] * pieces;
                const real value = a.values[e];
                __asm__("" : "+r"(out)); /* an address with an index would be slower to store to */
                EACH_PIECE out[c] += value * of_u[c];
            }
        }
        for (count j = 0; j < width; j++) {
            piece *out = (piece *)(atu + a.order[a.first_columns[t] + j] * stride);
            EACH_PIECE out[c] += local[j * pieces + c];
        }
    }
}

/* av += A v, and then atu += A'u. Either may be NULL, and u may be av. */
EXPORT int tiled_products(TILES, const real *u, const real *v, count stride, real *av, real *atu) {
    scratch s = {0};
    const tiles a = THESE_TILES;
    piece *local = take_local(&s, a, MOST_PIECES);
    for (count k = 0; k < stride && !s.failed;) {
#define SOME(pieces)                                                   \
    if (av) add_times(pieces, a, v + k, stride, local, av + k);        \
    if (atu) add_transposed(pieces, a, u + k, stride, local, atu + k); \
    k += pieces * PIECE;                                               \
    break;
        switch ((stride - k) / PIECE) {
        case 1: SOME(1)
        case 2: SOME(2)
        case 3: case 6: SOME(3)
        case 5: case 10: SOME(5)
        default: SOME(4)
        }
    }
    return release(&s);
}

/* The stored entries, each times a number for its row and one for its column. */
EXPORT int tiled_multiplied(TILES, const real *of_rows, const real *of_ordered_columns, real *out) {
    for (count t = 0; t < tile_count; t++)
        for (count k = first_runs[t]; k < first_runs[t + 1]; k++) {
            const real *local = of_ordered_columns + first_columns[t];
            const real of_row = of_rows[rows[k]];
            for (count e = starts[k]; e < starts[k + 1]; e++)
                out[e] = values[e] * of_row * local[columns[e]];
        }
    return DONE;
}

/* What stored entries add to the gradients, the hessians and the loss, beyond what zeros would. The
 * first two come in holding x and the noise. `gradient` and `hessian` are those at a = 0. */
#define DEFINE_BEYOND_ZEROS(loss)                                                                     \
    static double loss##_beyond_zeros(const real *values, count length, real gradient, real hessian,  \
                                      int with_loss, real *gradients, real *hessians) {               \
        vector sum = {0};                                                                             \
        for (count e = 0; e < length; e += LANES) {                                                   \
            vector a = *(const vector *)(values + e);                                                 \
            const vector x = *(vector *)(gradients + e);                                              \
            const vector t = *(vector *)(hessians + e);                                               \
            const vector w = choose((mask)(a == a), all(1), all(0));                                  \
            a = choose((mask)(a == a), a, all(0));                                                    \
            *(vector *)(gradients + e) = w * loss##_gradient(x, a, t) - (gradient + hessian * x);     \
            *(vector *)(hessians + e) = w * loss##_hessian(x, a, t) - hessian;                        \
            if (with_loss)                                                                            \
                sum += w * loss##_value(greater(x, all(0)), a, 0) - x * (gradient + hessian / 2 * x); \
        }                                                                                             \
        return vector_sum(sum);                                                                       \
    }
EACH_LOSS(DEFINE_BEYOND_ZEROS)

#define NAME_BEYOND_ZEROS(loss) loss##_beyond_zeros,
static double (*const BEYOND_ZEROS[])(const real *, count, real, real, int, real *, real *) = {
    EACH_LOSS(NAME_BEYOND_ZEROS)};

INLINE void run_entries(count stride, const uint16_t *columns, count length, const real *restrict u,
                        const real *restrict local, real noise, real *restrict x, real *restrict t) {
    count e = 0;
#if defined(INTRINSIC) && BITS == 32
    for (; e + 4 <= length; e += 4) { /* four sums share their shuffles */
        piece p[4];
        UNROLLED for (int c = 0; c < 4; c++) p[c] = dot(u, local + columns[e + c] * stride, stride);
        const __m256 sums = _mm256_hadd_ps(_mm256_hadd_ps(p[0], p[1]), _mm256_hadd_ps(p[2], p[3]));
        _mm_storeu_ps(x + e, _mm256_castps256_ps128(sums) + _mm256_extractf128_ps(sums, 1));
        _mm_storeu_ps(t + e, _mm_set1_ps(noise));
    }
#endif
    for (; e < length; e++) {
        x[e] = piece_sum(dot(u, local + columns[e] * stride, stride));
        t[e] = noise;
    }
}

/* At X = U V'. The outputs have room for a vector more. `total` may be NULL. */
EXPORT int tiled_terms(TILES, const real *u, const real *v, count stride, const real *row_noise,
                       count loss, double gradient, double hessian, real *gradients, real *hessians,
                       double *total) {
    enum { BATCH = 256 }; /* few enough to be in the cache still, and to add up in any precision */
    scratch s = {0};
    const tiles a = THESE_TILES;
    piece *local = take_local(&s, a, stride / PIECE);
    if (s.failed) return release(&s);
    count done = 0;
    double sum = 0;
    for (count t = 0; t < tile_count; t++) {
        gather(stride / PIECE, a, t, v, stride, local);
        for (count k = first_runs[t]; k < first_runs[t + 1]; k++) {
            const count e = starts[k];
            const count end = starts[k + 1];
            BY_STRIDE(run_entries, stride, columns + e, end - e, u + rows[k] * stride,
                      (real *)local, row_noise[rows[k]], gradients + e, hessians + e)
            for (; done + BATCH <= end; done += BATCH)
                sum += BEYOND_ZEROS[loss](values + done, BATCH, gradient, hessian, !!total,
                                          gradients + done, hessians + done);
        }
    }
    const count left = starts[first_runs[tile_count]] - done;
    real last[BATCH] = {0};
    memcpy(last, values + done, left * sizeof(real));
    for (count e = done + left; e % LANES; e++) {
        gradients[e] = 0;
        hessians[e] = 1;
    }
    sum += BEYOND_ZEROS[loss](last, left, gradient, hessian, !!total,
                              gradients + done, hessians + done);
    if (total) *total = sum;
    return release(&s);
}
