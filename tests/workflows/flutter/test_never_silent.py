"""The guard against oscillation, a reference that is lost, and the verdict on a record."""

import numpy as np
import pytest

import eigenwatch as ew
from benchmarks import flutter_cases as cases
from benchmarks import flutter_guard
from benchmarks.measured_sets import flutter as wing
from eigenwatch.report.page import Notices
from eigenwatch.report.pages import flutter as page
from eigenwatch.tasks.flutter import refit
from eigenwatch.workflows.detection import baseline as learning

OPTIONS = {"mode": 7.5, "critical_damping": 0.02}
SAFE = (0.03, 0.04)


def events_of(baseline, record, **options):
    return ew.FlutterMonitor(baseline, **OPTIONS | options).feed(record)


def oscillations(baseline, record, **options):
    return [e for e in events_of(baseline, record, **options) if e.alarm and e.oscillation_hz]


def test_a_limit_cycle_in_a_mixed_shape_alarms_within_three_seconds(rng):
    delays, recovered = np.array(list(flutter_guard.mixed_cycle_delays(rng, 5))).T
    assert (np.abs(delays) < 3).all()
    assert not recovered.any()


@pytest.mark.parametrize(
    ("frequency", "shape", "within"),
    [(0.9, (1, 1, 1), 25), (2.6, (0, 0, 1), 9), (5, cases.SHAPES[:, 0], 4), (19, (1, -1j, 0), 4)],
)
def test_the_guard_needs_no_particular_frequency_or_shape(baselines, rng, frequency, shape, within):
    record = cases.stream(rng, 90, SAFE) + cases.limit_cycle(90, frequency, 50, 100, shape)
    events = [event for event in events_of(baselines[0], record) if event.alarm]
    (alarm,) = (event for event in events if event.oscillation_hz)
    assert 47 < alarm.time_s < 50 + within
    assert alarm.oscillation_hz == pytest.approx(frequency, rel=0.03)
    assert {(event.kind, event.test) for event in events} == {("below", 0)}


def test_the_guard_reaches_modes_of_any_pitch(rng):
    """A blade's modes are two hundred times those of the wing."""
    baseline = cases.learn(cases.stream(rng, 60, SAFE), 200 * cases.RATE)
    record = cases.stream(rng, 200, SAFE) + cases.limit_cycle(200, onset=20)
    (alarm,) = oscillations(baseline, record, mode=1_500)
    assert alarm.oscillation_hz == pytest.approx(200 * 6.2, rel=0.03)


def test_a_short_run_makes_a_baseline_for_one_mode(rng):
    one = {"frequency": (4,), "shapes": np.array([[1.0], [0.4]]), "rate": 200}
    baseline = cases.learn(cases.stream(rng, 30, 0.04, **one), 200)
    record = cases.stream(rng, 100, lambda t: np.where(t < 40, 0.04, 0.002), **one)
    assert 40 < cases.alarms(baseline, record, mode=4)[0].time_s < 80


def test_a_baseline_keeps_a_strong_mode_even_if_that_is_tentative(rng, monkeypatch):
    monkeypatch.setattr(learning, "firm_modes", lambda modes: modes.frequency.values > 6)
    for level, kept in (([1, 1], [5, 7.5]), ([1, 4], [7.5])):
        baseline = cases.learn(cases.stream(rng, 60, SAFE, level=level))
        np.testing.assert_allclose(baseline.frequency, kept, rtol=0.02)


@pytest.mark.parametrize("lost", [0, 0.01])
def test_a_stream_that_begins_in_a_limit_cycle(baselines, rng, lost):
    record = cases.stream(rng, 30, SAFE) + cases.limit_cycle(30, onset=-20)
    record[rng.random(len(record)) < lost] = np.nan
    assert oscillations(baselines[0], record)[0].time_s < 15


def test_a_limit_cycle_that_is_little_stronger_than_the_turbulence(baselines, rng):
    record = cases.stream(rng, 70, SAFE)
    record += cases.limit_cycle(70, size=3 * record.std())
    (alarm,) = oscillations(baselines[0], record)
    assert (alarm.time_s > 20, alarm.oscillation_hz) == (True, pytest.approx(6.2, rel=0.03))


@pytest.mark.parametrize(("fails_s", "channels"), [(0, [0]), (30, [0, 1]), (30, [1, 2])])
def test_the_guard_goes_on_with_the_sensors_that_are_left(baselines, rng, fails_s, channels):
    record = cases.stream(rng, 50, SAFE) + cases.limit_cycle(50)
    record[fails_s * cases.RATE :, channels] = np.nan
    (alarm,) = (event for event in events_of(baselines[0], record) if event.oscillation_hz)
    assert (alarm.kind, alarm.time_s < 24) == ("below", True)


def test_the_guard_runs_beside_tests_of_frequency_alone(baselines, rng):
    record = cases.stream(rng, 30, SAFE) + cases.limit_cycle(30)
    only = {"mode": None, "critical_damping": (), "critical_frequency": {5: 4}}
    (alarm,) = oscillations(baselines[0], record, **only)
    assert (alarm.kind, alarm.test, alarm.quantity) == ("below", None, "damping")


def test_blows_pulses_and_gusts_raise_no_alarm(baselines, rng):
    pulses = cases.stream(rng, 100, SAFE)
    for start in range(300, len(pulses), 150):
        pulses[start : start + 6] += 200 * np.hanning(6)[:, None] * [1, -1, 0.5]
    gusts = cases.stream(rng, 200, SAFE, level=lambda t: 1 + 19 * (t // 20 % 2))
    for record in (cases.struck(rng, 200), cases.struck(rng, 60, every=1), pulses, gusts):
        assert cases.alarms(baselines[0], record) == []


@pytest.mark.parametrize("frequency", [6.6, 17.0])
def test_a_machine_that_the_baseline_knows_neither_trips_nor_deafens(baselines, rng, frequency):
    def running(seconds, speed=1.0, size=6):
        return cases.stream(rng, seconds, SAFE) + cases.machine_line(
            seconds, speed * frequency, size
        )

    baseline = cases.learn(running(90))
    assert oscillations(baselines[0], running(60, size=18))  # unknown, it is an oscillation
    assert oscillations(baseline, running(60, speed=1.015, size=18)) == []
    (alarm,) = oscillations(baseline, running(40) + cases.limit_cycle(40, 5.6))
    assert (alarm.time_s < 24, alarm.oscillation_hz) == (True, pytest.approx(5.6, rel=0.03))


def test_modes_that_jump_are_identified_afresh_and_tested_again(baselines, rng):
    shapes, moved = cases.SHAPES + np.array([[0, 0], [-0.5, 0.4], [0.3, 0]]), (4.4, 6.5)
    after = cases.stream(rng, 130, cases.step_to(0.005, at=90), moved, shapes=shapes)
    monitor = ew.FlutterMonitor(baselines[0], **OPTIONS)
    events = monitor.feed(np.vstack([cases.stream(rng, 30, SAFE), after]))
    assert [event.time_s > 120 for event in events if event.alarm][:1] == [True]
    found = np.abs(monitor._streams[0].reference.poles) / (2 * np.pi)
    np.testing.assert_allclose(found, moved, rtol=0.02)


def test_a_numerical_failure_blinds_the_test_and_does_not_end_the_stream(
    baselines, rng, monkeypatch
):
    def failing(*_):
        raise np.linalg.LinAlgError

    monitor = ew.FlutterMonitor(baselines[0], **OPTIONS)
    assert [event.kind for event in monitor.feed(cases.stream(rng, 40, (0.03, 0.005)))][:1] == [
        "below"
    ]
    with monkeypatch.context() as patch:
        patch.setattr(refit, "design_filters", failing)
        assert [event.kind for event in monitor.feed(cases.stream(rng, 60, SAFE))] == ["blind"]
    assert monitor.blind.all()
    assert [event.kind for event in monitor.feed(cases.stream(rng, 60, SAFE))] == ["clear", "above"]


def test_a_stream_without_any_noise_does_not_end_it_either(baselines):
    record = np.vstack([cases.limit_cycle(200, onset=-20), 1e15 * cases.limit_cycle(40, 11)])
    kinds = [event.kind for event in events_of(baselines[0], record)]
    assert ("below" in kinds, "above" in kinds) == (True, False)


def test_an_offset_that_jumps_is_no_undamped_mode(baselines, rng):
    record = cases.stream(rng, 200, SAFE)
    record += 300 * np.repeat(rng.standard_normal((20, 3)), 500, axis=0)
    assert cases.alarms(baselines[0], record) == []


def verdict_of(result, monkeypatch):
    """The level of the notice at the top of the report."""
    monkeypatch.setattr(page, "render_page", lambda *_, notices, **__: notices[0])
    notice = page.flutter_page(result)
    assert isinstance(notice, Notices)
    return notice.level


def test_ok_is_earned(baselines, rng, monkeypatch, no_cluster):
    def tested(record, **options):
        return ew.flutter(record, rate=50, baseline=baselines[0], **OPTIONS | options)

    record = cases.stream(rng, 60, SAFE)
    healthy = tested(record)
    assert (healthy.status.item(), verdict_of(healthy, monkeypatch)) == ("ok", "good")
    np.testing.assert_allclose(healthy.signal_high.max("bin")[0], record.max(axis=0), rtol=1e-6)
    record[500:2_500] = np.nan
    for status, words, samples, options in (
        ("blind", "was blind", cases.stream(rng, 100, SAFE, level=[1, 0]), {}),
        ("blind", "gaps paused", record, {}),
        ("doubtful", "as a whole", cases.stream(rng, 30, (0.03, 0.01)), {"false_alarm_time": 1e30}),
    ):
        with pytest.warns(ew.EigenwatchWarning, match=words):
            result = tested(samples, **options)
        assert (result.status.item(), verdict_of(result, monkeypatch)) == (status, "warning")


@pytest.mark.parametrize(("sweep", "run"), [("G1", 0), ("G1", 2), ("G3", 4)])
def test_the_measured_wing_alarms_in_flutter_and_not_before(fetched_records, sweep, run):
    runs = wing.runs_of(sweep)
    baseline = cases.learn(runs[run][1], wing.RATE_HZ)
    delays, early, _, _ = wing.outcome(baseline, wing.PLUNGE_HZ, runs, joined=True)
    assert (max(delays) < 8, early) == (True, 0)
