// Parallel coordinates: each run is a line across the axes. Drag along an axis to keep a range.

import { html, Scale, shortened, svg } from "./elements.js";
import { clip } from "./maths.js";

const [TOP, HEIGHT, FOOT] = [26, 220, 10]; // pixels
const LEAST_GAP = 84; // pixels between axes
const COLOURS = { ok: "31 111 178", missed: "209 83 11", failed: "28 39 51" };

export class Parallel {
  constructor(columns, kinds, changed) {
    Object.assign(this, { kinds, changed, shown: [], marked: [] });
    this.axes = columns.map((column) => {
      const { values, levels, log } = column;
      const places = levels
        ? values.map((value) => (value === null ? null : levels.indexOf(value)))
        : values;
      const scale = levels ? new Scale(-0.3, levels.length - 0.7) : Scale.around(values, log);
      const shares = places.map((value) => (value === null ? Number.NaN : scale.share(value)));
      return { column, scale, shares, brush: null };
    });
    this.canvas = html("canvas");
    this.overlay = svg("svg", { role: "img", "aria-label": "Each run as a line across the axes" });
    this.node = html("div", { class: "parallel" }, this.canvas, this.overlay);
    new ResizeObserver(() => this.lay()).observe(this.node);
  }

  keeps(row) {
    const within = ({ brush, shares }) => shares[row] >= brush[0] && shares[row] <= brush[1];
    return this.axes.every((axis) => !axis.brush || within(axis));
  }

  clear() {
    for (const axis of this.axes) axis.brush = null;
    this.lay();
  }

  x(index) {
    return this.gap * (index + 0.6);
  }

  y(share) {
    return TOP + HEIGHT * (1 - share);
  }

  lay() {
    this.gap = Math.max(LEAST_GAP, this.node.clientWidth / this.axes.length);
    const [width, height] = [Math.floor(this.gap * this.axes.length), TOP + HEIGHT + FOOT];
    this.density = width > 4000 ? 1 : 2; // a canvas has a greatest size
    Object.assign(this.canvas, { width: this.density * width, height: this.density * height });
    for (const { style } of [this.canvas, this.overlay]) {
      Object.assign(style, { width: `${width}px`, height: `${height}px` });
    }
    this.overlay.setAttribute("viewBox", `0 0 ${width} ${height}`);
    this.line = svg("path", { class: "marked" });
    this.overlay.replaceChildren(...this.axes.map((axis, i) => this.axis(axis, i)), this.line);
    this.draw(this.shown);
    this.mark(this.marked);
  }

  axis(axis, index) {
    const { column, scale } = axis;
    const { levels } = column;
    const ticks = levels
      ? levels
          .map((level, i) => [i, shortened(String(level), 8)])
          .filter((_, i) => i % Math.ceil(levels.length / 12) === 0)
      : scale.ticks(6).map((tick) => [tick, scale.label(tick)]);
    const marks = ticks.map(([at, text]) =>
      svg("text", { x: -5, y: this.y(scale.share(at)) + 4, "text-anchor": "end" }, text),
    );
    const limits = column.limits.map((limit) => scale.share(limit)).filter((s) => s >= 0 && s <= 1);
    const brush = svg("rect", { class: "brush", x: -6, width: 12 });
    const paint = () => {
      const [low, high] = (axis.brush ?? [0, 0]).map((share) => this.y(share));
      brush.setAttribute("y", high);
      brush.setAttribute("height", low - high);
    };
    paint();
    const share = (event) =>
      clip(
        1 - (event.clientY - this.overlay.getBoundingClientRect().top - TOP) / HEIGHT,
        -0.02,
        1.02,
      );
    let from = null;
    const drag = (event) => {
      if (from === null) return;
      const ends = [from, share(event)].sort((a, b) => a - b);
      axis.brush = ends[1] - ends[0] > 0.01 ? ends : null;
      paint();
      this.changed();
    };
    const handle = svg("rect", {
      class: "handle",
      x: -14,
      width: 28,
      y: TOP - 6,
      height: HEIGHT + 12,
    });
    handle.addEventListener("pointermove", drag);
    handle.addEventListener("pointerdown", (event) => {
      handle.setPointerCapture(event.pointerId);
      from = share(event);
      drag(event);
    });
    handle.addEventListener("lostpointercapture", () => {
      from = null;
    });
    const name = shortened(column.name, Math.floor(this.gap / 7));
    return svg(
      "g",
      { transform: `translate(${this.x(index)})`, "data-axis": column.name },
      svg("title", {}, column.name),
      svg("text", { class: "name", y: 13, "text-anchor": "middle" }, name),
      svg("path", { class: "side", d: `M0 ${TOP}v${HEIGHT}` }),
      svg("path", { class: "bound", d: limits.map((s) => `M-9 ${this.y(s)}h18`).join("") }),
      [...marks, brush, handle],
    );
  }

  draw(rows) {
    this.shown = rows;
    if (!this.gap) return;
    const pen = this.canvas.getContext("2d");
    pen.reset();
    pen.scale(this.density, this.density);
    pen.lineWidth = rows.length > 500 ? 1 / this.density : 1; // hairlines are many times quicker
    const opacity = clip(5 / Math.sqrt(rows.length), 0.12, 0.8);
    for (const [kind, colour] of Object.entries(COLOURS)) {
      pen.strokeStyle = `rgb(${colour} / ${kind === "failed" ? Math.max(opacity, 0.5) : opacity})`;
      for (const row of rows.filter((each) => this.kinds[each] === kind)) {
        pen.beginPath();
        for (const [x, y] of this.corners(row)) pen.lineTo(x, y);
        pen.stroke();
      }
    }
  }

  corners(row) {
    const all = this.axes.map(({ shares }, index) => [this.x(index), this.y(shares[row])]);
    return all.filter(([, y]) => !Number.isNaN(y));
  }

  mark(rows) {
    this.marked = rows;
    this.line?.setAttribute("d", rows.map((row) => `M${this.corners(row).join("L")}`).join(""));
  }
}
