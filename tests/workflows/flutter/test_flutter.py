"""Short forms of benchmarks/flutter.py, and the streaming object's contract."""

import copy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import eigenwatch as ew
from benchmarks import flutter as benchmark
from benchmarks import flutter_cases as cases
from eigenwatch.tasks.flutter.adaptive_reference import AdaptiveReference

STORED = Path(__file__).parents[2] / "stored"
OPTIONS = {"mode": 7.5, "critical_damping": 0.02}


@pytest.fixture(scope="module")
def dip():
    """Damping is 1 % from 60 to 120 s, and there is a gap at 20 s."""
    damping = cases.step_to(0.01)
    record = cases.stream(np.random.default_rng(2), 240, lambda t: damping(t * (t < 120)))
    record[1_000:1_100, 1] = np.nan
    return record


def kinds(events):
    return [event.kind for event in events]


@pytest.mark.parametrize("name", benchmark.CONDITIONS)
@pytest.mark.monte_carlo
def test_false_alarms_come_about_as_often_as_asked(baselines, rng, name):
    records = [
        cases.stream(rng, 800, benchmark.SAFE, **benchmark.CONDITIONS[name]) for _ in baselines
    ]
    count = sum(
        len(cases.alarms(*pair, false_alarm_time=120))
        for pair in zip(baselines, records, strict=True)
    )
    assert 20 / 4 <= count <= 2 * 20


@pytest.mark.parametrize(("frequency", "limit"), [(cases.FREQUENCIES, 15), (cases.swinging, 30)])
def test_the_delay_after_a_step(baselines, rng, frequency, limit):
    steps = [cases.stream(rng, 120, cases.step_to(0.01), frequency) for _ in range(11)]
    assert np.median(benchmark.delays(baselines, steps)) <= limit


def test_the_first_alarm_names_the_mode(baselines, rng):
    assert np.mean(list(benchmark.named_rightly(rng, baselines, 20))) >= 0.9


@pytest.mark.monte_carlo
def test_the_wing_alarms_between_three_per_cent_and_zero():
    damping = np.array(list(benchmark.wing_alarms(range(1))))
    assert ((damping > 0) & (damping < 0.03)).all()


@pytest.mark.monte_carlo
def test_a_fast_ramp_mostly_alarms_before_the_damping_is_zero():
    assert np.mean(np.array(list(benchmark.wing_alarms(range(6), 300))) > 0) >= 2 / 3


def test_the_wing_flutters_at_its_flutter_speed_and_has_its_modes():
    assert ew.simulate_wing(seconds=2, speeds=(1, 1)).damping.min() == pytest.approx(0, abs=1e-9)
    wing = ew.simulate_wing(seconds=600, speeds=(0.8, 0.8))
    found = cases.learn(wing.acceleration, rate=None)
    np.testing.assert_allclose(found.frequency, wing.frequency[0], rtol=0.01)
    np.testing.assert_allclose(found.damping, wing.damping[0], rtol=0.15)


@pytest.mark.parametrize("watched", [0.04, 0.01])
def test_a_lightly_damped_neighbour_closing_in_neither_trips_nor_blinds(baselines, rng, watched):
    def closing(t):
        return np.array(cases.FREQUENCIES) + np.array([1.4, -0.8]) * np.clip(t / 200, 0, 1)

    for baseline in baselines[:2]:
        record = cases.stream(rng, 320, cases.step_to(watched, at=240, other=0.01), closing)
        times = [event.time_s for event in cases.alarms(baseline, record)]
        assert [time > 240 for time in times] == [True] * (watched < 0.02)


def test_the_test_switches_sides_and_pauses_at_a_gap(baselines, dip):
    monitor = ew.FlutterMonitor(baselines[0], **OPTIONS)
    paused, resumed, below, above = events = monitor.feed(dip)
    assert kinds(events) == ["paused", "resumed", "below", "above"]
    window = monitor._streams[0].reference.rows_read(0) / cases.RATE  # must be clear of the gap
    assert (paused.time_s, resumed.time_s) == pytest.approx((20, 22 + window), abs=0.1)
    assert window < 2
    assert 60 < below.time_s < 120 < above.time_s
    assert below.mode_hz == pytest.approx(7.5, rel=0.02)
    assert (monitor.time_s, -1 < monitor.trace[0] <= 0) == (240, True)


@pytest.fixture(scope="module")
def eventful(baselines):
    """A gap, a limit cycle that comes and goes, and then low damping; and what a monitor says."""
    record = cases.stream(np.random.default_rng(2), 120, cases.step_to(0.005, at=75))
    record[1_000:1_500] += cases.limit_cycle(10, onset=3)
    record[500:600, 1] = np.nan
    monitor = ew.FlutterMonitor(baselines[0], **OPTIONS, critical_frequency={"7.5-5": 1.5})
    fresh, events = copy.deepcopy(monitor), monitor.feed(record)
    assert {"paused", "resumed", "below", "ended", "above"} <= set(kinds(events))
    return record, fresh, monitor, [(event.time_s, event.kind) for event in events]


@settings(max_examples=6)
@given(st.sets(st.integers(0, 6_000), max_size=40), st.integers(900, 1_600))
def test_any_split_gives_the_same_events(eventful, cuts, singles):
    record, fresh, whole, expected = eventful
    edges = sorted({0, *cuts, *range(singles, singles + 60), len(record)})
    split = copy.deepcopy(fresh)
    events = [event for a, b in pairwise(edges) for event in split.feed(record[a:b])]
    assert [(e.time_s, e.kind) for e in events] == expected
    np.testing.assert_allclose(split.batch_statistic, whole.batch_statistic, rtol=1e-6)


@pytest.mark.parametrize("cut", [1_101, 1_401, 3_901])
def test_a_saved_state_goes_on_as_if_never_stopped(eventful, tmp_path, cut):
    record, fresh, whole, expected = eventful
    first = copy.deepcopy(fresh)
    events = first.feed(record[:cut])
    first.save(tmp_path / "state.npz")
    second = ew.FlutterMonitor.resume(tmp_path / "state.npz")
    events += second.feed(record[cut:])
    assert [(event.time_s, event.kind) for event in events] == expected
    np.testing.assert_allclose(second.trace, whole.trace, atol=1e-6)
    (tmp_path / "cut.npz").write_bytes((tmp_path / "state.npz").read_bytes()[:900])
    with pytest.raises(ew.InputError, match="damaged"):
        ew.FlutterMonitor.resume(tmp_path / "cut.npz")


def test_stored_states_of_each_format_resume_and_are_guarded(version_1):
    samples = ew.open(version_1 / "campaign.zarr").setups[0].samples
    record = samples.read(0, samples.n_rows)[2_000:3_000]
    cycle = cases.limit_cycle(25, size=30 * record.std(), shape=(1, 1j), rate=40)
    for path in (version_1 / "state.npz", STORED / "flutter-state-2.npz"):
        monitor = ew.FlutterMonitor.resume(path)
        start, events = monitor.time_s, monitor.feed(record + cycle)
        (alarm,) = (event for event in events if event.oscillation_hz)
        assert 18 < alarm.time_s - start < 23


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 9.9e37, 1e4], ids=str)
@pytest.mark.parametrize("length", [1, 1_500])
def test_bad_stretches_neither_alarm_nor_poison(baselines, rng, value, length):
    record = cases.stream(rng, 140, cases.step_to(0.01, at=80))
    record[1_000 : 1_000 + length] = value
    assert [80 < event.time_s < 140 for event in cases.alarms(baselines[0], record)] == [True]


def test_scale_and_offset_change_nothing(baselines, dip):
    plain, moved = (cases.alarms(baselines[0], each) for each in (dip, 9.81 + 1e-4 * dip))
    assert [event.time_s for event in moved] == [event.time_s for event in plain]


def test_a_mode_that_stops_ringing_gets_a_notice_and_no_alarm(baselines, rng):
    record = cases.stream(
        rng, 400, (0.03, 0.04), level=lambda t: np.where((t > 60) & (t < 300), [1, 0], 1)
    )
    assert kinds(ew.FlutterMonitor(baselines[0], **OPTIONS).feed(record)) == ["faint", "clear"]


def test_frequencies_their_sum_and_their_difference(baselines, rng):
    record = cases.stream(rng, 500, (0.03, 0.04), lambda t: cases.FREQUENCIES + t * [0.001, -0.003])
    critical = {5: 5.2, 7.5: [7.2, 6.6], "5+7.5": 11.8, "7.5-5": 0.9}
    events = ew.FlutterMonitor(baselines[0], critical_frequency=critical).feed(record)
    found = [(event.quantity, event.critical, event.kind) for event in events]
    assert found == [
        ("frequency", 7.2, "below"),
        ("frequency", 5.2, "above"),
        ("frequency", 6.6, "below"),
        ("frequency sum", 11.8, "below"),
        ("frequency difference", 0.9, "below"),
    ]
    late = np.array([event.time_s for event in events]) - [100, 200, 300, 350, 400]
    assert ((late > -25) & (late < 70)).all()


def test_several_critical_values_and_the_batch_test(baselines, rng, no_cluster):
    records = [cases.stream(rng, 300, (0.03, damping)) for damping in (0.02, 0.06)]
    result = ew.flutter(
        records, rate=50, baseline=baselines[0], mode=7.5, critical_damping=[0.01, 0.035]
    )
    assert (result.batch_p_value < 0.01).values.tolist() == [[False, True], [False, False]]
    assert (np.sign(result.batch_statistic) == [[-1, 1], [-1, -1]]).all()
    assert (result.event_record.values.tolist(), result.event_test.values.tolist()) == (
        ["setup 1"],
        [1],
    )
    np.testing.assert_allclose(result.estimate.median("point")[:, 0], [0.02, 0.06], rtol=0.2)


@pytest.mark.monte_carlo
def test_the_batch_statistic_is_chi_square_at_the_critical_value(rng):
    # At this rate nothing is decimated, which would make the damping read a little low.
    baseline, roots = cases.learn(cases.stream(rng, 60, (0.03, 0.04), rate=40), 40), []
    for _ in range(40):
        monitor = ew.FlutterMonitor(baseline, **OPTIONS)
        monitor.feed(cases.stream(rng, 50, (0.03, 0.02), rate=40))
        roots += list(np.sign(monitor.batch_statistic) * np.abs(monitor.batch_statistic) ** 0.5)
    assert abs(np.mean(roots)) < 0.6
    assert 0.7 < np.std(roots) < 1.3


@pytest.mark.monte_carlo
def test_a_minimum_change_calms_the_switching_at_the_critical_value(baselines, rng):
    record = cases.stream(rng, 1_500, (0.03, 0.02))
    plain, calmer = (cases.alarms(baselines[0], record, minimum_change=share) for share in (0, 0.6))
    assert len(calmer) < len(plain) / 1.5


def test_minimum_changes_by_side_and_mode(baselines):
    shares = {"above": 0.3, 5: 0.1, "7.5:above": 0.9, "below": 0.2}
    monitor = ew.FlutterMonitor(baselines[0], critical_damping=0.02, minimum_change=shares)
    given = [(each.minimum_below, each.minimum_above) for each in monitor._streams[0].limits]
    np.testing.assert_allclose(given, 0.01 * np.array([[0.1, 0.1], [0.2, 0.9]]))

    record = cases.stream(np.random.default_rng(3), 600, (0.03, 0.02))
    plain, slow_to_recover, slow_to_alarm = (
        [event.time_s for event in cases.alarms(baselines[0], record, minimum_change=least)]
        for least in (0, {"above": 0.95}, {"below": 0.95})
    )
    assert slow_to_recover[0] == plain[0] < [*slow_to_alarm, np.inf][0]
    assert len(slow_to_recover) < len(plain)
    with pytest.raises(ew.InputError, match="below, above"):
        ew.FlutterMonitor(baselines[0], **OPTIONS, minimum_change={"under": 0.1})


def test_by_default_a_higher_mode_that_starts_below_is_left_to_the_guard(rng):
    baseline = cases.minute_baseline(rng, damping=(0.04, 0.008))
    monitor = ew.FlutterMonitor(baseline, critical_damping=0.02)
    assert [round(test["mode_hz"]) for test in monitor.tests] == [5]
    assert "below the critical value in the baseline" in monitor.warnings[0]


def test_feeding_uses_one_blas_thread_whatever_the_user_has_set(baselines, dip, monkeypatch):
    monitor, seen = ew.FlutterMonitor(baselines[0], **OPTIONS), set()

    def note_threads(reference):
        seen.update(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    monkeypatch.setattr(AdaptiveReference, "retune", note_threads)
    with threadpool_limits(2):
        monitor.feed(dip[:500])
    assert seen == {1}
