// How each kind of layer is drawn. `across` and `up` are its scales.

const OUTLINES = {
  diamond: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]],
  square: [[-1, -1], [1, -1], [1, 1], [-1, 1]],
  triangle: [[0, -1.2], [1.1, 0.8], [-1.1, 0.8]],
};

function drawMarkers(context, { marker, size, colour }, places) {
  Object.assign(context, { fillStyle: colour, strokeStyle: colour, lineWidth: 1 });
  for (const [x, y] of places) {
    if (marker === "cross") {
      const arms = [-size, size].map((arm) => [x - size, y - arm, x + size, y + arm]);
      strokeSegments(context, arms, colour);
      continue;
    }
    context.beginPath();
    if (marker in OUTLINES) {
      for (const [dx, dy] of OUTLINES[marker]) context.lineTo(x + size * dx, y + size * dy);
    } else {
      context.arc(x, y, size, 0, 2 * Math.PI);
    }
    if (marker === "ring") context.stroke();
    else context.fill();
  }
}

// Unbroken stretches of a curve as pixels. Of the many points that may fall in one pixel column
// only the first, the last and the extremes are kept, so long records stay quick and keep peaks.
function stretches(xs, ys, across, up, known = () => true) {
  const found = [[]];
  let column = null;
  const flush = () => {
    if (!column) return;
    const { x, first, least, most, last, count } = column;
    for (const y of count > 1 ? [first, least, most, last] : [first]) found.at(-1).push([x, y]);
    column = null;
  };
  for (let k = 0; k < xs.length; k++) {
    const x = across.pixel(xs[k]), y = up.pixel(ys[k]);
    if (!Number.isFinite(x + y) || !known(k)) {
      flush();
      if (found.at(-1).length) found.push([]);
    } else if (column && Math.abs(x - column.x) < 0.5) {
      column.least = Math.min(column.least, y);
      column.most = Math.max(column.most, y);
      column.last = y;
      column.count++;
    } else {
      flush();
      column = { x, first: y, least: y, most: y, last: y, count: 1 };
    }
  }
  flush();
  return found.filter((stretch) => stretch.length);
}

// A logarithmic axis has no 0: what reaches it is drawn down to the bottom.
const aboveBottom = (up) => ({
  pixel: (value) => (up.log && value <= 0 ? up.start : up.pixel(value)),
});

function trace(context, places) {
  context.beginPath();
  for (const [x, y] of places) context.lineTo(x, y);
}

const PAINTERS = {
  line(context, layer, across, up) {
    for (const stretch of stretches(layer.x, layer.y, across, up)) {
      if (stretch.length === 1) drawMarkers(context, { ...layer, size: layer.width }, stretch);
      Object.assign(context, { strokeStyle: layer.colour, lineWidth: layer.width });
      trace(context, stretch);
      context.stroke();
    }
  },

  band(context, { x, ends, colour }, across, up) {
    const known = (k) => Number.isFinite(ends[0][k] + ends[1][k]);
    const [lower, upper] = ends.map((end) => stretches(x, end, across, aboveBottom(up), known));
    Object.assign(context, { fillStyle: colour, globalAlpha: 0.2 });
    lower.forEach((stretch, k) => {
      trace(context, stretch.concat(upper[k].reverse()));
      context.fill();
    });
    context.globalAlpha = 1;
  },

  points(context, layer, across, up) {
    const places = [], whiskers = [], floored = aboveBottom(up);
    layer.x.forEach((value, k) => {
      const x = across.pixel(value), y = up.pixel(layer.y[k]);
      if (!(x > across.start - 9 && x < across.end + 9 && Number.isFinite(y))) return;
      places.push([x, y]);
      if (!layer.ends.length) return;
      const [low, high] = layer.ends.map((end) => floored.pixel(end[k]));
      whiskers.push([x, low, x, high], [x - 3, low, x + 3, low], [x - 3, high, x + 3, high]);
    });
    strokeSegments(context, whiskers, layer.colour);
    drawMarkers(context, layer, places);
  },

  bars(context, layer, across, up) {
    context.fillStyle = layer.colour;
    layer.x.forEach((_, k) => {
      const [left, right, foot, top] = barEdges(layer, k, across, up);
      context.fillRect(left, top, Math.max(right - left, 1), foot - top);
    });
  },
};

function barEdges({ x, y, width }, k, across, up) {
  const sides = [x[k] - width / 2, x[k] + width / 2].map((side) => across.pixel(side));
  return [...sides, aboveBottom(up).pixel(0), up.pixel(y[k])];
}

// How far, in pixels, the pointer is from the layer's k-th value. Inside a bar or band counts
// as near, but not so near as to hide a point that is drawn over it.
function distanceTo(layer, k, across, up, [x, y]) {
  const outside = (at, a, b) => Math.abs(at - clamp(at, Math.min(a, b), Math.max(a, b)));
  if (layer.kind === "bars") {
    const [left, right, foot, top] = barEdges(layer, k, across, up);
    return 8 + Math.hypot(outside(x, left, right), outside(y, foot, top));
  }
  const dx = across.pixel(layer.x[k]) - x;
  if (Math.abs(dx) > 30) return Infinity;
  if (layer.kind === "band") {
    return 8 + Math.hypot(dx, outside(y, ...layer.ends.map((end) => aboveBottom(up).pixel(end[k]))));
  }
  return (layer.kind === "line" ? 5 : 0) + Math.hypot(dx, up.pixel(layer.y[k]) - y);
}

function legendSwatch(layers) {
  const canvas = element("canvas"), context = blankContext(canvas, 18, 14);
  for (const layer of layers) {
    if (layer.kind === "points") {
      drawMarkers(context, { ...layer, size: Math.max(1.3 * layer.size, 2.5) }, [[9, 7]]);
    } else {
      context.globalAlpha = layer.kind === "band" ? 0.2 : 1;
      strokeSegments(context, [[1, 7, 17, 7]], layer.colour, layer.kind === "line" ? 2 : 10);
      context.globalAlpha = 1;
    }
  }
  return canvas;
}
