// From a particle's parameters to its system over one sample.

constexpr int N = N_DOFS, SIZE = 2 * N_DOFS, MASS = SIZE + N_SOURCES, P = N_STRUCTURAL;
constexpr double LARGEST_NORM = 2.0, TRUNCATION = 1e-11;
constexpr int MOST_SQUARINGS = 40, LEAST_DEGREE = 8;

struct Work {
    double values[N_PARAMETERS];
    double matrices[N][MASS + N];  // [K C G M], then divided by M
    double transition[N_STATES][N_STATES];
    double drive[N_STATES][N_DRIVES];
    double drive_std[N_DRIVES];
};

DEVICE double bounded_exp(double x) { return exp(fmin(fmax(x, -700.0), 700.0)); }

DEVICE double value_at(const Constants& constants, int parameter, double coordinate) {
    const double start = constants.start[parameter], unit = constants.unit[parameter];
    return unit != 0.0 ? start + unit * coordinate : start * bounded_exp(coordinate);
}

DEVICE constexpr int band_start(int i) { return i > BAND ? i - BAND : 0; }
DEVICE constexpr int band_stop(int i) { return i + BAND < N ? i + BAND + 1 : N; }

DEVICE void rotate_modes(const Constants& constants, Work& work) {
    const double* values = work.values;
    FOR(mode, 0, MODAL * N) {
        const double turns = constants.interval * values[mode], damping = values[N + mode];
        const double radius = bounded_exp(-2.0 * PI * turns * damping);
        double sine, cosine;
        sincospi(2.0 * turns * sqrt(fmax(1.0 - damping * damping, 0.0)), &sine, &cosine);
        work.transition[mode][mode] = work.transition[N + mode][N + mode] = radius * cosine;
        work.transition[mode][N + mode] = -radius * sine;
        work.transition[N + mode][mode] = radius * sine;
        const double* level = values + P + FIRST_LEVEL + mode;
        work.drive[mode][mode] = 1.0 + level[N];
        work.drive[N + mode][N + mode] = 1.0 - level[N];
        work.drive[mode][N + mode] = work.drive[N + mode][mode] = level[2 * N];
        work.drive_std[mode] = work.drive_std[N + mode] = values[P + EXCITATION] * level[0];
    }
}

DEVICE void assemble(const Constants& constants, Work& work) {
    auto& matrices = work.matrices;
    FOR(term, 0, N_TERMS) {
        const int parameter = TERMS[term][2];
        const double value = parameter >= 0 ? work.values[parameter] : 1.0;
        matrices[TERMS[term][0]][TERMS[term][1]] += constants.entries[term] * value;
    }
    FOR(pivot, 0, MASS_BAND < 0 ? 0 : N) {
        const double inverse = 1.0 / matrices[pivot][MASS + pivot];
        FOR(j, 0, MASS + N) matrices[pivot][j] *= inverse;
        FOR(i, 0, MASS_BAND ? N : 0) {
            if (i == pivot) continue;
            const double factor = matrices[i][MASS + pivot];
            FOR(j, 0, MASS + N) matrices[i][j] -= factor * matrices[pivot][j];
        }
    }
}

DEVICE void plan_series(double interval, const Work& work, int& degree, int& squarings) {
    double stiffness = 0.0, damping = 0.0;
    FOR(i, 0, N) {
        double stiffness_sum = 0.0, damping_sum = 0.0;
        FOR(j, band_start(i), band_stop(i)) {
            stiffness_sum += fabs(work.matrices[i][j]);
            damping_sum += fabs(work.matrices[i][N + j]);
        }
        stiffness = fmax(stiffness, stiffness_sum);
        damping = fmax(damping, damping_sum);
    }
    double norm = interval * (0.5 * damping + sqrt(0.25 * damping * damping + stiffness));
    double tolerance = TRUNCATION;
    for (squarings = 0; norm > LARGEST_NORM && squarings < MOST_SQUARINGS; ++squarings) {
        norm /= 2;
        tolerance /= 2;
    }
    degree = 0;
    for (double remainder = 1.0; remainder > tolerance;) {
        remainder *= fmin(norm, LARGEST_NORM) / ++degree;
    }
    degree = degree > LEAST_DEGREE ? degree - 1 : LEAST_DEGREE;
}

DEVICE void double_interval(Work& work) {
    auto& transition = work.transition;
    auto& drive = work.drive;
    FOR(source, 0, N_SOURCES) {
        const int slope = N_SOURCES + source;
        double held[SIZE], ramped[SIZE];
        FOR(i, 0, SIZE) {
            held[i] = drive[i][source];
            ramped[i] = drive[i][source] + drive[i][slope];
            FOR(j, 0, SIZE) {
                held[i] += transition[i][j] * drive[j][source];
                ramped[i] += transition[i][j] * drive[j][slope];
            }
        }
        FOR(i, 0, SIZE) {
            drive[i][source] = held[i];
            drive[i][slope] = 0.5 * ramped[i];
        }
    }
    double squared[SIZE][SIZE] = {};
    FOR(i, 0, SIZE)
        FOR(j, 0, SIZE)
            FOR(k, 0, SIZE) {
                squared[i][j] += transition[i][k] * transition[k][j];
            }
    FOR(i, 0, SIZE)
        FOR(j, 0, SIZE) transition[i][j] = squared[i][j];
}

// One stage of Horner's scheme: (now, last) become (new, now).
DEVICE void next_stage(const Work& work, double coefficient, double (&now)[N][N],
                       double (&last)[N][N]) {
    FOR(column, 0, N) {
        double next[N];
        FOR(i, 0, N) {
            next[i] = i == column ? coefficient : 0.0;
            FOR(j, band_start(i), band_stop(i)) {
                next[i] -= work.matrices[i][j] * last[j][column];
                next[i] -= work.matrices[i][N + j] * now[j][column];
            }
        }
        FOR(i, 0, N) {
            last[i][column] = now[i][column];
            now[i][column] = next[i];
        }
    }
}

DEVICE void exponentiate(const Constants& constants, Work& work) {
    int degree, squarings;
    plan_series(constants.interval, work, degree, squarings);
    const double interval = constants.interval / (double)(1ll << squarings);
    double coefficient = 1.0, now[N][N] = {}, last[N][N] = {};
    for (int power = 1; power <= degree; ++power) coefficient *= interval / power;
    FOR(i, 0, N) now[i][i] = coefficient;
    for (int power = degree - 1; power > 2; --power) {
        coefficient *= (power + 1) / interval;
        next_stage(work, coefficient, now, last);
    }
    FOR(stage, 0, 2) {  // the responses to a ramp, then to a held source
        next_stage(work, stage ? interval : 0.5 * interval * interval, now, last);
        const double gain = stage ? 1.0 : 1.0 / interval;
        FOR(i, 0, N)
            FOR(source, 0, N_SOURCES)
                FOR(j, 0, N) {
                    const int column = stage ? source : N_SOURCES + source;
                    work.drive[i][column] += gain * last[i][j] * work.matrices[j][SIZE + source];
                    work.drive[N + i][column] += gain * now[i][j] * work.matrices[j][SIZE + source];
                }
    }
    next_stage(work, 1.0, now, last);
    FOR(i, 0, N)
        FOR(column, 0, N) {
            work.transition[i][column] = work.transition[N + i][N + column] = now[i][column];
            work.transition[i][N + column] = last[i][column];
            FOR(j, band_start(column), band_stop(column)) {
                work.transition[N + i][column] -= last[i][j] * work.matrices[j][column];
                work.transition[i][column] += last[i][j] * work.matrices[j][N + column];
            }
        }
    for (; squarings; --squarings) double_interval(work);
}

DEVICE void couple_sources(Work& work, const double* row) {
    const double hold = work.values[P + HOLD], memory = work.values[P + MEMORY];
    FOR(source, 0, N_SOURCES) {
        const int slope = N_SOURCES + source;
        FOR(i, 0, SIZE) {
            const double held = work.drive[i][source], ramped = work.drive[i][slope];
            work.transition[i][SIZE + source] = held + hold * (memory - 1.0) * ramped;
            work.drive[i][source] = hold * ramped;
            work.drive[i][slope] = ramped - 0.5 * held;
        }
        work.transition[SIZE + source][SIZE + source] = memory;
        work.drive[SIZE + source][source] = 1.0;
        const double level = work.values[P + EXCITATION] * work.values[P + FIRST_LEVEL + source];
        work.drive_std[source] = sqrt(level * level + row[N_SENSORS + slope]);
        work.drive_std[slope] = level * work.values[P + ROUGHNESS];
    }
}

// `work` must be all zeros but for its values.
DEVICE void discretise(const Constants& constants, Work& work, const double* row) {
    if (MODAL) {
        rotate_modes(constants, work);
    } else {
        assemble(constants, work);
        exponentiate(constants, work);
        couple_sources(work, row);
    }
}

// How much a sensor reads of state j, which must be one of those that it sees.
DEVICE double observation(const Constants& constants, const Work& work, int sensor, int j) {
    if (MODAL) return constants.entries[sensor * N_STATES + j];
    if (SENSORS[sensor][1] < 2) return 1.0;
    return (j < SIZE ? -1.0 : 1.0) * work.matrices[SENSORS[sensor][0]][j];
}

DEVICE double sensor_std(const Work& work, int sensor) {
    return work.values[P + NOISE] * work.values[N_PARAMETERS - N_SENSORS + sensor];
}
