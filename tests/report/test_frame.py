"""The frame, as the author of another page uses it."""

import re
from pathlib import Path

import numpy as np
import pytest

from eigenwatch.report.charts import BLUE, ORANGE, Axis, Band, Bars, Chart, Line, Points, Rule, Span
from eigenwatch.report.figures import chart_figure, png
from eigenwatch.report.heatmap import Heatmap
from eigenwatch.report.images import COLOURS, Image
from eigenwatch.report.intervals import estimate
from eigenwatch.report.page import Notices, Section, render_page
from tests.report import pointer
from tests.report.results import HOSTILE

DAYS = np.datetime64("2021-01-01") + np.arange(1_000)
TREND = np.linspace(2.0, 3.0, len(DAYS))
OVER_YEARS = Chart(
    "Frequency",
    Axis("Time"),
    Axis("Hz"),
    [Band(DAYS, TREND - 0.3, TREND + 0.3, label="Spread"), Line(DAYS, TREND, label="Mode")],
    rules=[Rule("Repair", x=DAYS[100]), Rule("Limit", y=2.1)],
)
PER_ELEMENT = Chart(
    HOSTILE[3],
    Axis(HOSTILE[3], names=HOSTILE[:4]),
    Axis("p", log=True),
    [Bars(range(4), [1e-3, 0.5, np.nan, 1e-60], label=HOSTILE[4], hover={"Id": HOSTILE[:4]})],
    rules=[Rule(HOSTILE[3], y=0.01)],
)
NOTHING = Chart("Empty", Axis("x"), Axis("y", log=True), [Line([], []), Points([1], [np.inf])])


def spectrogram():
    """A million cells, of which one row is loud and the first tenth is missing."""
    power = np.zeros((1_000, len(DAYS)))
    power[500], power[:, :100] = 40.0, np.nan
    image = Image(DAYS, 0.01 * np.arange(1, 1_001), power, label="dB")
    spans = [Span(HOSTILE[0], x=(DAYS[10], DAYS[90]), colour=ORANGE), Span("Band", y=(8, 9))]
    return Chart("Spectrogram", Axis("Time"), Axis("Hz"), [], image=image, spans=spans)


def page_of(*blocks):
    return render_page("Title", [Section("Section", blocks)])


def milliseconds(day):
    return day.astype("datetime64[ms]").astype(float)


def test_lines_and_bands_over_years(show):
    chart = show(page_of(OVER_YEARS)).locator(".chart")
    when, value = milliseconds(DAYS[500]), TREND[500]
    assert re.match(
        r"Mode Time 2022-05-1[5-7] 00:00:00 UTC", pointer.hover_text(chart, when, value)
    )
    assert re.search(r"Hz 2\.[12]\d+ to 2\.[78]\d+", pointer.hover_text(chart, when, value + 0.2))
    assert pointer.hover_text(chart, when, value + 0.6) == ""
    assert pointer.colour_at(chart, when, value) == ORANGE

    chart.get_by_role("button", name="Mode").click()
    assert pointer.hover_text(chart, when, value).startswith("Spread")

    ticks = "figure => figure.viewer.x.ticks(70).map(([, text]) => text)"
    assert "2022-01" in chart.evaluate(ticks)
    for _ in range(10):
        chart.locator("> canvas").press("+")
    assert "05-15 12:00" in chart.evaluate(ticks)


def test_named_bars_on_a_logarithmic_axis(show):
    chart = show(page_of(PER_ELEMENT, NOTHING)).locator(".chart").first
    assert pointer.colour_at(chart, 1.1, 1e-25) == BLUE
    assert pointer.colour_at(chart, 2.1, 1e-25) is None
    assert f"p 0.001 Id {HOSTILE[0]}" in pointer.hover_text(chart, 0, 1e-25)
    assert "p 1e-60" in pointer.hover_text(chart, 3, 1e-61)


def test_a_long_record_keeps_its_lone_peak(show):
    values = np.zeros(200_000)
    values[123_457] = 1.0
    line = Line(np.arange(len(values)), values, width=3)
    chart = show(page_of(Chart("Trace", Axis("Sample"), Axis("Value"), [line]))).locator(".chart")
    assert pointer.colour_at(chart, 123_457, 0.5) == BLUE
    assert pointer.hover_text(chart, 123_457, 1.0) == "Sample 123457 Value 1"


def test_an_image_keeps_a_narrow_line_and_spans_tell_their_names(show):
    html = page_of(spectrogram())
    assert len(html) < 250_000
    chart = show(html).locator(".chart")
    assert pointer.colour_at(chart, milliseconds(DAYS[500]), 5.025) == COLOURS[-1]
    assert pointer.colour_at(chart, milliseconds(DAYS[500]), 3.3) == COLOURS[0]
    assert pointer.hover_text(chart, milliseconds(DAYS[500]), 3.3).endswith("dB ≤ 0")
    in_gap = pointer.hover_text(chart, milliseconds(DAYS[50]), 3.3)
    assert in_gap == f"{HOSTILE[0]} From 2021-01-11 00:00:00 UTC To 2021-04-01 00:00:00 UTC"


def test_matplotlib_draws_the_image_and_the_spans():
    figure = chart_figure(spectrogram())
    assert png(figure).startswith(b"\x89PNG")
    drawn = figure.axes[0].collections[0].get_array()
    assert drawn.mask[:, 0].all()
    assert np.flatnonzero(drawn[:, -1] == 40).tolist() == [125]
    assert [text.get_text().strip() for text in figure.axes[0].texts] == ["Band", HOSTILE[0]]


def test_twenty_lines_have_twenty_colours():
    lines = [Line([0], [k], label=f"Mode {k}") for k in range(20)]
    assert len(set(Chart("Many", Axis("x"), Axis("y"), lines).colours())) == 20


def test_zooming_out_reaches_data_beyond_the_first_view(show):
    points = Points([0.5, 3.0], [1.0, 2.0], error=[0.25, 0.5])
    page = show(page_of(Chart("Far", Axis("x", limits=(0, 1)), Axis("y"), [points])))
    for _ in range(3):
        page.get_by_label("Zoom out").click()
    assert pointer.hover_text(page.locator(".chart"), 3, 2) == "x 3 y 2 Interval 1.5 to 2.5"


def test_the_policy_lets_nothing_load_and_no_other_script_run(tab, tmp_path):
    (tmp_path / "beside.svg").write_text('<svg xmlns="http://www.w3.org/2000/svg"/>')
    (tmp_path / "page.html").write_text(page_of("Text"), encoding="utf-8")
    tab.goto((tmp_path / "page.html").as_uri())
    refused = tab.evaluate("""() => new Promise(done => {
        const refused = [];
        addEventListener("securitypolicyviolation", event => {
            if (refused.push(event.effectiveDirective) === 3) done(refused);
        });
        setTimeout(() => done(refused), 10000);
        document.body.append(element("script", "document.title = 'ran'"));
        new Image().src = "beside.svg";
        fetch("beside.svg").catch(() => {});
    })""")
    assert sorted(refused) == ["connect-src", "img-src", "script-src-elem"]
    assert tab.title() == "Title"


def test_the_documented_page_works(show):
    guide = (Path(__file__).parents[2] / "docs/methods/report-frame.md").read_text("utf-8")
    names = {}
    exec(re.findall(r"```python\n(.*?)```", guide, re.DOTALL)[-1], names)
    page = show(names["html"])
    assert page.locator(".alarm").is_visible()
    assert page.locator(".legend button").count() == 1


def test_no_notice_is_lost_in_a_long_list():
    html = page_of(Notices([f"message {k}." for k in range(20)]))
    assert all(html.count(f"message {k}.") == 1 for k in range(20))


def test_a_file_name_that_is_no_text_can_be_written():
    assert b"<p>bad?name</p>" in page_of("bad\udcffname").encode()


@pytest.mark.parametrize("chart", [OVER_YEARS, PER_ELEMENT, NOTHING], ids=["time", "bars", "empty"])
def test_matplotlib_draws_the_same_charts(chart):
    figure = chart_figure(chart)
    assert png(figure).startswith(b"\x89PNG")
    legend = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert legend == [layer.label for layer in chart.layers[::-1] if layer.label]
    assert figure.axes[0].get_ylim() == chart.y_limits()


def test_matplotlib_places_times_on_its_own_calendar():
    from matplotlib.dates import date2num

    line = chart_figure(OVER_YEARS).axes[0].lines[0]
    np.testing.assert_allclose(line.get_xdata(), date2num(DAYS))


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(ValueError, match="one value for each x"):
        Chart("Bad", Axis("x"), Axis("y"), [Points([1, 2], [1, 2], hover={"name": ["a"]})])
    with pytest.raises(ValueError, match="each row and column"):
        Heatmap("Bad", np.eye(2), ["a"], ["b", "c"])


@pytest.mark.parametrize(
    ("value", "std", "written"),
    [
        (3.90162, 0.00117, ("3.9016", "3.8993 to 3.9039")),
        (1234.6, 60.0, ("1235", "1117 to 1352")),
        (0.1, 0.1, ("0.10", "-0.10 to 0.30")),
        (3.9, np.nan, ("3.9000", "–")),
    ],
)
def test_digits_follow_the_uncertainty(value, std, written):
    assert estimate(value, std, 5) == written
