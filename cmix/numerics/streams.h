/* xoshiro256++ (Blackman and Vigna), seeded through SplitMix64 (Steele, Lea and Flood). */
#ifndef CMIX_STREAMS_H
#define CMIX_STREAMS_H
#include <stdint.h>

static inline uint64_t cmix_splitmix(uint64_t *counter) {
    uint64_t z = *counter += 0x9e3779b97f4a7c15ULL;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9ULL;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebULL;
    return z ^ (z >> 31);
}

static inline uint64_t cmix_next64(void *state) {
    uint64_t *s = (uint64_t *)state, sum = s[0] + s[3], shifted = s[1] << 17;
    uint64_t result = ((sum << 23) | (sum >> 41)) + s[0];
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = (s[3] << 45) | (s[3] >> 19);
    return result;
}

static inline uint32_t cmix_next32(void *state) { return (uint32_t)(cmix_next64(state) >> 32); }
static inline double cmix_next_double(void *state) { return (double)(cmix_next64(state) >> 11) * 0x1p-53; }
#endif
