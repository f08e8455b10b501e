import pandas as pd

import eigenwatch as ew
from benchmarks import synthesis_cases as cases
from benchmarks.synthesis import synthesize
from eigenwatch.report.pages.synthesis import synthesis_page

NAME = "<img src=x onerror=alert(1)>"


def test_the_page_draws_each_model_and_keeps_names_as_text(show):
    record = pd.DataFrame({NAME: cases.first_example(0.01, rate=200, seconds=4).samples})
    box = cases.box_record(cases.square_wave(4), 0.01)[::2]
    models = [
        synthesize(record, rate=200, sinusoids=2),
        synthesize(box, ew.GreyBox(filter="ekf", drifting=True), rate=50, inputs=0),
    ]
    page = show(synthesis_page(models))
    text = page.inner_text("body")
    for expected in (NAME, "50.000", "only their products", "time constant"):
        assert expected in text
    assert page.locator("img").count() == 0
    assert page.locator("canvas").count() >= 6
