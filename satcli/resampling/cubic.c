/* Keys's cubic (a = -0.5) from a lattice of positions to finished pixels, in one pass. compiled.py is its interface.
 *
 * It is a plain shared library with no Python in it, written with the vector types of GCC and Clang.
 */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#define INLINE static inline __attribute__((always_inline))
/* Pixels are done in runs of this many, so that their weights stay in the first-level cache. */
#define RUN 208

typedef float Four __attribute__((vector_size(16), aligned(4)));
enum { UINT8, UINT16, INT16, FLOAT32 };
enum { GAP, BESIDE_GAP, WHOLE };

typedef struct {
    const float *const *planes;  /* one a band, zero in their gaps */
    const uint8_t *const *trust; /* GAP, BESIDE_GAP or WHOLE for each pixel; NULL for a plane with no gap */
    char *const *targets;
    const float *nodes; /* (2, node_rows, node_cols): a Lattice of positions in the planes */
    const float *addend, *gains; /* NULL, or (rows, cols) that each band takes times its gain; NaN is no data */
    int64_t target_stride, valid, moved;
    int32_t bands, plane_cols, plane_rows, node_cols, node_rows, step, cols, rows, type;
    float end_col, end_row; /* where the image ends, counted like the positions */
    float nodata, substitute;
} Job;

typedef struct {
    float col[RUN], row[RUN], across[4][RUN], down[4][RUN], values[RUN];
    int32_t first[RUN], inside[RUN], interior[RUN], valid[RUN], has_sum[RUN];
} __attribute__((aligned(64))) Run;

INLINE int clamp(int index, int count) { return index < 0 ? 0 : index >= count ? count - 1 : index; }
INLINE int floor_of(float position) { return (int)(position + 2) - 2; }

INLINE void keys(float t, float *w0, float *w1, float *w2, float *w3) {
    float s = 1 - t, half = -0.5f * t * s;
    *w0 = half * s;
    *w1 = s + half * (3 * t - 2);
    *w2 = t + half * (3 * s - 2);
    *w3 = half * t;
}

/* One row of one of the lattice's two fields, at every pixel. Node k lies at pixel (k - 0.5) * step - 0.5. */
INLINE void expand(const Job *job, const float *field, int row, float *restrict at) {
    int step = job->step;
    if (step == 1) {
        memcpy(at, field + (ptrdiff_t)(row + 1) * job->node_cols + 1, job->cols * sizeof(float));
        return;
    }
    float per_px = 1.0f / step, share = ((row + step / 2) % step + 0.5f) * per_px;
    const float *above = field + (ptrdiff_t)((row + step / 2) / step) * job->node_cols, *below = above + job->node_cols;
    float left = above[0] + share * (below[0] - above[0]);
    at -= step / 2;
    for (int k = 1; k < job->node_cols; k++, at += step) {
        float right = above[k] + share * (below[k] - above[k]), slope = (right - left) * per_px;
        /* In whole vectors. What runs over is written again by the next node, or lands in the margin. */
        for (int i = 0; i < step; i += 4)
            *(Four *)(at + i) = left + slope * ((Four){0.5f, 1.5f, 2.5f, 3.5f} + (float)i);
        left = right;
    }
}

/* Return how many of the run's pixels lie on the image, and count those whose whole kernel lies on the plane. */
INLINE int weigh(const Job *job, const float *col, const float *row, int count, Run *restrict run, int *interiors) {
    float last_col = job->plane_cols - 2, last_row = job->plane_rows - 2, end_col = job->end_col, end_row = job->end_row;
    int width = job->plane_cols, insides = 0, interior_count = 0;
    for (int i = 0; i < count; i++) {
        int inside = (col[i] >= -0.5f) & (col[i] < end_col) & (row[i] >= -0.5f) & (row[i] < end_row);
        int interior = inside & (col[i] >= 1) & (col[i] < last_col) & (row[i] >= 1) & (row[i] < last_row);
        run->inside[i] = inside, run->interior[i] = interior;
        insides += inside, interior_count += interior;
    }
    /* In loops of their own, which compilers can vectorise. Any other pixel is given a harmless place. */
    for (int i = 0; i < count; i++) {
        float x = col[i], y = row[i];
        run->col[i] = run->interior[i] ? x : 1, run->row[i] = run->interior[i] ? y : 1;
    }
    for (int i = 0; i < count; i++) {
        float x = run->col[i], y = run->row[i];
        int left = (int)x, top = (int)y;
        run->first[i] = (top - 1) * width + left - 1;
        keys(x - left, &run->across[0][i], &run->across[1][i], &run->across[2][i], &run->across[3][i]);
        keys(y - top, &run->down[0][i], &run->down[1][i], &run->down[2][i], &run->down[3][i]);
    }
    *interiors = interior_count;
    return insides;
}

INLINE Four columns(const float *plane, ptrdiff_t width, const Run *run, int i) {
    const float *at = plane + run->first[i];
    return *(const Four *)at * run->down[0][i] + *(const Four *)(at + width) * run->down[1][i] +
           *(const Four *)(at + 2 * width) * run->down[2][i] + *(const Four *)(at + 3 * width) * run->down[3][i];
}

#ifdef __clang__
#define PICK(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef int32_t Picks __attribute__((vector_size(16)));
#define PICK(a, b, ...) __builtin_shuffle(a, b, (Picks){__VA_ARGS__})
#endif

/* Four pixels at a time. Past ``count`` it reads what an earlier run left, which also lies on the plane. */
static void convolve_four(const float *plane, ptrdiff_t width, int count, Run *run) {
    for (int i = 0; i < count; i += 4) {
        Four a = columns(plane, width, run, i), b = columns(plane, width, run, i + 1);
        Four c = columns(plane, width, run, i + 2), d = columns(plane, width, run, i + 3);
        Four ab_low = PICK(a, b, 0, 4, 1, 5), ab_high = PICK(a, b, 2, 6, 3, 7);
        Four cd_low = PICK(c, d, 0, 4, 1, 5), cd_high = PICK(c, d, 2, 6, 3, 7);
        *(Four *)&run->values[i] = PICK(ab_low, cd_low, 0, 1, 4, 5) * *(Four *)&run->across[0][i] +
                                   PICK(ab_low, cd_low, 2, 3, 6, 7) * *(Four *)&run->across[1][i] +
                                   PICK(ab_high, cd_high, 0, 1, 4, 5) * *(Four *)&run->across[2][i] +
                                   PICK(ab_high, cd_high, 2, 3, 6, 7) * *(Four *)&run->across[3][i];
    }
}

#ifdef __x86_64__
#define AVX2 __attribute__((target("avx2,fma")))

/* Pixel ``lane`` of eight in the lower half, and the fourth after it in the upper. */
#define PAIR(lane, line) _mm256_loadu2_m128(plane + first[lane + 4] + line * width, plane + first[lane] + line * width)
#define SHARE(lane, line) PAIR(lane, line) * _mm256_permute_ps(_mm256_load_ps(&run->down[line][i]), 0x55 * lane)
#define COLUMNS(lane) (SHARE(lane, 0) + SHARE(lane, 1) + SHARE(lane, 2) + SHARE(lane, 3))

/* The same, eight pixels at a time. */
AVX2 static void convolve_eight(const float *plane, ptrdiff_t width, int count, Run *run) {
    for (int i = 0; i < count; i += 8) {
        const int32_t *first = run->first + i;
        __m256 a = COLUMNS(0), b = COLUMNS(1), c = COLUMNS(2), d = COLUMNS(3);
        __m256 ab_low = _mm256_unpacklo_ps(a, b), ab_high = _mm256_unpackhi_ps(a, b);
        __m256 cd_low = _mm256_unpacklo_ps(c, d), cd_high = _mm256_unpackhi_ps(c, d);
        _mm256_store_ps(&run->values[i], _mm256_shuffle_ps(ab_low, cd_low, 0x44) * _mm256_load_ps(&run->across[0][i]) +
                                             _mm256_shuffle_ps(ab_low, cd_low, 0xee) * _mm256_load_ps(&run->across[1][i]) +
                                             _mm256_shuffle_ps(ab_high, cd_high, 0x44) * _mm256_load_ps(&run->across[2][i]) +
                                             _mm256_shuffle_ps(ab_high, cd_high, 0xee) * _mm256_load_ps(&run->across[3][i]));
    }
}
#endif

/* Past the plane's edge, its last pixel repeats. */
static float at_edge(const Job *job, const float *plane, float col, float row) {
    int left = floor_of(col), top = floor_of(row);
    float across[4], down[4], total = 0;
    keys(col - left, across, across + 1, across + 2, across + 3);
    keys(row - top, down, down + 1, down + 2, down + 3);
    for (int j = 0; j < 4; j++) {
        const float *line = plane + (ptrdiff_t)clamp(top - 1 + j, job->plane_rows) * job->plane_cols;
        for (int i = 0; i < 4; i++) total += down[j] * across[i] * line[clamp(left - 1 + i, job->plane_cols)];
    }
    return total;
}

/* Bilinear over the valid neighbours, so that nothing bleeds in. */
static float beside_gap(const Job *job, const float *plane, const uint8_t *trust, float col, float row) {
    int left = floor_of(col), top = floor_of(row);
    double total = 0, weights = 0;
    for (int j = 0; j < 2; j++)
        for (int i = 0; i < 2; i++) {
            ptrdiff_t at = (ptrdiff_t)clamp(top + j, job->plane_rows) * job->plane_cols + clamp(left + i, job->plane_cols);
            double weight = (i ? col - left : 1 - (col - left)) * (j ? row - top : 1 - (row - top)) * (trust[at] != GAP);
            total += weight * plane[at], weights += weight;
        }
    return total / (weights > 1e-9 ? weights : 1e-9);
}

INLINE void mend(const Job *job, int band, const float *col, const float *row, int count, Run *run) {
    const float *plane = job->planes[band];
    const uint8_t *trust = job->trust[band];
    for (int i = 0; i < count; i++) {
        int level = run->inside[i] ? WHOLE : GAP;
        if (level && trust) {
            /* Halves go to the even pixel, as in OpenCV. */
            int x = clamp((int)__builtin_rintf(col[i]), job->plane_cols);
            level = trust[(ptrdiff_t)clamp((int)__builtin_rintf(row[i]), job->plane_rows) * job->plane_cols + x];
        }
        run->valid[i] = level != GAP;
        if (level == BESIDE_GAP)
            run->values[i] = beside_gap(job, plane, trust, col[i], row[i]);
        else if (level && !run->interior[i])
            run->values[i] = at_edge(job, plane, col[i], row[i]);
    }
}

INLINE const int32_t *add(const float *addend, float gain, int count, Run *run, const int32_t *valid) {
    for (int i = 0; i < count; i++) {
        run->values[i] += gain * addend[i];
        run->has_sum[i] = valid[i] & (addend[i] == addend[i]);
    }
    return run->has_sum;
}

#define STORE(Type, finished)                                                  \
    for (int i = 0; i < count; i++) {                                          \
        float value = run->values[i];                                          \
        value = finished;                                                      \
        int is_moved = valid[i] & (value == nodata);                           \
        valids += valid[i], moved += is_moved;                                 \
        value = is_moved ? substitute : value;                                 \
        value = valid[i] ? value : (float)((Type *)target)[first + i];         \
        ((Type *)target)[first + i] = (Type)value;                             \
    }
#define ROUNDED(low, high) __builtin_rintf(value > low ? (value < high ? value : high) : low)

/* Pixels with no answer keep what the target holds. */
INLINE void store(Job *job, char *restrict target, int first, int count, const Run *run, const int32_t *valid) {
    float nodata = job->nodata, substitute = job->substitute;
    int valids = 0, moved = 0;
    switch (job->type) {
    case UINT8: STORE(uint8_t, ROUNDED(0.f, 255.f)) break;
    case UINT16: STORE(uint16_t, ROUNDED(0.f, 65535.f)) break;
    case INT16: STORE(int16_t, ROUNDED(-32768.f, 32767.f)) break;
    default: STORE(float, value)
    }
    job->valid += valids, job->moved += moved;
}

INLINE int resample(Job *job, void convolve(const float *, ptrdiff_t, int, Run *)) {
    ptrdiff_t length = job->cols + 4 * job->step + 8;
    float *positions = malloc(2 * length * sizeof(float));
    if (!positions) return 1;
    float *cols = positions + job->step, *rows = cols + length;
    Run run = {0};
    for (int y = 0; y < job->rows; y++) {
        expand(job, job->nodes, y, cols);
        expand(job, job->nodes + (ptrdiff_t)job->node_rows * job->node_cols, y, rows);
        for (int x = 0; x < job->cols; x += RUN) {
            int count = job->cols - x < RUN ? job->cols - x : RUN, interiors;
            int insides = weigh(job, cols + x, rows + x, count, &run, &interiors);
            for (int band = 0; insides && band < job->bands; band++) {
                int is_plain = interiors == insides && !job->trust[band];
                if (interiors) convolve(job->planes[band], job->plane_cols, count, &run);
                if (!is_plain) mend(job, band, cols + x, rows + x, count, &run);
                const int32_t *valid = is_plain ? run.inside : run.valid;
                if (job->addend) valid = add(job->addend + (ptrdiff_t)y * job->cols + x, job->gains[band], count, &run, valid);
                store(job, job->targets[band] + y * job->target_stride, x, count, &run, valid);
            }
        }
    }
    free(positions);
    return 0;
}

#ifdef __x86_64__
AVX2 static int resample_with_avx2(Job *job) { return resample(job, convolve_eight); }
#endif

/* A library that was built from another version of this file is not used. */
int satcli_job_bytes(void) { return sizeof(Job); }

/* Return 0, or 1 if memory ran out. */
int satcli_resample(Job *job) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return resample_with_avx2(job);
#endif
    return resample(job, convolve_four);
}
