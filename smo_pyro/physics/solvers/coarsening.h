/* The part of multigrid.c that builds the levels. */

#define LEAST_PIVOT 1e-7
#define STRONG 0.12 /* a link's share of the strongest at either end, for it to join them */

/* Give each site its node or -1, and each node its position, x first, and its pattern. */
void number_sites(const int64_t *shape, const int32_t *patterns, const uint8_t *active,
                  int32_t *numbers, int32_t *positions, int32_t *node_patterns) {
    int64_t i = 0;
    for (int64_t line = 0; line < shape[0] * shape[1]; line++) {
        const int32_t y = line % shape[1], z = line / shape[1];
        for (int64_t x = 0; x < shape[2]; x++) { /* without a branch, so one node too many may be written */
            const int32_t pattern = patterns[line * shape[2] + x];
            positions[3 * i] = x, positions[3 * i + 1] = y, positions[3 * i + 2] = z;
            node_patterns[i] = pattern;
            numbers[line * shape[2] + x] = active[pattern] ? i : -1;
            i += active[pattern];
        }
    }
}

/* The rows of a periodic grid. `numbers` has each site's node or -1, and `patterns` its stencil:
 * blocks [pattern][neighbour], of which `used` marks those that are not 0. */
void connect_grid(const Level *level, const int64_t *shape, const int32_t *numbers,
                  const int32_t *patterns, int64_t neighbours, const int64_t *offsets,
                  const uint8_t *used) {
    const int64_t nz = shape[0], ny = shape[1], nx = shape[2];
    int32_t entries = 0;
    for (int64_t line = 0; line < nz * ny; line++) {
        int64_t lines[27], candidates[27], count = 0;
        for (int64_t o = 0; o < neighbours; o++) {
            const int64_t *d = offsets + 3 * o;
            lines[o] = (line / ny + d[0] + nz) % nz * ny + (line % ny + d[1] + ny) % ny;
            if (lines[o] <= line) candidates[count++] = o;
        }
        for (int64_t x = 0; x < nx; x++) {
            const int64_t i = numbers[line * nx + x];
            if (i < 0) continue;
            const int64_t stencil = patterns[line * nx + x] * neighbours;
            double *diagonal = level->diagonal + i * FINE * FINE;
            for (int64_t c = 0; c < count; c++) {
                const int64_t o = candidates[c], moved = x + offsets[3 * o + 2];
                const int64_t j = numbers[lines[o] * nx + moved + nx * ((moved < 0) - (moved == nx))];
                if (j == i) EACH(e, FINE * FINE) diagonal[e] += level->blocks[(stencil + o) * FINE * FINE + e];
                level->columns[entries] = j, level->kinds[entries] = stencil + o;
                entries += (j >= 0) & (j < i) & used[stencil + o];
            }
            level->starts[i + 1] = entries;
        }
    }
}

/* Gauss-Jordan on each diagonal block. Motions that cost nothing are left out, such as the turn
 * of a line of nodes about itself. */
INLINE void sized_invert(int n, const Level *level) {
    for (int64_t i = 0; i < level->nodes; i++) {
        const double *diagonal = level->diagonal + i * n * n;
        double m[COARSE * COARSE];
        memcpy(m, diagonal, n * n * sizeof(double));
        EACH(a, n) {
            const double pivot = m[a * n + a] > LEAST_PIVOT * fabs(diagonal[a * n + a]) ? 1 / m[a * n + a] : 0;
            m[a * n + a] = 1;
            EACH(c, n) m[a * n + c] *= pivot;
            EACH(b, n) if (b != a) {
                const double factor = m[b * n + a];
                m[b * n + a] = 0;
                EACH(c, n) m[b * n + c] -= factor * m[a * n + c];
            }
        }
        memcpy(level->inverse + i * n * n, m, n * n * sizeof(double));
    }
}

void invert(const Level *level) { SIZED(sized_invert, level); }

INLINE float strength(int n, const double *matrix) {
    double sum = 0;
    EACH(a, FINE) sum += fabs(matrix[a * n + a]);
    return sum;
}

INLINE int32_t root(int32_t *links, int32_t i) {
    while (links[i] != i) i = links[i] = links[links[i]];
    return i;
}

/* Nodes form an aggregate if strong links join them within one box, 2^`doublings` sites wide. So no
 * aggregate bridges a pore or a soft layer. A node that is left alone follows its strongest link.
 * One that is held by a wall far more than by its neighbours joins none: it would hold them too.
 * `leaders` gets one node of each aggregate; the result is their number. `work` is 4 x nodes zeros. */
int64_t aggregate(const Level *level, const int32_t *positions, int64_t doublings, int32_t *leaders,
                  int32_t *work) {
    enum { HELD = -1, ALONE, JOINED };
    const int64_t nodes = level->nodes, n = level->size;
    int32_t *links = work, *partners = work + nodes, *parents = level->parents, count = 0;
    float *strongest = (float *)(work + 2 * nodes), *totals = (float *)(work + 3 * nodes);
    for (int32_t i = 0; i < nodes; i++) {
        ROW(k, level, i) {
            const int32_t j = level->columns[k];
            const float s = strength(n, block(n, level, k));
            totals[i] += s, totals[j] += s;
            if (s > strongest[i]) strongest[i] = s, partners[i] = j;
            if (s > strongest[j]) strongest[j] = s, partners[j] = i;
        }
    }
    for (int32_t i = 0; i < nodes; i++) {
        links[i] = i;
        parents[i] = totals[i] > STRONG * strength(n, level->diagonal + i * n * n) ? ALONE : HELD;
        if (parents[i] == HELD) continue;
        ROW(k, level, i) {
            const int32_t j = level->columns[k];
            const int32_t *a = positions + 3 * (int64_t)i, *b = positions + 3 * (int64_t)j;
            if (((a[0] ^ b[0]) | (a[1] ^ b[1]) | (a[2] ^ b[2])) >> doublings) continue;
            const float most = strongest[i] > strongest[j] ? strongest[i] : strongest[j];
            if (parents[j] == HELD || strength(n, block(n, level, k)) < STRONG * most) continue;
            const int32_t own = root(links, i), other = root(links, j);
            links[own > other ? own : other] = own > other ? other : own;
            parents[i] = parents[j] = JOINED;
        }
    }
    for (int32_t i = 0; i < nodes; i++)
        if (parents[i] == ALONE && parents[partners[i]] != HELD)
            links[i] = partners[i], parents[partners[i]] = JOINED;
    for (int32_t i = 0; i < nodes; i++)
        if (parents[i] != HELD && links[i] == i) leaders[count] = i, parents[i] = count++;
    for (int32_t i = 0; i < nodes; i++) parents[i] = parents[root(links, i)];
    return count;
}

/* The coarse rows. `lists` has room for two numbers an entry, and `heads` is zeros. */
void connect_aggregates(const Level *level, const Level *coarse, int32_t *heads, int32_t (*lists)[2]) {
    int32_t count = 0;
    for (int64_t i = 0; i < level->nodes; i++) {
        ROW(k, level, i) {
            const int32_t a = level->parents[i], b = level->parents[level->columns[k]];
            if (a == b || a < 0 || b < 0) continue;
            const int32_t row = a > b ? a : b, column = a > b ? b : a;
            int32_t at = heads[row];
            while (at && lists[at][0] != column) at = lists[at][1];
            if (!at) count++, lists[count][0] = column, lists[count][1] = heads[row], heads[row] = count;
        }
    }
    count = 0;
    for (int64_t row = 0; row < coarse->nodes; row++) {
        for (int32_t at = heads[row]; at; at = lists[at][1]) coarse->columns[count++] = lists[at][0];
        coarse->starts[row + 1] = count;
    }
}

/* out = a block between the nodes i and j, as a block between their aggregates */
INLINE void lift_block(int n, const Level *level, const double *matrix, int64_t i, int64_t j, double *out) {
    double half[COARSE][COARSE] = {{0}};
#define HALF_ROW(c) half[e][c]
#define MATRIX_ROW(c) matrix[e * n + c]
#define OUT_COLUMN(c) out[c * COARSE + e]
#define HALF_COLUMN(c) half[c][e]
    EACH(e, n) LIFT(HALF_ROW, n, level->arms + 3 * j, MATRIX_ROW)
    memset(out, 0, sizeof half);
    EACH(e, COARSE) LIFT(OUT_COLUMN, n, level->arms + 3 * i, HALF_COLUMN)
}

INLINE void sized_project(int n, const Level *level, const Level *coarse) {
    enum { C = COARSE };
    double part[C * C];
    for (int64_t i = 0; i < level->nodes; i++) {
        const int64_t a = level->parents[i];
        if (a < 0) continue;
        double *diagonal = coarse->diagonal + a * C * C;
        lift_block(n, level, level->diagonal + i * n * n, i, i, part);
        EACH(e, C * C) diagonal[e] += (1 + SHIFT) * part[e];
        ROW(k, level, i) {
            const int64_t j = level->columns[k], b = level->parents[j];
            if (b < 0) continue;
            lift_block(n, level, block(n, level, k), i, j, part);
            double *target = diagonal;
            if (a != b) {
                int64_t at = coarse->starts[a > b ? a : b];
                while (coarse->columns[at] != (a > b ? b : a)) at++;
                target = coarse->blocks + at * C * C;
            }
            if (a >= b) EACH(e, C * C) target[e] += part[e];
            if (a <= b) EACH(e, C * C) target[e] += part[e % C * C + e / C];
        }
    }
}

/* Add the Galerkin product to the coarse level's blocks and diagonal. */
void project(const Level *level, const Level *coarse) { SIZED(sized_project, level, coarse); }
