"""`Tracker`, fed in pieces."""

import numpy as np
import pytest
import xarray as xr

from benchmarks.track_cases import building, flutter, unchanging
from eigenwatch import EigenwatchWarning, InputError, Tracker


def tracker_for(case, **options):
    channels = case.samples.shape[1]
    return Tracker(case.model, channels=channels, rate=case.rate, particles=64, **options)


def after_ambient_shaking():
    """Sensor noise alone, then weak shaking, then an earthquake 100 times as strong."""
    case, weak = unchanging(0, unmeasured=0.2), unchanging(1)
    noise = 1e-6 * np.random.default_rng(0).standard_normal((2100, 2))
    case.samples = np.vstack([noise, weak.samples / 100, case.samples])
    return case


def with_gap():
    case = flutter(0, rate=100.0, seconds=48)
    case.samples[4300:4320] = np.nan
    return case


@pytest.mark.parametrize(
    ("make", "options"), [(after_ambient_shaking, {"inputs": 0}), (with_gap, {"filter": "joint"})]
)
def test_a_stream_split_and_resumed_anywhere_gives_the_same_estimates(make, options, tmp_path):
    case, path, parts = make(), tmp_path / "tracker.npz", []
    whole, tracker = tracker_for(case, **options).feed(case.samples), tracker_for(case, **options)
    cuts = np.sort(np.random.default_rng(0).integers(0, len(case.samples), 14))
    for piece in np.split(case.samples, np.r_[cuts, cuts[-1] + np.arange(4)]):
        parts.append(tracker.feed(piece))
        tracker.save(path, overwrite=True)
        tracker = Tracker.resume(path)
    assert whole["mean"][-1].notnull().all()
    xr.testing.assert_allclose(xr.concat(parts, "time"), whole, rtol=1e-8, atol=1e-12)


def test_a_stream_waits_for_signal_and_is_calibrated_again_on_an_earthquake():
    case = after_ambient_shaking()
    tracker = tracker_for(case, inputs=0)
    with pytest.warns(EigenwatchWarning, match="only noise"):
        assert tracker.feed(case.samples[:2100])["mean"].isnull().all()
    assert not tracker.calibrated
    tracker.feed(case.samples[2100:4600])
    assert tracker.feed(case.samples[4600]).time.values.tolist() == [92.0]
    stiffness = tracker.feed(case.samples[4601:])["mean"].values[:, 0] / case.truth[0, 0]
    assert tracker._stream.state.calibrated_at == pytest.approx(4600, abs=150)
    assert np.abs(stiffness - 1).max() < 0.15
    assert stiffness[-1] == pytest.approx(1, abs=0.05)
    assert len(tracker._stream.state.samples) < 3000


def test_a_stream_that_leaves_the_model_is_marked():
    case = building(0, 1, seconds=60, change=lambda time, start: 2.6 * (start == 4) * (time > 15))
    case.model |= {"stiffness_step": 0.0001}
    result = tracker_for(case).feed(case.samples)
    assert 45 < result.time[result.unexplained.values.argmax()] < 55
    assert "does not explain the stream" in result.attrs["warnings"][-1]


def test_bad_input_gets_one_line(tmp_path):
    case, path = building(0, 2, seconds=3), tmp_path / "tracker.npz"
    tracker = tracker_for(case)
    with pytest.raises(InputError, match="feed rows of 2 channels"):
        tracker.feed([1.0, 2.0, 3.0])
    assert tracker.feed(case.samples).sizes["time"] == 0
    assert tracker.flush().sizes["time"] == 150
    tracker.save(path)
    with np.load(path) as archive:
        arrays = dict(archive)
    np.savez(path, **arrays | {"particles.ancestors": arrays["particles.ancestors"] + 64})
    with pytest.raises(InputError, match="damaged"):
        Tracker.resume(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        Tracker.resume(path)
