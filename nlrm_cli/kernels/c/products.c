/* Products of sparse matrices with thin ones. See products.py. */

#include "vectors.h"

INLINE void sparse_row(int pieces, const int32_t *columns, const real *values, count length,
                       const real *u, const real *v, count stride, real *av, real *atu) {
    piece registers[4];
    if (av) {
        piece odd[4] = {0};
        UNROLLED for (int c = 0; c < pieces; c++) registers[c] = ((piece *)av)[c];
        count e = 0;
        for (; e + 1 < length; e += 2) /* two sums, so that neither waits for the other */
            UNROLLED for (int c = 0; c < pieces; c++) {
                registers[c] += values[e] * ((const piece *)(v + columns[e] * stride))[c];
                odd[c] += values[e + 1] * ((const piece *)(v + columns[e + 1] * stride))[c];
            }
        UNROLLED for (int c = 0; c < pieces; c++) {
            if (e < length) registers[c] += values[e] * ((const piece *)(v + columns[e] * stride))[c];
            ((piece *)av)[c] = registers[c] + odd[c];
        }
    }
    if (!atu) return;
    UNROLLED for (int c = 0; c < pieces; c++) registers[c] = ((const piece *)u)[c];
    for (count e = 0; e < length; e++) {
        piece *out = (piece *)(atu + columns[e] * stride);
        const real value = values[e];
        UNROLLED for (int c = 0; c < pieces; c++) out[c] += value * registers[c];
    }
}

/* av += A v, and then atu += A'u, for compressed rows. Either may be NULL, and u may be av. */
EXPORT int sparse_products(const int64_t *starts, const int32_t *columns, const real *values,
                           count m, const real *u, const real *v, count stride, real *av,
                           real *atu) {
    for (count i = 0; i < m; i++)
        for (count k = 0; k < stride; k += 4 * PIECE) {
#define ROW(pieces)                                                                        \
    sparse_row(pieces, columns + starts[i], values + starts[i], starts[i + 1] - starts[i], \
               u ? u + i * stride + k : NULL, v ? v + k : NULL, stride,                    \
               av ? av + i * stride + k : NULL, atu ? atu + k : NULL)
            const count left = (stride - k) / PIECE;
            if (left >= 4) ROW(4);
            else if (left == 3) ROW(3);
            else if (left == 2) ROW(2);
            else ROW(1);
        }
    return DONE;
}

INLINE void add_listed(count stride, count length, const int32_t *to, const int32_t *from,
                       const real *values, const real *factor, real *totals) {
    EACH_IN_RUNS(e, length) {
        piece *total = (piece *)(totals + to[e] * stride);
        const piece *row = (const piece *)(factor + from[e] * stride);
        const real value = values[e];
        for (count c = 0; c < stride / PIECE; c++) total[c] += value * row[c];
    }
}

/* sv += S v and stu += S'u, for a matrix S that is given as a list of entries. */
EXPORT int listed_products(count length, const int32_t *rows, const int32_t *columns,
                           const real *values, const real *u, const real *v, count stride,
                           real *sv, real *stu) {
    if (sv) BY_STRIDE(add_listed, stride, length, rows, columns, values, v, sv)
    if (stu) BY_STRIDE(add_listed, stride, length, columns, rows, values, u, stu)
    return DONE;
}

INLINE void find_entries(count stride, count length, const int32_t *rows, const int32_t *columns,
                         const real *u, const real *v, real *out) {
    for (count e = 0; e < length; e++)
        out[e] = piece_sum(dot(u + rows[e] * stride, v + columns[e] * stride, stride));
}

/* out[e] = u[rows[e]] . v[columns[e]] */
EXPORT int listed_entries(count length, const int32_t *rows, const int32_t *columns, const real *u,
                          const real *v, count stride, real *out) {
    BY_STRIDE(find_entries, stride, length, rows, columns, u, v, out)
    return DONE;
}
