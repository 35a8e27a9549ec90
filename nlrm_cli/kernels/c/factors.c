/* Small algebra on a factor, for which NumPy's own overhead is the larger part. See factors.py. */

#include "vectors.h"

/* The Cholesky factor R of the leading `rank` rows and columns of a Gram matrix, and its inverse.
 * All three are stride x stride, and the last two come in as zeros. `least` becomes the least pivot
 * of the same matrix with a diagonal of ones. */
EXPORT int cholesky(const real *gram, count rank, count stride, real *upper, real *inverse,
                    double *least) {
    scratch s = {0};
    double *r = take(&s, rank * rank, sizeof(double));
    double *back = take(&s, rank * rank, sizeof(double));
    *least = 1;
    for (count i = 0; i < rank && !s.failed; i++) {
        double *row = r + i * rank;
        for (count j = i; j < rank; j++) row[j] = gram[i * stride + j];
        for (count k = 0; k < i; k++)
            for (count j = i; j < rank; j++) row[j] -= r[k * rank + i] * r[k * rank + j];
        if (!(row[i] > 0)) {
            *least = 0;
            return release(&s);
        }
        const double pivot = __builtin_sqrt(row[i]);
        const double share = pivot / __builtin_sqrt(gram[i * stride + i]);
        if (share < *least) *least = share;
        for (count j = i; j < rank; j++) upper[i * stride + j] = row[j] *= 1 / pivot;
    }
    for (count i = rank - 1; i >= 0 && !s.failed; i--) {
        double *row = back + i * rank;
        row[i] = 1;
        for (count k = i + 1; k < rank; k++)
            for (count j = k; j < rank; j++) row[j] -= r[i * rank + k] * back[k * rank + j];
        for (count j = i; j < rank; j++) inverse[i * stride + j] = row[j] *= 1 / r[i * rank + i];
    }
    return release(&s);
}

/* The dot product of each row of x with that of y, and their total in double precision. */
EXPORT int row_dots(const real *x, const real *y, count m, count stride, real *dots, double *total) {
    double sum = 0;
    for (count i = 0; i < m; i++) {
        dots[i] = piece_sum(dot(x + i * stride, y + i * stride, stride));
        sum += dots[i];
    }
    *total = sum;
    return DONE;
}


/* out = now + momentum (now - before), but no less than `floor` times now. */
EXPORT int extrapolate(const real *restrict now, const real *restrict before, count length,
                       double momentum, double floor, real *restrict out) {
    for (count e = 0; e < length; e++) {
        const real far = now[e] + (real)momentum * (now[e] - before[e]);
        const real least = (real)floor * now[e];
        out[e] = far < least ? least : far;
    }
    return DONE;
}
