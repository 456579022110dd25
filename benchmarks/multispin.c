// Multi-spin Metropolis for the square Ising model, as an expert would write it for one core.
//
// Each bit of a vector belongs to a chain of its own. A flip is decided by the comparison that
// jaxmc makes, with the same number of random words. Nothing is measured until the end.
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define BYTES 64
#elif defined(__AVX2__)
#define BYTES 32
#else
#define BYTES 16
#endif

enum { SIDE = 64, LANES = BYTES / 4, LEADING_BITS = 10, TAIL_BITS = 21 };

typedef uint32_t Vector __attribute__((vector_size(BYTES)));
typedef int32_t Signed __attribute__((vector_size(BYTES)));
typedef struct { Vector s0, s1, s2, s3; } Xoshiro;

// For a spin with no broken bond, and how that differs for a spin with one.
typedef struct { uint32_t leading[LEADING_BITS], changed[LEADING_BITS]; int32_t tails[2]; } Odds;

static inline Vector rotated(Vector x, int places) { return x << places | x >> (32 - places); }

static inline Vector next(Xoshiro *g) {
    Vector word = rotated(g->s0 + g->s3, 7) + g->s0, even = g->s2 ^ g->s0, odd = g->s3 ^ g->s1;
    *g = (Xoshiro){g->s0 ^ odd, g->s1 ^ even, even ^ g->s1 << 9, rotated(odd, 11)};
    return word;
}

static Odds odds_at(double beta) {
    Odds odds;
    uint32_t none = ldexp(exp(-8 * beta), 31), one = ldexp(exp(-4 * beta), 31);
    for (int depth = 0; depth < LEADING_BITS; depth++) {
        odds.leading[depth] = none << depth & 1u << 30 ? ~0u : 0;
        odds.changed[depth] = (none ^ one) << depth & 1u << 30 ? ~0u : 0;
    }
    odds.tails[0] = none % (1 << TAIL_BITS), odds.tails[1] = one % (1 << TAIL_BITS);
    return odds;
}

// Settles the lowest undecided bit of each lane.
static inline void break_tie(Vector tail, Vector has_one, const Odds *odds, Vector *open, Vector *won) {
    Vector rest = *open & (*open - 1), without = (Vector)((Signed)tail < odds->tails[0]);
    Vector with = (Vector)((Signed)tail < odds->tails[1]);
    *won |= (*open ^ rest) & (without | (with & has_one));
    *open = rest;
}

// Which spins flip, given their four bonds as bits that are set where broken.
static inline Vector flips(Vector n, Vector s, Vector e, Vector w, const Odds *odds, Xoshiro *g) {
    Vector has_one = n | s | e | w, won = ((n | s) & (e | w)) | (n & s) | (e & w), open = ~won;
#pragma GCC unroll 16
    for (int depth = 0; depth < LEADING_BITS; depth++) {
        Vector decided = open & next(g);
        won |= decided & (odds->leading[depth] ^ (has_one & odds->changed[depth]));
        open ^= decided;
    }
    Vector first = next(g), second = next(g);
    break_tie(first >> 11, has_one, odds, &open, &won);
    break_tie(second >> 11, has_one, odds, &open, &won);
    break_tie((first % 2048) << 10 | second % 1024, has_one, odds, &open, &won);
    return won;
}

int chain_count(void) { return 8 * BYTES; }

// The mean energy of a site after `sweeps` from a cold start. `seeds` has 4 words for each lane.
double simulate(double beta, int sweeps, const uint32_t *seeds) {
    Vector(*spins)[SIDE] = aligned_alloc(BYTES, SIDE * sizeof *spins);
    if (!spins) return NAN;
    memset(spins, 0, SIDE * sizeof *spins);
    Xoshiro g;
    memcpy(&g, seeds, sizeof g);
    const Odds odds = odds_at(beta);
    for (unsigned pass = 0; pass < 2u * sweeps; pass++)
        for (unsigned i = 0; i < SIDE; i++) {
            Vector *row = spins[i], *above = spins[(i - 1) % SIDE], *below = spins[(i + 1) % SIDE];
            for (unsigned j = (i ^ pass) % 2; j < SIDE; j += 2) {
                Vector here = row[j], left = row[(j - 1) % SIDE], right = row[(j + 1) % SIDE];
                row[j] ^= flips(here ^ above[j], here ^ below[j], here ^ left, here ^ right, &odds, &g);
            }
        }
    long broken = 0;
    for (int i = 0; i < SIDE; i++)
        for (int j = 0; j < SIDE; j++) {
            Vector down = spins[i][j] ^ spins[(i + 1) % SIDE][j];
            Vector across = spins[i][j] ^ spins[i][(j + 1) % SIDE];
            for (int lane = 0; lane < LANES; lane++)
                broken += __builtin_popcount(down[lane]) + __builtin_popcount(across[lane]);
        }
    free(spins);
    return 2.0 * broken / (chain_count() * SIDE * SIDE) - 2;
}
