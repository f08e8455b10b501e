// A zoomable chart with hover text and a legend that hides and shows its layers.

const HOVER_REACH = 16, SMALLEST_DRAG = 6;

class Chart {
  constructor(figure) {
    const data = readData(figure);
    Object.assign(this, { layers: data.layers, rules: data.rules, marks: [], hidden: new Set() });
    this.backdrop = new Backdrop(data.image, data.spans);
    this.canvas = figure.querySelector("canvas");
    [this.x, this.y] = [new Scale(data.x), new Scale(data.y)];
    this.right = data.right && new Scale(data.right);
    this.upright = this.right ? [this.y, this.right] : [this.y];
    this.scales = [this.x, ...this.upright];
    // The layers are kept as a picture, so that hovering does not draw them all again.
    this.picture = element("canvas");
    this.addLegend(figure.querySelector(".legend"));
    this.listen(figure);
    new ResizeObserver(() => this.draw()).observe(this.canvas);
  }

  get shown() {
    return this.layers.filter((layer) => !this.hidden.has(layer.label));
  }

  scaleOf(layer) {
    return layer.right ? this.right : this.y;
  }

  addLegend(legend) {
    for (const label of new Set(this.layers.map((layer) => layer.label).reverse())) {
      if (!label) continue;
      const swatch = legendSwatch(this.layers.filter((layer) => layer.label === label));
      const button = element("button", swatch, label);
      button.setAttribute("aria-pressed", true);
      button.addEventListener("click", () => {
        if (!this.hidden.delete(label)) this.hidden.add(label);
        button.setAttribute("aria-pressed", !this.hidden.has(label));
        this.draw();
      });
      legend.append(button);
    }
    legend.append(...this.backdrop.legend());
  }

  listen(figure) {
    const change = (action) => {
      this.scales.forEach(action);
      hideTip();
      this.draw();
    };
    const actions = {
      in: () => change((scale) => scale.zoom(0.5)),
      out: () => change((scale) => scale.zoom(2)),
      reset: () => change((scale) => scale.reset()),
    };
    const along = (scale, pair) => pair[scale === this.x ? 0 : 1];
    for (const button of figure.querySelectorAll("[data-action]")) {
      button.addEventListener("click", actions[button.dataset.action]);
    }
    this.canvas.addEventListener("dblclick", actions.reset);
    this.canvas.addEventListener("keydown", (event) => {
      const arrow = ARROWS[event.key], action = { "+": "in", "-": "out", 0: "reset" }[event.key];
      if (event.ctrlKey || event.metaKey || !(arrow || action)) return;
      event.preventDefault();
      if (arrow) change((scale) => scale.pan(0.1 * along(scale, arrow)));
      else actions[action]();
    });
    // The wheel alone scrolls the page. A pinch on a touchpad arrives as Ctrl and wheel.
    this.canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      const about = this.x.share(pointerIn(this.canvas, event)[0]);
      this.x.zoom(Math.exp(clamp(event.deltaY, -40, 40) / 120), clamp(about, 0, 1));
      change(() => {});
    }, { passive: false });
    followPointer(this.canvas, {
      hover: (at, event) => this.hover(at, event),
      leave: () => this.overlay(),
      drag: (from, to, last, event) => {
        if (!event.shiftKey) return this.drawSelection(this.selection(from, to));
        change((scale) => scale.pan(scale.share(along(scale, last)) - scale.share(along(scale, to))));
      },
      drop: (from, to, event) => {
        if (event.shiftKey) return;
        if (Math.hypot(to[0] - from[0], to[1] - from[1]) < SMALLEST_DRAG) return this.click(to);
        const box = this.selection(from, to);
        change((scale) => scale.show(...along(scale, box).map((pixel) => scale.share(pixel))));
      },
    });
  }

  // The pixels selected along each axis. A flat drag keeps the full height, and likewise upright.
  selection(from, to) {
    return [this.x, this.y].map(({ start, end }, k) => {
      const moved = Math.abs(to[k] - from[k]), other = Math.abs(to[1 - k] - from[1 - k]);
      if (moved < 3 * SMALLEST_DRAG && moved < other) return [start, end];
      return [from[k], to[k]].map((at) => clamp(at, Math.min(start, end), Math.max(start, end)));
    });
  }

  drawSelection([[x0, x1], [y0, y1]]) {
    const context = this.overlay();
    context.fillStyle = `${BLUE}26`;
    context.fillRect(x0, y0, x1 - x0, y1 - y0);
  }

  holds(at) {
    return [this.x, this.y].every((scale, k) => Math.abs(scale.share(at[k]) - 0.5) <= 0.5);
  }

  nearest(at, layers) {
    let best = null, least = HOVER_REACH;
    for (const layer of this.holds(at) ? layers : []) {
      for (let k = 0; k < layer.x.length; k++) {
        const distance = distanceTo(layer, k, this.x, this.scaleOf(layer), at);
        if (distance <= least) [best, least] = [{ layer, k }, distance];
      }
    }
    return best;
  }

  // Picks are stored one too high, so that they fit in a byte.
  click(at) {
    const best = this.nearest(at, this.shown.filter((layer) => layer.picks));
    if (best) this.onPick?.(best.layer.picks[best.k] - 1);
  }

  hover(at, event) {
    const context = this.overlay(), best = this.nearest(at, this.shown);
    this.canvas.style.cursor = best?.layer.picks?.[best.k] ? "pointer" : "";
    if (!best) {
      const found = this.holds(at) && this.backdrop.describe(this.x, this.y, at);
      return found ? showTip(event, ...found) : hideTip();
    }
    const { layer, k } = best, up = this.scaleOf(layer);
    const place = [this.x.pixel(layer.x[k]), up.pixel(layer.y[k])];
    drawMarkers(context, { marker: "ring", size: 6.5, colour: INK }, [place]);
    const ends = layer.ends.map((end) => formatNumber(end[k])).filter(Boolean).join(" to ");
    showTip(event, layer.label, [
      [this.x.label, this.x.describe(layer.x[k])],
      [up.label, layer.kind === "band" ? ends : up.describe(layer.y[k])],
      ["Interval", layer.kind === "band" ? "" : ends],
      ...layer.hover.map(({ name, texts, values }) => [
        name,
        texts ? texts[values[k]] : formatNumber(values[k], 4),
      ]),
    ]);
  }

  // The visible canvas with the finished picture on it, ready for a mark on top.
  overlay() {
    const context = blankContext(this.canvas), { clientWidth, clientHeight } = this.canvas;
    if (this.picture.width) context.drawImage(this.picture, 0, 0, clientWidth, clientHeight);
    return context;
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.canvas, { x, y } = this;
    if (!width) return;
    const context = blankContext(this.picture, width, height);
    for (const scale of this.upright) scale.place(height - 42, 20);
    const [left, right = 14] = this.upright.map((scale) => {
      const widths = scale.ticks(40).map(([, text]) => context.measureText(text).width);
      return 32 + Math.max(22, ...widths);
    });
    x.place(left, width - right);
    this.drawAxes(context, width, height);
    this.backdrop.drawImage(context, x, y);
    this.drawRules(context);
    context.save();
    context.beginPath();
    context.rect(x.start, y.end, x.end - x.start, y.start - y.end);
    Object.assign(context, { strokeStyle: PALE, lineWidth: 1 });
    context.stroke();
    context.clip();
    this.backdrop.drawSpans(context, x, y);
    for (const layer of this.shown) PAINTERS[layer.kind](context, layer, x, this.scaleOf(layer));
    context.restore();
    this.overlay();
  }

  drawAxes(context, width, height) {
    const { x, y } = this, grid = [], middle = (y.start + y.end) / 2;
    const longest = x.names.reduce((most, name) => Math.max(most, name.length), 0);
    for (const [value, text] of x.ticks(longest ? 12 + 7 * Math.min(longest, 12) : 70)) {
      grid.push([x.pixel(value), y.start, x.pixel(value), y.end]);
      write(context, text, x.pixel(value), y.start + 13);
    }
    for (const [value, text] of y.ticks(40)) {
      grid.push([x.start, y.pixel(value), x.end, y.pixel(value)]);
      write(context, text, x.start - 7, y.pixel(value), { align: "right" });
    }
    for (const [value, text] of this.right?.ticks(40) ?? []) {
      write(context, text, x.end + 7, this.right.pixel(value), { align: "left" });
    }
    strokeSegments(context, grid, GRID);
    write(context, x.label, (x.start + x.end) / 2, height - 11, { colour: INK });
    write(context, y.label, 9, middle, { colour: INK, angle: -Math.PI / 2 });
    write(context, this.right?.label ?? "", width - 9, middle, { colour: INK, angle: Math.PI / 2 });
  }

  drawRules(context) {
    const { x, y } = this, taken = [];
    context.setLineDash([5, 4]);
    for (const rule of [...this.marks, ...this.rules]) {
      const { colour, label } = rule, across = x.pixel(rule.x ?? NaN), up = y.pixel(rule.y ?? NaN);
      if (up <= y.start && up >= y.end) {
        strokeSegments(context, [[x.start, up, x.end, up]], colour);
        write(context, label, x.end - 5, up - 9, { align: "right", colour });
      }
      if (across >= x.start && across <= x.end) {
        strokeSegments(context, [[across, y.start, across, y.end]], colour, this.marks.includes(rule) ? 2 : 0.6);
        // A label that would cover another appears once the zoom makes room.
        const half = context.measureText(label).width / 2 + 1;
        if (taken.some(([at, reach]) => Math.abs(at - across) < reach + half)) continue;
        taken.push([across, half]);
        write(context, label, across, y.end - 9, { colour });
      }
    }
    context.setLineDash([]);
  }
}
