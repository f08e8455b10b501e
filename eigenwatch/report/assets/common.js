// What all figures share: their data, sharp canvases, dragging and the hover text.

const INK = "#1c2733", SOFT = "#566270", GREY = "#7b8794", PALE = "#b9c2cc", GRID = "#edf0f3";
const BLUE = "#0b63a8", ORANGE = "#d55e00", GREEN = "#00875f", RED = "#b3261e";
const FONT = `12px ${getComputedStyle(document.body).fontFamily}`;
const ARRAY_TYPES = { u1: Uint8Array, i2: Int16Array, f4: Float32Array, f8: Float64Array };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

function readData(figure) {
  return JSON.parse(figure.querySelector("script").textContent, (key, value) => {
    if (!value?.packed) return value;
    const text = atob(value.bytes), bytes = new Uint8Array(text.length);
    for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
    const array = new ARRAY_TYPES[value.packed](bytes.buffer);
    return value.step ? Float32Array.from(array, (steps) => (steps === -32768 ? NaN : steps * value.step)) : array;
  });
}

// Text only ever enters the page through here or through a canvas, so it is never markup.
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

// A cleared context in CSS pixels, at twice the resolution or more so that print is sharp too.
function blankContext(canvas, width = canvas.clientWidth, height = canvas.clientHeight) {
  const ratio = Math.max(devicePixelRatio, 2), context = canvas.getContext("2d");
  const [wide, high] = [Math.round(width * ratio), Math.round(height * ratio)];
  if (canvas.width !== wide || canvas.height !== high) [canvas.width, canvas.height] = [wide, high];
  context.setTransform(ratio, 0, 0, ratio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = FONT;
  context.lineJoin = "round";
  return context;
}

function write(context, text, x, y, { align = "center", colour = SOFT, angle = 0 } = {}) {
  context.save();
  context.translate(x, y);
  context.rotate(angle);
  Object.assign(context, { textAlign: align, textBaseline: "middle", fillStyle: colour });
  context.fillText(text, 0, 0);
  context.restore();
}

// `segments` holds [x0, y0, x1, y1] for each.
function strokeSegments(context, segments, colour, width = 1) {
  context.beginPath();
  for (const [x0, y0, x1, y1] of segments) {
    context.moveTo(x0, y0);
    context.lineTo(x1, y1);
  }
  Object.assign(context, { strokeStyle: colour, lineWidth: width });
  context.stroke();
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Red, green and blue at a share of the way along a list of colours.
function rampColour(ramp, share) {
  const at = clamp(share, 0, 0.999) * (ramp.length - 1), k = Math.floor(at);
  return [1, 3, 5].map((start) => {
    const [from, to] = [k, k + 1].map((j) => parseInt(ramp[j].slice(start, start + 2), 16));
    return Math.round(from + (at - k) * (to - from));
  });
}

function shortened(text, longest) {
  const half = longest >> 1;
  return text.length > longest ? `${text.slice(0, half)}…${text.slice(1 - half)}` : text;
}

function formatNumber(value, digits = 5) {
  if (!Number.isFinite(value)) return "";
  if (Number.isInteger(value) && Math.abs(value) < 1e9) return String(value);
  const rounded = Number(value.toPrecision(digits)), size = Math.abs(rounded);
  return size < 1e-4 || size >= 1e9 ? rounded.toExponential() : String(rounded);
}

function pointerIn(canvas, event) {
  const box = canvas.getBoundingClientRect();
  return [event.clientX - box.left - canvas.clientLeft, event.clientY - box.top - canvas.clientTop];
}

// Calls hover(at, event), drag(from, to, last, event), drop(from, to, event) and leave().
function followPointer(canvas, { hover, drag, drop, leave }) {
  let from = null, last = null;
  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    hover(pointerIn(canvas, event), event); // a finger cannot hover, so a tap does
    from = last = pointerIn(canvas, event);
    canvas.setPointerCapture(event.pointerId);
  });
  canvas.addEventListener("pointermove", (event) => {
    const at = pointerIn(canvas, event);
    if (!from) return hover(at, event);
    hideTip();
    drag?.(from, at, last, event);
    last = at;
  });
  canvas.addEventListener("pointerup", (event) => {
    if (from) drop?.(from, pointerIn(canvas, event), event);
    from = null;
  });
  for (const name of ["pointercancel", "pointerleave"]) {
    canvas.addEventListener(name, (event) => {
      from = null;
      if (event.pointerType !== "touch") hideTip();
      leave?.();
    });
  }
}

const tip = document.getElementById("tip");

// `rows` holds [name, text]; those without text are left out.
function showTip(event, heading, rows) {
  const lines = rows
    .filter(([, text]) => text)
    .map(([name, text]) => element("div", element("span", name), element("span", text)));
  tip.replaceChildren(element("strong", heading), ...lines);
  Object.assign(tip.style, { left: 0, top: 0 });
  tip.hidden = false;
  const beside = (at, size, room) => Math.max(at + 14 + size < room ? at + 14 : at - 14 - size, 0);
  const left = beside(event.clientX, tip.offsetWidth, document.documentElement.clientWidth);
  const top = beside(event.clientY, tip.offsetHeight, innerHeight);
  Object.assign(tip.style, { left: `${left}px`, top: `${top}px` });
}

function hideTip() {
  tip.hidden = true;
}
