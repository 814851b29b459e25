/* The order of a video's samples: colours as planes or pixel by pixel, and the
 * two bytes of a word. These are plain loops, which compilers turn into vector
 * code. On x86-64 they need SSSE3's shuffle for that.
 */
#include <string.h>

#include "codecs.h"

#if defined(SBIGIO_SSSE3) && defined(__GNUC__)
#define VECTOR __attribute__((target("ssse3")))
#else
#define VECTOR
#endif

INLINE void split(const char *__restrict pixels, char *__restrict first,
                  char *__restrict second, char *__restrict third, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        memcpy(first + i * size, pixels + (3 * i + 0) * size, size);
        memcpy(second + i * size, pixels + (3 * i + 1) * size, size);
        memcpy(third + i * size, pixels + (3 * i + 2) * size, size);
    }
}

INLINE void join(char *__restrict pixels, const char *__restrict first,
                 const char *__restrict second, const char *__restrict third, size_t count,
                 size_t size)
{
    for (size_t i = 0; i < count; i++) {
        memcpy(pixels + (3 * i + 0) * size, first + i * size, size);
        memcpy(pixels + (3 * i + 1) * size, second + i * size, size);
        memcpy(pixels + (3 * i + 2) * size, third + i * size, size);
    }
}

/* The sample's size is passed as a constant, so that memcpy becomes one move. */
INLINE void copy_frames(const color_frames *frames, size_t size, int to_planes)
{
    size_t plane_bytes = frames->pixels_each * size;

    for (size_t frame = 0; frame < frames->count; frame++) {
        char *pixels = frames->pixels + 3 * frame * plane_bytes;
        char *red = frames->planes + 3 * frame * plane_bytes;
        char *green = red + plane_bytes, *blue = green + plane_bytes;
        char *first = frames->reverse ? blue : red, *third = frames->reverse ? red : blue;

        if (to_planes)
            split(pixels, first, green, third, frames->pixels_each, size);
        else
            join(pixels, first, green, third, frames->pixels_each, size);
    }
}

INLINE void copy_any(const color_frames *frames, int to_planes)
{
    if (frames->sample_bytes == 1)
        copy_frames(frames, 1, to_planes);
    else
        copy_frames(frames, 2, to_planes);
}

VECTOR static void copy_vector(const color_frames *frames, int to_planes)
{
    copy_any(frames, to_planes);
}

void copy_colors(const color_frames *frames, int to_planes, int vector)
{
    if (vector)
        copy_vector(frames, to_planes);
    else
        copy_any(frames, to_planes);
}

INLINE void swap(const uint16_t *__restrict in, uint16_t *__restrict out, size_t count,
                 uint16_t flip)
{
    for (size_t i = 0; i < count; i++)
        out[i] = (uint16_t)(in[i] << 8 | in[i] >> 8) ^ flip;
}

void swap_bytes(const uint16_t *in, uint16_t *out, size_t count, uint16_t flip)
{
    /* A run of fixed length is unrolled, which can be twice as fast. */
    const size_t run = 32;
    size_t done = 0;

    for (; count - done >= run; done += run)
        swap(in + done, out + done, run, flip);
    swap(in + done, out + done, count - done, flip);
}
