// Every output against every input. Move one input, and all the curves follow.

import { button, chooser, digitsFor, html, percent, Scale, svg, written } from "./elements.js";
import { clip, counting } from "./maths.js";
import { Landscape } from "./models.js";

const POINTS = 25; // along each curve
const BUDGET = 30; // milliseconds of a redraw that may go to the bands; the others follow at once
const SIDE = 100; // a panel's width and height, in its own units

// An input's column: its controls, and where along its range the curves are worked out.
class Slider {
  constructor(space, column, values, move) {
    const choices = values?.map(String);
    Object.assign(this, space.axes[column], { space, column, values, choices });
    const ends = [this.low, this.high].map((x) => (choices ? x : space.number(column, x)));
    this.scale = new Scale(...ends, Boolean(this.log));
    this.digits = this.log ? 4 : digitsFor(...ends);
    const steps = this.high - this.low;
    const all = choices || (this.stepped && steps < POINTS);
    const evenly = () => counting(POINTS).map((i) => this.coordinate(i / (POINTS - 1)));
    this.grid = all ? counting(steps + 1).map((i) => this.low + i) : evenly();
    const slid = () => move(column, this.coordinate(this.range.valueAsNumber));
    const step = this.stepped && !this.log ? 1 / steps : 0.002;
    const limits = { min: 0, max: 1 + step / 1e6, step };
    this.range = html("input", { type: "range", ...limits, "aria-label": this.name });
    this.range.addEventListener("input", slid);
    const typed = () => move(column, this.nearest(Number.parseFloat(this.field.value)));
    const label = `The value of ${this.name}`;
    this.field = choices
      ? chooser(label, choices, typed)
      : html("input", { type: "number", step: "any", "aria-label": label, onchange: typed });
    const texts = ends.map((end) => (choices ? choices[end] : this.scale.label(end)));
    const marks = texts.map((text) => html("span", {}, text));
    this.node = html("div", { class: "slider" }, html("b", {}, this.name), this.field, this.range);
    this.node.append(html("div", { class: "ends" }, marks));
  }

  // The allowed coordinate that is nearest to a number, or to the place of a choice.
  nearest(value) {
    const { line, choices, stepped } = this;
    const x = choices ? value : line ? (value - line[0]) / line[1] : Math.log(Math.max(value, 0));
    return clip(stepped ? Math.round(x) : x, this.low, this.high);
  }

  coordinate(share) {
    return this.nearest(this.scale.value(clip(share, 0, 1)));
  }

  across(x) {
    return SIDE * this.scale.share(this.choices ? x : this.space.number(this.column, x));
  }

  show(x) {
    this.range.value = this.across(x) / SIDE;
    this.field.value = this.choices ? x : written(this.space.number(this.column, x), this.digits);
  }
}

// One output along one input.
class Panel {
  constructor(row, slider, move) {
    Object.assign(this, { row, slider });
    const names = ["missed", "band", "limit", "guess", "curve", "cursor", "dot"];
    this.paths = Object.fromEntries(names.map((name) => [name, svg("path", { class: name })]));
    const drag = (event) => {
      if (!event.buttons) return;
      const { left, width } = this.picture.getBoundingClientRect();
      move(slider.column, slider.coordinate((event.clientX - left) / width));
    };
    const frame = { viewBox: `0 0 ${SIDE} ${SIDE}`, preserveAspectRatio: "none", role: "img" };
    frame["aria-label"] = `${row.output.label} along ${slider.name}`;
    this.picture = svg("svg", frame, Object.values(this.paths));
    this.node = html("div", { class: "panel", onpointermove: drag }, this.picture);
    this.node.addEventListener("pointerdown", (event) => {
      this.node.setPointerCapture(event.pointerId);
      drag(event);
    });
  }

  // Until `widen`, the band keeps the widths that it had.
  follow(points) {
    this.means = points.map((point) => this.row.output.mean(point));
    this.stale = true;
  }

  widen(points) {
    const found = points.map((point) => this.row.output.predict(point));
    this.widths = found.map(({ mean, low, high }) => [low - mean, high - mean]);
    this.stale = false;
  }

  draw({ xs, known, missed, cursor }) {
    const { means, widths, row } = this;
    const up = (y) => clip(SIDE * (1 - row.scale.share(y)), -1e3, 1e3).toFixed(2);
    const dots = this.slider.category || (this.slider.stepped && xs.length < 9);
    const trace = (rows) =>
      means.map((y, i) => {
        const joined = rows[i - 1] && !this.slider.category;
        return rows[i] ? `${joined ? "L" : "M"}${xs[i]} ${up(y)}h0` : "";
      });
    const edge = (side) => xs.map((x, i) => `${x} ${up(means[i] + widths[i][side])}`);
    const bar = (x, i) =>
      `M${x - 4} ${up(means[i] + widths[i][0])}h8V${up(means[i] + widths[i][1])}h-8z`;
    const area = () => `M${[...edge(0), ...edge(1).reverse()].join("L")}z`;
    const between = (i, j) => (xs[i] + (xs[j] ?? xs[i])) / 2;
    const tint = (i) =>
      `M${between(i, i - 1)} 0H${between(i, i + 1)}V${SIDE}H${between(i, i - 1)}z`;
    const shapes = {
      missed: missed.map((is, i) => (is ? tint(i) : "")),
      band: !widths ? [] : dots ? xs.map(bar) : [area()],
      limit: row.output.limits.map(([, limit]) => `M0 ${up(limit)}H${SIDE}`),
      guess: trace(means.map(() => true)),
      curve: trace(known),
      cursor: [`M${cursor} 0V${SIDE}`],
      dot: [`M${cursor} ${up(row.here.mean)}h0`],
    };
    for (const [name, parts] of Object.entries(shapes)) {
      this.paths[name].setAttribute("d", parts.join("").replace(/[ML][^ML]*NaN[^ML]*/g, ""));
    }
    this.node.classList.toggle("dots", Boolean(this.slider.category));
  }
}

// An output's row: its prediction in figures, and the scale that its panels share.
class Row {
  constructor(output, sliders, move) {
    this.output = output;
    this.figures = html("output");
    this.marks = html("div", { class: "marks" });
    const words = html("div", {}, html("b", {}, output.title), this.figures);
    this.node = html("div", { class: "reading", "data-output": output.label }, words, this.marks);
    this.panels = sliders.map((slider) => new Panel(this, slider, move));
  }

  // It spans what the runs support, since an extrapolation can go anywhere.
  fit(traces) {
    const { mean, low, high } = this.here;
    const values = [mean, low, high, ...this.output.limits.map(([, limit]) => limit)];
    for (const [column, { known }] of traces) {
      values.push(...this.panels[column].means.filter((_, i) => known[i]));
    }
    const tight = Scale.around(values);
    this.scale = new Scale(tight.value(-0.08), tight.value(1.08), tight.log);
    const marks = this.scale.ticks(4).map((tick) => {
      const mark = html("span", {}, this.scale.label(tick));
      mark.style.bottom = `${100 * this.scale.share(tick)}%`;
      return mark;
    });
    this.marks.replaceChildren(...marks);
  }

  read(point) {
    this.here = this.output.predict(point);
    const { mean, low, high, chance } = this.here;
    const digits = high > low ? Math.min(digitsFor(low, high, 2), 8) : 5;
    const lines = [html("strong", {}, written(mean, Math.max(digits, 3)))];
    if (high > low) lines.push(`${written(low, digits)} to ${written(high, digits)}`);
    if (this.output.limits.length) lines.push(`met: ${percent(chance)}`);
    this.figures.replaceChildren(...lines.map((line) => html("span", {}, line)));
    Object.assign(this.node.dataset, { mean, low, high });
  }
}

export class Profiler {
  constructor(node, data) {
    this.landscape = new Landscape(data);
    this.data = data;
    const move = (column, x) => this.go(Number.isNaN(x) ? this.point : this.point.with(column, x));
    const { space, outputs } = this.landscape;
    const trusted = outputs.filter((output) => output.agrees(data.checked));
    this.sliders = data.choices.map((values, j) => new Slider(space, j, values, move));
    this.rows = trusted.map((output) => new Row(output, this.sliders, move));
    this.complete = data.complete && outputs.every((o) => trusted.includes(o) || !o.limits.length);
    this.verdict = html("p", { class: "verdict", role: "status" });
    this.grid = html("div", { class: "grid" }, html("div", { class: "reading corner" }));
    this.grid.append(...this.sliders.map((slider) => slider.node));
    for (const row of this.rows) this.grid.append(row.node, ...row.panels.map((p) => p.node));
    node.style.setProperty("--inputs", this.sliders.length);
    const places = data.places.map(([text, point]) => button(text, () => this.go(point)));
    node.replaceChildren(html("div", { class: "controls" }, places), this.verdict, this.grid);
    for (const { label } of outputs.filter((output) => !trusted.includes(output))) {
      const text = `${label} is left out: this page could not reproduce its model. Use WhatIf.`;
      node.append(html("p", { class: "note" }, text));
    }
    this.node = node;
    this.go(data.places[0][1]);
    const again = () => this.inView().join() !== [...this.traces.keys()].join() && this.redraw();
    this.grid.addEventListener("scroll", again);
    window.addEventListener("resize", again);
    window.addEventListener("beforeprint", () =>
      this.redraw(Infinity, counting(this.point.length)),
    );
  }

  // Of many inputs, only those that are scrolled into view are drawn.
  inView() {
    const frame = this.grid.getBoundingClientRect();
    return counting(this.sliders.length).filter((column) => {
      const { left, right } = this.sliders[column].node.getBoundingClientRect();
      return right >= frame.left && left <= frame.right;
    });
  }

  go(point) {
    const columns = this.inView();
    this.point = point;
    for (const slider of this.sliders) slider.show(point[slider.column]);
    for (const row of this.rows) row.read(point);
    this.judge();
    this.redraw(BUDGET, columns);
  }

  judge() {
    const { landscape, point, rows } = this;
    const [broken, [doubt]] = [landscape.broken(point), landscape.doubts([point])];
    const limited = rows.filter((row) => row.output.limits.length);
    const chance = limited.reduce((all, row) => all * row.here.chance, 1);
    const numbers = landscape.space.numbers(point);
    const parts = this.data.derived.map(
      (name) => `That leaves ${name} = ${written(numbers.get(name))}.`,
    );
    if (broken.length) parts.push(`These inputs break ${broken.join(" and ")}.`);
    else if (doubt) parts.push(`${doubt}, so these predictions are guesses.`);
    if (limited.length && this.complete) {
      parts.push(`Chance that all limits are met, by the models alone: ${percent(chance)}.`);
    }
    this.verdict.textContent = parts.join(" ") || "This point lies among the runs.";
    this.verdict.classList.toggle("note", Boolean(broken.length || doubt));
  }

  redraw(budget = BUDGET, columns = this.inView()) {
    const deadline = performance.now() + budget;
    this.traces = new Map(columns.map((column) => [column, this.trace(column)]));
    for (const row of this.rows) row.fit(this.traces);
    this.finish(deadline);
  }

  trace(column) {
    const slider = this.sliders[column];
    const points = slider.grid.map((x) => this.point.with(column, x));
    const missed = points.map((point) => this.landscape.broken(point).length > 0);
    const known = this.landscape.doubts(points, column).map((doubt, i) => !(missed[i] || doubt));
    for (const { panels, output } of this.rows) {
      panels[column].follow(points);
      panels[column].means.forEach((mean, i) => {
        missed[i] ||= output.limits.some(([sign, limit]) => sign * (mean - limit) > 0);
      });
    }
    const xs = slider.grid.map((x) => Number(slider.across(x).toFixed(2)));
    return { points, xs, known, missed, cursor: slider.across(this.point[column]).toFixed(2) };
  }

  // Bands cost many times as much as curves, so those that do not fit in are drawn a moment later.
  finish(deadline, all = true) {
    clearTimeout(this.later);
    let waiting = false;
    for (const [column, trace] of this.traces) {
      for (const panel of this.rows.map((row) => row.panels[column])) {
        const due = panel.stale && performance.now() < deadline;
        if (due) panel.widen(trace.points);
        if (due || all) panel.draw(trace);
        waiting ||= panel.stale;
      }
    }
    this.grid.setAttribute("aria-busy", waiting);
    if (waiting) this.later = setTimeout(() => this.finish(performance.now() + BUDGET, false));
  }
}
