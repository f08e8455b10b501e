// Each shape's entries as arrows in the complex plane. Those of a real shape lie on one line.

class ComplexityPlots {
  constructor(figure) {
    Object.assign(this, readData(figure));
    this.canvases = [...figure.querySelectorAll("canvas")];
    this.canvases.forEach((canvas, shape) => followPointer(canvas, {
      hover: (at, event) => this.hover(shape, at, event),
    }));
    new ResizeObserver(() => this.draw()).observe(figure);
  }

  // The centre, the radius and the arrows' tips.
  layout(shape) {
    const { clientWidth: width, clientHeight: height } = this.canvases[shape];
    const [x, y, radius] = [width / 2, height / 2, Math.min(width, height) / 2 - 6];
    const first = shape * this.names.length;
    const tips = this.names.map((_, k) => [x + radius * this.real[first + k], y - radius * this.imag[first + k]]);
    return { x, y, radius, tips };
  }

  draw() {
    this.canvases.forEach((canvas, shape) => {
      if (!canvas.clientWidth) return;
      const context = blankContext(canvas), { x, y, radius, tips } = this.layout(shape);
      for (const size of [radius, radius / 2]) drawMarkers(context, { marker: "ring", size, colour: PALE }, [[x, y]]);
      strokeSegments(context, [[x - radius, y, x + radius, y], [x, y - radius, x, y + radius]], PALE, 0.7);
      for (const [colour, reference] of [[BLUE, false], [ORANGE, true]]) {
        const own = tips.filter((_, k) => this.references[k] === reference);
        strokeSegments(context, own.map((tip) => [x, y, ...tip]), colour, tips.length > 60 ? 0.3 : 0.8);
        drawMarkers(context, { marker: "dot", size: tips.length > 60 ? 1.2 : 2.2, colour }, own);
      }
    });
  }

  hover(shape, [x, y], event) {
    const distances = this.layout(shape).tips.map((tip) => Math.hypot(tip[0] - x, tip[1] - y));
    const nearest = distances.reduce((best, each, k) => (each < distances[best] ? k : best), 0);
    if (!(distances[nearest] < HOVER_REACH)) return hideTip();
    const [real, imag] = [this.real, this.imag].map((part) => part[shape * this.names.length + nearest]);
    showTip(event, this.names[nearest], [
      ["Amplitude", Math.hypot(real, imag).toFixed(2)],
      ["Phase", `${Math.round((180 * Math.atan2(imag, real)) / Math.PI)}°`],
    ]);
  }
}
