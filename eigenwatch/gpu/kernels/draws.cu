// Random numbers that are a function of seed, sample, purpose and particle alone.

enum { WALK, DRIVE, SENSOR, RESAMPLE, REDRAW };

DEVICE Key subkey(Key key, Index index) {
    Key bits = key + (Key)(index + 1) * 0x9E3779B97F4A7C15ull;
    bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9ull;
    bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBull;
    return bits ^ (bits >> 31);
}

DEVICE double uniform(Key key) { return (double)(key >> 12) / 4503599627370496.0; }

template <int COUNT>
DEVICE void fill_normal(Number* target, Key key, Index particle) {
    FOR(pair, 0, (COUNT + 1) / 2) {
        const int i = 2 * pair;
        const double radius = sqrt(-2.0 * log(1.0 - uniform(subkey(subkey(key, i), particle))));
        double sine, cosine;
        sincospi(2.0 - 2.0 * uniform(subkey(subkey(key, i + 1), particle)), &sine, &cosine);
        target[i] = radius * cosine;
        if (i + 1 < COUNT) target[i + 1] = radius * sine;
    }
}
