// Shapes on a geometry, in parallel projection on a plain 2D canvas.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
const extent = (values) => [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));

class GeometryScene {
  constructor(data) {
    Object.assign(this, data, { size: 1, named: false });
    [this.azimuth, this.elevation] = data.view;
    this.nodes = data.names.map((_, node) => this.vector(data.rest, 0, node));
    const reach = data.titles.map((_, shape) => this.nodes.map((_, node) =>
      Math.hypot(...this.vector(data.real, shape, node), ...this.vector(data.imag, shape, node))));
    this.largest = extent(reach.flat())[1] || 1;
    this.fills = reach.map((amounts) => data.surfaces.map((face) =>
      `rgba(${rampColour(data.ramp, mean(face.map((node) => amounts[node])) / this.largest)},0.82)`));
    const [x, y, z] = [0, 1, 2].map((axis) => extent(this.nodes.map((node) => node[axis]))[1]);
    this.tall = z > 1.3 * Math.max(x, y);
  }

  vector(values, shape, node) {
    const start = 3 * (shape * this.names.length + node);
    return [values[start], values[start + 1], values[start + 2]];
  }

  turn(right, up) {
    this.azimuth -= right;
    this.elevation = clamp(this.elevation - up, -Math.PI / 2, Math.PI / 2);
  }

  // The first view, then along y, along x and from above.
  look(which) {
    const views = [this.view, [0, 0], [Math.PI / 2, 0], [0, Math.PI / 2]];
    [this.azimuth, this.elevation] = views[which];
  }

  // To the right on the screen, up on it, and towards the viewer.
  viewAxes() {
    const [cos, sin] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [level, rise] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    return [[cos, sin, 0], [-sin * rise, cos * rise, level], [sin * level, -cos * level, rise]];
  }

  // From a position to [x, y, nearness], such that the structure fills the canvas.
  projection(width, height) {
    const [right, up, near] = this.viewAxes(), room = 1.7 * this.largest;
    const [[x0, x1], [y0, y1]] = [right, up].map((axis) => extent(this.nodes.map((node) => dot(node, axis))));
    const scale = Math.min((width - 12) / (x1 - x0 + room), (height - 12) / (y1 - y0 + room));
    return (point) => [
      width / 2 + scale * (dot(point, right) - (x0 + x1) / 2),
      height / 2 - scale * (dot(point, up) - (y0 + y1) / 2),
      dot(point, near),
    ];
  }

  // Returns where the nodes were drawn.
  draw(context, width, height, shape, phase, detailed) {
    const project = this.projection(width, height), still = this.nodes.map(project);
    const [cos, sin] = [this.size * Math.cos(phase), this.size * Math.sin(phase)];
    const moved = this.nodes.map((rest, node) => {
      const [real, imag] = [this.real, this.imag].map((part) => this.vector(part, shape, node));
      return project(rest.map((at, axis) => at + cos * real[axis] - sin * imag[axis]));
    });
    const segment = (from, to) => [from[0], from[1], to[0], to[1]];
    const joining = (places, lines) => lines.map(([a, b]) => segment(places[a], places[b]));
    const weight = detailed ? 1 : 0.55;
    strokeSegments(context, joining(still, this.lines), PALE, 0.7 * weight);
    strokeSegments(context, still.map((from, node) => segment(from, moved[node])), PALE, 0.7 * weight);

    const nearness = this.surfaces.map((face) => mean(face.map((node) => moved[node][2])));
    for (const k of [...nearness.keys()].sort((a, b) => nearness[a] - nearness[b])) {
      trace(context, this.surfaces[k].map((node) => moved[node]));
      context.fillStyle = this.fills[shape][k];
      context.fill();
    }
    const known = (line) => line.every((node) => this.measured[node]);
    strokeSegments(context, joining(moved, this.lines.filter((line) => !known(line))), GREY, 0.8 * weight);
    strokeSegments(context, joining(moved, this.lines.filter(known)), INK, 1.2 * weight);
    const size = weight * (moved.length > 60 ? 1.8 : 3.2);
    drawMarkers(context, { marker: "ring", size, colour: GREY }, moved.filter((_, k) => !this.known[k]));
    const derived = moved.filter((_, k) => this.known[k] && !this.measured[k]);
    drawMarkers(context, { marker: "diamond", size: 1.25 * size, colour: this.derivedColour }, derived);
    drawMarkers(context, { marker: "diamond", size: 0.65 * size, colour: "#fff" }, derived);
    drawMarkers(context, { marker: "dot", size, colour: INK }, moved.filter((_, k) => this.measured[k]));
    if (detailed) this.drawLabels(context, height, moved);
    return moved;
  }

  drawLabels(context, height, places) {
    const [right, up] = this.viewAxes(), [x, y] = [44, height - 40];
    [..."xyz"].forEach((name, axis) => {
      if (Math.hypot(right[axis], up[axis]) < 0.15) return;
      strokeSegments(context, [[x, y, x + 22 * right[axis], y - 22 * up[axis]]], GREY, 1.2);
      write(context, name, x + 30 * right[axis], y - 30 * up[axis]);
    });
    if (!this.named) return;
    places.forEach(([across, down], node) => {
      write(context, shortened(this.names[node], 16), across + 5, down - 8, { align: "left" });
    });
  }

  distance([x, y], at) {
    return Math.hypot(x - at[0], y - at[1]);
  }

  describe(shape, node) {
    return this.vector(this.sizes, shape, node).map((size, axis) => [
      `Amplitude along ${"xyz"[axis]}`,
      Number.isFinite(size) ? size.toFixed(3) + (this.derived[3 * node + axis] ? " (derived)" : "") : "not measured",
    ]);
  }
}
