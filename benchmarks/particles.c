/* Metropolis for one box of Lennard-Jones particles, as a course would write it: all pairs, in
 * doubles. It keeps the energy by adding up its changes, and measures nothing else. */
#include <math.h>
#include <stdlib.h>

enum { COUNT = 256 };
static const double CUTOFF = 2.5;

typedef struct { double x[COUNT], y[COUNT], z[COUNT], side; } Box; /* in fractions of the side */

static inline double energy_at(const Box *box, int self, double x, double y, double z) {
    double total = 0, area = box->side * box->side;
    for (int other = 0; other < COUNT; other++) {
        double dx = box->x[other] - x, dy = box->y[other] - y, dz = box->z[other] - z;
        dx -= rint(dx), dy -= rint(dy), dz -= rint(dz);
        double r2 = area * (dx * dx + dy * dy + dz * dz);
        if (other != self && r2 < CUTOFF * CUTOFF) {
            double attraction = 1 / (r2 * r2 * r2);
            total += 4 * attraction * (attraction - 1);
        }
    }
    return total;
}

/* At T = 1, from a face-centred crystal. Returns the mean energy of the second half. */
double simulate(double density, double step, int sweeps, int chain) {
    unsigned short seed[3] = {0x330e, chain, 1};
    Box box = {.side = cbrt(COUNT / density)};
    double energy = 0, mean = 0, reach = 2 * step / box.side;
    for (int i = 0; i < COUNT; i++) {
        int a = i % 8, b = i / 8 % 8;
        box.x[i] = a / 8., box.y[i] = b / 8., box.z[i] = (i / 64 * 2 + (a + b) % 2) / 8.;
    }
    for (int i = 0; i < COUNT; i++) energy += energy_at(&box, i, box.x[i], box.y[i], box.z[i]) / 2;
    for (int sweep = 0; sweep < sweeps; sweep++) {
        for (int i = 0; i < COUNT; i++) {
            double x = box.x[i] + reach * (erand48(seed) - 0.5);
            double y = box.y[i] + reach * (erand48(seed) - 0.5);
            double z = box.z[i] + reach * (erand48(seed) - 0.5);
            double rise = energy_at(&box, i, x, y, z) - energy_at(&box, i, box.x[i], box.y[i], box.z[i]);
            if (rise <= 0 || erand48(seed) < exp(-rise))
                box.x[i] = x, box.y[i] = y, box.z[i] = z, energy += rise;
        }
        if (sweep >= sweeps / 2) mean += energy / COUNT / (sweeps - sweeps / 2);
    }
    return mean;
}
