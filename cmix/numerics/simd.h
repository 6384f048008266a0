/* Compile the vector routines once for each instruction set, and find those this processor has.
   They use the vector extensions of GCC and Clang, so the portable version is SSE2 or NEON. */
#include <string.h>

#include "simd_routines.h"
#include "streams.h"

/* A module with routines that no other needs names their header in CMIX_OWN_ROUTINES, and gets their table. */
#ifdef CMIX_OWN_ROUTINES
typedef cmix_own_routines cmix_table;
#else
typedef cmix_routines cmix_table;
#endif

#define LOG2_E 1.4426950408889634
#define LN2 0.6931471805599453
#define LN2_HIGH 0x1.62e42fee00000p-1
#define LN2_LOW 0x1.a39ef35793c76p-33
#define SQRT_HALF 0.7071067811865476
#define HALF_PI 1.5707963267948966
/* Adding one of these leaves the nearest integer in the low bits of the sum. */
#define ROUND_DOUBLE 0x1.8p52
#define ROUND_FLOAT 0x1.8p23f
#define ONE_BITS 0x3ff0000000000000ULL
#define SQRT_HALF_BITS 0x3fe6a09e667f3bcdULL
#define SQRT_HALF_FLOAT_BITS 0x3f3504f3u
#define TWO_52_BITS 0x4330000000000000ULL
#define MANTISSA_BITS 0x000fffffffffffffULL
#define FEW_STATISTICS ((CMIX_FEW_DIMENSIONS + 1) * (CMIX_FEW_DIMENSIONS + 2) / 2)
/* Floats serve a box only if the terms of each score add up to less than this in size. */
#define MAX_SWING 500

/* Taylor series, highest power first. */
static const double EXP_SERIES[] = {
    1. / 39916800, 1. / 3628800, 1. / 362880, 1. / 40320, 1. / 5040, 1. / 720, 1. / 120, 1. / 24, 1. / 6, .5, 1, 1};
static const double ATANH_SERIES[] = {
    2. / 19, 2. / 17, 2. / 15, 2. / 13, 2. / 11, 2. / 9, 2. / 7, 2. / 5, 2. / 3, 2};
static const double SINE_SERIES[] = {
    1. / 6227020800, -1. / 39916800, 1. / 362880, -1. / 5040, 1. / 120, -1. / 6, 1};
static const double COSINE_SERIES[] = {
    -1. / 87178291200, 1. / 479001600, -1. / 3628800, 1. / 40320, -1. / 720, 1. / 24, -.5, 1};
/* log(erfcx(z) / t) with t = 2 / (2 + z): its Chebyshev interpolant in 2t - 1, good to 5e-15. */
static const double ERFC_FIT[] = {
    -5.4940844987324614e-09, 2.550702660821733e-08, 3.5357878892518046e-08, -2.6550604731563185e-07,
    6.453340807063238e-08, 1.225143849370237e-06, -1.5620090966447437e-06, -2.8835699422899244e-06,
    8.801000242514917e-06, 7.156466080369959e-08, -3.0320324274316784e-05, 3.1784676144566164e-05,
    7.145065329644303e-05, -0.00017431763605538241, -9.374733731260899e-05, 0.0006736821934199404,
    -0.00014624492826824424, -0.00234581296780778, 0.0017589333786860852, 0.00882493859172065,
    -0.009872689357848997, -0.046895610232313485, 0.04734330684174197, 0.6726432239776672,
    -0.6717940840566915};
/* Minimax fits, each good to 8e-8: 2^x on [0, 1]; -2 log(1 + x) / x where 1 + x is within a factor of sqrt(2) of 1;
   and sin(pi x) / x and cos(pi x), in x^2, on [-1/2, 1/2]. */
static const float EXP2_FIT[] = {0.00187757677, 0.00898933988, 0.0558263182, 0.240153617, 0.693153073, 0.999999925};
static const float RADIUS_FIT[] = {
    -0.174447217, 0.287336921, -0.29904532, 0.331247852, -0.399136672, 0.500041482, -0.666683712, 0.999999759, -2};
static const float SINE_FIT[] = {0.0775603755, -0.598242121, 2.55006973, -5.16770968, 3.14159264};
static const float COSINE_FIT[] = {0.219696793, -1.33188016, 4.05841191, -4.93479286, 0.999999953};

static inline void *cmix_align(void *p) { return (void *)(((uintptr_t)p + 63) & ~(uintptr_t)63); }

#ifdef __clang__
#define UNROLL _Pragma("unroll")
#define FEW
#define TWO
#else
#define UNROLL _Pragma("GCC unroll 32")
/* For a loop whose length is either a small constant or unknown. */
#define FEW _Pragma("GCC unroll 4")
#define TWO _Pragma("GCC unroll 2")
#endif
#define INLINE static inline __attribute__((always_inline)) TARGET
#define FUNCTION static TARGET
/* Not inlined: for what keeps its own registers, or would otherwise be compiled again for each dimension. */
#define APART FUNCTION __attribute__((noinline))
/* Call an inline function with the common dimensions as constants, so that its short loops unroll. */
#define BY_DIMENSION(function, d, ...)              \
    switch (d) {                                    \
        case 2: function(2, __VA_ARGS__); break;    \
        case 3: function(3, __VA_ARGS__); break;    \
        case 4: function(4, __VA_ARGS__); break;    \
        default: function(d, __VA_ARGS__);          \
    }
/* The same where d is at most CMIX_FEW_DIMENSIONS, so that it is always a constant. */
#define BY_FEW_DIMENSIONS(function, d, ...)         \
    switch (d) {                                    \
        case 1: function(1, __VA_ARGS__); break;    \
        case 2: function(2, __VA_ARGS__); break;    \
        case 3: function(3, __VA_ARGS__); break;    \
        case 4: function(4, __VA_ARGS__); break;    \
        case 5: function(5, __VA_ARGS__); break;    \
        case 6: function(6, __VA_ARGS__); break;    \
    }

/* W is the doubles in a vector. V, the vectors in a tile, is what the registers can hold. */
#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

#define N(name) name##_avx512
#define W 8
#define V 4
#define TARGET __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma,popcnt")))
#define MAX_DOUBLE _mm512_max_pd
#define MAX_FLOAT _mm512_max_ps
#define TOTAL _mm512_reduce_add_pd
#define EVEN_LANES(a, b) _mm512_permutex2var_pd(a, _mm512_set_epi64(14, 12, 10, 8, 6, 4, 2, 0), b)
#define ODD_LANES(a, b) _mm512_permutex2var_pd(a, _mm512_set_epi64(15, 13, 11, 9, 7, 5, 3, 1), b)
#define NARROW(a, b) _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(a)), _mm512_cvtpd_ps(b), 1)
#define WIDEN(x) _mm512_cvtps_pd(_mm256_loadu_ps(x))
#define FRACTION(x) _mm512_reduce_ps(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC)
#define SCALE_BY_FLOOR _mm512_scalef_ps
#define WHERE_EQUAL(x, y, a, b) _mm512_mask_mov_ps(b, _mm512_cmpeq_epi32_mask((__m512i)(x), _mm512_set1_epi32(y)), a)
#define COMPRESS(mask, first, out) ({                                                                  \
    __mmask8 set = _mm512_movepi64_mask((__m512i)(mask));                                              \
    *(vl *)(out) = (vl)_mm512_maskz_compress_epi64(set, (__m512i)((first) + (vl){0, 1, 2, 3, 4, 5, 6, 7})); \
    (out) + __builtin_popcount(set); })
#define LOAD_PART(x, n, fill) _mm512_mask_loadu_pd(fill, (__mmask8)((1u << (n)) - 1), x)
#define STORE_PART(x, n, v) _mm512_mask_storeu_pd(x, (__mmask8)((1u << (n)) - 1), v)
#include "simd_set.h"

#define N(name) name##_avx2
#define W 4
#define V 2
#define TARGET __attribute__((target("avx2,fma")))
#define MAX_DOUBLE _mm256_max_pd
#define MAX_FLOAT _mm256_max_ps
#define EVEN_LANES(a, b) _mm256_permute4x64_pd(_mm256_unpacklo_pd(a, b), 0xd8)
#define ODD_LANES(a, b) _mm256_permute4x64_pd(_mm256_unpackhi_pd(a, b), 0xd8)
#define NARROW(a, b) _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a))
#define WIDEN(x) _mm256_cvtps_pd(_mm_loadu_ps(x))
#define FIRST_LANES(n) _mm256_cmpgt_epi64(_mm256_set1_epi64x(n), _mm256_set_epi64x(3, 2, 1, 0))
#define LOAD_PART(x, n, fill) _mm256_blendv_pd(fill, _mm256_maskload_pd(x, FIRST_LANES(n)), (__m256d)FIRST_LANES(n))
#define STORE_PART(x, n, v) _mm256_maskstore_pd(x, FIRST_LANES(n), v)
#include "simd_set.h"
#endif

#define N(name) name##_portable
#define W 2
#ifdef __aarch64__
#define V 4
#else
#define V 2
#endif
#define TARGET
#define EVEN_LANES(a, b) ((vd){(a)[0], (b)[0]})
#define ODD_LANES(a, b) ((vd){(a)[1], (b)[1]})
#include "simd_set.h"

#ifdef __x86_64__
/* Whether the processor has these features, and the system saves their registers when it switches threads.
   __builtin_cpu_supports would need a run-time library that not every Clang links. */
static int cmix_supports(unsigned features, unsigned extended_features, unsigned registers) {
    unsigned a, b, c, d;
    features |= bit_OSXSAVE | bit_AVX;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & features) != features) return 0;
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || (b & extended_features) != extended_features) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & registers) == registers;
}
#endif

/* The routines of the named instruction set, or NULL where this processor lacks it. */
static const cmix_table *cmix_find_routines(const char *name) {
#ifdef __x86_64__
    const unsigned ymm = 0x06, zmm = 0xe6, avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    if (!strcmp(name, "avx512") && cmix_supports(bit_FMA | bit_POPCNT, bit_AVX2 | avx512, zmm)) return &routines_avx512;
    if (!strcmp(name, "avx2") && cmix_supports(bit_FMA, bit_AVX2, ymm)) return &routines_avx2;
#endif
    return strcmp(name, "portable") ? NULL : &routines_portable;
}
