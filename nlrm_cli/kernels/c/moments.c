/* Single passes over the entries of a block. See moments.py and distinct.py. */

#include "vectors.h"

/* For each row and column of a dense block: its sum, its sum of squares and its count of entries
 * that are not zero. Its rows are `step` apart. `extremes` come in as the least and largest
 * entries so far. */
EXPORT int moments(const real *a, count m, count n, count step, real *rows, real *columns,
                   real *extremes) {
    vector least = all(extremes[0]);
    vector most = all(extremes[1]);
    const count whole_vectors = n / LANES * LANES;
    for (count i = 0; i < m; i++, a += step) {
        vector sum = {0};
        vector squares = {0};
        vector filled = {0};
        for (count j = 0; j < whole_vectors; j += LANES) {
            const vector x = *(const vector *)(a + j);
            const vector is_filled = choose((mask)(x != 0), all(1), all(0));
            sum += x;
            squares += x * x;
            filled += is_filled;
            *(vector *)(columns + j) += x;
            *(vector *)(columns + n + j) += x * x;
            *(vector *)(columns + 2 * n + j) += is_filled;
            least = lesser(least, x);
            most = greater(most, x);
        }
        rows[i] = vector_sum(sum);
        rows[m + i] = vector_sum(squares);
        rows[2 * m + i] = vector_sum(filled);
        for (count j = whole_vectors; j < n; j++) {
            const real x = a[j];
            const real is_filled = x != 0;
            rows[i] += x;
            rows[m + i] += x * x;
            rows[2 * m + i] += is_filled;
            columns[j] += x;
            columns[n + j] += x * x;
            columns[2 * n + j] += is_filled;
            least = lesser(least, all(x));
            most = greater(most, all(x));
        }
    }
    for (int lane = 0; lane < LANES; lane++) {
        if (least[lane] < extremes[0]) extremes[0] = least[lane];
        if (most[lane] > extremes[1]) extremes[1] = most[lane];
    }
    return DONE;
}

/* The sums of `moments` for compressed rows. The three of a column lie side by side. */
EXPORT int sparse_moments(const real *values, const int64_t *starts, const int32_t *columns, count m,
                          real *of_rows, real *of_columns) {
    for (count i = 0; i < m; i++) {
        real sum = 0;
        real squares = 0;
        real filled = 0;
        for (count e = starts[i]; e < starts[i + 1]; e++) {
            const real x = values[e];
            const real is_filled = x != 0;
            real *of_column = of_columns + 3 * (count)columns[e];
            sum += x;
            squares += x * x;
            filled += is_filled;
            of_column[0] += x;
            of_column[1] += x * x;
            of_column[2] += is_filled;
        }
        of_rows[i] = sum;
        of_rows[m + i] = squares;
        of_rows[2 * m + i] = filled;
    }
    return DONE;
}

/* Lists each value once, or nearly so: `slots` remembers one place in the list for each hash. */
EXPORT int distinct(const real *values, count length, real *listed, int64_t *places,
                    int64_t *listed_count) {
    enum { HASH_BITS = 16 };
    scratch s = {0};
    int32_t *slots = take(&s, 1 << HASH_BITS, sizeof(int32_t));
    count next = 1;
    listed[0] = values[0];
    for (count e = 0; e < length && !s.failed; e++) {
        uint64_t bits = 0;
        memcpy(&bits, values + e, sizeof(real));
        int32_t *slot = slots + (bits * 0x9E3779B97F4A7C15 >> (64 - HASH_BITS));
        if (listed[*slot] != values[e]) {
            *slot = next++;
            listed[*slot] = values[e];
        }
        places[e] = *slot;
    }
    *listed_count = next;
    return release(&s);
}
