/* What this x86-64 processor can run. We ask it directly, because
 * __builtin_cpu_supports depends on start-up code that not every linker adds. */
#include "codecs.h"

#ifdef SBIGIO_SSSE3
#ifdef _MSC_VER
#include <intrin.h>
#else
#include <cpuid.h>
#endif

enum { EAX, EBX, ECX, EDX };

/* Leaves that the processor does not have read as zero. */
static int cpuid_bit(unsigned leaf, int reg, int bit)
{
#ifdef _MSC_VER
    int found[4];

    __cpuid(found, 0);
    if ((unsigned)found[EAX] < leaf)
        return 0;
    __cpuidex(found, (int)leaf, 0);
#else
    unsigned found[4];

    if (!__get_cpuid_count(leaf, 0, found + EAX, found + EBX, found + ECX, found + EDX))
        return 0;
#endif
    return found[reg] >> bit & 1;
}

int cpu_has_ssse3(void) { return cpuid_bit(1, ECX, 9); }
#endif

#ifdef SBIGIO_AVX2
int cpu_has_avx2(void)
{
    const unsigned xmm_and_ymm = 6;
    int has_xgetbv = cpuid_bit(1, ECX, 27), has_avx = cpuid_bit(1, ECX, 28);
    unsigned saved, unused;

    if (!has_xgetbv || !has_avx)
        return 0;
    /* The operating system must also save the wide registers. */
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(unused) : "c"(0));
    return (saved & xmm_and_ymm) == xmm_and_ymm && cpuid_bit(7, EBX, 5);
}
#endif
