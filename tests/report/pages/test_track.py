import pandas as pd

import eigenwatch as ew
from benchmarks.track_accuracy import track
from benchmarks.track_cases import building


def test_the_page_draws_every_parameter_and_keeps_names_as_text(show, tmp_path):
    case = building(0, 2, seconds=44)
    case.samples[2100] += 300
    case.samples = pd.DataFrame(case.samples, columns=["<b>low</b>", "roof"])
    ew.write_track(track(case, particles=64), tmp_path / "out")
    page = show((tmp_path / "out" / "report.html").read_text(encoding="utf-8"))
    text = page.inner_text("body")
    assert "<b>low</b>" in text
    assert "collapsed at 42 s" in text
    # Four parameters, frequencies, dampings, sample size, likelihood and excitation.
    assert page.locator("figure:has(canvas)").count() == 9
