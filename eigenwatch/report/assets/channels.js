// Shapes as one bar for each channel.

class ChannelScene {
  constructor(data) {
    Object.assign(this, data);
  }

  // Returns where the bars end.
  draw(context, width, height, shape, phase, detailed) {
    const count = this.names.length, first = shape * count;
    const [left, foot] = detailed ? [48, 98] : [4, 0];
    const step = (width - left - (detailed ? 12 : 4)) / count, zero = (height - foot) / 2 + 2;
    const level = (value) => zero - (clamp(value, -1.15, 1.15) * (zero - 4)) / 1.15;
    const [cos, sin] = [Math.cos(phase), Math.sin(phase)];
    const ends = this.names.map((_, k) => [
      left + (k + 0.5) * step,
      level(cos * this.real[first + k] - sin * this.imag[first + k]),
    ]);
    for (const value of detailed ? [-1, -0.5, 0, 0.5, 1] : [0]) {
      const y = level(value);
      strokeSegments(context, [[left, y, left + count * step, y]], value ? GRID : PALE);
      if (detailed) write(context, String(value), left - 8, y, { align: "right" });
    }
    const thickness = clamp(0.7 * step, 0.5, detailed ? 36 : 14);
    const bars = ends.map(([x, y]) => [x, zero, x, y]);
    if (detailed) {
      const widest = ends.map(([x], k) => [x, zero, x, level(this.real[first + k])]);
      strokeSegments(context, widest, "#dde4eb", thickness);
    }
    strokeSegments(context, bars.filter((_, k) => !this.references[k]), BLUE, thickness);
    strokeSegments(context, bars.filter((_, k) => this.references[k]), ORANGE, thickness);
    if (!detailed) return ends;

    const whiskers = ends.map(([x], k) => {
      const value = this.real[first + k], error = this.errors[first + k];
      return [x, level(value - error), x, level(value + error)];
    });
    strokeSegments(context, whiskers, INK, Math.min(thickness / 2, 1.5));
    const style = step > 110 ? {} : { align: "right", angle: -Math.PI / 3 };
    for (let k = 0; k < count; k += Math.ceil(20 / step)) {
      write(context, shortened(this.names[k], step > 110 ? 18 : 14), ends[k][0], height - foot + 8, style);
    }
    return ends;
  }

  // The whole column counts, since a moving bar's end is hard to catch.
  distance([x], at) {
    return Math.abs(x - at[0]) / 4;
  }

  describe(shape, channel) {
    const k = shape * this.names.length + channel, error = this.errors[k];
    return [
      ["Real part", this.real[k].toFixed(3) + (Number.isFinite(error) ? ` ± ${error.toFixed(3)}` : "")],
      ["Imaginary part", this.imag[k].toFixed(3)],
      ["Enlarged", this.gains[k] === 1 ? "" : `${formatNumber(this.gains[k], 3)} times`],
      ["Role", this.references[channel] ? "reference" : ""],
    ];
  }
}
