"""`track` on a bridge in earthquakes, a frame on a shake table, a beam, and the steel frame."""

import tomllib

import dask
import numpy as np
from scipy import signal

import eigenwatch as ew
from benchmarks.cases import print_table
from benchmarks.measured_sets.records import AbsentError, data_folder, records_folder
from benchmarks.track_ekf import plain_ekf, windowed_fit

EVENTS = {"2016": "ferndaleoffshore_08dec2016_us20007z6r", "2022": "nc73821036"}
OVERPASS = {
    "kind": "shear_building",
    "excitation": "ground",
    "mass": [1.2e6],
    "stiffness": [7.5e8],
    "damping": [3e6],
}
BEAM = {"kind": "modal", "frequency_hz": [26.0], "damping_ratio": [0.02], "shapes": [[1.0]]}
SHAKE_TABLE_HZ, SHAKING_STARTS_S = np.array([3.70, 11.1, 16.6]), 10.5
STEEL_FRAME_HZ = np.array([1.229, 1.436, 2.100, 4.017, 4.769, 6.683, 7.616, 9.664])
_SUFFIX = "_ce89324p.zip"
_EVENT_HEADINGS = (
    *("Painter Street", "ground, peak g", "windowed fit Hz: lowest, last"),
    *("tracked Hz: lowest, last", "RMS error %", "plain EKF %", "no estimate %", "not explained %"),
)


def track(samples, model, rate, **options):
    with dask.config.set(scheduler="synchronous"):
        return ew.track(samples, model, rate=rate, device="cpu", **options)


def percent_rms(errors):
    return 100 * np.sqrt(np.nanmean(errors**2, axis=0))


def track_event(name, **options):
    """The result, the transverse acceleration of ground and deck in cm/s², and the rate."""
    path = records_folder() / "painter-street" / f"{name}{_SUFFIX}"
    if not path.is_file():
        raise AbsentError(f"no record {path}")
    [setup] = ew.open(path, channels="Chan 3,Chan 7").setups
    samples = setup.samples.read(0, setup.samples.n_rows).astype(float)
    samples = samples[np.isfinite(samples).all(axis=1)]
    return track(samples, OVERPASS, setup.rate_hz, inputs=0, **options), samples, setup.rate_hz


def event_row(name):
    try:
        result, samples, rate = track_event(name)
    except ew.InputError as error:
        return name, f"refused: {str(error).partition(': ')[2]}", *[""] * 6
    times, expected = windowed_fit(*samples.T, rate)
    ours = result.frequency.values[:, 0]
    plain = plain_ekf(samples[:, 0], samples[:, 1:], rate, OVERPASS)[:, 0]
    errors = [
        percent_rms(np.interp(times, result.time, each) / expected - 1) for each in (ours, plain)
    ]
    return (
        name,
        f"{np.abs(samples[:, 0]).max() / 980.665:.3f}",
        f"{expected.min():.2f}, {expected[-1]:.2f}",
        f"{np.nanmin(ours):.2f}, {ours[-1]:.2f}",
        *(f"{error:.1f}" for error in errors),
        f"{100 * np.isnan(ours).mean():.2g}",
        f"{100 * float(result.unexplained.mean()):.0f}",
    )


def shake_table_row():
    folder = data_folder() / "shake-table"
    samples = np.loadtxt(folder / "northridge.csv", delimiter=",", skiprows=1)[:, 1:]
    model = tomllib.loads((folder / "frame.toml").read_text("utf-8"))
    result = track(folder / "northridge.csv", model, None)
    shaken = result.time.values > SHAKING_STARTS_S
    found = result.frequency.values, plain_ekf(samples[:, 0], samples[:, 1:], 120, model)
    ours, plain = (percent_rms(each[shaken] / SHAKE_TABLE_HZ - 1) for each in found)
    return other_row("shake table", "3.70, 11.1, 16.6 Hz", result, listed(ours), listed(plain))


def steel_frame_row():
    samples = np.load(data_folder() / "steel-frame/measurement_1/measurement_1.npy")[:, :5]
    with dask.config.set(scheduler="synchronous"):
        modes = ew.identify(samples, rate=256)
    result = track(samples[: 60 * 256], modes.isel(mode=modes.frequency.values < 10.5), 256)
    errors = listed(percent_rms(result.frequency.values / STEEL_FRAME_HZ - 1))
    return other_row(
        "steel frame (computed), first minute", "its 8 published modes", result, errors
    )


def beam_row(high_pass_hz=None):
    path = data_folder() / "moving-support-beam/slow_10steps_test0.txt"
    _, acceleration, position, time = np.loadtxt(path, skiprows=9).T
    name = "moving-support beam"
    if high_pass_hz:
        high_pass = signal.butter(2, high_pass_hz, "high", fs=5000, output="sos")
        acceleration = signal.sosfiltfilt(high_pass, acceleration)
        name += f", high-passed at {high_pass_hz} Hz"
    result = track(acceleration, BEAM, 5000)
    known = result.isel(time=~result.collapsed.values)
    correlation = np.corrcoef(known.frequency[:, 0], np.interp(known.time, time, position))[0, 1]
    return other_row(name, "the roller's position", result, f"r = {correlation:.3f}")


def listed(values):
    return ", ".join(f"{value:.1f}" for value in values)


def other_row(name, reference, result, ours, plain="–"):
    shares = (float(each.mean()) for each in (result.collapsed, result.unexplained))
    return name, reference, ours, plain, *(f"{100 * share:.2g}" for share in shares)


def main(reserved):
    names = list(EVENTS.values())
    if reserved:
        paths = sorted((records_folder() / "painter-street").glob(f"*{_SUFFIX}"))
        names = [name for path in paths if (name := path.name.removesuffix(_SUFFIX)) not in names]
    print_table(_EVENT_HEADINGS, map(event_row, names))
    if not reserved:
        print()
        headings = ("record", "reference", "RMS error %", "plain EKF %", *_EVENT_HEADINGS[-2:])
        print_table(headings, [shake_table_row(), steel_frame_row(), beam_row(), beam_row(10)])
