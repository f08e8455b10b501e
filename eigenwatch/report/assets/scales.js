// An axis: the part of it in view, where values fall on the canvas, and its ticks.

const SECOND = 1000, MINUTE = 60 * SECOND, HOUR = 60 * MINUTE, DAY = 24 * HOUR;
const CLOCK_STEPS = [
  ...[1, 2, 5, 10, 15, 30].flatMap((count) => [count * SECOND, count * MINUTE]),
  ...[1, 2, 3, 6, 12].map((count) => count * HOUR),
  ...[1, 2, 7, 14].map((count) => count * DAY),
].sort((a, b) => a - b);
const DEEPEST_ZOOM = 1e-7;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step), count = Math.floor(high / step) - first + 1;
  return Array.from({ length: clamp(count, 0, 500) }, (_, k) => (first + k) * step);
}

const isoTime = (value) => new Date(value).toISOString().replace("T", " ");

function timeTicks(low, high, count) {
  const least = (high - low) / count;
  if (least > CLOCK_STEPS.at(-1)) {
    const needed = least / (30.4 * DAY);
    const step = [1, 2, 3, 6].find((months) => months >= needed) ?? 12 * Math.ceil(needed / 12);
    const month = (value) => 12 * new Date(value).getUTCFullYear() + new Date(value).getUTCMonth();
    return multiples(step, month(low), month(high))
      .map((index) => Date.UTC(Math.floor(index / 12), index % 12))
      .filter((value) => value >= low)
      .map((value) => [value, isoTime(value).slice(0, step < 12 ? 7 : 4)]);
  }
  const step = least < SECOND / 2 ? roundStep(Math.max(least, 1)) : CLOCK_STEPS.find((each) => each >= least);
  const [start, end] = step >= DAY ? [0, 10] : step >= MINUTE ? [5, 16] : [11, step < SECOND ? 23 : 19];
  return multiples(step, low, high).map((value) => [value, isoTime(value).slice(start, end)]);
}

class Scale {
  constructor(axis) {
    Object.assign(this, axis);
    this.whole = (axis.reach ?? axis.limits).map((value) => this.straighten(value));
    this.reset();
  }

  straighten(value) {
    return this.log ? Math.log10(value) : value;
  }

  reset() {
    [this.low, this.high] = this.limits.map((value) => this.straighten(value));
  }

  place(start, end) {
    Object.assign(this, { start, end });
  }

  pixel(value) {
    const share = (this.straighten(value) - this.low) / (this.high - this.low);
    return this.start + share * (this.end - this.start);
  }

  value(pixel) {
    const straight = this.low + this.share(pixel) * (this.high - this.low);
    return this.log ? 10 ** straight : straight;
  }

  // Where a pixel lies in the view, from 0 to 1.
  share(pixel) {
    return (pixel - this.start) / (this.end - this.start);
  }

  // Show the part between two shares of the present view, but nothing beyond the whole.
  show(from, to) {
    const [least, most] = this.whole, span = this.high - this.low;
    const wanted = clamp(Math.abs(to - from) * span, DEEPEST_ZOOM * (most - least), most - least);
    this.low = clamp(this.low + Math.min(from, to) * span, least, most - wanted);
    this.high = this.low + wanted;
  }

  zoom(factor, about = 0.5) {
    this.show(about * (1 - factor), about + (1 - about) * factor);
  }

  pan(share) {
    this.show(share, 1 + share);
  }

  // [value, text] for ticks about `spacing` pixels apart.
  ticks(spacing) {
    const count = Math.max(Math.abs(this.end - this.start) / spacing, 2);
    const [low, high] = [this.low, this.high].map((end) => (this.log ? 10 ** end : end));
    if (this.time) return timeTicks(low, high, count / 1.6);
    if (this.names.length) {
      const places = multiples(Math.ceil((high - low) / count), Math.max(low, 0), high);
      return places.filter((k) => k in this.names).map((k) => [k, shortened(this.names[k], 12)]);
    }
    let values = multiples(roundStep((high - low) / count), low, high);
    if (this.log && this.high - this.low >= 1) {
      const decades = (this.high - this.low) / count, factors = decades < 0.4 ? [1, 2, 5] : [1];
      values = multiples(Math.ceil(decades), Math.floor(this.low), this.high)
        .flatMap((power) => factors.map((factor) => factor * 10 ** power))
        .filter((value) => value >= low && value <= high);
    }
    return values.map((value) => [value, formatNumber(value, 12)]);
  }

  describe(value) {
    if (this.time) return `${isoTime(value).slice(0, value % SECOND ? 23 : 19)} UTC`;
    return this.names[value] ?? formatNumber(value, 6);
  }
}
