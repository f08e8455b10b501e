// From a particle's parameters to its system over one sample.

constexpr int N = N_DOFS, M = N_STATES, SIZE = 2 * N, MASS = SIZE + N_SOURCES, P = N_STRUCTURAL;
constexpr int VECTOR = N_OWN + M + N_DRIVES + N_SENSORS;
constexpr double LOUD = 2.0;

// All the arrays that a thread needs to move one particle.
struct Work {
    Number values[N_PARAMETERS], particle[N_ROWS], vector[VECTOR];
#if MODAL
    Number cosines[N], sines[N], along[N], aslant[N], across[N];
#else
    Number matrices[N][MASS + N];  // [K C G M], then divided by M
    Number transition[M][M], drive[M][N_DRIVES], drive_std[N_DRIVES];
    Number now[N][N], last[N][N], square[M][M], other_vector[SIZE];
#endif
};
static_assert(sizeof(Work) == WORK_SIZE * sizeof(Number), "sizes.py must count what Work holds");

DEVICE double bounded_exp(double x) { return exp(fmin(fmax(x, -700.0), 700.0)); }

DEVICE double value_at(const Constants& constants, int parameter, double coordinate) {
    const double start = constants.start[parameter], unit = constants.unit[parameter];
    return unit != 0.0 ? start + unit * coordinate : start * bounded_exp(coordinate);
}

DEVICE double sensor_variance(const Work& work, const double* row, int sensor) {
    const double level = row[SENSOR_LEVELS + sensor], factor = work.values[P + NOISE];
    const double noise = work.values[N_PARAMETERS - N_SENSORS + sensor] * fmax(level / LOUD, 1.0);
    const double error = work.values[N_PARAMETERS - 2 * N_SENSORS + sensor] * level;
    return factor * factor * (noise * noise + error * error);
}

#if MODAL
// Each mode turns by itself, and is pushed more along one line than across it.
DEVICE void discretise(const Constants& constants, Work& work, const double* row) {
    FOR(mode, 0, N) {
        const double turns = constants.interval * work.values[mode], damping = work.values[N + mode];
        const double radius = bounded_exp(-2.0 * PI * turns * damping);
        double sine, cosine;
        sincospi(2.0 * turns * sqrt(fmax(1.0 - damping * damping, 0.0)), &sine, &cosine);
        work.cosines[mode] = radius * cosine;
        work.sines[mode] = radius * sine;
        const Number* levels = work.values + P + FIRST_LEVEL + mode;
        const double level = row[SHAKING] * work.values[P + EXCITATION] * levels[0];
        work.along[mode] = level * (1.0 + levels[N]);
        work.across[mode] = level * (1.0 - levels[N]);
        work.aslant[mode] = level * levels[2 * N];
    }
}

DEVICE double observation(const Constants& constants, const Work&, int sensor, int j) {
    return constants.entries[sensor * M + j];
}
#else
constexpr double LARGEST_NORM = 2.0, TRUNCATION = 1e-11;
constexpr int MOST_SQUARINGS = 40, LEAST_DEGREE = 8;

DEVICE constexpr int band_start(int i) { return i > BAND ? i - BAND : 0; }
DEVICE constexpr int band_stop(int i) { return i + BAND < N ? i + BAND + 1 : N; }

template <int ROWS, int COLUMNS>
DEVICE void clear(Number (&matrix)[ROWS][COLUMNS]) {
    FOR(i, 0, ROWS)
        FOR(j, 0, COLUMNS) matrix[i][j] = 0.0;
}

DEVICE void assemble(const Constants& constants, Work& work) {
    auto& matrices = work.matrices;
    FOR(term, 0, N_TERMS) {
        const int parameter = TERMS[term][2];
        const double value = parameter >= 0 ? (double)work.values[parameter] : 1.0;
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
            stiffness_sum += fabs((double)work.matrices[i][j]);
            damping_sum += fabs((double)work.matrices[i][N + j]);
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
        auto& held = work.vector;
        auto& ramped = work.other_vector;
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
    FOR(i, 0, SIZE)
        FOR(j, 0, SIZE) {
            double sum = 0.0;
            FOR(k, 0, SIZE) sum += transition[i][k] * transition[k][j];
            work.square[i][j] = sum;
        }
    FOR(i, 0, SIZE)
        FOR(j, 0, SIZE) transition[i][j] = work.square[i][j];
}

// One stage of Horner's scheme: (now, last) become (new, now).
DEVICE void next_stage(Work& work, double coefficient) {
    auto &now = work.now, &last = work.last;
    auto& next = work.vector;
    FOR(column, 0, N) {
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
    double coefficient = 1.0;
    auto &now = work.now, &last = work.last;
    clear(now);
    clear(last);
    for (int power = 1; power <= degree; ++power) coefficient *= interval / power;
    FOR(i, 0, N) now[i][i] = coefficient;
    for (int power = degree - 1; power > 2; --power) {
        coefficient *= (power + 1) / interval;
        next_stage(work, coefficient);
    }
    FOR(stage, 0, 2) {  // the responses to a ramp, then to a held source
        next_stage(work, stage ? interval : 0.5 * interval * interval);
        const double gain = stage ? 1.0 : 1.0 / interval;
        FOR(i, 0, N)
            FOR(source, 0, N_SOURCES)
                FOR(j, 0, N) {
                    const int column = stage ? source : N_SOURCES + source;
                    work.drive[i][column] += gain * last[i][j] * work.matrices[j][SIZE + source];
                    work.drive[N + i][column] += gain * now[i][j] * work.matrices[j][SIZE + source];
                }
    }
    next_stage(work, 1.0);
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
        const double level =
            row[SHAKING] * work.values[P + EXCITATION] * work.values[P + FIRST_LEVEL + source];
        work.drive_std[source] = sqrt(level * level + row[N_SENSORS + slope]);
        work.drive_std[slope] = level * work.values[P + ROUGHNESS];
    }
}

DEVICE void discretise(const Constants& constants, Work& work, const double* row) {
    clear(work.matrices);
    clear(work.transition);
    clear(work.drive);
    assemble(constants, work);
    exponentiate(constants, work);
    couple_sources(work, row);
}

// How much a sensor reads of state j, which must be one of those that it sees.
DEVICE double observation(const Constants&, const Work& work, int sensor, int j) {
    const double gain = work.values[N_PARAMETERS - 3 * N_SENSORS + sensor];
    if (SENSORS[sensor][1] < 2) return gain;
    return (j < SIZE ? -1.0 : 1.0) * gain * work.matrices[SENSORS[sensor][0]][j];
}
#endif
