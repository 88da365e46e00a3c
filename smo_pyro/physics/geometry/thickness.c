/* Local thickness: each voxel takes the size of the largest ball that covers it and fits in its
 * phase. The ball of squared radius s holds the voxels at a squared distance below s. */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef int64_t Index;

/* Position i on an axis of n voxels, or -1 beyond the end of one that does not repeat. */
static inline Index place(Index i, Index n, Index periodic) {
    if (i >= 0 && i < n) return i;
    return periodic ? (i % n + n) % n : -1;
}

static inline Index least(Index a, Index b) { return a < b ? a : b; }

/* The largest whole number whose square is below s, which is positive. */
static inline Index reach(Index s) { return (Index)sqrt((double)(s - 1)); }

static inline void lower(int32_t *restrict to, const int32_t *restrict from, Index n, int32_t add) {
    for (Index i = 0; i < n; i++) to[i] = from[i] + add < to[i] ? from[i] + add : to[i];
}

static inline int32_t highest(const int32_t *values, Index n) {
    int32_t most = 0;
    for (Index i = 0; i < n; i++) most = values[i] > most ? values[i] : most;
    return most;
}

/* One axis of the squared distance transform, on arrays of shape (outer, n, inner). */
void spread(const int32_t *from, int32_t *to, Index outer, Index n, Index inner, Index periodic) {
    const Index width = 128, farthest = periodic ? n / 2 : n - 1;
    memcpy(to, from, outer * n * inner * sizeof *to);
    for (Index o = 0; o < outer; o++, from += n * inner, to += n * inner) {
        if (inner == 1) {
            for (Index k = 1; k <= farthest && k * k < highest(to, n); k++) {
                lower(to, from + k, n - k, k * k);
                lower(to + k, from, n - k, k * k);
                if (!periodic) continue;
                lower(to + n - k, from, k, k * k);
                lower(to, from + n - k, k, k * k);
            }
            continue;
        }
        for (Index start = 0; start < inner; start += width)
            for (Index i = 0; i < n; i++) {
                int32_t *piece = to + i * inner + start;
                const Index length = least(width, inner - start);
                for (Index k = 1; k <= farthest && k * k < highest(piece, length); k++)
                    for (Index side = -1; side <= 1; side += 2) {
                        const Index j = place(i + side * k, n, periodic);
                        if (j >= 0) lower(piece, from + j * inner + start, length, k * k);
                    }
            }
    }
}

/* A neighbour along one, two or three axes holds ball s whole if its own ball is larger than
 * holds[s][axes - 1]. The array has `largest` + 1 rows, and arrives as zeros. */
void containment(int32_t (*holds)[3], Index largest, Index ndim) {
    for (Index a = 0; a * a < largest; a++)
        for (Index b = 0; b <= a; b++)
            for (Index c = 0; c <= (ndim == 3 ? b : 0); c++) {
                const Index s = a * a + b * b + c * c;
                if (s >= largest) break;
                const Index away[3] = {2 * a + 1, 2 * (a + b) + 2, 2 * (a + b + c) + 3};
                for (int k = 0; k < 3; k++)
                    if (s + away[k] > holds[s + 1][k]) holds[s + 1][k] = s + away[k];
            }
    for (Index s = 1; s <= largest; s++)
        for (int k = 0; k < 3; k++)
            if (holds[s - 1][k] > holds[s][k]) holds[s][k] = holds[s - 1][k];
}

/* Lists the voxels whose ball lies in no neighbour's, and returns their number. */
Index ridge(const int32_t *squares, const int32_t (*holds)[3], Index *centres, Index nz, Index ny,
            Index nx) {
    Index count = 0;
    for (Index z = 0, at = 0; z < nz; z++)
        for (Index y = 0; y < ny; y++)
            for (Index x = 0; x < nx; x++, at++) {
                if (!squares[at]) continue;
                const int32_t *limits = holds[squares[at]];
                for (int dz = -(z > 0); dz <= (z < nz - 1); dz++)
                    for (int dy = -(y > 0); dy <= (y < ny - 1); dy++)
                        for (int dx = -(x > 0); dx <= (x < nx - 1); dx++) {
                            const int axes = abs(dz) + abs(dy) + abs(dx);
                            const int32_t other = squares[at + (dz * ny + dy) * nx + dx];
                            if (axes && other > limits[axes - 1]) goto next;
                        }
                centres[count++] = at;
            next:;
            }
    return count;
}

/* Gives `value` to the voxels of a row from `first` to `last` that have none yet. */
static inline void fill(int32_t *row, uint64_t *done, Index first, Index last, int32_t value) {
    for (Index word = first >> 6; word <= last >> 6; word++) {
        uint64_t fresh = ~done[word];
        if (word == first >> 6) fresh &= ~0ULL << (first & 63);
        if (word == last >> 6) fresh &= ~0ULL >> (63 - (last & 63));
        done[word] |= fresh;
        for (; fresh; fresh &= fresh - 1) row[64 * word + __builtin_ctzll(fresh)] = value;
    }
}

/* Paints the balls round `centres`, which come largest first. `done` has a bit for each voxel. */
void paint(const int32_t *squares, const Index *centres, Index count, int32_t *sizes,
           uint64_t *done, Index nz, Index ny, Index nx, Index periodic) {
    const Index n[3] = {nz, ny, nx}, stride[3] = {ny * nx, nx, 1}, words = (nx + 63) / 64;
    for (Index k = 0; k < count; k++) {
        const Index at = centres[k], s = squares[at];
        Index c[3], back[3], on[3];
        for (int a = 0; a < 3; a++) {
            c[a] = at / stride[a] % n[a];
            back[a] = least(reach(s), periodic ? n[a] / 2 : c[a]);
            on[a] = least(reach(s), periodic ? n[a] / 2 : n[a] - 1 - c[a]);
            /* A neighbour's ball that is as large covers all of this one on its side. */
            if (c[a] > 0 && squares[at - stride[a]] >= s) back[a] = 0;
            if (c[a] < n[a] - 1 && squares[at + stride[a]] >= s) on[a] = 0;
        }
        for (Index dz = -back[0]; dz <= on[0]; dz++) {
            const Index z = place(c[0] + dz, nz, periodic), half = reach(s - dz * dz);
            for (Index dy = -least(half, back[1]); dy <= least(half, on[1]); dy++) {
                const Index row = z * ny + place(c[1] + dy, ny, periodic);
                const Index run = reach(s - dz * dz - dy * dy);
                const Index first = c[2] - least(run, back[2]), last = c[2] + least(run, on[2]);
                int32_t *line = sizes + row * nx;
                uint64_t *bits = done + row * words;
                fill(line, bits, first < 0 ? 0 : first, least(last, nx - 1), s);
                if (first < 0) fill(line, bits, first + nx, nx - 1, s);
                if (last >= nx) fill(line, bits, 0, last - nx, s);
            }
        }
    }
}
