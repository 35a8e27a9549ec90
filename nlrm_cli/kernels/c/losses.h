/* The compiled twins of the files in model/losses, which say what each function means. */
#pragma once

#include "vectors.h"

/* log x = e log 2 + 2 atanh((f - 1) / (f + 1)), where x = f 2^e and f is within root 2 of 1. */
INLINE vector logarithm(vector x) {
    enum { FRACTION = BITS == 32 ? 23 : 52, TERMS = BITS == 32 ? 5 : 11 };
    const mask exponent = ((mask)x - (mask)all(0.70710678118654752)) >> FRACTION;
    const vector f = (vector)((mask)x - exponent * ((whole)1 << FRACTION));
    const vector y = (f - 1) / (f + 1);
    vector series = {0};
    UNROLLED for (int term = TERMS - 1; term >= 0; term--)
        series = series * (y * y) + (real)2 / (2 * term + 1);
    return __builtin_convertvector(exponent, vector) * (real)0.69314718055994531 + y * series;
}

INLINE vector squared_value(vector x, vector a, int zero) { return (x - a) * (x - a) / 2; }
INLINE vector squared_move(vector x, vector a, vector t, int zero) {
    return greater(t * (a - x) / (1 + t), -x);
}
INLINE vector squared_gradient(vector x, vector a, vector noise) { return x - a; }
INLINE vector squared_hessian(vector x, vector a, vector noise) { return all(1); }

/* `zero` promises that a is zero, which spares sparse input the root and the logarithm. */
INLINE vector kl_value(vector x, vector a, int zero) {
    if (zero) return x;
    const mask counted = (mask)(a > 0);
    const vector ratio = choose(counted, a, all(1)) / choose((mask)(x > 0), x, all(1));
    const vector value = a * logarithm(greater(ratio, all(TINY))) + (x - a);
    return choose(counted & (mask)(x <= 0), all(1 / TINY), value);
}
INLINE vector kl_move(vector x, vector a, vector t, int zero) {
    if (zero) return -lesser(x, t);
    const vector sum = x + t;
    const vector spread = root((x - t) * (x - t) + 4 * t * a);
    return choose((mask)(sum > 0), 2 * t * (a - x) / (sum + spread), (spread - sum) / 2);
}
INLINE vector kl_gradient(vector x, vector a, vector noise) {
    return 1 - a / greater(x, noise * (real)1e-9);
}
INLINE vector kl_hessian(vector x, vector a, vector noise) {
    x = greater(x, noise * (real)1e-9);
    return a / x / x;
}

INLINE vector l1_value(vector x, vector a, int zero) { return greater(x - a, a - x); }
INLINE vector l1_move(vector x, vector a, vector t, int zero) {
    return greater(greater(lesser(a - x, t), -t), -x);
}
INLINE vector l1_hessian(vector x, vector a, vector noise) {
    return 1 / greater(l1_value(x, a, 0), noise);
}
INLINE vector l1_gradient(vector x, vector a, vector noise) {
    return (x - a) * l1_hessian(x, a, noise);
}

/* In the order of `COMPILED` in sweep.py. */
#define EACH_LOSS(DO) DO(squared) DO(kl) DO(l1)
