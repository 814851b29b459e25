/* SBIG Type 3 row compression, in portable C. */
#include "codecs.h"

static uint16_t get_word(const uint8_t *p) { return (uint16_t)(p[0] | p[1] << 8); }

static void put_word(uint8_t *p, size_t value)
{
    p[0] = (uint8_t)value;
    p[1] = (uint8_t)(value >> 8);
}

int sbig_init(void)
{
#ifdef SBIGIO_SSSE3
    return sbig_ssse3_init();
#else
    return 0;
#endif
}

/* Returns whether the row's bytes hold exactly `width` pixels. */
static int decode_row(const uint8_t *in, size_t size, uint16_t *out, size_t width,
                      int vector)
{
    progress at = {1, 2};
    uint16_t value;

    if (size == 2 * width) {
        for (size_t x = 0; x < width; x++)
            out[x] = get_word(in + 2 * x);
        return 1;
    }
    out[0] = get_word(in);
#ifdef SBIGIO_SSSE3
    if (vector)
        at = sbig_ssse3_decode(in, size, out, width);
#endif
    (void)vector;
    value = out[at.pixels - 1];
    while (at.pixels < width && at.bytes < size) {
        uint8_t byte = in[at.bytes++];
        if (byte != SBIG_ESCAPE) {
            value = (uint16_t)(value + (int8_t)byte);
        } else if (size - at.bytes >= 2) {
            value = get_word(in + at.bytes);
            at.bytes += 2;
        } else {
            return 0;
        }
        out[at.pixels++] = value;
    }
    return at.pixels == width && at.bytes == size;
}

progress sbig_decode(const uint8_t *in, size_t size, uint16_t *out, float *floats,
                     size_t height, size_t width, int vector)
{
    progress at = {0, 0};

    for (size_t y = 0; y < height && size - at.bytes >= 2; y++) {
        size_t length = get_word(in + at.bytes);
        uint16_t *row = floats ? out : out + at.pixels;

        if (length <= width || length > 2 * width || length > size - at.bytes - 2)
            break;
        if (!decode_row(in + at.bytes + 2, length, row, width, vector))
            break;
        if (floats)
            for (size_t x = 0; x < width; x++)
                floats[at.pixels + x] = row[x];
        at.pixels += width;
        at.bytes += 2 + length;
    }
    return at;
}

/* Writes at most 2 * width bytes and returns their number. */
static size_t encode_row(const uint16_t *in, size_t width, uint8_t *out, int vector)
{
    progress at = {1, 2};
    size_t raw = 2 * width;

    put_word(out, in[0]);
#ifdef SBIGIO_SSSE3
    if (vector)
        at = sbig_ssse3_encode(in, width, out);
#endif
    (void)vector;
    for (; at.pixels < width && at.bytes < raw; at.pixels++) {
        int step = in[at.pixels] - in[at.pixels - 1];
        if (step >= -127 && step <= 127) {
            out[at.bytes++] = (uint8_t)step;
        } else if (raw - at.bytes > 3) {
            out[at.bytes] = SBIG_ESCAPE;
            put_word(out + at.bytes + 1, in[at.pixels]);
            at.bytes += 3;
        } else {
            break;
        }
    }
    /* A tie is stored raw too: readers know a raw row by its length alone. */
    if (at.pixels == width && at.bytes < raw)
        return at.bytes;
    for (size_t x = 0; x < width; x++)
        put_word(out + 2 * x, in[x]);
    return raw;
}

size_t sbig_encode(const uint16_t *in, size_t height, size_t width, uint8_t *out,
                   int vector)
{
    size_t used = 0;

    for (size_t y = 0; y < height; y++) {
        size_t length = encode_row(in + y * width, width, out + used + 2, vector);
        put_word(out + used, length);
        used += 2 + length;
    }
    return used;
}
