/* SBIG rows eight pixels at a time, without a branch per escape.
 *
 * Only these functions are compiled for SSSE3, and they are chosen at run time.
 */
#include "codecs.h"

#ifdef SBIGIO_SSSE3
#include <string.h>
#include <tmmintrin.h>

#if defined(__GNUC__) || defined(__clang__)
#define SSSE3 __attribute__((target("ssse3")))
#else
#define SSSE3
#endif

#define LOAD(p) _mm_loadu_si128((const __m128i *)(const void *)(p))
#define LOAD_HALF(p) _mm_loadl_epi64((const __m128i *)(const void *)(p))
#define STORE(p, v) _mm_storeu_si128((__m128i *)(void *)(p), v)
#define ZERO_LANE 0x80 /* the shuffle index that yields zero */

/* Byte shuffles, each indexed by a mask with one bit per 16-bit lane. */
static uint8_t spread[256][16]; /* every lane takes the last marked one up to it */
static uint8_t squeeze[256][16]; /* the marked lanes are dropped */
static uint8_t squeezed[256];   /* how many lanes remain */
static uint8_t escape[16][16];  /* four first bytes, the marked ones with their pixel */
static uint8_t escaped[16];     /* how many bytes that makes */

int sbig_ssse3_init(void)
{
    memset(spread, ZERO_LANE, sizeof spread);
    for (int mask = 0; mask < 256; mask++) {
        uint8_t kept = 0;
        for (int lane = 0; lane < 8; lane++) {
            int marked = mask >> lane & 1;
            for (int byte = 0; byte < 2; byte++) {
                uint8_t index = (uint8_t)(2 * lane + byte);
                for (int later = lane; marked && later < 8; later++)
                    spread[mask][2 * later + byte] = index;
                if (!marked)
                    squeeze[mask][kept++] = index;
            }
        }
        squeezed[mask] = kept / 2;
    }
    /* The vector shuffled holds four pixels, then their four first bytes. */
    for (int mask = 0; mask < 16; mask++) {
        uint8_t used = 0;
        for (int lane = 0; lane < 4; lane++) {
            escape[mask][used++] = (uint8_t)(8 + lane);
            if (mask >> lane & 1) {
                escape[mask][used++] = (uint8_t)(2 * lane);
                escape[mask][used++] = (uint8_t)(2 * lane + 1);
            }
        }
        escaped[mask] = used;
    }
    return cpu_has_ssse3();
}

/* The running sums of eight signed bytes. */
SSSE3 static inline __m128i running_sums(__m128i bytes)
{
    __m128i sums = _mm_srai_epi16(_mm_unpacklo_epi8(bytes, bytes), 8);
    sums = _mm_add_epi16(sums, _mm_slli_si128(sums, 2));
    sums = _mm_add_epi16(sums, _mm_slli_si128(sums, 4));
    return _mm_add_epi16(sums, _mm_slli_si128(sums, 8));
}

SSSE3 static inline __m128i last_lane(__m128i lanes)
{
    return _mm_shuffle_epi8(lanes, _mm_set1_epi16(0x0F0E));
}

/* One bit per escape in 32 bytes, of which the `payload` bits are no steps. */
SSSE3 static inline uint64_t find_escapes(const uint8_t *in, uint64_t payload)
{
    __m128i marker = _mm_set1_epi8((char)-128);
    uint64_t low = (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(LOAD(in), marker));
    uint64_t high = (uint32_t)_mm_movemask_epi8(_mm_cmpeq_epi8(LOAD(in + 16), marker));
    uint64_t found = (low | high << 16) & ~payload;
    uint64_t clashes;

    /* A 0x80 within two bytes after a true escape is part of a pixel. */
    while ((clashes = found & (found << 1 | found << 2)) != 0)
        found ^= clashes & (0 - clashes);
    return found;
}

/* Every byte is summed as if it were a step. The last byte of an escape is an
 * anchor, whose value is known: its error corrects all lanes up to the next
 * anchor. The other two bytes of each escape are then dropped. */
SSSE3 progress sbig_ssse3_decode(const uint8_t *in, size_t size, uint16_t *out,
                                 size_t width)
{
    progress at = {1, 2};
    __m128i carry = _mm_set1_epi16((short)out[0]);
    uint64_t anchors = 0, dropped = 0; /* what is left over reaches into the next block */

    while (size - at.bytes >= 32 && width - at.pixels >= 32) {
        uint64_t escapes = find_escapes(in + at.bytes, anchors | dropped);

        anchors |= escapes << 2;
        dropped |= escapes | escapes << 1;
        if (!anchors) {
            for (int i = 0; i < 4; i++, at.bytes += 8, at.pixels += 8) {
                __m128i sums = running_sums(LOAD_HALF(in + at.bytes));
                STORE(out + at.pixels, _mm_add_epi16(sums, carry));
                carry = _mm_add_epi16(carry, last_lane(sums));
            }
            continue;
        }
        for (int i = 0; i < 4; i++, at.bytes += 8, anchors >>= 8, dropped >>= 8) {
            __m128i bytes = LOAD_HALF(in + at.bytes);
            __m128i words = _mm_unpacklo_epi8(LOAD_HALF(in + at.bytes - 1), bytes);
            __m128i sums = running_sums(bytes);
            __m128i source = LOAD(spread[anchors & 255]);
            __m128i before_anchor = _mm_cmplt_epi8(source, _mm_setzero_si128());
            __m128i errors = _mm_shuffle_epi8(_mm_sub_epi16(words, sums), source);
            __m128i pixels = _mm_add_epi16(_mm_add_epi16(sums, errors),
                                           _mm_and_si128(carry, before_anchor));

            STORE(out + at.pixels, _mm_shuffle_epi8(pixels, LOAD(squeeze[dropped & 255])));
            at.pixels += squeezed[dropped & 255];
            carry = last_lane(pixels);
        }
    }
    /* Step back to the start of an unfinished escape. */
    at.bytes -= anchors & 1 ? 2 : anchors ? 1 : 0;
    return at;
}

/* Each pixel's first byte, as a signed lane: its step, or -128 for an escape. */
SSSE3 static inline __m128i first_bytes(const uint16_t *in)
{
    __m128i pixels = LOAD(in), previous = LOAD(in - 1);
    __m128i distance = _mm_or_si128(_mm_subs_epu16(pixels, previous),
                                    _mm_subs_epu16(previous, pixels));
    __m128i fits = _mm_cmpeq_epi16(_mm_srli_epi16(distance, 7), _mm_setzero_si128());

    return _mm_or_si128(_mm_and_si128(fits, _mm_sub_epi16(pixels, previous)),
                        _mm_andnot_si128(fits, _mm_set1_epi16(-128)));
}

SSSE3 progress sbig_ssse3_encode(const uint16_t *in, size_t width, uint8_t *out)
{
    progress at = {1, 2};

    /* Sixteen pixels make at most 48 bytes, and the last store overshoots by 4. */
    for (; width - at.pixels >= 16 && 2 * width - at.bytes >= 52; at.pixels += 16) {
        const uint16_t *pixels = in + at.pixels;
        __m128i firsts = _mm_packs_epi16(first_bytes(pixels), first_bytes(pixels + 8));
        int escapes = _mm_movemask_epi8(_mm_cmpeq_epi8(firsts, _mm_set1_epi8((char)-128)));

        if (!escapes) {
            STORE(out + at.bytes, firsts);
            at.bytes += 16;
            continue;
        }
        for (int i = 0; i < 16; i += 4, escapes >>= 4) {
            __m128i parts = _mm_unpacklo_epi64(LOAD_HALF(pixels + i), firsts);
            STORE(out + at.bytes, _mm_shuffle_epi8(parts, LOAD(escape[escapes & 15])));
            at.bytes += escaped[escapes & 15];
            firsts = _mm_srli_si128(firsts, 4);
        }
    }
    return at;
}
#endif
