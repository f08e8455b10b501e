import pandas as pd

import eigenwatch as ew
from benchmarks.track_accuracy import track
from benchmarks.track_cases import building


def test_the_page_draws_every_parameter_and_keeps_names_as_text(show, tmp_path):
    case = building(0, 2, seconds=30)
    case.model |= {"stiffness_step": 0.0001, "stiffness_spread": 0.001}
    for key in ("mass", "stiffness", "damping"):
        case.model[key] = [
            2.5e6 * each if key == "stiffness" else 1e6 * each for each in case.model[key]
        ]
    case.samples = pd.DataFrame(case.samples, columns=["<b>low</b>", "roof"])
    ew.write_track(track(case, particles=64), tmp_path / "out")
    page = show((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    text = page.inner_text("body")
    assert "<b>low</b>" in text
    assert "the model does not explain" in text
    assert "k1 (× 10⁹)" in text
    assert "e+" not in text
    # Two signals, the spectrogram, four parameters, frequencies, dampings, and three of health.
    assert page.locator("figure:has(canvas)").count() == 12
