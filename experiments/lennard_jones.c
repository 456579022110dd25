/* A second opinion on the Lennard-Jones liquid at T = 1, cut at 2.5, in an open box of side 7. It
 * shares nothing with jaxmc: it uses doubles, and the textbook's insertions and deletions.
 *
 *     cc -Ofast -march=native experiments/lennard_jones.c -lm -o open_box && ./open_box 0.032
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { CAPACITY = 512, RUNS = 32, WARMUP = 2000000, MOVES = 64000000 };
static const double SIDE = 7, CUTOFF = 2.5, STEP = 0.15;

static double x[CAPACITY], y[CAPACITY], z[CAPACITY]; /* in fractions of the side */
static int count;

static double energy_at(int self, double a, double b, double c) {
    double total = 0;
    for (int other = 0; other < count; other++) {
        double dx = x[other] - a, dy = y[other] - b, dz = z[other] - c;
        dx -= rint(dx), dy -= rint(dy), dz -= rint(dz);
        double r2 = SIDE * SIDE * (dx * dx + dy * dy + dz * dz);
        if (other != self && r2 < CUTOFF * CUTOFF) {
            double attraction = 1 / (r2 * r2 * r2);
            total += 4 * attraction * (attraction - 1);
        }
    }
    return total;
}

static double jump(void) { return STEP / SIDE * (2 * drand48() - 1); }

/* `ideal` is the activity times the volume. */
static void move(double ideal) {
    double kind = 3 * drand48(), toss = drand48();
    int i = drand48() * count;
    if (kind < 1) {
        double a = drand48(), b = drand48(), c = drand48();
        if (count < CAPACITY && toss < ideal / (count + 1) * exp(-energy_at(-1, a, b, c)))
            x[count] = a, y[count] = b, z[count] = c, count++;
    } else if (count && kind < 2) {
        if (toss < count / ideal * exp(energy_at(i, x[i], y[i], z[i])))
            count--, x[i] = x[count], y[i] = y[count], z[i] = z[count];
    } else if (count) {
        double a = x[i] + jump(), b = y[i] + jump(), c = z[i] + jump();
        if (toss < exp(energy_at(i, x[i], y[i], z[i]) - energy_at(i, a, b, c)))
            x[i] = a, y[i] = b, z[i] = c;
    }
}

int main(int words, char **word) {
    if (words != 2) return fprintf(stderr, "usage: %s ACTIVITY\n", word[0]), 2;
    double volume = pow(SIDE, 3), ideal = atof(word[1]) * volume, sum = 0, squares = 0;
    int fewest = CAPACITY;
    srand48(1);
    for (int run = 0; run < RUNS; run++) { /* each from a crystal of a liquid's density */
        for (count = 0; count < 216; count++)
            x[count] = count % 6 / 6., y[count] = count / 6 % 6 / 6., z[count] = count / 36 / 6.;
        double density = 0;
        for (int k = -WARMUP; k < MOVES; k++) {
            move(ideal);
            if (k < 0) continue;
            density += count / volume / MOVES;
            if (count < fewest) fewest = count;
        }
        sum += density, squares += density * density;
    }
    double mean = sum / RUNS, error = sqrt((squares / RUNS - mean * mean) / (RUNS - 1));
    printf("density %.5f +- %.5f, and never below %.2f\n", mean, error, fewest / volume);
}
