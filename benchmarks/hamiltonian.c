/* Plain Metropolis for three models on 32 x 32: one chain, one site after another, xoshiro256++.
 * Each function sweeps from an ordered start, measures nothing on the way, and returns the mean
 * energy of a site over every 64th sweep, which shows that it has done the same work as jaxmc.
 */
#include <math.h>
#include <stdint.h>

#define SIDE 32
#define SITES (SIDE * SIDE)

typedef struct {
    uint64_t words[4];
    int spin[SITES], next_to[SITES][4];
} Chain;

static inline uint64_t draw(Chain *chain) {
    uint64_t *w = chain->words, sum = w[0] + w[3], shifted = w[1] << 17;
    uint64_t result = (sum << 23 | sum >> 41) + w[0];
    w[2] ^= w[0];
    w[3] ^= w[1];
    w[1] ^= w[2];
    w[0] ^= w[3];
    w[2] ^= shifted;
    w[3] = w[3] << 45 | w[3] >> 19;
    return result;
}

static inline double chance(Chain *chain) { return (draw(chain) >> 11) * 0x1p-53; }

static inline int other_than(Chain *chain, int state, int states) {
    int later = state + 1 + (int)((draw(chain) >> 32) * (states - 1) >> 32);
    return later - states * (later >= states);
}

static void begin(Chain *chain, uint64_t seed) {
    for (int k = 0; k < 4; k++) chain->words[k] = (seed + 1 + k) * 0xD1342543DE82EF95u;
    for (int y = 0; y < SIDE; y++)
        for (int x = 0; x < SIDE; x++) {
            int site = y * SIDE + x, *near = chain->next_to[site];
            near[0] = y * SIDE + (x + 1) % SIDE;
            near[1] = (y + 1) % SIDE * SIDE + x;
            near[2] = y * SIDE + (x + SIDE - 1) % SIDE;
            near[3] = (y + SIDE - 1) % SIDE * SIDE + x;
            chain->spin[site] = 0;
        }
}

/* VISIT updates `*own`. BOND and ALONE are energies of the states `a` and `b`, and of `a`. */
#define SIMULATE(VISIT, BOND, ALONE)                                 \
    Chain whole, *chain = &whole;                                    \
    double total = 0;                                                \
    int *spin = whole.spin, looks = 0;                               \
    begin(chain, seed);                                              \
    for (int sweep = 1; sweep <= sweeps; sweep++) {                  \
        for (int site = 0; site < SITES; site++) {                   \
            int *own = spin + site, *near = whole.next_to[site];     \
            VISIT                                                    \
        }                                                            \
        if (sweep % 64 || 2 * sweep < sweeps) continue;              \
        looks++;                                                     \
        for (int site = 0; site < SITES; site++)                     \
            for (int k = 0; k < 2; k++) {                            \
                int a = spin[site], b = spin[whole.next_to[site][k]]; \
                total += (BOND) + (ALONE) / 2.0;                     \
            }                                                        \
    }                                                                \
    return total / looks / SITES;

/* Without a branch, which is faster for this one alone. */
double potts(double beta, int sweeps, int seed) {
    double odds[9];
    for (int lost = -4; lost <= 4; lost++) odds[lost + 4] = exp(-beta * lost);
    SIMULATE(
        int new = other_than(chain, *own, 3); int lost = 0;
        for (int k = 0; k < 4; k++) lost += (spin[near[k]] == *own) - (spin[near[k]] == new);
        *own += (chance(chain) < odds[lost + 4]) * (new - *own);,
        -(a == b), 0)
}

/* States 0, 1 and 2 are the spins -1, 0 and 1, and the crystal field is 1/2. */
double blume_capel(double beta, int sweeps, int seed) {
    SIMULATE(
        int new = other_than(chain, *own, 3); int field = -4;
        for (int k = 0; k < 4; k++) field += spin[near[k]];
        double rise = 0.5 * ((new != 1) - (*own != 1)) - (new - *own) * field;
        if (rise <= 0 || chance(chain) < exp(-beta * rise)) *own = new;,
        -(a - 1) * (b - 1), 0.5 * (a != 1))
}

double clock_model(double beta, int sweeps, int seed) {
    double cosines[11], *cosine = cosines + 5;
    for (int apart = -5; apart <= 5; apart++) cosine[apart] = cos(apart * M_PI / 3);
    SIMULATE(
        int new = other_than(chain, *own, 6); double rise = 0;
        for (int k = 0; k < 4; k++) rise += cosine[*own - spin[near[k]]] - cosine[new - spin[near[k]]];
        if (rise <= 0 || chance(chain) < exp(-beta * rise)) *own = new;,
        -cosine[a - b], 0)
}
