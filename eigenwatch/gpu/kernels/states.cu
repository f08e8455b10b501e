// A particle's state through one sample: by a Kalman filter, or by drawing it.

constexpr int M = N_STATES;

// Where an entry of the covariance is, behind the state.
DEVICE constexpr int packed(int i, int j) {
    return M + (i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i);
}

DEVICE double log_density(double error, double variance) {
    return -0.5 * (log(2.0 * PI * variance) + error * error / variance);
}

DEVICE double reading(const Constants& constants, const Work& work, const double* state,
                      int sensor) {
    double sum = 0.0;
    FOR(seen, 0, SENSORS[sensor][2]) {
        const int j = SENSORS[sensor][3 + seen];
        sum += observation(constants, work, sensor, j) * state[j];
    }
    return sum;
}

DEVICE void predict_mean(const Work& work, const double* row, double* state) {
    double next[M] = {};
    FOR(i, 0, M) {
        FOR(j, 0, M) next[i] += work.transition[i][j] * state[j];
        FOR(source, 0, N_SOURCES) next[i] += work.drive[i][source] * row[N_SENSORS + source];
    }
    FOR(i, 0, M) state[i] = next[i];
}

DEVICE void predict_covariance(const Work& work, double* state) {
    double next[M * (M + 1) / 2] = {};
    FOR(i, 0, M) {
        double product[M] = {};
        FOR(j, 0, M)
            FOR(k, 0, M) product[j] += work.transition[i][k] * state[packed(k, j)];
        FOR(j, 0, i + 1) {
            double& entry = next[packed(i, j) - M];
            FOR(k, 0, M) entry += product[k] * work.transition[j][k];
            FOR(k, 0, N_DRIVES) {
                entry +=
                    work.drive[i][k] * work.drive_std[k] * work.drive_std[k] * work.drive[j][k];
            }
        }
    }
    FOR(at, 0, M * (M + 1) / 2) state[M + at] = next[at];
}

DEVICE double kalman_step(const Constants& constants, const Work& work, const double* row,
                          double* state) {
    predict_mean(work, row, state);
    predict_covariance(work, state);
    double log_likelihood = 0.0;
    FOR(sensor, 0, N_SENSORS) {
        if (isnan(row[sensor])) continue;
        double gain[M] = {};
        FOR(i, 0, M)
            FOR(seen, 0, SENSORS[sensor][2]) {
                const int j = SENSORS[sensor][3 + seen];
                gain[i] += state[packed(i, j)] * observation(constants, work, sensor, j);
            }
        const double innovation = row[sensor] - reading(constants, work, state, sensor);
        const double noise = sensor_std(work, sensor);
        const double variance = noise * noise + reading(constants, work, gain, sensor);
        const double precision = 1.0 / variance;
        FOR(i, 0, M) {
            const double scaled = gain[i] * precision;
            state[i] += scaled * innovation;
            FOR(j, 0, i + 1) state[packed(i, j)] -= scaled * gain[j];
        }
        log_likelihood += log_density(innovation, variance);
    }
    return log_likelihood;
}

DEVICE void draw_state(const Work& work, const double* row, double* state, Key key,
                       Index particle) {
    predict_mean(work, row, state);
    double noise[N_DRIVES];
    fill_normal(noise, subkey(key, DRIVE), particle);
    FOR(k, 0, N_DRIVES)
        FOR(i, 0, M) state[i] += work.drive[i][k] * (work.drive_std[k] * noise[k]);
}

DEVICE double weigh_state(const Constants& constants, const Work& work, const double* row,
                          double* state) {
    double log_likelihood = 0.0;
    FOR(sensor, 0, N_SENSORS) {
        if (isnan(row[sensor])) continue;
        const double error = row[sensor] - reading(constants, work, state, sensor);
        log_likelihood += log_density(error, sensor_std(work, sensor) * sensor_std(work, sensor));
    }
    return log_likelihood;
}

DEVICE void draw_observation(const Constants& constants, const Work& work, double* state, Key key,
                             Index particle) {
    double noise[N_SENSORS];
    fill_normal(noise, subkey(key, SENSOR), particle);
    FOR(sensor, 0, N_SENSORS) {
        state[M + sensor] =
            reading(constants, work, state, sensor) + sensor_std(work, sensor) * noise[sensor];
    }
}
