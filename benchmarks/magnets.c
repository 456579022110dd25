/* The heat bath for unit vectors, as one would write it for a table of neighbours: one chain, in
 * doubles. Like jaxmc, it gives the energy and |m| after every sweep. */
#include <math.h>
#include <stdlib.h>

typedef struct { double x, y, z; } Vector;

static Vector plus(Vector a, double factor, Vector b) {
    return (Vector){a.x + factor * b.x, a.y + factor * b.y, a.z + factor * b.z};
}

static double dot(Vector a, Vector b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

/* With the weight exp(beta field . s). It is drawn about z, and reflected onto the field. */
static Vector drawn(Vector field, double beta, unsigned short *seed) {
    double length = sqrt(dot(field, field)), rate = beta * length;
    double up = 1 + log1p(erand48(seed) * expm1(-2 * rate)) / rate;
    double across = sqrt(fmax(0, 1 - up * up)), angle = 2 * M_PI * erand48(seed);
    double sign = field.z > 0 ? -1 : 1;
    Vector spin = {across * cos(angle), across * sin(angle), sign * up};
    Vector normal = plus((Vector){0, 0, sign}, -1 / length, field);
    return plus(spin, -2 * dot(spin, normal) / dot(normal, normal), normal);
}

/* Starts with all spins up, fills `orders`, and returns the mean energy of the second half. */
double heat_bath(int sites, int count, const int *neighbours, const double *couplings, double beta,
                 int sweeps, int chain, double *orders) {
    unsigned short seed[3] = {0x330e, chain, 1};
    Vector *spins = malloc(sites * sizeof *spins), total = {0, 0, sites};
    double energy = 0, mean = 0;
    for (int i = 0; i < sites; i++) spins[i] = (Vector){0, 0, 1};
    for (int k = 0; k < sites * count; k++) energy -= couplings[k] / 2;
    for (int sweep = 0; sweep < sweeps; sweep++) {
        for (int i = 0; i < sites; i++) {
            Vector field = {0, 0, 0};
            for (int k = i * count; k < (i + 1) * count; k++)
                field = plus(field, couplings[k], spins[neighbours[k]]);
            Vector spin = drawn(field, beta, seed), change = plus(spin, -1, spins[i]);
            energy -= dot(change, field), total = plus(total, 1, change), spins[i] = spin;
        }
        orders[sweep] = sqrt(dot(total, total)) / sites;
        mean += sweep >= sweeps / 2 ? energy / sites / (sweeps - sweeps / 2) : 0;
    }
    free(spins);
    return mean;
}
