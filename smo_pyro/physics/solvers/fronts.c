/* Multifrontal Cholesky elimination, with one microstructure in each SIMD lane.
 *
 * Lanes never mix, so a result does not depend on its neighbours. A symmetric matrix is one zero
 * followed by its lower triangle in 4 x 4 tiles, row by row. lanes.py builds the plans.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#define LOW_HALVES 0, 8, 1, 9, 2, 10, 3, 11
#define HIGH_HALVES 4, 12, 5, 13, 6, 14, 7, 15
#elif defined(__AVX__)
#define LANES 4
#define LOW_HALVES 0, 4, 1, 5
#define HIGH_HALVES 2, 6, 3, 7
#else
#define LANES 2
#define LOW_HALVES 0, 2
#define HIGH_HALVES 1, 3
#endif

#if defined(__clang__)
#define SHUFFLE(a, b, order) __builtin_shufflevector(a, b, order)
#else
#define SHUFFLE(a, b, order) __builtin_shuffle(a, b, (indices){order})
#endif

/* Columns of a tile that fit in the vector registers at once. */
#if defined(__AVX512F__) || defined(__aarch64__)
#define STRIP 4
#else
#define STRIP 2
#endif

#define EACH(i, n) _Pragma("GCC unroll 16") for (int i = 0; i < (n); i++)
#define INLINE static inline __attribute__((always_inline))

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t indices __attribute__((vector_size(8 * LANES)));

typedef struct Plan {
    int64_t height, width, phases, pivots, kept;
    int64_t size;         /* vectors in the condensed matrix */
    int64_t factor_size;  /* vectors in the factors of this box and all within it */
    int64_t panel;        /* tile rows that are swept together, column by column */
    int64_t children, shift_y, shift_x; /* the second child starts at the shift */
    const struct Plan *child[2];
    const int32_t *sources; /* [tile, as swept][child][16]: byte offsets; -1 first if none is */
    const int32_t *rows[2]; /* the front's row of each unknown of a child, or -1 */
    const double *table;    /* [pattern][size - 1]: the condensed matrix of every pattern, or NULL */
    const double *slopes;   /* pixels only, [phase][kept][kept]: d matrix / d phase */
} Plan;

typedef struct {
    const uint8_t *pixels;
    const int64_t *origins; /* of each lane's box, in pixels */
    int64_t stride;
} Images;

int64_t lanes(void) { return LANES; }

INLINE int64_t tiles(int64_t n) { return (n + 3) / 4; }
INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t triangle(int64_t n) { return n * (n + 1) / 2; }

/* Stops the compiler from loading an operand again for each product, which halves the speed. */
INLINE vec load_once(const vec *address) { return *(const volatile vec *)address; }

INLINE vec at_byte(const vec *base, int32_t offset) { return *(vec *)((char *)base + offset); }

static void look_up(const Plan *plan, const Images *images, int64_t at, vec *restrict out) {
    const double *row[LANES];
    EACH(lane, LANES) {
        const uint8_t *corner = images->pixels + images->origins[lane] + at;
        int64_t pattern = 0;
        for (int64_t y = 0; y < plan->height; y++)
            for (int64_t x = 0; x < plan->width; x++)
                pattern = pattern * plan->phases + corner[y * images->stride + x];
        row[lane] = plan->table + pattern * (plan->size - 1);
    }
    out[0] = (vec){0};
    for (int64_t entry = 1; entry < plan->size; entry += LANES) {
        vec block[LANES], mixed[LANES];
        EACH(lane, LANES) memcpy(block + lane, row[lane] + entry - 1, sizeof(vec));
        EACH(round, __builtin_ctz(LANES)) { /* a transposition, by perfect shuffles */
            EACH(i, LANES / 2) {
                mixed[2 * i] = SHUFFLE(block[i], block[i + LANES / 2], LOW_HALVES);
                mixed[2 * i + 1] = SHUFFLE(block[i], block[i + LANES / 2], HIGH_HALVES);
            }
            EACH(i, LANES) block[i] = mixed[i];
        }
        EACH(i, LANES) out[entry + i] = block[i];
    }
}

/* tile = the children's entries - left right^T, over `depth` columns of the factor. */
INLINE void update(vec tile[16], const int32_t *sources, const vec *first, const vec *second,
                   const vec *left, const vec *right, int64_t depth, int diagonal) {
    EACH(e, 16) tile[e] = (vec){0};
    EACH(strip, 4 / STRIP) {
#pragma GCC unroll 2
        for (int64_t k = 0; k < 4 * depth; k += 4) {
            vec rows[4];
            EACH(r, 4) rows[r] = load_once(left + k + r);
            EACH(c, STRIP) {
                const int column = strip * STRIP + c;
                const vec weight = load_once(right + k + column);
                EACH(r, 4) if (!diagonal || r >= column) tile[4 * column + r] -= rows[r] * weight;
            }
        }
    }
    if (sources[0] >= 0) EACH(e, 16) tile[e] += at_byte(first, sources[e]);
    if (sources[16] >= 0) EACH(e, 16) tile[e] += at_byte(second, sources[16 + e]);
}

/* Cholesky factor of a diagonal tile, with its diagonal inverted. A bad pivot gives NaN. */
INLINE void factor_tile(vec tile[16], int64_t pivots) {
    EACH(c, 4) {
        vec inverse = {0};
        if (c < pivots) {
            vec root;
            for (int lane = 0; lane < LANES; lane++) root[lane] = sqrt(tile[5 * c][lane]);
            inverse = 1 / root;
        }
        EACH(r, 4) tile[4 * c + r] = r > c ? tile[4 * c + r] * inverse : (vec){0};
        tile[5 * c] = inverse;
        EACH(next, 4) EACH(r, 4) {
            if (next > c && r >= next) tile[4 * next + r] -= tile[4 * c + r] * tile[4 * c + next];
        }
    }
}

INLINE void solve_tile(vec tile[16], const vec *diagonal) {
    EACH(c, 4) {
        EACH(r, 4) tile[4 * c + r] *= diagonal[5 * c];
        EACH(next, 4) EACH(r, 4) {
            if (next > c) tile[4 * next + r] -= tile[4 * c + r] * diagonal[4 * c + next];
        }
    }
}

/* Left-looking, so each tile is assembled, updated and finished in registers and stored once.
 * The factor is laid out as [tile row][column][4]. */
static __attribute__((noinline)) void eliminate(const Plan *plan, const vec *first,
                                                const vec *second, vec *factor, vec *out) {
    const int64_t pivots = plan->pivots, inner = tiles(pivots), all = inner + tiles(plan->kept);
    const int64_t stride = 16 * inner, panel = plan->panel;
    const int32_t *sources = plan->sources;
    out[0] = (vec){0};
    for (int64_t top = 0; top < all; top += panel) {
        const int64_t bottom = smaller(top + panel, all);
        for (int64_t j = 0; j < bottom; j++) {
            const vec *right = factor + j * stride;
            for (int64_t i = j > top ? j : top; i < bottom; i++, sources += 32) {
                vec tile[16], *left = factor + i * stride;
                if (j >= inner) {
                    if (i == j) update(tile, sources, first, second, left, right, pivots, 1);
                    else update(tile, sources, first, second, left, right, pivots, 0);
                    vec *target = out + 1 + 16 * (triangle(i - inner) + j - inner);
                    EACH(e, 16) target[e] = tile[e];
                    continue;
                }
                update(tile, sources, first, second, left, right, 4 * j, 0);
                if (i == j) factor_tile(tile, pivots - 4 * j);
                else solve_tile(tile, right + 16 * j);
                EACH(e, 16) left[16 * j + e] = tile[e];
            }
        }
    }
}

INLINE int64_t own_factor_size(const Plan *plan) {
    return 16 * tiles(plan->pivots) * (tiles(plan->pivots) + tiles(plan->kept));
}

static void condense_at(const Plan *plan, const Images *images, int64_t at, vec *out, vec *work,
                        vec *factors) {
    if (plan->table && !(factors && plan->children)) {
        look_up(plan, images, at, out);
        return;
    }
    vec *part[2] = {work, work}, *below = factors ? factors + own_factor_size(plan) : 0;
    for (int64_t c = 0; c < plan->children; c++) {
        part[c] = work;
        work += plan->child[c]->size;
        condense_at(plan->child[c], images, at, part[c], work, below);
        at += plan->shift_y * images->stride + plan->shift_x;
        if (below) below += plan->child[c]->factor_size;
    }
    eliminate(plan, part[0], part[1], factors ? factors : work, out);
}

/* The condensed matrix of a box. `factors`, unless NULL, keeps what differentiate() needs. */
void condense(const Plan *plan, const uint8_t *pixels, const int64_t *origins, int64_t stride,
              vec *out, vec *work, vec *factors) {
    condense_at(plan, &(Images){pixels, origins, stride}, 0, out, work, factors);
}

/* Fill the pivots' rows of u [row][load] from the kept rows. */
static void substitute(const Plan *plan, const vec *factor, int64_t loads, vec *u) {
    const int64_t inner = tiles(plan->pivots), all = inner + tiles(plan->kept);
    for (int64_t j = inner - 1; j >= 0; j--) {
        for (int64_t load = 0; load < loads; load++) {
            vec sum[4] = {{0}};
            for (int64_t i = j + 1; i < all; i++) {
                const vec *tile = factor + 16 * (i * inner + j);
                EACH(r, 4) EACH(c, 4) sum[c] -= tile[4 * c + r] * u[(4 * i + r) * loads + load];
            }
            const vec *diagonal = factor + 16 * (j * inner + j);
            for (int c = 3; c >= 0; c--) {
                for (int r = c + 1; r < 4; r++) sum[c] -= diagonal[4 * c + r] * sum[r];
                u[(4 * j + c) * loads + load] = sum[c] *= diagonal[5 * c];
            }
        }
    }
}

/* u^T slope u for each pair of loads: the problem is its own adjoint. */
static void pixel_derivative(const Plan *plan, const Images *images, int64_t at, int64_t loads,
                             const vec *u, vec *restrict work, vec *restrict out) {
    const int64_t n = plan->kept;
    const double *slope[LANES];
    EACH(lane, LANES) slope[lane] = plan->slopes + n * n * images->pixels[images->origins[lane] + at];
    for (int64_t entry = 0; entry < n * n; entry++) {
        vec value = (vec){0} + slope[0][entry];
        if (plan->phases > 2) EACH(lane, LANES) value[lane] = slope[lane][entry];
        work[entry] = value;
    }
    memset(out, 0, triangle(loads) * sizeof(vec));
    for (int64_t a = 0; a < loads; out += loads - a, a++) {
        for (int64_t i = 0; i < n; i++) {
            vec force = {0};
            for (int64_t j = 0; j < n; j++) force += work[i * n + j] * u[j * loads + a];
            for (int64_t b = a; b < loads; b++) out[b - a] += force * u[i * loads + b];
        }
    }
}

static void differentiate_at(const Plan *plan, const Images *images, int64_t at, int64_t loads,
                             const vec *factors, vec *u, vec *out, int64_t out_stride) {
    const int64_t inner = 4 * tiles(plan->pivots), kept = 4 * tiles(plan->kept);
    vec *next = u + (inner + kept) * loads;
    if (!plan->children) {
        pixel_derivative(plan, images, at, loads, u, next, out);
        return;
    }
    memset(u + (inner + plan->kept) * loads, 0, (kept - plan->kept) * loads * sizeof(vec));
    substitute(plan, factors, loads, u);
    factors += own_factor_size(plan);
    for (int64_t c = 0; c < plan->children; c++) {
        const Plan *child = plan->child[c];
        vec *target = next + 4 * tiles(child->pivots) * loads;
        for (int64_t i = 0; i < child->kept; i++) {
            const int64_t row = plan->rows[c][i];
            for (int64_t load = 0; load < loads; load++)
                *target++ = row < 0 ? (vec){0} : u[row * loads + load];
        }
        differentiate_at(child, images, at, loads, factors, next, out, out_stride);
        factors += child->factor_size;
        at += plan->shift_y * images->stride + plan->shift_x;
        out += (plan->shift_y * out_stride + plan->shift_x) * triangle(loads);
    }
}

/* d energy / d pixel, out [y][x][entry], from the kept unknowns' values [kept][load]. */
void differentiate(const Plan *plan, const uint8_t *pixels, const int64_t *origins, int64_t stride,
                   int64_t loads, const vec *values, const vec *factors, vec *work, vec *out) {
    memcpy(work + 4 * tiles(plan->pivots) * loads, values, plan->kept * loads * sizeof(vec));
    differentiate_at(plan, &(Images){pixels, origins, stride}, 0, loads, factors, work, out,
                     plan->width);
}

/* Add the lower triangle of a plain matrix [n][n] to the lower triangle of a front that is held
 * as its pivot columns [rows][pivots] and the rest [kept][kept]. */
void extend_add(const double *child, int64_t n, const int64_t *rows, int64_t pivots, int64_t kept,
                double *columns, double *rest) {
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = 0; j <= i; j++) {
            const int64_t low = smaller(rows[i], rows[j]), high = rows[i] + rows[j] - low;
            if (low >= pivots) rest[(high - pivots) * kept + low - pivots] += child[i * n + j];
            else if (low >= 0) columns[high * pivots + low] += child[i * n + j];
        }
    }
}
