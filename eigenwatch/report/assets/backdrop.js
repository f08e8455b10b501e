// What lies under a chart's layers: an image, such as a spectrogram, and shaded spans.

// The cell between rising edges that holds a value, or -1.
function cellAt(edges, value) {
  if (!(value >= edges[0] && value <= edges.at(-1))) return -1;
  let low = 0, high = edges.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (edges[middle] <= value) low = middle;
    else high = middle;
  }
  return low;
}

class Backdrop {
  constructor(image, spans) {
    Object.assign(this, { image, spans });
    if (!image) return;
    // Level 0 is a gap, and stays clear.
    const colours = new Uint8ClampedArray(4 * 256);
    for (let level = 1; level < 256; level++) {
      colours.set([...rampColour(image.ramp, (level - 1) / 254), 255], 4 * level);
    }
    this.colours = new Uint32Array(colours.buffer);
  }

  legend() {
    if (!this.image) return [];
    const { label, limits, ramp } = this.image, bar = element("i");
    bar.style.background = `linear-gradient(to right, ${ramp})`;
    const [low, high] = limits.map((limit) => formatNumber(limit, 3));
    return [element("span", `${label} ${low}`, bar, high)];
  }

  level(column, row) {
    return column < 0 || row < 0 ? 0 : this.image.levels[row * (this.image.x.length - 1) + column];
  }

  // Each pixel looks up its cell, which serves uneven cells and logarithmic axes alike.
  drawImage(context, across, up) {
    const [wide, high] = [across.end - across.start, up.start - up.end].map((size) => Math.round(2 * size));
    if (!this.image || wide < 1 || high < 1) return;
    const cells = (count, edges, scale, start) =>
      Int32Array.from({ length: count }, (_, k) => cellAt(edges, scale.value(start + (k + 0.5) / 2)));
    const columns = cells(wide, this.image.x, across, across.start), rows = cells(high, this.image.y, up, up.end);
    const data = new ImageData(wide, high), pixels = new Uint32Array(data.data.buffer);
    rows.forEach((row, j) => {
      if (j && row === rows[j - 1]) return pixels.copyWithin(j * wide, (j - 1) * wide, j * wide);
      for (let k = 0; k < wide; k++) pixels[j * wide + k] = this.colours[this.level(columns[k], row)];
    });
    const canvas = Object.assign(element("canvas"), { width: wide, height: high });
    canvas.getContext("2d").putImageData(data, 0, 0);
    context.drawImage(canvas, across.start, up.end, wide / 2, high / 2);
  }

  // [left, right, top, bottom] in pixels. Even the shortest span is wide enough to be seen.
  box(span, across, up) {
    const ends = (scale, values) => values.map((value) => (scale.log && value <= 0 ? scale.start : scale.pixel(value)));
    const [left, right] = span.x ? ends(across, span.x) : [across.start, across.end];
    const [bottom, top] = span.y ? ends(up, span.y) : [up.start, up.end];
    return [left, Math.max(right, left + 2), top, Math.max(bottom, top + 2)];
  }

  drawSpans(context, across, up) {
    const taken = [];
    for (const span of this.spans) {
      const [left, right, top, bottom] = this.box(span, across, up), { label, colour } = span;
      if (right < across.start || left > across.end || bottom < up.end || top > up.start) continue;
      context.fillStyle = colour + (Math.min(right - left, bottom - top) < 4 ? "80" : "29");
      context.fillRect(left, top, right - left, bottom - top);
      const width = context.measureText(label).width, y = Math.max(top, up.end) + 10;
      const x = Math.min(Math.max(left, across.start) + 4, across.end - width - 4);
      if (!label || taken.some(([x0, x1, at]) => Math.abs(at - y) < 13 && x < x1 && x + width > x0)) continue;
      taken.push([x - 4, x + width + 4, y]);
      context.fillStyle = "#ffffffb3";
      if (this.image) context.fillRect(x - 2, y - 8, width + 4, 15);
      write(context, label, x, y, { align: "left", colour });
    }
  }

  // The heading and rows of the hover text at a pixel, if anything is there.
  describe(across, up, [x, y]) {
    const span = this.spans.findLast((each) => {
      const [left, right, top, bottom] = this.box(each, across, up);
      return each.label && x >= left - 2 && x <= right + 2 && y >= top && y <= bottom;
    });
    const rows = [], { image } = this, [atX, atY] = [across.value(x), up.value(y)];
    if (span) {
      const scale = span.x ? across : up;
      rows.push(...(span.x ?? span.y).map((end, k) => [k ? "To" : "From", scale.describe(end)]));
    }
    const level = image ? this.level(cellAt(image.x, atX), cellAt(image.y, atY)) : 0;
    if (level) {
      const [low, high] = image.limits, bound = { 1: "≤ ", 255: "≥ " }[level] ?? "";
      rows.push(
        [across.label, across.describe(across.time ? Math.round(atX) : atX)],
        [up.label, formatNumber(atY, 4)],
        [image.label, bound + formatNumber(low + ((level - 1) / 254) * (high - low), 3)],
      );
    }
    return rows.length ? [span?.label ?? "", rows] : null;
  }
}
