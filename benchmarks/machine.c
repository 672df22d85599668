/* Loops that do nothing but one kind of work. */
#include <stdint.h>

uint64_t popcounts(const uint64_t *words, int n_words, int n_repeats) {
    uint64_t total = 0;
    for (int repeat = 0; repeat < n_repeats; repeat++)
        for (int k = 0; k < n_words; k++) total += __builtin_popcountll(words[k] & ~(uint64_t)repeat);
    return total;
}

/* 96 independent chains keep every multiply-add unit busy. */
double multiply_adds(const uint64_t *words, int n_words, int n_repeats) {
    double chains[96], total = 0;
    for (int k = 0; k < 96; k++) chains[k] = words[k] & 7;
    for (int repeat = 0; repeat < n_repeats; repeat++) {
#pragma GCC unroll 96
        for (int k = 0; k < 96; k++) chains[k] = chains[k] * 0.999 + 0.5;
    }
    for (int k = 0; k < 96; k++) total += chains[k];
    return total;
}

uint64_t reads(const uint64_t *words, int n_words, int n_repeats) {
    uint64_t total = 0;
    for (int repeat = 0; repeat < n_repeats; repeat++)
        for (int k = 0; k < n_words; k++) total += words[k];
    return total;
}
