/* The CoastWatch pixel stream: sign-and-magnitude steps, across row ends. */
#include <stdlib.h>

#include "codecs.h"

#define FULL 0x80 /* the first of two bytes that hold a whole count */
#define FULL_SIGN 0x08
#define STEP_SIGN 0x40
#define MAX_STEP 63
#define MAX_COUNT 2047

progress avhrr_decode(const uint8_t *in, size_t size, int16_t *out, size_t count)
{
    progress at = {0, 0};
    int value = 0;

    if (size == 0 || !(in[0] & FULL))
        return at;
    while (at.pixels < count && at.bytes < size) {
        int byte = in[at.bytes];
        if (byte & FULL) {
            if (size - at.bytes < 2)
                break;
            value = (byte & 7) << 8 | in[at.bytes + 1];
            value = byte & FULL_SIGN ? -value : value;
            at.bytes += 2;
        } else {
            /* Arithmetic, not a branch: the sign of noise cannot be predicted. */
            value += (byte & MAX_STEP) * (1 - (byte & STEP_SIGN) / 32);
            if (abs(value) > MAX_COUNT)
                break;
            at.bytes++;
        }
        out[at.pixels++] = (int16_t)value;
    }
    return at;
}

progress avhrr_encode(const int16_t *in, size_t count, uint8_t *out)
{
    progress at = {0, 0};

    for (; at.pixels < count && abs(in[at.pixels]) <= MAX_COUNT; at.pixels++) {
        int value = in[at.pixels];
        int step = at.pixels ? value - in[at.pixels - 1] : MAX_STEP + 1;
        if (abs(step) <= MAX_STEP) {
            out[at.bytes++] = (uint8_t)((step < 0) * STEP_SIGN | abs(step));
        } else {
            out[at.bytes++] = (uint8_t)(FULL | (value < 0) * FULL_SIGN | abs(value) >> 8);
            out[at.bytes++] = (uint8_t)abs(value);
        }
    }
    return at;
}
