/* Spheres in three dimensions: pushing them apart, and finding those nearest to each voxel.
 * A 2-D problem has one cell and one voxel along the first axis. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define NEAREST 3
#ifdef __AVX512F__
#define ROW 16          /* voxels along x that are compared with a sphere at once */
#elif defined(__AVX2__)
#define ROW 8
#else
#define ROW 4
#endif
#define ROWS 16         /* that share one list of spheres */
#define SKIN 0.35f      /* pairs up to this far apart are listed, since they may soon touch */
#define OVERSHOOT 1.5f  /* over-relaxation */
#define TOLERANCE 4e-3f /* of the mean spacing */
#define SWEEPS 240

typedef struct {
    int32_t one, other;
    float share, touching, wrap[3]; /* `wrap` leads to the nearest periodic copy of `other` */
} Pair;

static inline int64_t cell_of(const float *centre, const int64_t *cells, int axis) {
    int32_t cell = (int32_t)floorf(centre[axis]) % (int32_t)cells[axis];
    return cell < 0 ? cell + cells[axis] : cell;
}

/* Each sphere lists the smaller ones near it. Returns their number, or -1 without memory. */
static int64_t list_pairs(const float *centres, const float *radii, int64_t count,
                          const int64_t *cells, int32_t *links, Pair **pairs, int64_t *room) {
    int32_t *first = links, *next = links + count; /* there are as many cells as spheres */
    for (int64_t i = 0; i < count; i++) first[i] = -1;
    for (int64_t i = 0; i < count; i++) {
        int64_t cell = 0;
        for (int a = 0; a < 3; a++) cell = cell * cells[a] + cell_of(centres + 3 * i, cells, a);
        next[i] = first[cell];
        first[cell] = i;
    }
    float sides[3] = {cells[0], cells[1], cells[2]};
    float inverse[3] = {1 / sides[0], 1 / sides[1], 1 / sides[2]};
    int64_t listed = 0;
    for (int64_t i = 0; i < count; i++) {
        const float *centre = centres + 3 * i;
        float reach = 2 * radii[i] + SKIN;
        int32_t low[3], span[3];
        for (int a = 0; a < 3; a++) {
            float start = centre[a] - reach;
            span[a] = fminf(floorf(centre[a] + reach) - floorf(start) + 1, cells[a]);
            low[a] = cell_of(&start, cells + a, 0);
        }
        for (int32_t z = low[0]; z < low[0] + span[0]; z++)
        for (int32_t y = low[1]; y < low[1] + span[1]; y++) {
            int64_t layer = z < cells[0] ? z : z - cells[0];
            int64_t row = (layer * cells[1] + (y < cells[1] ? y : y - cells[1])) * cells[2];
            for (int32_t x = low[2]; x < low[2] + span[2]; x++)
            for (int32_t j = first[row + (x < cells[2] ? x : x - cells[2])]; j >= 0; j = next[j]) {
                if (radii[j] > radii[i] || (radii[j] == radii[i] && j >= i)) continue;
                Pair pair = {.one = i, .other = j, .touching = radii[i] + radii[j]};
                float square = 0;
                for (int a = 0; a < 3; a++) {
                    float offset = centre[a] - centres[3 * j + a];
                    pair.wrap[a] = sides[a] * rintf(offset * inverse[a]);
                    square += (offset - pair.wrap[a]) * (offset - pair.wrap[a]);
                }
                if (square > (pair.touching + SKIN) * (pair.touching + SKIN)) continue;
                if (listed == *room) {
                    Pair *larger = realloc(*pairs, (*room = 2 * *room + count) * sizeof(Pair));
                    if (!larger) return -1;
                    *pairs = larger;
                }
                float small = radii[j] * radii[j], large = radii[i] * radii[i];
                pair.share = small / (small + large + 1e-20f);
                (*pairs)[listed++] = pair;
            }
        }
    }
    return listed;
}

/* Parts each pair that overlaps, the smaller sphere moving further. Returns the worst overlap. */
static float sweep(float *centres, const Pair *pairs, int64_t listed) {
    float worst = 0, offset[3];
    for (const Pair *pair = pairs; pair < pairs + listed; pair++) {
        float *one = centres + 3 * pair->one, *other = centres + 3 * pair->other;
        float touching = pair->touching, square = 0;
        for (int axis = 0; axis < 3; axis++) {
            offset[axis] = one[axis] - other[axis] - pair->wrap[axis];
            square += offset[axis] * offset[axis];
        }
        if (square >= touching * touching) continue;
        float distance = sqrtf(square) + 1e-12f, overlap = touching - distance;
        if (overlap > worst) worst = overlap;
        float push = OVERSHOOT * overlap / distance;
        for (int axis = 0; axis < 3; axis++) {
            one[axis] += push * pair->share * offset[axis];
            other[axis] -= push * (1 - pair->share) * offset[axis];
        }
    }
    return worst;
}

/* Moves the centres until no spheres overlap, in a periodic box of one unit cell for each. */
int push_apart(float *centres, const float *radii, int64_t count, const int64_t *cells) {
    int32_t *links = malloc(2 * count * sizeof(int32_t));
    Pair *pairs = NULL;
    int64_t room = 0, listed = links ? 0 : -1;
    for (int done = 0; listed >= 0 && done < SWEEPS;) {
        listed = list_pairs(centres, radii, count, cells, links, &pairs, &room);
        if (sweep(centres, pairs, listed) < TOLERANCE) break;
        /* The spheres slow down, so each list lasts longer than the one before. */
        for (int end = 3 * done + 3; done < end && done < SWEEPS; done++)
            if (sweep(centres, pairs, listed) < TOLERANCE) end = done;
    }
    free(links);
    free(pairs);
    return listed < 0;
}

typedef struct {
    const float *centres, *radii, *steps; /* a voxel lies at steps * (index - middle) */
    const int64_t *shape;
    float *distances; /* (NEAREST, voxels), to the spheres' surfaces */
    int32_t *owners;  /* (NEAREST, voxels), or NULL if no gradient is wanted */
} Grid;

static inline float coordinate(const Grid *grid, int axis, float index) {
    return grid->steps[axis] * (index - 0.5f * (grid->shape[axis] - 1));
}

typedef float Floats __attribute__((vector_size(4 * ROW)));
typedef int32_t Ints __attribute__((vector_size(4 * ROW)));

/* Where the new distance is less than the one held, the two change places, with their owners. */
static inline void keep_less(Floats *held, Ints *holder, Floats *distance, Ints *owner) {
    Ints is_less = *distance < *held;
    Ints distances = ((Ints)*distance ^ (Ints)*held) & is_less;
    Ints owners = (*owner ^ *holder) & is_less;
    *held = (Floats)((Ints)*held ^ distances);
    *distance = (Floats)((Ints)*distance ^ distances);
    *holder ^= owners;
    *owner ^= owners;
}

static inline void store(void *place, const void *row, int64_t width) {
    if (width == ROW) memcpy(place, row, 4 * ROW); /* a constant size needs no call */
    else memcpy(place, row, 4 * width);
}

/* Up to ROW voxels along x, from the voxel (k, j, i). */
static void fill_row(const Grid *grid, int64_t k, int64_t j, int64_t i, int64_t width,
                     const int32_t *spheres, int64_t count) {
    float z = coordinate(grid, 0, k), y = coordinate(grid, 1, j);
    Floats x, far = (Floats){0} + 1e9f, first = far, second = far, third = far;
    Ints of_first = {0}, of_second = {0}, of_third = {0};
    for (int v = 0; v < ROW; v++) x[v] = v;
    x = x * grid->steps[2] + coordinate(grid, 2, i);
    for (int64_t s = 0; s < count; s++) {
        const float *centre = grid->centres + 3 * spheres[s];
        float across = (z - centre[0]) * (z - centre[0]) + (y - centre[1]) * (y - centre[1]);
        Floats square = (x - centre[2]) * (x - centre[2]) + across, distance;
        for (int v = 0; v < ROW; v++) distance[v] = sqrtf(square[v]);
        distance -= grid->radii[spheres[s]];
        Ints owner = (Ints){0} + spheres[s];
        keep_less(&first, &of_first, &distance, &owner);
        keep_less(&second, &of_second, &distance, &owner);
        keep_less(&third, &of_third, &distance, &owner);
    }
    Floats distances[NEAREST] = {first, second, third};
    Ints owners[NEAREST] = {of_first, of_second, of_third};
    for (int rank = 0; rank < NEAREST; rank++) {
        int64_t place = ((rank * grid->shape[0] + k) * grid->shape[1] + j) * grid->shape[2] + i;
        store(grid->distances + place, distances + rank, width);
        if (grid->owners) store(grid->owners + place, owners + rank, width);
    }
}

/* Halves a box of voxels, keeping only the spheres that can be among the nearest in it. */
static void fill_box(const Grid *grid, const int64_t *low, const int64_t *high, int32_t *spheres,
                     int64_t count, float *scratch) {
    float middle[3], extent[3], diagonal = 0, least[NEAREST] = {1e9f, 1e9f, 1e9f};
    for (int a = 0; a < 3; a++) {
        middle[a] = coordinate(grid, a, 0.5f * (low[a] + high[a] - 1));
        extent[a] = grid->steps[a] * (high[a] - low[a] - 1);
        diagonal += extent[a] * extent[a];
    }
    for (int64_t s = 0; s < count; s++) {
        const float *centre = grid->centres + 3 * spheres[s];
        float dz = middle[0] - centre[0], dy = middle[1] - centre[1], dx = middle[2] - centre[2];
        float d = scratch[s] = sqrtf(dz * dz + dy * dy + dx * dx) - grid->radii[spheres[s]];
        for (int rank = 0; rank < NEAREST; rank++) {
            float held = least[rank];
            least[rank] = d < held ? d : held;
            d = d < held ? held : d;
        }
    }
    float limit = least[NEAREST - 1] + sqrtf(diagonal);
    int64_t kept = 0;
    for (int64_t s = 0; s < count; s++) {
        if (scratch[s] > limit) continue;
        int32_t sphere = spheres[s]; /* swapped, since the caller still needs them all */
        spheres[s] = spheres[kept];
        spheres[kept++] = sphere;
    }
    int64_t width = high[2] - low[2], rows = (high[0] - low[0]) * (high[1] - low[1]);
    if (width <= ROW && rows <= ROWS) {
        for (int64_t k = low[0]; k < high[0]; k++)
            for (int64_t j = low[1]; j < high[1]; j++)
                fill_row(grid, k, j, low[2], width, spheres, kept);
        return;
    }
    int axis = extent[0] > extent[1] ? 0 : 1;
    int64_t half = (high[axis] - low[axis]) / 2;
    if (width > ROW && (rows <= ROWS || extent[2] >= extent[axis])) {
        axis = 2;
        half = (width + ROW) / (2 * ROW) * ROW;
    }
    int64_t end[3] = {high[0], high[1], high[2]}, start[3] = {low[0], low[1], low[2]};
    end[axis] = start[axis] = low[axis] + half;
    fill_box(grid, low, end, spheres, kept, scratch);
    fill_box(grid, start, high, spheres, kept, scratch);
}

/* `spheres` holds 0 to count - 1, and `scratch` has as much room. The steps must be above 0. */
int find_nearest(const float *centres, const float *radii, const float *steps, const int64_t *shape,
                 float *distances, int32_t *owners, int32_t *spheres, int64_t count,
                 float *scratch) {
    Grid grid = {centres, radii, steps, shape, distances, owners};
    fill_box(&grid, (int64_t[]){0, 0, 0}, shape, spheres, count, scratch);
    return 0;
}

/* From the gradient by the distances, adds up those by the centres, radii and steps. */
int pull_back(const float *centres, const float *radii, const float *steps, const int64_t *shape,
              const float *distances, const int32_t *owners, const float *gradient,
              double *by_centres, double *by_radii, double *by_steps) {
    int64_t place = 0;
    for (int rank = 0; rank < NEAREST; rank++)
    for (int64_t k = 0; k < shape[0]; k++)
    for (int64_t j = 0; j < shape[1]; j++)
    for (int64_t i = 0; i < shape[2]; i++, place++) {
        if (gradient[place] == 0) continue;
        int32_t owner = owners[place];
        int64_t index[3] = {k, j, i};
        float pull = gradient[place] / (fabsf(distances[place] + radii[owner]) + 1e-4f);
        by_radii[owner] -= gradient[place];
        for (int a = 0; a < 3; a++) {
            float from_middle = index[a] - 0.5f * (shape[a] - 1);
            float along = pull * (steps[a] * from_middle - centres[3 * owner + a]);
            by_centres[3 * owner + a] -= along;
            by_steps[a] += along * from_middle;
        }
    }
    return 0;
}
