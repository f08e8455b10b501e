"""What a reader does to a figure, and what they then see."""

_PLACE = """(figure, [x, y]) => {
    const { canvas, x: across, y: up } = figure.viewer, box = canvas.getBoundingClientRect();
    return [box.left + across.pixel(x), box.top + up.pixel(y)];
}"""
_COLOUR = """(figure, [x, y]) => {
    const { canvas, x: across, y: up } = figure.viewer, ratio = canvas.width / canvas.clientWidth;
    const copy = new OffscreenCanvas(1, 1).getContext("2d");
    copy.drawImage(canvas, -Math.floor(ratio * across.pixel(x)), -Math.floor(ratio * up.pixel(y)));
    return [...copy.getImageData(0, 0, 1, 1).data];
}"""


def in_view(locator):
    """Scroll there and let the scroll's events pass, since they hide the hover text."""
    locator.evaluate("""each => new Promise(done => {
        each.scrollIntoView({ block: "center" });
        requestAnimationFrame(() => requestAnimationFrame(done));
    })""")
    return locator


def place(chart, x, y):
    return in_view(chart).evaluate(_PLACE, [float(x), float(y)])


def colour_at(chart, x, y):
    """As #rrggbb, or None where nothing is drawn."""
    *parts, opacity = chart.evaluate(_COLOUR, [float(x), float(y)])
    return f"#{bytes(parts).hex()}" if opacity else None


def hover_text(chart, x, y):
    chart.page.mouse.move(*place(chart, x, y))
    tip = chart.page.locator("#tip")
    return " ".join(tip.inner_text().split()) if tip.is_visible() else ""


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()


def x_range(chart):
    return chart.evaluate("figure => [figure.viewer.x.low, figure.viewer.x.high]")


def picture(canvas):
    return canvas.evaluate("canvas => canvas.toDataURL()")


def wait_for_motion(canvas):
    """Until three different pictures were seen; a figure that stands still fails."""
    seen = in_view(canvas).evaluate("""async canvas => {
        const seen = new Set();
        for (let frame = 0; frame < 60 && seen.size < 3; frame++) {
            await new Promise(requestAnimationFrame);
            seen.add(canvas.toDataURL());
        }
        return seen.size;
    }""")
    assert seen == 3
