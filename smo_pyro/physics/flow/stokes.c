/* Stokes flow on a staggered grid by MINRES, for up to four loads at once, one in each lane.

       [A  G] [u]   [f]      A: viscous drag between faces, a network of resistors
       [G' 0] [p] = [0]      G: the pressure ahead of a face, less that behind it

   Multigrid on A preconditions the velocities. The inverse of the pressures' Schur complement is
   about I within a pore, and that of Darcy's operator G' diag(A^-1 1) G from pore to pore; the
   sum of both preconditions the pressures. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define LANES 4
#define PLACE_BITS 21 /* for each coordinate; the mask drops what a shift moves between them */
#define PLACE_MASK ~(1LL << (PLACE_BITS - 1) | 1LL << (2 * PLACE_BITS - 1))
#define OVERCORRECTION 1.7f /* flat aggregates are too stiff; below 2, cycles stay definite */
#define PORE_WEIGHT 0.6f    /* of I in the pressures' preconditioner, by trial */
#define RESTARTS 4
#define USUAL_STEPS 20

typedef float lanes __attribute__((vector_size(4 * LANES), aligned(4)));
typedef double wide __attribute__((vector_size(8 * LANES), aligned(8)));
#define WIDE(x) __builtin_convertvector(x, wide)
#define NARROW(x) __builtin_convertvector(x, lanes)

typedef struct { int32_t node; float weight; } Link;

/* Node i has links[start[i]..middle[i]) to earlier nodes, and the rest to later ones. */
typedef struct Network {
    int32_t size, *start, *middle, *parent;
    Link *links;
    float *leak, *inverse;
    lanes *load, *field;
    struct Network *coarse;
    int visits;
} Network;

/* Every allocation of one solve, so that all can be freed at once. */
typedef struct { void *blocks[1024]; int count, failed; } Memory;

static void *take(Memory *memory, int64_t count, size_t size) {
    void *block = calloc(count + 1, size);
    memory->failed |= !block;
    return memory->blocks[memory->count++] = block;
}

static int32_t root(int32_t *parent, int32_t i) {
    while (parent[i] != i) i = parent[i] = parent[parent[i]];
    return i;
}

/* Sorts the resistors by node, and merges those in parallel. */
static Network *network(Memory *memory, int32_t size, int64_t count, const int32_t *first,
                        const int32_t *second, const float *weight, float *leak) {
    Network *net = take(memory, 1, sizeof *net);
    int32_t *start = take(memory, size + 1, 4), *middle = take(memory, size, 4);
    int32_t *next = take(memory, size, 4);
    float *inverse = take(memory, size, 4);
    Link *links = take(memory, 2 * count, sizeof *links);
    if (memory->failed) return NULL;
    for (int64_t e = 0; e < count; e++)
        if (first[e] != second[e]) start[first[e] + 1]++, start[second[e] + 1]++;
    for (int32_t i = 0; i < size; i++) start[i + 1] += next[i] = start[i];
    for (int64_t e = 0; e < count; e++)
        if (first[e] != second[e]) {
            links[next[first[e]]++] = (Link){second[e], weight[e]};
            links[next[second[e]]++] = (Link){first[e], weight[e]};
        }
    int32_t end = 0;
    for (int32_t i = 0; i < size; i++) {
        int32_t from = start[i];
        float diagonal = leak[i];
        middle[i] = start[i] = end;
        for (int32_t k = from; k < next[i]; k++) {
            Link link = links[k];
            int32_t at = end;
            diagonal += link.weight;
            while (at > start[i] && links[at - 1].node > link.node) at--;
            if (at > start[i] && links[at - 1].node == link.node) {
                links[at - 1].weight += link.weight;
                continue;
            }
            for (int32_t moved = end++; moved > at; moved--) links[moved] = links[moved - 1];
            links[at] = link;
            middle[i] += link.node < i;
        }
        inverse[i] = diagonal > 0 ? 1 / diagonal : 0;
    }
    start[size] = end;
    *net = (Network){size, start, middle, next, links, leak, inverse};
    return net;
}

/* Merges the nodes that are linked inside each block of two a side, again and again. `place`
   packs a node's coordinates, and is overwritten. */
static void coarsen(Memory *memory, Network *net, int64_t *place) {
    int32_t size = net->size, *parent = net->parent, groups = 0;
    for (int32_t i = 0; i < size; i++) {
        parent[i] = i;
        place[i] = place[i] >> 1 & PLACE_MASK;
        for (int32_t k = net->start[i]; k < net->middle[i]; k++)
            if (place[net->links[k].node] == place[i]) {
                int32_t a = root(parent, i), b = root(parent, net->links[k].node);
                parent[a > b ? a : b] = a > b ? b : a;
            }
    }
    int32_t *group = take(memory, size, 4);
    int64_t most = net->start[size] / 2, count = 0;
    int32_t *first = malloc(12 * most + 1), *second = first + most;
    float *weight = (float *)(second + most);
    if ((memory->failed |= !first)) return free(first);
    for (int32_t i = 0; i < size; i++)
        if (net->start[i] < net->start[i + 1]) group[root(parent, i)] = 1;
    for (int32_t i = 0; i < size; i++) {
        if (parent[i] != i) group[i] = group[parent[i]];
        else if (group[i]) place[group[i] = groups++] = place[i];
        else group[i] = -1; /* on its own, so smoothing solves it */
    }
    float *leak = take(memory, groups, 4);
    if (!groups || memory->failed) return free(first);
    for (int32_t i = 0; i < size; i++) {
        parent[i] = group[i] < 0 ? groups : group[i]; /* a spare slot takes those left out */
        leak[parent[i]] += net->leak[i];
        for (int32_t k = net->start[i]; k < net->middle[i]; k++)
            if (group[net->links[k].node] != group[i]) {
                first[count] = group[i], second[count] = group[net->links[k].node];
                weight[count++] = net->links[k].weight;
            }
    }
    Network *coarse = net->coarse = network(memory, groups, count, first, second, weight, leak);
    free(first);
    if (!coarse) return;
    coarse->load = take(memory, groups, sizeof(lanes));
    coarse->field = take(memory, groups, sizeof(lanes));
    net->visits = 5 * (int64_t)groups < 2 * (int64_t)size ? 2 : 1;
    if (!memory->failed) coarsen(memory, coarse, place);
}

static inline lanes pull(const Link *links, int32_t from, int32_t to, const lanes *x, lanes sum) {
    for (int32_t k = from; k < to; k++) sum += links[k].weight * x[links[k].node];
    return sum;
}

/* One symmetric multigrid cycle, from x = 0 if `fresh`. */
static void cycle(const Network *net, const lanes *b, lanes *x, int fresh) {
    const int32_t size = net->size, *start = net->start, *middle = net->middle;
    const int32_t *parent = net->parent, *known = fresh ? middle : start + 1;
    const Link *links = net->links;
    const float *inverse = net->inverse;
    const Network *coarse = net->coarse;
    for (int32_t i = 0; i < size; i++) x[i] = inverse[i] * pull(links, start[i], known[i], x, b[i]);
    if (!coarse) return;
    memset(coarse->load, 0, (coarse->size + 1) * sizeof(lanes));
    for (int32_t i = 0; i < size; i++)
        if (fresh) coarse->load[parent[i]] += pull(links, middle[i], start[i + 1], x, (lanes){0});
        else if (inverse[i] > 0)
            coarse->load[parent[i]] +=
                pull(links, start[i], start[i + 1], x, b[i] - x[i] / inverse[i]);
    for (int visit = 0; visit < net->visits; visit++)
        cycle(coarse, coarse->load, coarse->field, !visit);
    float scale = net->visits > 1 ? OVERCORRECTION : 1;
    for (int32_t i = 0; i < size; i++) x[i] += scale * coarse->field[parent[i]];
    for (int32_t i = size - 1; i >= 0; i--) {
        lanes sum = pull(links, start[i], middle[i], x, b[i]);
        for (int32_t k = start[i + 1] - 1; k >= middle[i]; k--) /* the newest value last */
            sum += links[k].weight * x[links[k].node];
        x[i] = inverse[i] * sum;
    }
}

/* Vectors hold the faces' velocities, the cells' pressures, and the zero pressure outside. */
typedef struct {
    int64_t faces, size;
    const int32_t *behind, *ahead;
    Network *drag, *darcy;
} Stokes;

static void apply(const Stokes *s, const lanes *x, lanes *y) {
    const Network *net = s->drag;
    const lanes *pressure = x + s->faces;
    lanes *inflow = y + s->faces;
    memset(inflow, 0, (s->size - s->faces) * sizeof(lanes));
    for (int32_t i = 0; i < s->faces; i++) {
        lanes u = x[i], sum = net->leak[i] * u + (pressure[s->ahead[i]] - pressure[s->behind[i]]);
        for (int32_t k = net->start[i]; k < net->start[i + 1]; k++)
            sum += net->links[k].weight * (u - x[net->links[k].node]);
        y[i] = sum;
        inflow[s->ahead[i]] += u, inflow[s->behind[i]] -= u;
    }
    y[s->size] = (lanes){0};
}

static void precondition(const Stokes *s, const lanes *r, lanes *z) {
    cycle(s->drag, r, z, 1);
    cycle(s->darcy, r + s->faces, z + s->faces, 1);
    for (int64_t i = s->faces; i < s->size; i++) z[i] += PORE_WEIGHT * r[i];
}

static void dot(int64_t size, const lanes *a, const lanes *b, wide *result) {
    wide even = {0}, odd = {0};
    for (int64_t i = 0; i + 1 < size; i += 2)
        even += WIDE(a[i]) * WIDE(b[i]), odd += WIDE(a[i + 1]) * WIDE(b[i + 1]);
    if (size % 2) even += WIDE(a[size - 1]) * WIDE(b[size - 1]);
    *result = even + odd;
}

/* Improves x, whose residual is in work[0]. Returns the steps taken: 0 if x was good enough. */
static int64_t minres(const Stokes *s, const lanes *force, lanes *x, lanes **work,
                      double tolerance, int64_t most) {
    lanes *v = work[0], *v_old = work[1], *z = work[2], *t = work[3];
    lanes *w = work[4], *w_old = work[5], *spare;
    wide square, flux, delta, gamma = {0}, gamma_old = {1, 1, 1, 1}, eta;
    wide cosine = gamma_old, cosine_old = gamma_old, sine = {0}, sine_old = {0};
    precondition(s, v, z);
    dot(s->size, v, z, &square);
    for (int l = 0; l < LANES; l++) gamma[l] = sqrt(fmax(square[l], 0));
    eta = gamma;
    int64_t step = 0;
    for (; step < most; step++) {
        int active[LANES], any = 0;
        wide scale = {0};
        dot(s->faces, force, x, &flux);
        for (int l = 0; l < LANES; l++) {
            /* Steps go further than the test of the result, which rounding may have moved. Many
               steps betray small eigenvalues, whose errors the residual understates. */
            double margin = step ? 0.5 * fmin(1, pow((double)USUAL_STEPS / step, 2)) : 1;
            double allowed = margin * tolerance * flux[l];
            any |= active[l] = gamma[l] > 0 && !(eta[l] * eta[l] <= allowed);
            if (active[l]) scale[l] = 1 / gamma[l];
        }
        if (!any) break;
        apply(s, z, t);
        dot(s->size, z, t, &delta);
        delta *= scale * scale;
        lanes a = NARROW(scale), b = NARROW(delta * scale), c = {0};
        if (step) c = NARROW(gamma / gamma_old);
        for (int64_t i = 0; i < s->size; i++) v_old[i] = a * t[i] - b * v[i] - c * v_old[i];
        spare = v, v = v_old, v_old = spare;
        precondition(s, v, t);
        dot(s->size, v, t, &square);
        lanes of_z = {0}, of_w = {0}, of_w_old = {0}, length = {0};
        for (int l = 0; l < LANES; l++) {
            double next = sqrt(fmax(square[l], 0)), above = step ? gamma[l] : 0;
            double diagonal = cosine[l] * delta[l] - cosine_old[l] * sine[l] * above;
            double norm = hypot(diagonal, next);
            if (!active[l] || !(norm > 0)) {
                gamma[l] = 0, gamma_old[l] = 1;
                continue;
            }
            of_z[l] = scale[l] / norm;
            of_w[l] = (sine[l] * delta[l] + cosine_old[l] * cosine[l] * above) / norm;
            of_w_old[l] = sine_old[l] * above / norm;
            cosine_old[l] = cosine[l], sine_old[l] = sine[l];
            cosine[l] = diagonal / norm, sine[l] = next / norm;
            length[l] = cosine[l] * eta[l];
            eta[l] *= -sine[l];
            gamma_old[l] = gamma[l], gamma[l] = next;
        }
        for (int64_t i = 0; i < s->size; i++) {
            w_old[i] = of_z * z[i] - of_w * w[i] - of_w_old * w_old[i];
            x[i] += length * w_old[i];
        }
        spare = w, w = w_old, w_old = spare;
        spare = z, z = t, t = spare;
    }
    return step;
}

/* Each face conducts from cell to cell as fast as a unit force alone would drive it. */
static Network *darcy_network(Memory *memory, const Stokes *s, lanes *ones, lanes *speed) {
    int32_t cells = s->size - s->faces;
    int32_t *first = take(memory, s->faces, 4), *second = take(memory, s->faces, 4);
    float *weight = take(memory, s->faces, 4), *leak = take(memory, cells, 4);
    if (memory->failed) return NULL;
    for (int64_t i = 0; i < s->faces; i++) ones[i] = (lanes){1};
    cycle(s->drag, ones, speed, 1);
    for (int64_t i = 0; i < s->faces; i++) {
        first[i] = s->behind[i], second[i] = s->ahead[i];
        weight[i] = fmaxf(speed[i][0], s->drag->inverse[i]);
        if (first[i] == cells) leak[first[i] = second[i]] += weight[i];
        if (second[i] == cells) leak[second[i] = first[i]] += weight[i];
    }
    return network(memory, cells, s->faces, first, second, weight, leak);
}

static int64_t iterate(const Stokes *s, const lanes *force, lanes *x, lanes **work,
                       double tolerance, int64_t most, wide *fluxes) {
    int64_t total = 0;
    for (int attempt = 0; attempt <= RESTARTS && total < most; attempt++) {
        lanes *residual = work[0];
        apply(s, x, residual);
        for (int64_t i = 0; i < s->size; i++)
            residual[i] = (i < s->faces ? force[i] : (lanes){0}) - residual[i];
        /* Stationary at the solution, so that its error is of second order in that of x. */
        for (int a = 0; a < LANES; a++) fluxes[a] = (wide){0};
        for (int64_t i = 0; i < s->size && attempt; i++)
            for (int a = 0; a < LANES; a++) {
                fluxes[a] += (double)x[i][a] * WIDE(residual[i]);
                if (i < s->faces) fluxes[a] += (double)force[i][a] * WIDE(x[i]);
            }
        int64_t steps = minres(s, force, x, work, tolerance, most - total);
        if (!steps) return total;
        total += steps;
    }
    return -1;
}

/* x (faces + cells + 1, LANES) starts as zeros. fluxes[a][b] is the work of force a on flow b.
   `steps` receives their number, -1 if they did not suffice, or -2 if memory ran out. */
void solve(int64_t faces, int64_t cells, int64_t resistors, const int32_t *first,
           const int32_t *second, const float *weight, float *leak, const int32_t *behind,
           const int32_t *ahead, int64_t *face_places, int64_t *cell_places, const lanes *force,
           double tolerance, int64_t most, lanes *x, wide *fluxes, int64_t *steps) {
    Memory memory = {0};
    Stokes s = {faces, faces + cells, behind, ahead};
    lanes *work[6];
    for (int k = 0; k < 6; k++) work[k] = take(&memory, s.size, sizeof(lanes));
    s.drag = network(&memory, faces, resistors, first, second, weight, leak);
    if (!memory.failed) coarsen(&memory, s.drag, face_places);
    if (!memory.failed) s.darcy = darcy_network(&memory, &s, work[0], work[2]);
    if (!memory.failed) coarsen(&memory, s.darcy, cell_places);
    *steps = memory.failed ? -2 : iterate(&s, force, x, work, tolerance, most, fluxes);
    while (memory.count) free(memory.blocks[--memory.count]);
}
