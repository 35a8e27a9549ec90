/* Small convex quadratic programs with no negative unknown, solved exactly. See nnls.py.
 *
 * The passive unknowns are those that may be above zero. A Newton step needs their columns of the
 * Hessian to be independent. So where one depends on those before it, the step follows the flat
 * direction that this opens, until one of them reaches zero and leaves. */

#include "vectors.h"

/* A pivot under this share of its diagonal entry is rounding error. So is a gradient under this
 * share of the fit. */
static const real ROUNDING = 1e-14;
enum { AT_ZERO, PASSIVE, FIXED };
enum { NONE = -1 };

typedef struct {
    count rank;
    const real *hessian;
    real *x, *gradient;
    real *norms; /* the roots of the Hessian's diagonal */
    char *states;
    count *passive, size;
    real *lower;    /* the Cholesky factor of the passive unknowns' Hessian */
    count factored; /* how many of its rows are up to date */
    real *step;     /* of each passive unknown, in their order */
} program;

/* Extends the factor up to the first dependent unknown, whose row is left without a pivot. */
static void extend_factor(program *qp) {
    for (; qp->factored < qp->size; qp->factored++) {
        const count p = qp->factored;
        const real *entries = qp->hessian + qp->passive[p] * qp->rank;
        real *row = qp->lower + p * qp->rank;
        const real diagonal = entries[qp->passive[p]];
        real pivot = diagonal;
        for (count q = 0; q < p; q++) {
            const real *above = qp->lower + q * qp->rank;
            real rest = entries[qp->passive[q]];
            for (count l = 0; l < q; l++) rest -= row[l] * above[l];
            row[q] = rest / above[q];
            pivot -= row[q] * row[q];
        }
        if (!(pivot > ROUNDING * diagonal + TINY)) return;
        row[p] = ROOT(pivot);
    }
}

/* Overwrites the step with the solution of L' y = step, over the factored unknowns. */
static void back_substitute(program *qp) {
    for (count p = qp->factored - 1; p >= 0; p--) {
        const real *row = qp->lower + p * qp->rank;
        qp->step[p] /= row[p];
        for (count q = 0; q < p; q++) qp->step[q] -= row[q] * qp->step[p];
    }
}

static void find_newton_step(program *qp) {
    for (count p = 0; p < qp->size; p++) {
        const real *row = qp->lower + p * qp->rank;
        real rest = -qp->gradient[qp->passive[p]];
        for (count q = 0; q < p; q++) rest -= row[q] * qp->step[q];
        qp->step[p] = rest / row[p];
    }
    back_substitute(qp);
}

/* The size of the fit, beside which a gradient over its norm is large or small. */
static real size_of_fit(const program *qp) {
    real sum = 0;
    for (count p = 0; p < qp->size; p++) sum += qp->x[qp->passive[p]] * qp->norms[qp->passive[p]];
    return sum;
}

/* The dependent unknown and those before it trade places, which changes the fit nowhere. It grows
 * only if that clearly gains, and another can give way. Else it shrinks. */
static void find_flat_step(program *qp) {
    const count last = qp->factored;
    const count dependent = qp->passive[last];
    for (count p = 0; p < last; p++) qp->step[p] = qp->lower[last * qp->rank + p];
    back_substitute(qp);
    real loss_in_growing = qp->gradient[dependent];
    int has_a_rival = 0;
    for (count p = 0; p < last; p++) {
        loss_in_growing -= qp->gradient[qp->passive[p]] * qp->step[p];
        has_a_rival |= qp->step[p] > 0;
    }
    const real noise = ROUNDING * size_of_fit(qp) * qp->norms[dependent];
    const real sign = has_a_rival && loss_in_growing < -noise ? 1 : -1;
    for (count p = 0; p < last; p++) qp->step[p] *= -sign;
    qp->step[last] = sign;
}

/* Shortens `length` to where the first of the `moving` unknowns reaches zero. Returns its place
 * among the passive ones, or NONE. */
static count ratio_test(const program *qp, count moving, real *length) {
    count blocking = NONE;
    for (count p = 0; p < moving; p++) {
        const real x = qp->x[qp->passive[p]];
        if (qp->step[p] < 0 && x < *length * -qp->step[p]) {
            *length = x / -qp->step[p];
            blocking = p;
        }
    }
    return blocking;
}

static int is_finite_step(const program *qp, count moving, real length) {
    for (count p = 0; p < moving; p++)
        if (!__builtin_isfinite(length * qp->step[p])) return 0;
    return 1;
}

static void take_step(program *qp, count moving, real length, count blocking) {
    for (count p = 0; p < moving; p++) {
        const real change = length * qp->step[p];
        const real *column = qp->hessian + qp->passive[p] * qp->rank;
        real *x = qp->x + qp->passive[p];
        *x = p == blocking || *x + change < 0 ? 0 : *x + change;
        for (count k = 0; k < qp->rank; k++) qp->gradient[k] += change * column[k];
    }
}

static void enter(program *qp, count unknown) {
    qp->states[unknown] = PASSIVE;
    qp->passive[qp->size++] = unknown;
}

static void leave(program *qp, count place, char state) {
    qp->states[qp->passive[place]] = state;
    qp->size--;
    memmove(qp->passive + place, qp->passive + place + 1, (qp->size - place) * sizeof(count));
    qp->factored = place;
}

/* The unknown at zero that would gain the most by growing, or NONE at the optimum. */
static count steepest_at_zero(const program *qp) {
    real steepest = ROUNDING * size_of_fit(qp);
    count best = NONE;
    for (count k = 0; k < qp->rank; k++) {
        if (qp->states[k] != AT_ZERO || !(qp->norms[k] > 0)) continue;
        const real descent = -qp->gradient[k] / qp->norms[k];
        if (descent > steepest) {
            steepest = descent;
            best = k;
        }
    }
    return best;
}

static void solve_program(program *qp) {
    count newest = NONE;
    for (count turn = 0; turn < 10 * qp->rank + 20; turn++) {
        extend_factor(qp);
        const int is_flat = qp->factored < qp->size;
        const count moving = is_flat ? qp->factored + 1 : qp->size;
        real length = is_flat ? __builtin_inf() : 1;
        if (is_flat) find_flat_step(qp);
        else find_newton_step(qp);
        const count blocking = ratio_test(qp, moving, &length);
        if (!is_finite_step(qp, moving, length)) return;
        take_step(qp, moving, length, blocking);
        if (blocking != NONE) {
            /* One that leaves as soon as it came had only rounding error for a gradient. */
            const int came_in_vain = qp->passive[blocking] == newest && length == 0;
            leave(qp, blocking, came_in_vain ? FIXED : AT_ZERO);
            continue;
        }
        newest = steepest_at_zero(qp);
        if (newest == NONE) return;
        enter(qp, newest);
    }
}

/* Row i of x moves by the d that minimises gradients_i . d + d' hessians_i d / 2 over x + d >= 0.
 * Hessians are `hessian_step` apart, so that rows can share one. Entries that are not `is_free`
 * stay, and NULL frees all. */
EXPORT int nonnegative_qp(real *x, const real *gradients, const real *hessians, count m, count rank,
                          count hessian_step, const int32_t *is_free) {
    scratch s = {0};
    program qp = {.rank = rank};
    qp.gradient = take(&s, rank, sizeof(real));
    qp.norms = take(&s, rank, sizeof(real));
    qp.states = take(&s, rank, sizeof(char));
    qp.passive = take(&s, rank, sizeof(count));
    qp.lower = take(&s, rank * rank, sizeof(real));
    qp.step = take(&s, rank, sizeof(real));
    for (count i = 0; i < m && !s.failed; i++) {
        qp.hessian = hessians + i * hessian_step;
        qp.x = x + i * rank;
        qp.size = qp.factored = 0;
        for (count k = 0; k < rank; k++) {
            qp.gradient[k] = gradients[i * rank + k];
            qp.norms[k] = ROOT(MAGNITUDE(qp.hessian[k * rank + k]));
            qp.states[k] = is_free && !is_free[i * rank + k] ? FIXED : AT_ZERO;
            if (qp.states[k] == AT_ZERO && qp.x[k] > 0) enter(&qp, k);
        }
        solve_program(&qp);
    }
    return release(&s);
}
