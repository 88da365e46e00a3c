/* Conjugate gradients, preconditioned by aggregation multigrid, with one load in each SIMD lane.
 *
 * A matrix is symmetric and made of small blocks, and each node's row lists the earlier nodes only.
 * An aggregate moves as one body: by a constant if FINE, the unknowns at a node of the grid, is 1,
 * and by three shifts and three turns if it is 3. multigrid.py defines FINE and LANES, owns all
 * memory, and builds the levels. Sums have a fixed order, so that labels repeat to the bit.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define COARSE (FINE == 1 ? 1 : 6)
/* Of the diagonal, added on coarse levels, which loose grains and hinges would make singular. */
#define SHIFT (FINE == 1 ? 1e-14 : 1e-9)
#define OVERSHOOT 1.4 /* stiff aggregates move too little */
#define EACH(i, n) _Pragma("GCC unroll 36") for (int i = 0; i < (n); i++)
#define ROW(k, level, i) for (int32_t k = (level)->starts[i], end = (level)->starts[i + 1]; k < end; k++)
#define INLINE static inline __attribute__((always_inline))
/* Compiles `function` once for each size of block. */
#define SIZED(function, level, ...) \
    ((level)->size == FINE ? function(FINE, level, ##__VA_ARGS__) : function(COARSE, level, ##__VA_ARGS__))

#if LANES == 1
typedef double vec;
#else
typedef double vec __attribute__((vector_size(8 * LANES)));
#endif

typedef struct Level {
    int64_t nodes, size, steps;    /* unknowns at a node; CG steps for each visit from above */
    int32_t *starts, *columns;     /* compressed rows */
    int32_t *kinds;                /* each entry's place in `blocks`, which entries may share */
    double *blocks, *diagonal, *inverse;
    int32_t *parents;              /* each node's aggregate, or -1 if it needs none */
    float *arms;                   /* [node][3]: its position from the aggregate's */
    vec *x, *r, *p, *q, *z, *y;    /* solution, residual, direction, A p, correction, A z */
    vec *curvature, *slope;        /* of the last step: p A p, and p r */
    vec *going;                    /* 1, or 0 for a load that is finished */
    struct Level *coarse;
} Level;

/* The forces f on a node with n unknowns, as forces on its aggregate. */
#define LIFT(out, n, arm, f) \
    EACH(c, COARSE) { \
        const int a = (c + 1) % 3, b = (c + 2) % 3; \
        if (c < (n)) out(c) += f(c); \
        if (c >= 3) out(c) += (double)(arm)[a] * f(b) - (double)(arm)[b] * f(a); \
    }

INLINE const double *block(int n, const Level *level, int32_t k) {
    return level->blocks + (int64_t)level->kinds[k] * n * n;
}

INLINE void multiply(int n, const double *matrix, const vec *v, vec *restrict out) {
    EACH(a, n) {
        out[a] = matrix[a * n] * v[0];
        EACH(b, n - 1) out[a] += matrix[a * n + b + 1] * v[b + 1];
    }
}

/* sum -= row i of the lower triangle, times z */
INLINE void gather(int n, const Level *level, int64_t i, vec *restrict sum) {
    ROW(k, level, i) {
        vec term[COARSE];
        multiply(n, block(n, level, k), level->z + (int64_t)level->columns[k] * n, term);
        EACH(a, n) sum[a] -= term[a];
    }
}

/* Gauss-Seidel at node i. y collects what the later nodes' values take from the residual. */
INLINE void relax(int n, const Level *level, int64_t i) {
    vec sum[COARSE], z[COARSE], *y = level->y;
    EACH(a, n) sum[a] = level->r[i * n + a] + y[i * n + a];
    gather(n, level, i, sum);
    multiply(n, level->inverse + i * n * n, sum, z);
    EACH(a, n) level->z[i * n + a] = z[a];
    ROW(k, level, i) {
        const double *matrix = block(n, level, k);
        vec *target = y + (int64_t)level->columns[k] * n, value[COARSE];
        EACH(b, n) value[b] = target[b];
        EACH(a, n) EACH(b, n) value[b] -= matrix[a * n + b] * z[a];
        EACH(b, n) target[b] = value[b];
    }
}

void step(const Level *level, int64_t first);

/* Move z by a few CG steps on the coarse level, for the residual y: Notay's K-cycle. */
INLINE void correct(int n, const Level *level, const Level *coarse) {
    memset(coarse->r, 0, coarse->nodes * COARSE * sizeof(vec));
#define COARSE_RESIDUAL(c) coarse->r[(int64_t)level->parents[i] * COARSE + c]
#define RESIDUAL(c) level->y[i * n + c]
    for (int64_t i = 0; i < level->nodes; i++)
        if (level->parents[i] >= 0) LIFT(COARSE_RESIDUAL, n, level->arms + 3 * i, RESIDUAL)
    for (int64_t s = 0; s < coarse->steps; s++) step(coarse, s == 0);
    for (int64_t i = 0; i < level->nodes; i++) {
        if (level->parents[i] < 0) continue;
        const vec *move = coarse->x + (int64_t)level->parents[i] * COARSE;
        EACH(c, n) {
            const int a = (c + 1) % 3, b = (c + 2) % 3;
            vec value = move[c];
            if (FINE == 3 && c < 3) {
                const float *arm = level->arms + 3 * i;
                value += move[3 + a] * (double)arm[b] - move[3 + b] * (double)arm[a];
            }
            level->z[i * n + c] += OVERSHOOT * value;
        }
    }
}

/* z = the preconditioner times r */
INLINE void cycle(int n, const Level *level) {
    const Level *coarse = level->coarse;
    for (int64_t i = 0; i < level->nodes; i++) {
        EACH(a, n) level->y[i * n + a] = (vec){0};
        relax(n, level, i);
    }
    if (coarse) correct(n, level, coarse);
    memset(level->y, 0, level->nodes * n * sizeof(vec));
    for (int64_t i = level->nodes - 1; i >= 0; i--) relax(n, level, i);
}

INLINE vec ratio(vec top, vec bottom) {
    double *t = (double *)&top, *b = (double *)&bottom;
    EACH(lane, LANES) t[lane] = b[lane] > 0 ? t[lane] / b[lane] : 0;
    return top;
}

INLINE void sized_step(int n, const Level *level, int64_t first) {
    vec *restrict x = level->x, *restrict p = level->p, *restrict q = level->q;
    vec *r = level->r, *z = level->z, *y = level->y, zr = {0}, zy = {0}, zq = {0};
    cycle(n, level);
    for (int64_t i = 0; i < level->nodes; i++) { /* the cycle left minus the upper triangle's part */
        vec sum[COARSE], own[COARSE];
        multiply(n, level->diagonal + i * n * n, z + i * n, own);
        EACH(a, n) sum[a] = y[i * n + a] - own[a];
        gather(n, level, i, sum);
        EACH(a, n) {
            const int64_t at = i * n + a;
            y[at] = -sum[a];
            zr += z[at] * r[at], zy -= z[at] * sum[a];
            if (!first) zq += z[at] * q[at];
        }
    }
    const vec beta = ratio(zq, *level->curvature), curvature = zy - beta * zq;
    const vec alpha = *level->going * ratio(zr, curvature);
    for (int64_t i = 0; i < level->nodes * n; i++) {
        p[i] = first ? z[i] : z[i] - beta * p[i];
        q[i] = first ? y[i] : y[i] - beta * q[i];
        x[i] = first ? alpha * p[i] : x[i] + alpha * p[i];
        r[i] -= alpha * q[i];
    }
    *level->curvature = curvature, *level->slope = zr;
}

/* One step of flexible CG on A x = r. The first starts from x = 0. */
void step(const Level *level, int64_t first) { SIZED(sized_step, level, first); }

#include "coarsening.h"
