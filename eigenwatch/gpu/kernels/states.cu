// A particle's state through one sample: by a Kalman filter, or by drawing it.

constexpr double OUTLIER = 16.0, TAIL = 4.0;

DEVICE Number& state(Work& work, int i) { return work.particle[N_OWN + i]; }

// The covariance's lower triangle is behind the state.
DEVICE Number& covariance(Work& work, int i, int j) {
    return state(work, M + (i > j ? i * (i + 1) / 2 + j : j * (j + 1) / 2 + i));
}

DEVICE double log_density(double error, double variance) {
    double square = error * error / variance;
    if (square > OUTLIER) square = OUTLIER + TAIL * log(1.0 + (square - OUTLIER) / TAIL);
    return -0.5 * (log(2.0 * PI * variance) + square);
}

DEVICE double reading(const Constants& constants, const Work& work, const Number* of, int sensor) {
    double sum = 0.0;
    FOR(seen, 0, SENSORS[sensor][2]) {
        const int j = SENSORS[sensor][3 + seen];
        sum += observation(constants, work, sensor, j) * of[j];
    }
    return sum;
}

#if MODAL
DEVICE void predict_mean(Work& work, const double*) {
    FOR(a, 0, N) {
        const double real = state(work, a), imaginary = state(work, N + a);
        state(work, a) = work.cosines[a] * real - work.sines[a] * imaginary;
        state(work, N + a) = work.sines[a] * real + work.cosines[a] * imaginary;
    }
}

DEVICE void predict_covariance(Work& work) {
    FOR(a, 0, N) {
        const double cosine = work.cosines[a], sine = work.sines[a];
        FOR(b, 0, a + 1) {
            Number &rr = covariance(work, a, b), &ri = covariance(work, a, N + b);
            Number &ir = covariance(work, N + a, b), &ii = covariance(work, N + a, N + b);
            const double top_left = cosine * rr - sine * ir, top_right = cosine * ri - sine * ii;
            const double low_left = sine * rr + cosine * ir, low_right = sine * ri + cosine * ii;
            rr = top_left * work.cosines[b] - top_right * work.sines[b];
            ri = top_left * work.sines[b] + top_right * work.cosines[b];
            ir = low_left * work.cosines[b] - low_right * work.sines[b];
            ii = low_left * work.sines[b] + low_right * work.cosines[b];
        }
        const double along = work.along[a], aslant = work.aslant[a], across = work.across[a];
        covariance(work, a, a) += along * along + aslant * aslant;
        covariance(work, N + a, a) += aslant * (along + across);
        covariance(work, N + a, N + a) += across * across + aslant * aslant;
    }
}

// By the standard normal numbers in `work.vector`.
DEVICE void push(Work& work) {
    FOR(a, 0, N) {
        const double real = work.vector[a], imaginary = work.vector[N + a];
        state(work, a) += work.along[a] * real + work.aslant[a] * imaginary;
        state(work, N + a) += work.aslant[a] * real + work.across[a] * imaginary;
    }
}
#else
DEVICE void predict_mean(Work& work, const double* row) {
    const double* inputs = row + N_SENSORS;
    FOR(i, 0, M) {
        double entry = 0.0;
        FOR(j, 0, M) entry += work.transition[i][j] * state(work, j);
        FOR(source, 0, N_SOURCES) {
            const double before = inputs[2 * N_SOURCES + source];
            entry += work.drive[i][source] * (inputs[source] - work.values[P + MEMORY] * before);
        }
        work.vector[i] = entry;
    }
    FOR(i, 0, M) state(work, i) = work.vector[i];
}

DEVICE void predict_covariance(Work& work) {
    FOR(i, 0, M) {
        FOR(j, 0, M) {
            double product = 0.0;
            FOR(k, 0, M) product += work.transition[i][k] * covariance(work, k, j);
            work.vector[j] = product;
        }
        FOR(j, 0, i + 1) {
            double entry = 0.0;
            FOR(k, 0, M) entry += work.vector[k] * work.transition[j][k];
            FOR(k, 0, N_DRIVES)
                entry += work.drive[i][k] * work.drive_std[k] * work.drive_std[k] * work.drive[j][k];
            work.square[i][j] = entry;
        }
    }
    FOR(i, 0, M)
        FOR(j, 0, i + 1) covariance(work, i, j) = work.square[i][j];
}

// By the standard normal numbers in `work.vector`.
DEVICE void push(Work& work) {
    FOR(k, 0, N_DRIVES)
        FOR(i, 0, M) state(work, i) += work.drive[i][k] * (work.drive_std[k] * work.vector[k]);
}
#endif

DEVICE double kalman_step(const Constants& constants, Work& work, const double* row) {
    predict_mean(work, row);
    predict_covariance(work);
    double log_likelihood = 0.0;
    auto& gain = work.vector;
    FOR(sensor, 0, N_SENSORS) {
        if (isnan(row[sensor])) continue;
        FOR(i, 0, M) {
            double sum = 0.0;
            FOR(seen, 0, SENSORS[sensor][2]) {
                const int j = SENSORS[sensor][3 + seen];
                sum += covariance(work, i, j) * observation(constants, work, sensor, j);
            }
            gain[i] = sum;
        }
        const double innovation = row[sensor] - reading(constants, work, &state(work, 0), sensor);
        const double variance =
            sensor_variance(work, row, sensor) + reading(constants, work, gain, sensor);
        const double precision = 1.0 / variance;
        FOR(i, 0, M) {
            const double scaled = gain[i] * precision;
            state(work, i) += scaled * innovation;
            FOR(j, 0, i + 1) covariance(work, i, j) -= scaled * gain[j];
        }
        log_likelihood += log_density(innovation, variance);
    }
    return log_likelihood;
}

DEVICE void draw_state(Work& work, const double* row, Key key, Index particle) {
    predict_mean(work, row);
    fill_normal<N_DRIVES>(work.vector, subkey(key, DRIVE), particle);
    push(work);
}

DEVICE double weigh_state(const Constants& constants, Work& work, const double* row) {
    double log_likelihood = 0.0;
    FOR(sensor, 0, N_SENSORS) {
        if (isnan(row[sensor])) continue;
        const double error = row[sensor] - reading(constants, work, &state(work, 0), sensor);
        log_likelihood += log_density(error, sensor_variance(work, row, sensor));
    }
    return log_likelihood;
}

DEVICE void draw_observation(const Constants& constants, Work& work, const double* row, Key key,
                             Index particle) {
    fill_normal<N_SENSORS>(work.vector, subkey(key, SENSOR), particle);
    FOR(sensor, 0, N_SENSORS) {
        const double noise = sqrt(sensor_variance(work, row, sensor)) * work.vector[sensor];
        state(work, M + sensor) = reading(constants, work, &state(work, 0), sensor) + noise;
    }
}
