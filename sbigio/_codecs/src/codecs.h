/* The two delta codecs, the stack median and the order of samples, free of Python.
 *
 * The _numpy modules are the readable references. A decoder never fails: it
 * stops at the first thing that is cut or damaged and reports how far it came.
 */
#ifndef SBIGIO_CODECS_H
#define SBIGIO_CODECS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define SBIGIO_SSSE3 1
/* MSVC cannot compile single functions for AVX2, and GCC for Windows does not
 * align the stack for it. */
#if defined(__clang__) || (defined(__GNUC__) && !defined(_WIN32) && !defined(__CYGWIN__))
#define SBIGIO_AVX2 1
#endif
#endif

/* What is inlined is compiled again for each kind of processor. */
#ifdef _MSC_VER
#define INLINE static __forceinline
#else
#define INLINE static inline __attribute__((always_inline))
#endif

#define SBIG_ESCAPE 0x80
#define SBIG_MAX_WIDTH 32767 /* a raw row's length must fit in 16 bits */

/* How far a codec has come through the pixels and through the coded bytes. */
typedef struct {
    size_t pixels;
    size_t bytes;
} progress;

/* Prepare the vector code. Returns whether this processor can run it; only
 * then may `vector` be true below. */
int sbig_init(void);

/* Decode whole rows into `out`. With `floats`, they go there instead, and `out`
 * is room for one row. */
progress sbig_decode(const uint8_t *in, size_t size, uint16_t *out, float *floats,
                     size_t height, size_t width, int vector);

/* `out` needs height * (2 * width + 2) bytes. Returns the number used. */
size_t sbig_encode(const uint16_t *in, size_t height, size_t width, uint8_t *out,
                   int vector);

progress avhrr_decode(const uint8_t *in, size_t size, int16_t *out, size_t count);

/* `out` needs 2 * count bytes. Stops at a count beyond 11 bits and a sign. */
progress avhrr_encode(const int16_t *in, size_t count, uint8_t *out);

#define MEDIAN_MAX_IMAGES 32767 /* they are counted in 16 bits */

/* A row of pixels from each of at least one image. */
typedef struct {
    const char *values;
    ptrdiff_t stride; /* the bytes from one image's row to the next */
    size_t images;
    size_t pixels;
    char type; /* 'B', 'H', 'f' or 'd', as in Python's struct module */
} stack;

/* `median` needs room for a row; so does `mad`, unless it is NULL. Returns 0 if
 * there is not enough memory. */
int stack_median(const stack *in, double *median, double *mad, int avx2);

/* Room for the same colour frames in two layouts, which must not overlap. */
typedef struct {
    char *pixels; /* three samples for each pixel */
    char *planes; /* three planes for each frame */
    size_t count;
    size_t pixels_each;
    size_t sample_bytes; /* 1 or 2 */
    int reverse;         /* whether the layouts have the colours in opposite orders */
} color_frames;

/* Fill the planes from the pixels, or the pixels from the planes. */
void copy_colors(const color_frames *frames, int to_planes, int vector);

void swap_bytes(const uint16_t *in, uint16_t *out, size_t count, uint16_t flip);

#ifdef SBIGIO_AVX2
int cpu_has_avx2(void);
#endif

#ifdef SBIGIO_SSSE3
int cpu_has_ssse3(void);

/* These do the bulk of a row whose first pixel is done, and leave its end to
 * the portable code. */
int sbig_ssse3_init(void);
progress sbig_ssse3_decode(const uint8_t *in, size_t size, uint16_t *out, size_t width);
progress sbig_ssse3_encode(const uint16_t *in, size_t width, uint8_t *out);
#endif

#endif
