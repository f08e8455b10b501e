// A gallery of shapes, with the chosen one large and moving.

const CYCLE_MS = 1800, RADIANS_A_PIXEL = 0.008;

class ShapeViewer {
  // A picker's preview brings its own data, and has neither gallery nor controls.
  constructor(figure, given) {
    const data = given ?? readData(figure);
    this.scene = data.kind === "geometry" ? new GeometryScene(data) : new ChannelScene(data);
    if (!given) figure.classList.add(data.kind);
    figure.classList.toggle("tall", Boolean(this.scene.tall));
    Object.assign(this, { figure, phase: 0, places: [], inView: false, frame: null });
    this.stage = figure.querySelector(".stage");
    this.cards = [...figure.querySelectorAll(".gallery button")];
    this.playButton = figure.querySelector("[data-action=play]");
    this.listen();
    this.choose(0);
    this.play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
    new ResizeObserver(() => this.draw()).observe(this.stage);
    new IntersectionObserver((entries) => {
      this.inView = entries.at(-1).isIntersecting;
      this.animate();
    }).observe(this.stage);
  }

  listen() {
    const { figure, scene } = this;
    const redrawing = (action) => (event) => {
      action(event);
      this.draw();
    };
    this.cards.forEach((card, shape) => card.addEventListener("click", () => {
      this.choose(shape);
      this.stage.scrollIntoView({ block: "nearest" });
    }));
    this.playButton?.addEventListener("click", () => this.play(!this.playing));
    followPointer(this.stage, {
      hover: (at, event) => this.hover(at, event),
      drag: (from, to, last) => {
        scene.turn?.(RADIANS_A_PIXEL * (to[0] - last[0]), RADIANS_A_PIXEL * (last[1] - to[1]));
        this.drawStage();
      },
      drop: () => this.draw(),
    });
    if (!scene.turn) return;
    this.stage.addEventListener("keydown", (event) => {
      if (!(event.key in ARROWS)) return;
      event.preventDefault();
      scene.turn(...ARROWS[event.key].map((step) => 0.1 * step));
      this.draw();
    });
    for (const button of figure.querySelectorAll("[data-view]")) {
      button.addEventListener("click", redrawing(() => scene.look(button.dataset.view)));
    }
    const input = (name, action) =>
      figure.querySelector(`[name=${name}]`)?.addEventListener("input", redrawing(action));
    input("names", ({ target }) => (scene.named = target.checked));
    input("size", ({ target }) => (scene.size = 2 ** target.valueAsNumber));
  }

  choose(shape) {
    this.shape = shape;
    this.figure.querySelector("figcaption").textContent = this.scene.titles[shape];
    this.cards.forEach((card, k) => card.setAttribute("aria-pressed", k === shape));
    this.drawStage();
  }

  // A pause shows the widest deflection.
  play(playing) {
    Object.assign(this, { playing, phase: 0 });
    if (this.playButton) this.playButton.textContent = playing ? "Pause" : "Play";
    this.drawStage();
    this.animate();
  }

  // Nothing runs while the figure is paused or out of sight.
  animate() {
    cancelAnimationFrame(this.frame);
    if (!this.playing || !this.inView) return;
    this.frame = requestAnimationFrame((time) => {
      this.phase = (2 * Math.PI * time) / CYCLE_MS;
      this.drawStage();
      this.animate();
    });
  }

  hover(at, event) {
    const distances = this.places.map((place) => this.scene.distance(place, at));
    const nearest = distances.reduce((best, each, k) => (each < distances[best] ? k : best), 0);
    if (!(distances[nearest] < HOVER_REACH)) return hideTip();
    showTip(event, this.scene.names[nearest], this.scene.describe(this.shape, nearest));
  }

  paint(canvas, shape, phase, detailed) {
    const { clientWidth: width, clientHeight: height } = canvas;
    return width ? this.scene.draw(blankContext(canvas), width, height, shape, phase, detailed) : [];
  }

  drawStage() {
    this.places = this.paint(this.stage, this.shape, this.phase, true);
  }

  draw() {
    this.drawStage();
    this.cards.forEach((card, shape) => this.paint(card.firstElementChild, shape, 0, false));
  }
}
