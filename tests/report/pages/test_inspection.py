"""The report of `inspect`, in a browser."""

import numpy as np

import eigenwatch as ew
from benchmarks.measured_sets.records import Z24_RATE_HZ, z24_setups
from eigenwatch.report.pages.inspection import inspection_page

HOSTILE = "</script><img src=x>"


def test_findings_lead_and_names_stay_text(show, no_cluster):
    values = np.random.default_rng(0).standard_normal((2, 3_000))
    values[0, 500:600] = np.nan
    tab = show(
        inspection_page(ew.inspect(dict(zip([HOSTILE, "b"], values, strict=True)), rate_hz=50))
    )
    assert f"{HOSTILE}: 100 samples" in tab.inner_text("body")
    assert tab.locator("canvas").count() >= 6


def test_a_record_of_z24(fetched_records, show, no_cluster):
    tab = show(inspection_page(ew.inspect(z24_setups(1)[0], rate_hz=Z24_RATE_HZ)))
    assert tab.locator("canvas").count() >= 9
