/* The median by sorting. median.c includes this once for each REAL type. */

typedef REAL NAMED(row)[REAL_LANES];

#define COPY_ROW(type)                                                                     \
    for (size_t x = 0; x < used; x++)                                                      \
    row[x] = (REAL)((const type *)source)[first + x]

/* NaN becomes infinity, which sorts last, and is left out of the `count`. */
INLINE void NAMED(load)(const stack *in, size_t first, size_t used, NAMED(row) *tile,
                        REAL *__restrict count)
{
    for (int x = 0; x < REAL_LANES; x++)
        count[x] = 0;
    for (size_t image = 0; image < in->images; image++) {
        const void *__restrict source = row_of(in, image);
        REAL *__restrict row = tile[image];

        if (in->type == 'B')
            COPY_ROW(uint8_t);
        else if (in->type == 'H')
            COPY_ROW(uint16_t);
        else
            COPY_ROW(REAL);
        for (size_t x = used; x < REAL_LANES; x++)
            row[x] = 0;
        for (int x = 0; x < REAL_LANES; x++) {
            REAL value = row[x];

            count[x] += value == value ? (REAL)1 : (REAL)0;
            row[x] = value == value ? value : (REAL)INFINITY;
        }
    }
}

#undef COPY_ROW

INLINE void NAMED(put_in_order)(REAL *__restrict low, REAL *__restrict high)
{
    for (int x = 0; x < REAL_LANES; x++) {
        REAL a = low[x], b = high[x];
        REAL smaller = MIN(a, b), larger = MAX(a, b);

        low[x] = smaller;
        high[x] = larger;
    }
}

/* Batcher's odd-even merge sort, whose comparisons do not depend on the values.
 * Sorted runs of length `run` are merged in pairs, by ever smaller gaps. */
INLINE void NAMED(sort)(NAMED(row) *tile, size_t images)
{
    for (size_t run = 1; run < images; run *= 2) {
        for (size_t start = 0; start + run < images; start += 2 * run) {
            size_t end = MIN(start + 2 * run, images);

            for (size_t gap = run; gap > 0; gap /= 2) {
                /* After the widest gap, the first `gap` rows are in place. */
                size_t first = gap == run ? start : start + gap;

                for (size_t group = first; group + gap < end; group += 2 * gap)
                    for (size_t i = group; i < MIN(group + gap, end - gap); i++)
                        NAMED(put_in_order)(tile[i], tile[i + gap]);
            }
        }
    }
}

/* The deviation of a given rank, from 0. The `rank + 1` values nearest to the
 * median are neighbours once sorted, so bisect for where they start. */
INLINE double NAMED(deviation)(NAMED(row) *tile, size_t x, size_t count, double median,
                               size_t rank)
{
    size_t start = 0;

    for (size_t choices = count - rank; choices > 1; choices -= choices / 2) {
        size_t later = start + choices / 2;
        double dropped = median - tile[later - 1][x], gained = tile[later + rank][x] - median;

        start = gained < dropped ? later : start;
    }
    return MAX(median - tile[start][x], tile[start + rank][x] - median);
}

INLINE void NAMED(read_off)(NAMED(row) *tile, size_t x, size_t count, double *median,
                            double *mad)
{
    size_t half = count / 2;
    int is_even = count % 2 == 0;
    double middle = count ? tile[half][x] : NAN;

    if (count && is_even)
        middle = (tile[half - 1][x] + middle) / 2;
    *median = middle;
    if (!mad)
        return;
    if (!(fabs(middle) < INFINITY)) {
        *mad = NAN;
        return;
    }
    *mad = NAMED(deviation)(tile, x, count, middle, half);
    if (is_even)
        *mad = (NAMED(deviation)(tile, x, count, middle, half - 1) + *mad) / 2;
}

INLINE void NAMED(median_of)(const stack *in, NAMED(row) *tile, double *median, double *mad)
{
    for (size_t first = 0; first < in->pixels; first += REAL_LANES) {
        size_t used = MIN(in->pixels - first, REAL_LANES);
        NAMED(row) count;

        if (used == REAL_LANES) /* a constant lets the compiler unroll the copy */
            NAMED(load)(in, first, REAL_LANES, tile, count);
        else
            NAMED(load)(in, first, used, tile, count);
        NAMED(sort)(tile, in->images);
        for (size_t x = 0; x < used; x++)
            NAMED(read_off)(tile, x, (size_t)(int)count[x], median + first + x,
                            mad ? mad + first + x : NULL);
    }
}
