/* One pass over a block of A under any loss. Each tile of X = U V' is formed, turned entry by entry
 * into a tile of G, and multiplied by thin matrices while it is in the cache. See sweep.py. */

#include "losses.h"
#include "panels.h"

/* What G holds, in the order of `Term` in sweep.py. */
enum { DESCENT, VALUE, GRADIENT, HESSIAN };
enum { LOSS, DISTANCE, SQUARES, NEGATIVE, TOTALS };

/* A run of entries. `a` is NULL for zeros and `w` for ones. The step is scale * noise. */
typedef struct {
    real *x;
    const real *a, *w, *noise, *inverse_noise;
    real scale;
    count length;
} run;

#define AT(array) (*(vector *)((array) + j))

/* A hole is a weight of zero. Where a weight is zero, so is the entry's share of each total. */
#define EACH_ENTRY(zero, ...)                      \
    for (count j = 0; j < r.length; j += LANES) {  \
        vector x = AT(r.x);                        \
        vector a = zero ? all(0) : AT(r.a);        \
        vector w = r.w ? AT(r.w) : all(1);         \
        if (!zero) {                               \
            w = choose((mask)(a == a), w, all(0)); \
            a = choose((mask)(w > 0), a, all(0));  \
        }                                          \
        const vector t = r.scale * AT(r.noise);    \
        __VA_ARGS__                                \
    }

/* A move that cancels x leaves rounding error, which must not pass for an exact zero. */
INLINE vector landing(vector x, vector move, int zero) {
    if (zero) return x + move;
    return greater(x + move, move * (real)(BITS == 32 ? 1e-7 : 1e-15));
}

#define DESCEND(loss, zero)                                              \
    EACH_ENTRY(zero, {                                                   \
        const vector move = loss##_move(x, a, t * w, zero);              \
        const vector below = lesser(x, all(0));                          \
        const vector g = move * (AT(r.inverse_noise) * inverse_scale);   \
        sums[LOSS] += w * loss##_value(landing(x, move, zero), a, zero); \
        sums[DISTANCE] += move * g;                                      \
        vector error = a - x;                                            \
        if (!zero || r.w) error = choose((mask)(w > 0), error, all(0));  \
        sums[SQUARES] += error * error;                                  \
        sums[NEGATIVE] += below * below;                                 \
        AT(r.x) = g;                                                     \
    })

#define DEFINE_TERMS(loss)                                                                   \
    static void loss##_terms(run r, int term, vector *totals) {                              \
        vector sums[TOTALS] = {0};                                                           \
        const real inverse_scale = term == DESCENT ? 1 / r.scale : 0;                        \
        if (term == DESCENT && !r.a) DESCEND(loss, 1)                                        \
        else if (term == DESCENT) DESCEND(loss, 0)                                           \
        else if (term == VALUE && !r.a)                                                      \
            EACH_ENTRY(1, AT(r.x) = w * loss##_value(greater(x, t), a, 1);)                  \
        else if (term == VALUE)                                                              \
            EACH_ENTRY(0, AT(r.x) = w * loss##_value(greater(x, t), a, 0);)                  \
        else if (term == GRADIENT) EACH_ENTRY(!r.a, AT(r.x) = w * loss##_gradient(x, a, t);) \
        else EACH_ENTRY(!r.a, AT(r.x) = w * loss##_hessian(x, a, t);)                        \
        for (int total = 0; total < TOTALS; total++) totals[total] += sums[total];           \
    }
EACH_LOSS(DEFINE_TERMS)

#define NAME_TERMS(loss) loss##_terms,
static void (*const TERMS[])(run, int, vector *) = {EACH_LOSS(NAME_TERMS)};

/* The stored entries of a sparse tile, gathered into one run. */
typedef struct {
    real x[HEIGHT * WIDTH], a[HEIGHT * WIDTH], w[HEIGHT * WIDTH];
    real noise[HEIGHT * WIDTH], inverse_noise[HEIGHT * WIDTH];
    int32_t places[HEIGHT * WIDTH];
} gathered;

/* gr += G right and gtl = G' left; either may be NULL. A is dense where `starts` is NULL, and only
 * then may it have weights. With folds, an entry counts if its row's and its column's differ, or
 * with `hidden` if they are equal. */
EXPORT int sweep(const real *values, const int64_t *starts, const int32_t *columns,
                 const real *weights, const real *row_folds, const real *column_folds, count hidden,
                 count m, count n, real *u, real *v, count rank, count stride, count loss,
                 count term, double scale, const real *row_noise, const real *column_noise,
                 real *left, real *right, count probes, count probe_stride, real *gr, real *gtl,
                 double *totals) {
    scratch s = {0};
    real *panels = take_panels(&s, n, rank);
    real *corners = take(&s, HEIGHT * rank, sizeof(real));
    real *right_panels = take_panels(&s, n, probes);
    real *gtl_panels = take_panels(&s, n, probes);
    real *tile = take(&s, (HEIGHT + 2) * WIDTH, sizeof(real));
    real *a_row = tile + HEIGHT * WIDTH;
    real *w_row = a_row + WIDTH;
    real *noise = take(&s, n + WIDTH, sizeof(real));
    real *folds = take(&s, n + WIDTH, sizeof(real));
    real *inverse_noise = take(&s, n + WIDTH, sizeof(real));
    vector *sums = take(&s, HEIGHT * probes, sizeof(vector));
    gathered *stored = take(&s, !!starts, sizeof(gathered));
    if (s.failed) return release(&s);
    pack((factor){v, rank, stride}, n, NULL, panels);
    if (gr) pack((factor){right, probes, probe_stride}, n, NULL, right_panels);
    for (count j = 0; j < n + WIDTH; j++) {
        noise[j] = j < n ? column_noise[j] : 1;
        inverse_noise[j] = 1 / noise[j];
    }
    if (column_folds) memcpy(folds, column_folds, n * sizeof(real));
    const real *w = weights || row_folds ? w_row : NULL;

    for (count top = 0; top < m; top += HEIGHT) {
        const count rows = fewer(HEIGHT, m - top);
        count next[HEIGHT];
        for (count i = 0; starts && i < rows; i++) next[i] = starts[top + i];
        pack_corners((factor){u, rank, stride}, top, rows, NULL, corners);
        for (count first = 0; first < n; first += WIDTH) {
            const count width = fewer(WIDTH, n - first);
            const count used = panels_for(width);
            vector tile_totals[TOTALS] = {0};
            count taken = 0;
            form_tile(tile, corners, rows, panels + first * rank, used, rank);
            for (count i = 0; i < rows; i++) {
                const count row = top + i;
                const count length = used * PANEL;
                const count offset = row * n + first;
                const real row_scale = scale * row_noise[row];
                const real inverse_scale = 1 / row_scale;
                real *x = tile + i * WIDTH;
                if (weights) memcpy(w_row, weights + offset, width * sizeof(real));
                for (count j = 0; row_folds && j < length; j += LANES) {
                    const mask equal = (mask)(AT(folds + first) == row_folds[row]);
                    AT(w_row) = choose(hidden ? equal : ~equal, weights ? AT(w_row) : all(1), all(0));
                }
                const real *a = starts ? NULL : values + offset;
                if (a && width < length) {
                    a = memcpy(a_row, a, width * sizeof(real));
                    memset(a_row + width, 0, (length - width) * sizeof(real));
                }
                if (starts) {
                    count e = next[i];
                    for (; e < starts[row + 1] && columns[e] < first + width; e++, taken++) {
                        const count j = columns[e] - first;
                        stored->x[taken] = x[j];
                        stored->a[taken] = values[e];
                        stored->w[taken] = w ? w[j] : 1;
                        stored->noise[taken] = row_scale * noise[first + j];
                        stored->inverse_noise[taken] = inverse_scale * inverse_noise[first + j];
                        stored->places[taken] = i * WIDTH + j;
                        x[j] = 0; /* so that it adds nothing to the totals as a zero */
                    }
                    next[i] = e;
                }
                TERMS[loss]((run){x, a, w, noise + first, inverse_noise + first, row_scale, length},
                            term, tile_totals);
            }
            if (taken) {
                for (count e = taken; e % LANES; e++) {
                    stored->x[e] = stored->a[e] = stored->w[e] = 0;
                    stored->noise[e] = stored->inverse_noise[e] = 1;
                }
                TERMS[loss]((run){stored->x, stored->a, stored->w, stored->noise,
                                  stored->inverse_noise, 1, taken},
                            term, tile_totals);
                for (count e = 0; e < taken; e++) tile[stored->places[e]] = stored->x[e];
            }
            for (int total = 0; total < TOTALS; total++)
                totals[total] += vector_sum(tile_totals[total]);
            if (gr) add_product(tile, WIDTH, rows, used, right_panels + first * probes, probes, sums);
            if (gtl)
                add_transposed_product(tile, WIDTH, rows, used,
                                       from_row((factor){left, probes, probe_stride}, top),
                                       gtl_panels + first * probes);
        }
        if (gr) finish_product(sums, rows, from_row((factor){gr, probes, probe_stride}, top));
    }
    if (gtl) unpack(gtl_panels, n, (factor){gtl, probes, probe_stride});
    return release(&s);
}

/* x becomes a term of the loss, for entries in a list. All three hold whole vectors. */
EXPORT int listed_terms(count length, real *x, const real *a, const real *noise, count loss,
                        count term) {
    vector unused[TOTALS] = {0};
    TERMS[loss]((run){x, a, NULL, noise, noise, 1, length}, term, unused);
    return DONE;
}

/* The squared error over the entries that are not NaN: of each row, of each column, and of the
 * first 1, 2, ... components. All three come in as zeros. */
EXPORT int squared_errors(const real *values, const int64_t *starts, const int32_t *columns,
                          count m, count n, const real *u, real *v, count rank, count stride,
                          real *of_rows, real *of_columns, real *leading) {
    scratch s = {0};
    const count length = panels_for(n) * PANEL;
    real *panels = take_panels(&s, n, rank);
    real *a = take(&s, length, sizeof(real));
    real *totals = take(&s, length, sizeof(real));
    vector *sums = take(&s, rank, sizeof(vector));
    if (s.failed) return release(&s);
    pack((factor){v, rank, stride}, n, NULL, panels);
    for (count i = 0; i < m; i++, u += stride) {
        if (starts)
            for (count e = starts[i]; e < starts[i + 1]; e++) a[columns[e]] = values[e];
        else memcpy(a, values + i * n, n * sizeof(real));
        vector of_row = {0};
        for (count j = 0; j < length; j += PANEL) {
            const vector *panel = (const vector *)(panels + j * rank);
            vector first = AT(a);
            vector second = AT(a + LANES);
            vector low;
            vector high;
            const mask first_seen = (mask)(first == first);
            const mask second_seen = (mask)(second == second);
            low = (vector)((mask)first & first_seen);
            high = (vector)((mask)second & second_seen);
            for (count k = 0; k < rank; k++) {
                first -= u[k] * panel[2 * k];
                second -= u[k] * panel[2 * k + 1];
                low = (vector)((mask)first & first_seen);
                high = (vector)((mask)second & second_seen);
                sums[k] += low * low + high * high;
            }
            of_row += low * low + high * high;
            AT(totals) += low * low;
            AT(totals + LANES) += high * high;
        }
        of_rows[i] = vector_sum(of_row);
        for (count k = 0; k < rank; k++) {
            leading[k] += vector_sum(sums[k]);
            sums[k] = all(0);
        }
        for (count e = starts ? starts[i] : 0; starts && e < starts[i + 1]; e++) a[columns[e]] = 0;
    }
    memcpy(of_columns, totals, n * sizeof(real));
    return release(&s);
}
