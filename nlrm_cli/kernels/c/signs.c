/* Scans of X = U V' that never store it: each corner is judged in the registers. See signs.py. */

#include "panels.h"

/* BAND rows of U stay in the second cache while about CACHED bytes of V stay in the first. */
enum { BAND = 32 * CORNER, CACHED = 16384 };

/* Runs the statements after `column_scales` on each corner `x`, whose first entry is (i, j). Rows
 * and columns past the end of X are zero. */
#define SCAN(row_scales, column_scales, ...)                                                    \
    real *panels = take_panels(&s, n, rank);                                                    \
    real *corners = take(&s, BAND * rank, sizeof(real));                                        \
    if (s.failed) return release(&s);                                                           \
    pack((factor){v, rank, stride}, n, column_scales, panels);                                  \
    const count run = (CACHED / ((rank ? rank : 1) * PANEL * sizeof(real)) + 1) * PANEL;        \
    for (count top = 0; top < m; top += BAND) {                                                 \
        const count rows = fewer(BAND, m - top);                                                \
        pack_corners((factor){u, rank, stride}, top, rows, row_scales, corners);                \
        for (count first = 0; first < n; first += run)                                          \
            for (count i = top; i < top + rows; i += CORNER)                                    \
                for (count j = first, last = fewer(first + run, n); j < last; j += PANEL) {     \
                    vector x[CORNER][2];                                                        \
                    corner(x, CORNER, corners + (i - top) * rank, 1, CORNER, panels + j * rank, \
                           PANEL, rank);                                                        \
                    __VA_ARGS__                                                                 \
                }                                                                               \
    }

/* An entry travels as one double: its value to 23 bits, and its index in the 29 bits after. */
enum { INDEX_BITS = 29 };
typedef VECTOR_OF(double, 32) keys;

INLINE double key_of(real value, count index) {
    const double wide = value;
    uint64_t bits;
    memcpy(&bits, &wide, 8);
    bits = bits >> INDEX_BITS << INDEX_BITS | index;
    double key;
    memcpy(&key, &bits, 8);
    return key;
}

/* Into a rising list of a multiple of four keys, with no branch. Returns the new last key. */
INLINE double insert(double *list, count length, double key) {
    for (count at = length - 4; at >= 0; at -= 4) {
        keys *here = (keys *)(list + at);
        keys before = {key, list[0], list[1], list[2]};
        if (at) before = *(keys *)(list + at - 1);
#ifdef INTRINSIC
        *here = _mm256_min_pd(*here, _mm256_max_pd(before, _mm256_set1_pd(key)));
#else
        for (int lane = 0; lane < 4; lane++) {
            const double shifted = before[lane] > key ? before[lane] : key;
            if (shifted < (*here)[lane]) (*here)[lane] = shifted;
        }
#endif
    }
    return list[length - 1];
}

/* The least negative entries of each row and of each column of X, after scaling. The lists come
 * in as zeros. `first_row` is added to the rows' indices. */
EXPORT int least_entries(real *u, count m, real *v, count n, count rank, count stride,
                         const real *row_scales, const real *column_scales, count first_row,
                         double *row_lists, count row_length, double *column_lists,
                         count column_length) {
    scratch s = {0};
    real *row_limits = take(&s, m + CORNER, sizeof(real));
    real *column_limits = take(&s, n + PANEL, sizeof(real));
    SCAN(row_scales, column_scales, {
        const vector *limits = (const vector *)(column_limits + j);
        vector lowest[2] = {x[0][0], x[0][1]};
        vector excess = all(0);
        UNROLLED for (int c = 0; c < CORNER; c++) {
            excess = lesser(excess, lesser(x[c][0], x[c][1]) - row_limits[i + c]);
            if (c) {
                lowest[0] = lesser(lowest[0], x[c][0]);
                lowest[1] = lesser(lowest[1], x[c][1]);
            }
        }
        excess = lesser(excess, lesser(lowest[0] - limits[0], lowest[1] - limits[1]));
        if (__builtin_expect(!lanes_below(excess, all(0)), 1)) continue;
        /* Three rows at a time, as bits, so that the loops below seldom guess wrong. */
        real entries[CORNER][PANEL];
        enum { GROUP = 64 / PANEL < 3 ? 2 : 3 };
        UNROLLED for (int c = 0; c < CORNER; c++) {
            ((vector *)entries[c])[0] = x[c][0];
            ((vector *)entries[c])[1] = x[c][1];
        }
        for (int group = 0; group < CORNER; group += GROUP) {
            uint64_t for_rows = 0;
            uint64_t for_columns = 0;
            UNROLLED for (int half = 0; half < 2 * GROUP; half++) {
                const vector y = ((vector *)entries[group + half / 2])[half % 2];
                const vector limit = all(row_limits[i + group + half / 2]);
                for_rows |= (uint64_t)lanes_below(y, limit) << half * LANES;
                for_columns |= (uint64_t)lanes_below(y, limits[half % 2]) << half * LANES;
            }
            for (; for_rows; for_rows &= for_rows - 1) {
                const unsigned bit = __builtin_ctzll(for_rows);
                const unsigned c = group + bit / PANEL;
                const double key = key_of(entries[c][bit % PANEL], j + bit % PANEL);
                row_limits[i + c] = insert(row_lists + (i + c) * row_length, row_length, key);
            }
            for (; for_columns; for_columns &= for_columns - 1) {
                const unsigned bit = __builtin_ctzll(for_columns);
                const unsigned c = group + bit / PANEL;
                const count column = j + bit % PANEL;
                const double key = key_of(entries[c][bit % PANEL], first_row + i + c);
                column_limits[column] =
                    insert(column_lists + column * column_length, column_length, key);
            }
        }
    })
    return release(&s);
}

/* The least entry of each row. `least` comes in filled with infinity. */
EXPORT int row_minima(real *u, count m, real *v, count n, count rank, count stride, real *least) {
    scratch s = {0};
    vector lowest[BAND];
    real past_the_end[PANEL];
    for (count lane = 0; lane < PANEL; lane++)
        past_the_end[lane] = (panels_for(n) - 1) * PANEL + lane < n ? 0 : __builtin_inf();
    SCAN(NULL, NULL, {
        const int is_last = j + PANEL >= n;
        UNROLLED for (int c = 0; c < CORNER; c++) {
            if (is_last) {
                x[c][0] += ((vector *)past_the_end)[0];
                x[c][1] += ((vector *)past_the_end)[1];
            }
            const vector here = lesser(x[c][0], x[c][1]);
            lowest[i - top + c] = j ? lesser(lowest[i - top + c], here) : here;
        }
        for (count row = i; is_last && row < fewer(i + CORNER, m); row++)
            for (int lane = 0; lane < LANES; lane++)
                if (lowest[row - top][lane] < least[row]) least[row] = lowest[row - top][lane];
    })
    return release(&s);
}

/* Each negative entry falls to its column where its row is the stronger, and else to its row. A
 * row's need is the largest of -x / (its column's strength) that falls to it, and likewise a
 * column's. Strengths are positive. The needs come in as zeros. */
EXPORT int shortfalls(real *u, count m, real *v, count n, count rank, count stride,
                      const real *row_strengths, const real *column_strengths, real *row_needs,
                      real *column_needs) {
    scratch s = {0};
    real *weaknesses = take(&s, n + PANEL, sizeof(real));
    real *needs = take(&s, n + PANEL, sizeof(real));
    for (count j = 0; j < n && !s.failed; j++) weaknesses[j] = 1 / column_strengths[j];
    SCAN(NULL, NULL, {
        vector lowest = all(0);
        UNROLLED for (int c = 0; c < CORNER; c++) lowest = lesser(lowest, lesser(x[c][0], x[c][1]));
        if (__builtin_expect(!lanes_below(lowest, all(0)), 1)) continue;
        UNROLLED for (int c = 0; c < CORNER; c++) {
            if (i + c >= m) continue;
            const real weakness = 1 / row_strengths[i + c];
            vector need = all(0);
            UNROLLED for (int half = 0; half < 2; half++) {
                const vector theirs = ((vector *)(weaknesses + j))[half];
                const mask to_column = (mask)(theirs > weakness);
                vector *column = (vector *)(needs + j) + half;
                *column = greater(*column, choose(to_column, -x[c][half] * weakness, all(0)));
                need = greater(need, choose(to_column, all(0), -x[c][half] * theirs));
            }
            if (lanes_below(all(row_needs[i + c]), need))
                for (int lane = 0; lane < LANES; lane++)
                    if (need[lane] > row_needs[i + c]) row_needs[i + c] = need[lane];
        }
    })
    memcpy(column_needs, needs, n * sizeof(real));
    return release(&s);
}
