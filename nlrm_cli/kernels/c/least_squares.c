/* Small quadratic programs with no negative unknown, solved exactly. See least_squares.py. */

#include "vectors.h"

/* Rows `from` onwards of the Cholesky factor of the Hessian's part that `in` lists. A pivot that
 * rounding has eaten is raised, so that the step along a flat direction ends at a bound. */
static void factor_from(const real *hessian, count rank, const count *in, count from, count size,
                        real *lower) {
    for (count p = from; p < size; p++) {
        real *row = lower + p * rank;
        for (count q = 0; q <= p; q++) {
            const real entry = hessian[in[p] * rank + in[q]], *other = lower + q * rank;
            real rest = entry;
            for (count l = 0; l < q; l++) rest -= row[l] * other[l];
            const real least = (real)1e-14 * entry + ROOT(ROOT(TINY));
            row[q] = q < p ? rest / other[q] : ROOT(rest > least ? rest : least);
        }
    }
}

/* Row i of x moves by the d that minimises slopes_i . d + d' hessian_i d / 2 over x + d >= 0.
 * Hessians are `step` apart, so that rows can share one. Entries that are not `free` stay. */
EXPORT int least_quadratic(real *x, const real *slopes, const real *hessians, count m, count rank,
                           count step, const int32_t *free) {
    scratch s = {0};
    real *lower = take(&s, rank * (rank + 3), sizeof(real));
    real *slope = lower + rank * rank, *move = slope + rank, *length = move + rank;
    count *in = take(&s, 2 * rank, sizeof(count)), *barred = in + rank;
    for (count i = 0; i < m && !s.failed; i++, x += rank) {
        const real *hessian = hessians + i * step;
        count size = 0, factored = 0, newest = -1;
        for (count k = 0; k < rank; k++) {
            slope[k] = slopes[i * rank + k], barred[k] = free && !free[i * rank + k];
            length[k] = ROOT(MAGNITUDE(hessian[k * rank + k]));
            if (x[k] > 0 && !barred[k]) in[size++] = k;
        }
        for (count turn = 0; turn < 10 * rank + 20; turn++) {
            factor_from(hessian, rank, in, factored, size, lower);
            factored = size;
            for (count p = 0; p < size; p++) {
                move[p] = -slope[in[p]];
                for (count q = 0; q < p; q++) move[p] -= lower[p * rank + q] * move[q];
                move[p] /= lower[p * rank + p];
            }
            for (count p = size - 1; p >= 0; p--) {
                move[p] /= lower[p * rank + p];
                for (count q = 0; q < p; q++) move[q] -= lower[p * rank + q] * move[p];
            }
            real share = 1, fitted = 0, steepest = 0;
            count blocking = -1;
            for (count p = 0; p < size; p++)
                if (x[in[p]] + share * move[p] < 0) share = x[in[p]] / -move[p], blocking = p;
            for (count p = 0; p < size; p++) {
                const real change = share * move[p], *column = hessian + in[p] * rank;
                x[in[p]] = p == blocking || x[in[p]] + change < 0 ? 0 : x[in[p]] + change;
                for (count k = 0; k < rank; k++) slope[k] += change * column[k];
                fitted += x[in[p]] * length[in[p]];
            }
            if (blocking >= 0) {
                /* One that leaves as soon as it came had only rounding error for a slope. */
                barred[in[blocking]] = in[blocking] == newest && share == 0;
                memmove(in + blocking, in + blocking + 1, (--size - blocking) * sizeof(count));
                factored = blocking;
                continue;
            }
            for (count p = 0; p < size; p++) barred[in[p]] = 2;
            newest = -1;
            for (count k = 0; k < rank; k++)
                if (!barred[k] && length[k] > 0 && -slope[k] / length[k] > steepest)
                    steepest = -slope[k] / length[k], newest = k;
            for (count p = 0; p < size; p++) barred[in[p]] = 0;
            if (steepest <= (real)1e-14 * fitted) break;
            in[size++] = newest;
        }
    }
    return release(&s);
}
