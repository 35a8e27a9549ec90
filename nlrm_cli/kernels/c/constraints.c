/* The working set of sign constraints, and Hildreth's method on it. See constraints.py. */

#include "vectors.h"

/* Rows and columns are dealt to threads in runs of this many, so that no cache line is shared. */
enum { RUN = 32 };

typedef struct {
    int32_t column;
    real multiplier;
} constraint;

INLINE int32_t index_in(double key) {
    uint64_t bits;
    memcpy(&bits, &key, 8);
    return bits & ((1 << 29) - 1);
}

/* Runs the statements on each old constraint with a multiplier, and then each in the lists. */
#define EACH_CONSTRAINT(...)                                                      \
    for (count e = 0; e < length; e++) {                                          \
        const int32_t i = rows[e];                                                \
        const int32_t j = columns[e];                                             \
        const real multiplier = multipliers[e];                                   \
        if (multiplier > 0) { __VA_ARGS__; }                                      \
    }                                                                             \
    for (count side = 0; side < 2; side++)                                        \
        for (count line = 0; line < (side ? n : m); line++) {                     \
            const count most = side ? column_length : row_length;                 \
            const double *list = (side ? column_lists : row_lists) + line * most; \
            for (count at = 0; at < most && list[at] < 0; at++) {                 \
                const int32_t i = side ? index_in(list[at]) : line;               \
                const int32_t j = side ? line : index_in(list[at]);               \
                const real multiplier = 0;                                        \
                __VA_ARGS__;                                                      \
            }                                                                     \
        }

/* The union of the old constraints and the lists of `least_entries`. It comes out in shares x
 * shares cells, each in row order, which begin at `cell_starts`. That comes in as zeros. */
EXPORT int merge(count length, const int32_t *rows, const int32_t *columns,
                 const real *multipliers, count m, count n, const double *row_lists,
                 count row_length, const double *column_lists, count column_length, count shares,
                 int32_t *new_rows, int32_t *new_columns, real *new_multipliers,
                 int64_t *cell_starts) {
    scratch s = {0};
    count *ends = take(&s, m + 1, sizeof(count));
    count *next = take(&s, shares * shares, sizeof(count));
    int32_t *seen_in = take(&s, n, sizeof(int32_t));
    int32_t *share_of = take(&s, n, sizeof(int32_t));
    if (s.failed) return release(&s);
    EACH_CONSTRAINT((void)j, (void)multiplier, ends[i + 1]++)
    for (count i = 0; i < m; i++) ends[i + 1] += ends[i];
    constraint *by_row = take(&s, ends[m], sizeof(constraint));
    if (s.failed) return release(&s);
    EACH_CONSTRAINT(by_row[ends[i]++] = (constraint){j, multiplier})

    for (count j = 0; j < n; j++) share_of[j] = j / RUN % shares;
    for (count i = 0, e = 0, kept = 0; i < m; ends[i++] = kept) {
        int64_t *sizes = cell_starts + 1 + i / RUN % shares * shares;
        for (; e < ends[i]; e++) {
            const int32_t j = by_row[e].column;
            const int32_t is_new = seen_in[j] != i + 1;
            by_row[kept] = by_row[e];
            seen_in[j] = i + 1;
            kept += is_new;
            sizes[share_of[j]] += is_new;
        }
    }
    for (count cell = 0; cell < shares * shares; cell++) {
        next[cell] = cell_starts[cell];
        cell_starts[cell + 1] += cell_starts[cell];
    }
    for (count i = 0, e = 0; i < m; i++)
        for (count *places = next + i / RUN % shares * shares; e < ends[i]; e++) {
            const count at = places[share_of[by_row[e].column]]++;
            new_rows[at] = i;
            new_columns[at] = by_row[e].column;
            new_multipliers[at] = by_row[e].multiplier;
        }
    return release(&s);
}

typedef struct {
    const int32_t *rows, *columns;
    real *multipliers, *x, *gains;
    const real *q, *v;
    real *p, *k;
} dual;

INLINE void linearise_each(count stride, dual d, count length, const real *u,
                           const real *row_leverages, const real *column_leverages,
                           double *totals) {
    double slack = 0;
    double negative = 0;
    EACH_IN_RUNS(e, length) {
        const count i = d.rows[e] * stride;
        const count j = d.columns[e] * stride;
        const real x = d.x[e] = piece_sum(dot(u + i, d.v + j, stride));
        const real multiplier = d.multipliers[e];
        const real below = x - MAGNITUDE(x);
        d.gains[e] = 1 / (row_leverages[d.rows[e]] + column_leverages[d.columns[e]] + TINY);
        slack += multiplier * x;
        negative += below * below;
        for (count c = 0; c < stride; c += PIECE) {
            *(piece *)(d.p + i + c) += multiplier * *(const piece *)(d.v + j + c);
            *(piece *)(d.k + j + c) += multiplier * *(const piece *)(d.q + i + c);
        }
    }
    totals[0] = slack;
    totals[1] = negative / 4;
}

/* For each constraint, its entry x of U V' and its gain. Adds L V to p and L'Q to k. The totals are
 * <L, X> and the squares of the negative x. */
EXPORT int linearise(count length, const int32_t *rows, const int32_t *columns, real *multipliers,
                     real *x, real *gains, const real *q, const real *v, real *p, real *k,
                     count stride, const real *u, const real *row_leverages,
                     const real *column_leverages, double *totals) {
    const dual d = {rows, columns, multipliers, x, gains, q, v, p, k};
    BY_STRIDE(linearise_each, stride, d, length, u, row_leverages, column_leverages, totals)
    return DONE;
}

INLINE void clear(count stride, dual d, count e, real step, real pace) {
    const count i = d.rows[e] * stride;
    const count j = d.columns[e] * stride;
    const real moved = piece_sum(dot(d.p + i, d.v + j, stride) + dot(d.q + i, d.k + j, stride));
    const real old = d.multipliers[e];
    const real wanted = old - (d.x[e] + moved) * (pace * d.gains[e]);
    const real multiplier = (wanted + MAGNITUDE(wanted)) / 2;
    const real change = step * (multiplier - old);
    d.multipliers[e] = multiplier;
    for (count c = 0; c < stride; c += PIECE) {
        *(piece *)(d.p + i + c) += change * *(const piece *)(d.v + j + c);
        *(piece *)(d.k + j + c) += change * *(const piece *)(d.q + i + c);
    }
}

INLINE void clear_each(count stride, dual d, count length, real step, real pace, count repeats,
                       int32_t *binding) {
    EACH_IN_RUNS(e, length) clear(stride, d, e, step, pace);
    if (!repeats) return;
    count binding_count = 0;
    EACH_IN_RUNS(e, length) {
        binding[binding_count] = e;
        binding_count += d.multipliers[e] > 0;
    }
    while (repeats--)
        for (count at = 0; at < binding_count; at++) clear(stride, d, binding[at], step, pace);
}

/* Each multiplier in turn moves to clear x + p[i] . v[j] + q[i] . k[j] >= 0. Those that are then
 * above zero get so many `repeats` more. */
EXPORT int dual_pass(count length, const int32_t *rows, const int32_t *columns, real *multipliers,
                     real *x, real *gains, const real *q, const real *v, real *p, real *k,
                     count stride, double step, double relaxation, count repeats) {
    const dual d = {rows, columns, multipliers, x, gains, q, v, p, k};
    scratch s = {0};
    int32_t *binding = take(&s, repeats ? length + 1 : 0, sizeof(int32_t));
    if (!s.failed) BY_STRIDE(clear_each, stride, d, length, step, relaxation / step, repeats, binding)
    return release(&s);
}
