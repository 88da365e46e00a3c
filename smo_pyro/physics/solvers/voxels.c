/* The stiffness of a periodic voxel grid, applied without a matrix, and the vector steps of CG.
 *
 * Fields are [component][z][y][x]. A voxel's matrix is a weighted sum of TERMS matrices. They act
 * on the sums and differences of the 8 corner values, a basis in which they are nearly empty.
 * voxels.py defines REAL, COMPONENTS, TERMS and PATTERN, the string that marks their non-zeros.
 */
#include <stdint.h>
#include <string.h>

#define MODES (8 * COMPONENTS)
#define RUN 32 /* voxels of a row that are handled together */
#define EACH(i, n) _Pragma("GCC unroll 256") for (int i = 0; i < (n); i++)
#define ALONG(x, n) _Pragma("GCC ivdep") for (int64_t x = 0; x < (n); x++)
#define INLINE static inline __attribute__((always_inline))

typedef REAL real;

INLINE void butterflies(real v[4]) {
    const real a = v[0] + v[1], b = v[0] - v[1], c = v[2] + v[3], d = v[2] - v[3];
    v[0] = a + c, v[1] = b + d, v[2] = a - c, v[3] = b - d;
}

/* Voxels start .. start + n of the row between four rows of nodes; `end` is the last node. */
INLINE void apply_run(int64_t n, int64_t start, int64_t end, const int64_t rows[4], int64_t volume,
                      const real *restrict terms, const real *restrict weights,
                      const real *restrict mean, const real *restrict u, real *restrict out) {
    real in[4 * COMPONENTS][RUN + 16] __attribute__((aligned(64)));
    real near[4 * COMPONENTS][RUN] __attribute__((aligned(64)));
    real far[4 * COMPONENTS][RUN + 16] __attribute__((aligned(64)));
    EACH(c, COMPONENTS) {
        real v[4];
        ALONG(x, n) {
            EACH(r, 4) v[r] = u[c * volume + rows[r] + start + x];
            butterflies(v);
            EACH(r, 4) in[4 * c + r][x] = v[r];
        }
        EACH(r, 4) v[r] = u[c * volume + rows[r] + end];
        butterflies(v);
        EACH(r, 4) in[4 * c + r][n] = v[r], far[4 * c + r][15] = 0;
    }
    ALONG(x, n) {
        real strain[MODES], stress[MODES];
        EACH(m, MODES / 2) {
            strain[2 * m] = in[m][x] + in[m][x + 1] + mean[2 * m];
            strain[2 * m + 1] = in[m][x] - in[m][x + 1] + mean[2 * m + 1];
        }
        EACH(i, MODES) {
            stress[i] = -0.0;
            if (i % 8) EACH(t, TERMS) {
                real sum = -0.0;
                EACH(j, MODES) if (PATTERN[i * MODES + j] == '1') {
                    sum += terms[(t * MODES + i) * MODES + j] * strain[j];
                }
                stress[i] += sum * weights[t * volume + rows[0] + start + x];
            }
        }
        EACH(m, MODES / 2) {
            near[m][x] = stress[2 * m] + stress[2 * m + 1];
            far[m][x + 16] = stress[2 * m] - stress[2 * m + 1];
        }
    }
    EACH(c, COMPONENTS) {
        real v[4];
        ALONG(x, n) {
            EACH(r, 4) v[r] = near[4 * c + r][x] + far[4 * c + r][x + 15];
            butterflies(v);
            EACH(r, 4) near[4 * c + r][x] = v[r];
        }
        EACH(r, 4) v[r] = far[4 * c + r][n + 15];
        butterflies(v);
        EACH(r, 4) { /* one row at a time: on a grid one voxel thick, they are the same row */
            ALONG(x, n) out[c * volume + rows[r] + start + x] += near[4 * c + r][x];
            out[c * volume + rows[r] + end] += v[r];
        }
    }
}

/* out = the nodal forces of the fluctuation u plus the linear field with the modes `mean`. */
void apply(int64_t nz, int64_t ny, int64_t nx, const real *terms, const real *weights,
           const real *mean, const real *u, real *out) {
    const int64_t volume = nz * ny * nx;
    memset(out, 0, COMPONENTS * volume * sizeof(real));
    for (int64_t z = 0; z < nz; z++) {
        for (int64_t y = 0; y < ny; y++) {
            const int64_t z1 = z + 1 < nz ? z + 1 : 0, y1 = y + 1 < ny ? y + 1 : 0;
            const int64_t rows[4] = {(z * ny + y) * nx, (z * ny + y1) * nx, (z1 * ny + y) * nx,
                                     (z1 * ny + y1) * nx};
            int64_t x = 0;
            for (; x + RUN <= nx; x += RUN)
                apply_run(RUN, x, x + RUN < nx ? x + RUN : 0, rows, volume, terms, weights, mean, u, out);
            if (x < nx) apply_run(nx - x, x, 0, rows, volume, terms, weights, mean, u, out);
        }
    }
}

/* Summed in a fixed order, unlike a threaded BLAS, so that labels repeat to the bit. */
void dot(int64_t n, const real *a, const real *b, double *out) {
    double sums[32] = {0};
    int64_t i = 0;
    for (; i + 32 <= n; i += 32)
        for (int k = 0; k < 32; k++) sums[k] += a[i + k] * b[i + k];
    for (*out = 0; i < n; i++) *out += a[i] * b[i];
    for (int k = 0; k < 32; k++) *out += sums[k];
}

/* y = a x + b y */
void combine(int64_t n, double a, const real *restrict x, double b, real *restrict y) {
    for (int64_t i = 0; i < n; i++) y[i] = (real)a * x[i] + (real)b * y[i];
}

/* field [component][n] = matrices [component][component][n] field, point by point. */
void multiply(int64_t n, const real *restrict matrices, real *restrict field) {
    ALONG(i, n) {
        real v[COMPONENTS];
        EACH(c, COMPONENTS) v[c] = field[c * n + i];
        EACH(c, COMPONENTS) {
            real sum = -0.0;
            EACH(d, COMPONENTS) sum += matrices[(c * COMPONENTS + d) * n + i] * v[d];
            field[c * n + i] = sum;
        }
    }
}
