/* Each built-in model and update as a textbook has it: one chain, one site after another, with the
 * branches that come naturally. It measures only every 16th sweep. */
#include <complex.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define SIDE 32
#define SITES (SIDE * SIDE)
#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) for (int index = 0; index < (count); index++)

typedef struct { double complex at[3][3]; } Matrix;
typedef struct {
    uint64_t random[4];
    int states, beside[SITES][4], spin[SITES], twin[SITES], link[SITES], stack[SITES]; /* beside: +x +y -x -y */
    double beta, power[17], field[SITES], coupling[SITES][4], vector[SITES][3], angle[SITES];
    double mass_squared, quartic;
    Matrix gauge[SITES][2];
} Chain;

/* xoshiro256++, by Blackman and Vigna. */
INLINE uint64_t bits(Chain *c) {
    uint64_t *r = c->random, sum = r[0] + r[3], result = (sum << 23 | sum >> 41) + r[0];
    uint64_t third = r[2] ^ r[0], fourth = r[3] ^ r[1];
    r[2] = third ^ r[1] << 17, r[1] ^= third, r[0] ^= fourth, r[3] = fourth << 45 | fourth >> 19;
    return result;
}
INLINE double uniform(Chain *c) { return ((bits(c) >> 11) + 0.5) * 0x1p-53; }
INLINE int pick(Chain *c, int count) { return (bits(c) >> 32) * count >> 32; }
INLINE int accepts(Chain *c, double rise) { return rise <= 0 || uniform(c) < exp(-c->beta * rise); }
INLINE void on_circle(Chain *c, double *x, double *y, double *square) {
    do *x = 2 * uniform(c) - 1, *y = 2 * uniform(c) - 1, *square = *x * *x + *y * *y;
    while (*square >= 1);
}
INLINE void normals(Chain *c, int n, double *found) {
    for (int k = 0; k < n; k += 2) {
        double x, y, square;
        on_circle(c, &x, &y, &square);
        double scale = sqrt(-2 * log(square) / square);
        found[k] = x * scale;
        if (k + 1 < n) found[k + 1] = y * scale;
    }
}
INLINE double dot(int n, const double *a, const double *b) {
    double sum = 0;
    EACH(k, n) sum += a[k] * b[k];
    return sum;
}
INLINE double normalise(int n, double *v) {
    double length = sqrt(dot(n, v, v));
    EACH(k, n) v[k] /= length;
    return length;
}
INLINE double von_mises(Chain *c, double kappa) { /* by Best and Fisher */
    double tau = 1 + sqrt(1 + 4 * kappa * kappa), rho = (tau - sqrt(2 * tau)) / (2 * kappa);
    for (double r = (1 + rho * rho) / (2 * rho);;) {
        double z = cos(M_PI * uniform(c)), f = (1 + r * z) / (r + z), x = kappa * (r - f);
        if (uniform(c) < x * exp(1 - x)) return bits(c) >> 63 ? acos(f) : -acos(f);
    }
}
INLINE int root(Chain *c, int i) {
    for (; c->link[i] != i; i = c->link[i]) c->link[i] = c->link[c->link[i]];
    return i;
}

/* Potts spins, where power[8 + n] is exp(beta n). Ising spins are those of two states. */
INLINE int alike(Chain *c, int i, int state) {
    int count = 0;
    EACH(k, 4) count += c->spin[c->beside[i][k]] == state;
    return count;
}
INLINE int other_state(Chain *c, int state, int q) { return (state + 1 + (q > 2 ? pick(c, q - 1) : 0)) % q; }
INLINE void potts_metropolis(Chain *c, int q) {
    EACH(i, SITES) {
        int trial = other_state(c, c->spin[i], q), gain = alike(c, i, trial) - alike(c, i, c->spin[i]);
        if (gain >= 0 || uniform(c) < c->power[8 + gain]) c->spin[i] = trial;
    }
}
INLINE void potts_heat_bath(Chain *c, int q) {
    EACH(i, SITES) {
        int counts[16], state = 0;
        double weights[16], left = 0;
        EACH(k, q) counts[k] = 8;
        EACH(k, 4) counts[c->spin[c->beside[i][k]]]++;
        EACH(k, q) left += weights[k] = c->power[counts[k]];
        for (left *= uniform(c); state < q - 1 && (left -= weights[state]) > 0;) state++;
        c->spin[i] = state;
    }
}
INLINE void potts_exchange(Chain *c, int q) { /* one try for each site, so half as many as jaxmc's */
    EACH(i, SITES) {
        int j = c->beside[i][bits(c) >> 62], a = c->spin[i], b = c->spin[j];
        if (a == b) continue;
        int gain = q > 2 ? alike(c, i, b) + alike(c, j, a) - alike(c, i, a) - alike(c, j, b) - 2
                         : 2 * (alike(c, i, b) - alike(c, j, b)) - 2;
        if (gain >= 0 || uniform(c) < c->power[8 + gain]) c->spin[i] = b, c->spin[j] = a;
    }
}
INLINE void potts_swendsen_wang(Chain *c, int q) {
    EACH(i, SITES) c->link[i] = i, c->stack[i] = pick(c, q);
    EACH(i, SITES) EACH(k, 2) {
        int j = c->beside[i][k];
        if (c->spin[i] == c->spin[j] && uniform(c) > c->power[7]) c->link[root(c, i)] = root(c, j);
    }
    EACH(i, SITES) c->spin[i] = c->stack[root(c, i)];
}
INLINE void potts_wolff(Chain *c, int q) {
    int first = pick(c, SITES), old = c->spin[first], new = other_state(c, old, q), height = 1;
    for (c->stack[0] = first, c->spin[first] = new; height;) {
        int i = c->stack[--height];
        EACH(k, 4) {
            int j = c->beside[i][k];
            if (c->spin[j] == old && uniform(c) > c->power[7]) c->spin[j] = new, c->stack[height++] = j;
        }
    }
}
INLINE double potts_energy(Chain *c, int q) {
    double sum = 0;
    EACH(i, SITES) sum += q > 2 ? alike(c, i, c->spin[i]) / 2.0 : alike(c, i, c->spin[i]) - 2;
    return -sum;
}

/* Signs, in fields or with couplings. */
INLINE double pull(Chain *c, int i, int is_coupled) {
    double sum = 0;
    int whole = 0;
    EACH(k, 4) {
        if (is_coupled) sum += c->coupling[i][k] * c->spin[c->beside[i][k]];
        else whole += c->spin[c->beside[i][k]];
    }
    return is_coupled ? sum : whole;
}
INLINE void signs_metropolis(Chain *c, int is_coupled) {
    EACH(i, SITES) if (accepts(c, 2 * c->spin[i] * (pull(c, i, is_coupled) + c->field[i]))) c->spin[i] *= -1;
}
INLINE void signs_houdayer(Chain *c, int is_coupled) { /* a sweep of two replicas, and their clusters */
    EACH(replica, 2) {
        signs_metropolis(c, is_coupled);
        EACH(i, SITES) { int own = c->spin[i]; c->spin[i] = c->twin[i], c->twin[i] = own; }
    }
    EACH(i, SITES) c->link[i] = i, c->stack[i] = bits(c) >> 63;
    EACH(i, SITES) if (c->spin[i] != c->twin[i]) EACH(k, 2) {
        int j = c->beside[i][k];
        if (c->spin[j] != c->twin[j]) c->link[root(c, i)] = root(c, j);
    }
    EACH(i, SITES) if (c->spin[i] != c->twin[i] && c->stack[root(c, i)]) c->spin[i] *= -1, c->twin[i] *= -1;
}
INLINE double signs_energy(Chain *c, int is_coupled) {
    double sum = 0;
    EACH(i, SITES) sum += c->spin[i] * (pull(c, i, is_coupled) / 2 + c->field[i]);
    return -sum;
}

/* Unit vectors of n components. */
INLINE void sum_around(Chain *c, int i, int n, double *sum) {
    EACH(a, n) sum[a] = 0;
    EACH(k, 4) EACH(a, n) sum[a] += c->vector[c->beside[i][k]][a];
}
INLINE void vectors_metropolis(Chain *c, int n) {
    EACH(i, SITES) {
        double h[3], trial[3], *own = c->vector[i], angle = 0;
        if (n == 2) angle = c->angle[i] + 4 * (uniform(c) - 0.5), trial[0] = cos(angle), trial[1] = sin(angle);
        else {
            normals(c, n, trial);
            EACH(a, n) trial[a] = own[a] + trial[a] / 2;
            normalise(n, trial);
        }
        sum_around(c, i, n, h);
        if (!accepts(c, dot(n, own, h) - dot(n, trial, h))) continue;
        EACH(a, n) own[a] = trial[a];
        if (n == 2) c->angle[i] = remainder(angle, 2 * M_PI);
    }
}
INLINE void vectors_heat_bath(Chain *c, int n) {
    EACH(i, SITES) {
        double h[3], *own = c->vector[i];
        sum_around(c, i, n, h);
        double kappa = c->beta * normalise(n, h);
        if (n == 2) {
            double turn = von_mises(c, kappa), x = cos(turn), y = sin(turn);
            own[0] = x * h[0] - y * h[1], own[1] = x * h[1] + y * h[0];
            continue;
        }
        double z = 1 + log(1 - uniform(c) * (1 - exp(-2 * kappa))) / kappa, x, y, square;
        on_circle(c, &x, &y, &square);
        double scale = sqrt((1 - z * z) / square), side = copysign(1, h[2]);
        double along = (x *= scale) * h[0] + (y *= scale) * h[1], rest = z - along / (1 + fabs(h[2]));
        own[0] = x + rest * h[0], own[1] = y + rest * h[1], own[2] = z * h[2] - side * along;
    }
}
INLINE void vectors_overrelaxation(Chain *c, int n) {
    EACH(i, SITES) {
        double h[3], *own = c->vector[i];
        sum_around(c, i, n, h);
        double twice = 2 * dot(n, own, h) / dot(n, h, h);
        EACH(a, n) own[a] = twice * h[a] - own[a];
    }
}
INLINE int joins(Chain *c, double product) { return product > 0 && uniform(c) > exp(-2 * c->beta * product); }
INLINE void mirror(int n, double *v, const double *normal, double along) { EACH(a, n) v[a] -= 2 * along * normal[a]; }
INLINE void vectors_reflections(Chain *c, int n) {
    double normal[3], h[3];
    normals(c, n, normal), normalise(n, normal);
    EACH(i, SITES) {
        double along = dot(n, c->vector[i], normal);
        sum_around(c, i, n, h);
        if (uniform(c) * (1 + exp(2 * c->beta * along * dot(n, h, normal))) < 1) mirror(n, c->vector[i], normal, along);
    }
}
INLINE void vectors_rotations(Chain *c, int n) {
    double u[3], v[3], h[3];
    normals(c, n, u), normalise(n, u), normals(c, n, v), mirror(n, v, u, dot(n, u, v) / 2), normalise(n, v);
    EACH(i, SITES) {
        sum_around(c, i, n, h);
        double *own = c->vector[i], x = dot(n, own, u), y = dot(n, own, v), pull[2] = {dot(n, h, u), dot(n, h, v)};
        double radius = sqrt(x * x + y * y), turn = von_mises(c, c->beta * radius * normalise(2, pull));
        double along = radius * cos(turn), across = radius * sin(turn);
        x -= along * pull[0] - across * pull[1], y -= along * pull[1] + across * pull[0];
        EACH(a, n) own[a] -= x * u[a] + y * v[a];
    }
}
INLINE void vectors_swendsen_wang(Chain *c, int n) {
    double normal[3];
    normals(c, n, normal), normalise(n, normal);
    EACH(i, SITES) c->link[i] = i, c->stack[i] = bits(c) >> 63, c->field[i] = dot(n, c->vector[i], normal);
    EACH(i, SITES) EACH(k, 2) {
        int j = c->beside[i][k];
        if (joins(c, c->field[i] * c->field[j])) c->link[root(c, i)] = root(c, j);
    }
    EACH(i, SITES) if (c->stack[root(c, i)]) mirror(n, c->vector[i], normal, c->field[i]);
}
INLINE void vectors_wolff(Chain *c, int n) {
    double normal[3];
    int first = c->stack[0] = pick(c, SITES), mark = ++c->states, height = 1;
    normals(c, n, normal), normalise(n, normal);
    for (c->link[first] = mark; height;) {
        int i = c->stack[--height];
        double along = dot(n, c->vector[i], normal);
        mirror(n, c->vector[i], normal, along);
        EACH(k, 4) {
            int j = c->beside[i][k];
            if (c->link[j] != mark && joins(c, along * dot(n, c->vector[j], normal)))
                c->link[j] = mark, c->stack[height++] = j;
        }
    }
}
INLINE double vectors_energy(Chain *c, int n) {
    double sum = 0;
    EACH(i, SITES) EACH(k, 2) sum += dot(n, c->vector[i], c->vector[c->beside[i][k]]);
    return -sum;
}

/* Real fields, which `angle` holds. */
INLINE double field_around(Chain *c, int i) {
    double sum = 0;
    EACH(k, 4) sum += c->angle[c->beside[i][k]];
    return sum;
}
INLINE double potential(Chain *c, double x) { return x * x * (2 + c->mass_squared / 2 + c->quartic * x * x); }
INLINE void field_metropolis(Chain *c, int unused) {
    EACH(i, SITES) {
        double old = c->angle[i], new = old + 2 * uniform(c) - 1;
        if (accepts(c, potential(c, new) - potential(c, old) - (new - old) * field_around(c, i))) c->angle[i] = new;
    }
}
INLINE void field_relaxation(Chain *c, int is_over) {
    double omega = is_over ? 1.5 : 1, stiffness = 4 + c->mass_squared, noise[2];
    double spread = sqrt(omega * (2 - omega) / (c->beta * stiffness));
    EACH(i, SITES) {
        if (i % 2 == 0) normals(c, 2, noise);
        c->angle[i] += omega * (field_around(c, i) / stiffness - c->angle[i]) + spread * noise[i % 2];
    }
}
INLINE double field_energy(Chain *c, int unused) {
    double sum = 0;
    EACH(i, SITES) sum += potential(c, c->angle[i]) - c->angle[i] * field_around(c, i) / 2;
    return sum;
}

INLINE void field_hmc(Chain *c, int leapfrogs) {
    double before[SITES], *momentum = c->field, size = 0.05 * (0.7 + 0.6 * uniform(c));
    memcpy(before, c->angle, sizeof before), normals(c, SITES, momentum);
    double rise = -field_energy(c, 0) - dot(SITES, momentum, momentum) / 2; /* at beta = 1 */
    EACH(step, leapfrogs) {
        EACH(i, SITES) c->angle[i] += size / 2 * momentum[i];
        EACH(i, SITES) {
            double x = c->angle[i];
            momentum[i] += size * (field_around(c, i) - x * (4 + c->mass_squared + 4 * c->quartic * x * x));
        }
        EACH(i, SITES) c->angle[i] += size / 2 * momentum[i];
    }
    if (!accepts(c, rise + field_energy(c, 0) + dot(SITES, momentum, momentum) / 2)) memcpy(c->angle, before, sizeof before);
}
INLINE double around(const double *field, int side, int x, int y) {
    int wrap = side - 1;
    return field[(x + 1 & wrap) * side + y] + field[(x - 1 & wrap) * side + y] + field[x * side + (y + 1 & wrap)] + field[x * side + (y - 1 & wrap)];
}
static void w_cycle(Chain *c, double *field, const double *source, int side, double stiffness, double mass_squared) {
    double diagonal = 4 * stiffness + mass_squared, spread = 1 / sqrt(diagonal), noise[SITES];
    EACH(half, 2) {
        normals(c, side * side, noise);
        EACH(x, side) EACH(y, side) field[x * side + y] = (source[x * side + y] + stiffness * around(field, side, x, y)) / diagonal + spread * noise[x * side + y];
        if (half || side == 2) return;
        double shift[SITES / 4], force[SITES / 4];
        EACH(i, side * side / 4) shift[i] = force[i] = 0;
        EACH(x, side) EACH(y, side) force[x / 2 * side / 2 + y / 2] += source[x * side + y] + stiffness * around(field, side, x, y) - diagonal * field[x * side + y];
        EACH(visit, 2) w_cycle(c, shift, force, side / 2, 2 * stiffness, 4 * mass_squared);
        EACH(x, side) EACH(y, side) field[x * side + y] += shift[x / 2 * side / 2 + y / 2];
    }
}
INLINE void field_multigrid(Chain *c, int unused) { w_cycle(c, c->angle, c->field, SIDE, c->beta, c->beta * c->mass_squared); }

/* Gauge fields of n colours, where 1 is U(1). */
INLINE double complex times(double complex a, double complex b) { /* without C's cases for infinities */
    return CMPLX(creal(a) * creal(b) - cimag(a) * cimag(b), creal(a) * cimag(b) + cimag(a) * creal(b));
}
INLINE Matrix product(int n, Matrix a, int a_dagger, Matrix b, int b_dagger) {
    Matrix found;
    EACH(i, n) EACH(j, n) {
        found.at[i][j] = 0;
        EACH(k, n) found.at[i][j] += times(a_dagger ? conj(a.at[k][i]) : a.at[i][k], b_dagger ? conj(b.at[j][k]) : b.at[k][j]);
    }
    return found;
}
INLINE Matrix plaquettes(Chain *c, int n, int i, int mu) { /* both that begin with the link */
    int nu = 1 - mu, ahead = c->beside[i][mu], below = c->beside[i][nu + 2];
    Matrix upper = product(n, product(n, c->gauge[ahead][nu], 0, c->gauge[c->beside[i][nu]][mu], 1), 0, c->gauge[i][nu], 1);
    Matrix lower = product(n, product(n, c->gauge[c->beside[ahead][nu + 2]][nu], 1, c->gauge[below][mu], 1), 0, c->gauge[below][nu], 0);
    EACH(a, n) EACH(b, n) upper.at[a][b] += lower.at[a][b];
    return product(n, c->gauge[i][mu], 0, upper, 0);
}
INLINE double real_trace(int n, Matrix m) {
    double sum = 0;
    EACH(a, n) sum += creal(m.at[a][a]);
    return sum / n;
}
INLINE void turn_rows(int n, Matrix *m, int i, int j, double complex a, double complex b) {
    EACH(k, n) {
        double complex upper = m->at[i][k], lower = m->at[j][k];
        m->at[i][k] = times(a, upper) + times(b, lower), m->at[j][k] = times(conj(a), lower) - times(conj(b), upper);
    }
}
INLINE void reunitarise(int n, Matrix *m) {
    EACH(i, n) {
        EACH(j, i) {
            double complex overlap = 0;
            EACH(k, n) overlap += times(conj(m->at[j][k]), m->at[i][k]);
            EACH(k, n) m->at[i][k] -= times(overlap, m->at[j][k]);
        }
        normalise(2 * n, (double *)m->at[i]);
    }
}
INLINE void gauge_metropolis(Chain *c, int n) { /* a hit in each subgroup */
    EACH(i, SITES) EACH(mu, 2) {
        Matrix loops = plaquettes(c, n, i, mu), *own = &c->gauge[i][mu];
        if (n == 1) {
            double complex turn = cexp(I * (2 * uniform(c) - 1));
            if (accepts(c, creal(loops.at[0][0] - times(turn, loops.at[0][0])))) own->at[0][0] = times(turn, own->at[0][0]);
        }
        EACH(b, n) EACH(a, b) {
            double q[4] = {1};
            EACH(k, 3) q[k + 1] = 0.7 * (uniform(c) - 0.5);
            normalise(4, q);
            Matrix trial = loops;
            turn_rows(n, &trial, a, b, CMPLX(q[0], q[1]), CMPLX(q[2], q[3]));
            if (accepts(c, real_trace(n, loops) - real_trace(n, trial)))
                loops = trial, turn_rows(n, own, a, b, CMPLX(q[0], q[1]), CMPLX(q[2], q[3]));
        }
        reunitarise(n, own);
    }
}
INLINE void su2_heat_bath(Chain *c, double strength, double complex *a, double complex *b) {
    double depth, test, noise, x, y, square; /* by Kennedy and Pendleton; by Creutz at weak coupling */
    do {
        test = uniform(c);
        if (strength < 2) depth = -log(1 - uniform(c) * (1 - exp(-2 * strength))) / strength;
        else normals(c, 1, &noise), depth = (noise * noise / 2 - log(uniform(c))) / strength;
    } while (test * test > (2 - depth) * (strength < 2 ? depth : 0.5));
    on_circle(c, &x, &y, &square);
    double sine = sqrt(depth * (2 - depth));
    *a = CMPLX(1 - depth, sine * (1 - 2 * square)), *b = 2 * sine * sqrt(1 - square) * CMPLX(x, y);
}
INLINE void gauge_subgroups(Chain *c, int n, int is_over) {
    EACH(i, SITES) EACH(mu, 2) {
        Matrix loops = plaquettes(c, n, i, mu), *own = &c->gauge[i][mu];
        if (n == 1) {
            double size = normalise(2, (double *)loops.at[0]);
            double complex back = conj(loops.at[0][0]);
            own->at[0][0] = times(times(is_over ? back : cexp(I * von_mises(c, c->beta * size)), back), own->at[0][0]);
        }
        EACH(k, n) EACH(j, k) {
            double complex best[2] = {conj(loops.at[j][j]) + loops.at[k][k], conj(loops.at[k][j]) - loops.at[j][k]};
            double size = normalise(4, (double *)best);
            double complex a = best[0], b = best[1];
            if (!is_over) su2_heat_bath(c, c->beta * size / n, &a, &b);
            double complex first = times(a, best[0]) - times(b, conj(best[1]));
            double complex second = times(a, best[1]) + times(b, conj(best[0]));
            turn_rows(n, own, j, k, first, second), turn_rows(n, &loops, j, k, first, second);
        }
        reunitarise(n, own);
    }
}
INLINE void gauge_heat_bath(Chain *c, int n) { gauge_subgroups(c, n, 0); }
INLINE void gauge_overrelaxation(Chain *c, int n) { gauge_subgroups(c, n, 1); }
INLINE double gauge_energy(Chain *c, int n) { /* the plaquette */
    double sum = 0;
    EACH(i, SITES) sum += real_trace(n, plaquettes(c, n, i, 0)) / 2;
    return sum;
}

INLINE void wind(Chain *c, int sign) { /* a flux of 2π / SITES through each plaquette */
    EACH(x, SIDE) {
        double complex turn = cexp(2 * I * M_PI * sign * x / SITES), *seam = c->gauge[SITES - SIDE + x][0].at[0];
        EACH(y, SIDE) c->gauge[x * SIDE + y][1].at[0][0] = times(turn, c->gauge[x * SIDE + y][1].at[0][0]);
        *seam = times(cexp(-2 * I * M_PI * sign * x / SIDE), *seam);
    }
}
INLINE void gauge_winding(Chain *c, int n) {
    int sign = bits(c) >> 63 ? 1 : -1;
    double before = gauge_energy(c, n);
    wind(c, sign);
    if (!accepts(c, before - gauge_energy(c, n))) wind(c, -sign);
}

#define CELLS(X) \
    X(potts, heat_bath, 3) X(potts, metropolis, 10) X(potts, swendsen_wang, 10) X(signs, houdayer, 1) \
    X(vectors, reflections, 3) X(vectors, rotations, 3) X(field, hmc, 10) X(field, multigrid, 0) \
    X(gauge, winding, 1) \
    X(potts, metropolis, 2) X(potts, heat_bath, 2) X(potts, exchange, 2) X(potts, swendsen_wang, 2) \
    X(potts, wolff, 2) X(potts, metropolis, 3) X(potts, exchange, 3) X(potts, swendsen_wang, 3) \
    X(potts, wolff, 3) X(potts, heat_bath, 10) X(signs, metropolis, 0) X(signs, metropolis, 1) \
    X(vectors, metropolis, 2) X(vectors, heat_bath, 2) X(vectors, overrelaxation, 2) \
    X(vectors, swendsen_wang, 2) X(vectors, wolff, 2) X(vectors, metropolis, 3) \
    X(vectors, heat_bath, 3) X(vectors, overrelaxation, 3) X(vectors, swendsen_wang, 3) \
    X(vectors, wolff, 3) X(field, metropolis, 0) X(field, relaxation, 0) X(field, relaxation, 1) \
    X(gauge, metropolis, 1) X(gauge, heat_bath, 1) X(gauge, overrelaxation, 1) \
    X(gauge, metropolis, 2) X(gauge, heat_bath, 2) X(gauge, overrelaxation, 2) \
    X(gauge, metropolis, 3) X(gauge, heat_bath, 3) X(gauge, overrelaxation, 3)

/* The mean of the second half's measurements, for one site; NaN if there is no such cell. */
#define RUN(family, update, number) \
    if (!strcmp(name, #family " " #update " " #number)) { \
        double sum = 0, count = 0; \
        EACH(step, sweeps) { \
            family##_##update(c, number); \
            if (step % 16 == 0 && 2 * step >= sweeps) sum += family##_energy(c, number), count++; \
        } \
        return sum / count / SITES; \
    }

int chain_bytes(void) { return sizeof(Chain); }

/* `c` is zeroed memory. `given` has each site's field, its couplings along +x and +y, its spin,
 * and then the squared mass and the quartic coupling. */
double simulate(Chain *c, const char *name, double beta, int sweeps, int seed, const double *given) {
    EACH(k, 4) c->random[k] = 0x9E3779B97F4A7C15 * (4 * seed + k + 1);
    EACH(k, 17) c->power[k] = exp(beta * (k - 8));
    c->beta = beta, c->mass_squared = given[4 * SITES], c->quartic = given[4 * SITES + 1];
    EACH(i, SITES) {
        int x = i / SIDE, y = i % SIDE;
        int ahead[2] = {(x + 1) % SIDE * SIDE + y, x * SIDE + (y + 1) % SIDE};
        EACH(k, 2) {
            c->beside[i][k] = ahead[k], c->beside[ahead[k]][k + 2] = i;
            c->coupling[i][k] = c->coupling[ahead[k]][k + 2] = given[(k + 1) * SITES + i];
            EACH(a, 3) c->gauge[i][k].at[a][a] = 1;
        }
        c->field[i] = given[i], c->spin[i] = c->twin[i] = given[3 * SITES + i], c->vector[i][0] = 1;
    }
    CELLS(RUN)
    return NAN;
}
