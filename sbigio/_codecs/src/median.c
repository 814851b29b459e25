/* The median of each pixel of a stack of images.
 *
 * A tile of neighbouring pixels is copied from every image, so that it stays in
 * the cache. All its pixels then go through the same steps, without a branch
 * that depends on one value. Compilers turn such loops into vector code.
 */
#include <math.h>
#include <stdlib.h>

#include "codecs.h"

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define WHOLE_LANES 64 /* the pixels of a tile of integers */
#define REAL_LANES 32  /* and of floats */
#define CACHE_LINE 64
/* Subtracted from 16-bit values, because SSE2 compares only signed ones. */
#define BIAS 32768

INLINE const void *row_of(const stack *in, size_t image)
{
    return in->values + (ptrdiff_t)image * in->stride;
}

/* Integers: halve the range that holds the median, counting the values above
 * its middle. That is at most 16 passes, however many images there are. */

typedef int16_t whole_row[WHOLE_LANES];

INLINE void load_whole(const stack *in, size_t first, size_t used, whole_row *tile)
{
    for (size_t image = 0; image < in->images; image++) {
        int16_t *__restrict row = tile[image];

        if (in->type == 'B') {
            const uint8_t *__restrict bytes = (const uint8_t *)row_of(in, image) + first;
            for (size_t x = 0; x < used; x++)
                row[x] = (int16_t)(bytes[x] - BIAS);
        } else {
            const uint16_t *__restrict words = (const uint16_t *)row_of(in, image) + first;
            for (size_t x = 0; x < used; x++)
                row[x] = (int16_t)(words[x] - BIAS);
        }
        for (size_t x = used; x < WHOLE_LANES; x++)
            row[x] = 0;
    }
}

INLINE void count_above(whole_row *tile, size_t images, const int16_t *__restrict level,
                        int16_t *__restrict count)
{
    for (int x = 0; x < WHOLE_LANES; x++)
        count[x] = 0;
    for (size_t image = 0; image < images; image++)
        for (int x = 0; x < WHOLE_LANES; x++)
            count[x] = (int16_t)(count[x] + (tile[image][x] > level[x]));
}

/* Find the lowest value that has no more than half of the values above it. */
INLINE void lower_middle(whole_row *tile, size_t images, int16_t *__restrict low)
{
    const int16_t half = (int16_t)(images / 2);
    whole_row high, level, count;
    uint16_t widest = 0;

    for (int x = 0; x < WHOLE_LANES; x++)
        low[x] = high[x] = tile[0][x];
    for (size_t image = 1; image < images; image++) {
        for (int x = 0; x < WHOLE_LANES; x++) {
            low[x] = MIN(low[x], tile[image][x]);
            high[x] = MAX(high[x], tile[image][x]);
        }
    }
    for (int x = 0; x < WHOLE_LANES; x++)
        widest |= (uint16_t)(high[x] - low[x]);
    for (; widest; widest >>= 1) {
        for (int x = 0; x < WHOLE_LANES; x++)
            level[x] = (int16_t)(low[x] + (uint16_t)(high[x] - low[x]) / 2);
        count_above(tile, images, level, count);
        for (int x = 0; x < WHOLE_LANES; x++) {
            int16_t above = (int16_t)(level[x] + 1), at = level[x];
            int16_t old_low = low[x], old_high = high[x];

            low[x] = count[x] > half ? above : old_low;
            high[x] = count[x] > half ? old_high : at;
        }
    }
}

/* Of an even number of values, find the one that follows `lower` in order. */
INLINE void upper_middle(whole_row *tile, size_t images, const int16_t *__restrict lower,
                         int16_t *__restrict upper)
{
    const int16_t half = (int16_t)(images / 2);
    whole_row count;

    for (int x = 0; x < WHOLE_LANES; x++)
        upper[x] = INT16_MAX;
    for (size_t image = 0; image < images; image++) {
        for (int x = 0; x < WHOLE_LANES; x++) {
            int16_t value = tile[image][x];
            int16_t candidate = value > lower[x] ? value : (int16_t)INT16_MAX;

            upper[x] = MIN(upper[x], candidate);
        }
    }
    count_above(tile, images, lower, count);
    for (int x = 0; x < WHOLE_LANES; x++) {
        int16_t next = upper[x], tie = lower[x];

        upper[x] = count[x] == half ? next : tie;
    }
}

INLINE void median_of_whole(const stack *in, whole_row *tile, double *median)
{
    for (size_t first = 0; first < in->pixels; first += WHOLE_LANES) {
        size_t used = MIN(in->pixels - first, WHOLE_LANES);
        whole_row lower, upper;

        if (used == WHOLE_LANES) /* a constant lets the compiler unroll the copy */
            load_whole(in, first, WHOLE_LANES, tile);
        else
            load_whole(in, first, used, tile);
        lower_middle(tile, in->images, lower);
        if (in->images % 2 == 0) {
            upper_middle(tile, in->images, lower, upper);
            for (size_t x = 0; x < used; x++)
                median[first + x] = (lower[x] + upper[x]) / 2.0 + BIAS;
        } else {
            for (size_t x = 0; x < used; x++)
                median[first + x] = lower[x] + BIAS;
        }
    }
}

/* Floats, and integers whose deviation is wanted too: sort. */

#define REAL float
#define NAMED(name) name##_float
#include "median_sort.h"
#undef REAL
#undef NAMED

#define REAL double
#define NAMED(name) name##_double
#include "median_sort.h"

INLINE void median_of_any(const stack *in, void *tile, double *median, double *mad)
{
    if (in->type == 'd')
        median_of_double(in, tile, median, mad);
    else if (in->type == 'f' || mad)
        median_of_float(in, tile, median, mad);
    else
        median_of_whole(in, tile, median);
}

#ifdef SBIGIO_AVX2
__attribute__((target("avx2"))) static void median_avx2(const stack *in, void *tile,
                                                        double *median, double *mad)
{
    median_of_any(in, tile, median, mad);
}
#endif

int stack_median(const stack *in, double *median, double *mad, int avx2)
{
    size_t row_bytes = in->type == 'd' ? sizeof(row_double) : sizeof(row_float);
    char *memory = malloc(in->images * MAX(row_bytes, sizeof(whole_row)) + CACHE_LINE);
    void *tile;

    if (!memory)
        return 0;
    tile = memory + (CACHE_LINE - (uintptr_t)memory % CACHE_LINE);
#ifdef SBIGIO_AVX2
    if (avx2)
        median_avx2(in, tile, median, mad);
    else
#endif
        median_of_any(in, tile, median, mad);
    (void)avx2;
    free(memory);
    return 1;
}
