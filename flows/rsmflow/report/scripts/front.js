// A trade-off front, on which to pick a point and read all its inputs.

import { chooser, html, Scale, shortened, svg } from "./elements.js";
import { described } from "./runs.js";

const [TALL, LEFT, BELOW, ABOVE] = [280, 64, 44, 26]; // pixels

export class Front {
  constructor(node, { objectives, points, chosen }, visit) {
    Object.assign(this, { objectives, points, visit, chosen });
    this.sides = ["Across", "Up"].map((side, index) => {
      const select = chooser(side, objectives, () => this.draw());
      select.value = index;
      return select;
    });
    const sides = this.sides.map((select) => html("label", {}, `${select.ariaLabel} `, select));
    this.picture = svg("svg", { class: "front", height: TALL, width: "100%" });
    this.detail = html("div", { class: "detail" });
    node.replaceChildren(this.picture, this.detail);
    if (objectives.length > 2) node.prepend(html("div", { class: "controls" }, sides));
    this.lines = [...node.parentNode.querySelectorAll(".rsm tbody tr")];
    this.lines.forEach((line, place) => {
      line.addEventListener("click", () => this.choose(place));
    });
    new ResizeObserver(() => this.draw()).observe(node);
    this.draw();
  }

  draw() {
    const width = this.picture.getBoundingClientRect().width;
    this.picture.setAttribute("viewBox", `0 0 ${width} ${TALL}`);
    const [across, up] = this.sides.map((select) => {
      const values = this.points.map((point) => point.means[select.value]);
      const tight = Scale.around(values);
      const scale = new Scale(tight.value(-0.05), tight.value(1.05), tight.log);
      return {
        scale,
        values,
        name: shortened(this.objectives[select.value], Math.floor(width / 8)),
      };
    });
    const x = (value) => LEFT + (width - LEFT - 20) * across.scale.share(value);
    const y = (value) => ABOVE + (TALL - BELOW - ABOVE) * (1 - up.scale.share(value));
    const text = (at, down, anchor, words) =>
      svg("text", { x: at, y: down, "text-anchor": anchor }, words);
    this.dots = this.points.map((_, place) => {
      const where = { cx: x(across.values[place]), cy: y(up.values[place]), r: 6, tabindex: 0 };
      const choose = () => this.choose(place);
      const role = { role: "button", "aria-label": `Point ${place}` };
      return svg("circle", { ...where, ...role, onclick: choose, onkeyup: choose });
    });
    const foot = TALL - BELOW;
    this.picture.replaceChildren(
      svg("path", { class: "side", d: `M${LEFT} ${ABOVE}V${foot}H${width - 20}` }),
      ...across.scale
        .ticks(width > 500 ? 7 : 4)
        .map((t) => text(x(t), foot + 16, "middle", across.scale.label(t))),
      ...up.scale.ticks(6).map((t) => text(LEFT - 6, y(t) + 4, "end", up.scale.label(t))),
      text((LEFT + width) / 2, TALL - 6, "middle", across.name),
      text(0, 13, "start", up.name),
      ...this.dots,
    );
    this.choose(this.chosen);
  }

  choose(place) {
    this.chosen = place;
    for (const marks of [this.dots, this.lines]) {
      marks.forEach((mark, index) => {
        mark.classList.toggle("chosen", index === place);
      });
    }
    const { facts, inputs } = this.points[place];
    this.detail.replaceChildren(...described(facts, new Map(inputs), this.visit));
  }
}
