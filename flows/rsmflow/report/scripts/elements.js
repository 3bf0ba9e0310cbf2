// Building the page. Text only ever enters as text, so a user's words cannot become markup.

import { counting } from "./maths.js";

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat());
  return node;
}

export const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const button = (text, onclick) => html("button", { type: "button", onclick }, text);

export function chooser(label, texts, onchange) {
  const options = texts.map((text, value) => html("option", { value }, text));
  return html("select", { "aria-label": label, onchange }, options);
}

// About so many significant digits, without an exponent at everyday sizes.
export function written(value, digits = 4) {
  if (typeof value !== "number") return String(value ?? "");
  if (!Number.isFinite(value)) return "undefined";
  const size = Math.abs(value);
  if (size >= 10 ** digits && size < 1e7) return String(Math.round(value));
  const rounded = Number(value.toPrecision(digits));
  const far = size && (size < 1e-4 || size >= Math.max(1e7, 10 ** digits));
  return far ? rounded.toExponential().replace("+", "") : String(rounded);
}

// The digits that place a value in its range, however far that lies from zero.
export function digitsFor(low, high, least = 4) {
  const size = Math.max(Math.abs(low), Math.abs(high)) / (high - low || Infinity);
  return Math.min(15, least + Math.max(0, Math.ceil(Math.log10(size || 1))));
}

export function percent(chance) {
  if (chance > 0.99) return "over 99%";
  return chance < 0.01 ? "under 1%" : `${Math.floor(100 * chance)}%`;
}

// From values to shares of a side, and back.
export class Scale {
  constructor(low, high, log = false) {
    const room = low < high ? 0 : Math.abs(low) / 10 || 1;
    [this.low, this.high, this.log] = [low - room, high + room, log];
    this.digits = digitsFor(this.low, this.high, 3);
  }

  // It is logarithmic where a few large values would flatten the rest.
  static around(values, log = false) {
    const sorted = Float64Array.from(values.filter(Number.isFinite)).sort();
    const [low = 0, middle, high = 1] = [sorted[0], sorted[sorted.length >> 1], sorted.at(-1)];
    return new Scale(low, high, low > 0 && (log || (high > 8 * low && high > 5 * middle)));
  }

  share(value) {
    const { low, high } = this;
    if (this.log) return Math.log(Math.max(value, 1e-300) / low) / Math.log(high / low);
    return (value - low) / (high - low);
  }

  value(share) {
    const { low, high } = this;
    return this.log ? low * (high / low) ** share : low + share * (high - low);
  }

  // At most so many round values.
  ticks(most) {
    const inside = (value) => this.share(value) > -1e-9 && this.share(value) < 1 + 1e-9;
    if (this.log && this.high > 30 * this.low) {
      const first = Math.ceil(Math.log10(this.low) - 1e-9);
      const step = Math.ceil((Math.floor(Math.log10(this.high) + 1e-9) - first + 1) / most);
      return counting(most)
        .map((i) => 10 ** (first + i * step))
        .filter(inside);
    }
    if (this.log && this.high > 5 * this.low) {
      const decade = 10 ** Math.floor(Math.log10(this.low));
      return [1, 2, 5, 10, 20, 50, 100, 200].map((multiple) => multiple * decade).filter(inside);
    }
    const least = (this.high - this.low) / (most - 0.01);
    const decade = 10 ** Math.floor(Math.log10(least));
    const step = decade * [1, 2, 5, 10].find((multiple) => multiple * decade >= least);
    return counting(most + 1)
      .map((i) => (Math.ceil(this.low / step - 1e-9) + i) * step)
      .filter(inside);
  }

  label(value) {
    const short = Math.abs(value) >= 1e5 && this.digits <= 4;
    if (!short) return written(value, this.digits);
    return Number(value.toPrecision(this.digits)).toExponential().replace("+", "");
  }
}

export const shortened = (text, most) =>
  text.length > most ? `${text.slice(0, most - 1)}…` : text;
