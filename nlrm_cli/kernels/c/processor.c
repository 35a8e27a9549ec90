/* Asked of the portable build, so that any processor can answer. */

#include "vectors.h"

#ifdef __x86_64__
#include <cpuid.h>

/* The widest vectors that both the processor and the operating system handle. */
EXPORT int vector_bits(void) {
    unsigned a, b, c, d, saved, unused;
    const unsigned needed = bit_OSXSAVE | bit_FMA;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return 128;
    __asm__("xgetbv" : "=a"(saved), "=d"(unused) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (saved & 6) != 6) return 128;
    return b & bit_AVX512F && (saved & 0xe6) == 0xe6 ? 512 : 256;
}
#else
EXPORT int vector_bits(void) { return 128; }
#endif
