// Every run, in a table that sorts and filters, linked to parallel coordinates.

import { button, chooser, html, written } from "./elements.js";
import { counting } from "./maths.js";
import { Parallel } from "./parallel.js";

const PAGE = 15; // rows
const COMPARISONS = {
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "=": (a, b) => a === b,
};

// Print has no room for the columns that follow the outputs.
const aside = (column) => (column.aside ? "aside" : "");

export class Runs {
  // `visit` takes a run's inputs, as a Map, to the profiler.
  constructor(node, { columns, kinds, groups }, visit) {
    Object.assign(this, { columns, kinds, groups, visit, page: 0, chosen: null, sorted: null });
    this.order = counting(kinds.length);
    const refresh = () => this.filter();
    const drawn = columns.filter((column) => column.role);
    this.parallel = new Parallel(drawn, kinds, refresh);
    const example = drawn.findLast((column) => !column.levels);
    const middle =
      example &&
      written(
        example.values.find((value) => value !== null),
        2,
      );
    const placeholder = example ? `Words, or ${example.name} < ${middle}` : "Words";
    this.search = html("input", { type: "search", placeholder, "aria-label": "Filter the runs" });
    this.search.addEventListener("input", refresh);
    this.group = chooser("Which runs", ["All runs", ...groups.map(([text]) => text)], refresh);
    const clear = button("Clear", () => {
      [this.search.value, this.group.value] = ["", 0];
      this.parallel.clear();
      refresh();
    });
    this.heads = columns.map((column) =>
      html(
        "th",
        { scope: "col", class: aside(column) },
        button(column.name, () => this.sort(column)),
      ),
    );
    this.body = html("tbody", { onpointerleave: () => this.mark() });
    this.count = html("span", { role: "status" });
    this.turns = [button("Previous", () => this.turn(-1)), button("Next", () => this.turn(1))];
    this.detail = html("div", { class: "detail" });
    const table = html("table", {}, html("thead", {}, html("tr", {}, this.heads)), this.body);
    node.replaceChildren(
      this.parallel.node,
      html("div", { class: "controls" }, this.search, groups.length ? this.group : [], clear),
      html("div", { class: "wide" }, table),
      html("div", { class: "controls" }, this.turns, this.count),
      this.detail,
    );
    refresh();
  }

  text(column, row) {
    return written(column.values[row], column.digits);
  }

  // A comparison, as in `cost < 3`, or else words to look for in any column.
  test(words) {
    const [, name, relation, wanted] = words.match(/^(.+?)\s*(<=|>=|<|>|=)=?\s*(.+)$/) ?? [];
    const column = this.columns.find((each) => each.name === name);
    if (!column) {
      const holds = (each, row) => this.text(each, row).toLowerCase().includes(words.toLowerCase());
      return (row) => this.columns.some((each) => holds(each, row));
    }
    return (row) => {
      const value = column.values[row];
      if (relation === "=" && this.text(column, row) === wanted) return true;
      return typeof value === "number" && COMPARISONS[relation](value, Number(wanted));
    };
  }

  filter() {
    const parts = this.search.value.split(/,| and /).map((words) => words.trim());
    const tests = parts.filter(Boolean).map((words) => this.test(words));
    const group = this.groups[this.group.value - 1];
    const members = group && new Set(group[1]);
    tests.unshift((row) => (!members || members.has(row)) && this.parallel.keeps(row));
    this.rows = this.order.filter((row) => tests.every((test) => test(row)));
    this.parallel.draw(this.rows);
    this.turn(-this.page);
  }

  // Runs without a value come last, either way.
  sort(column) {
    const sign = this.sorted === column ? -1 : 1;
    this.sorted = sign > 0 ? column : null;
    const compare = (a, b) => {
      if (a === null || b === null) return (a === null) - (b === null);
      const numbers = typeof a === "number" && typeof b === "number";
      return sign * (numbers ? a - b : String(a).localeCompare(String(b)));
    };
    this.order.sort((a, b) => compare(column.values[a], column.values[b]));
    this.heads.forEach((head, index) => {
      const order = sign > 0 ? "ascending" : "descending";
      head.setAttribute("aria-sort", this.columns[index] === column ? order : "none");
    });
    this.filter();
  }

  turn(pages) {
    this.page += pages;
    const first = this.page * PAGE;
    const rows = this.rows.slice(first, first + PAGE);
    this.body.replaceChildren(...rows.map((row) => this.line(row)));
    const all = this.rows.length < this.kinds.length ? ` that match, of ${this.kinds.length}` : "";
    const span = rows.length ? `${first + 1} to ${first + rows.length}` : "None";
    this.count.textContent = `${span} of ${this.rows.length} runs${all}`;
    this.turns[0].disabled = !this.page;
    this.turns[1].disabled = first + PAGE >= this.rows.length;
  }

  line(row) {
    const cells = this.columns.map((column) =>
      html("td", { class: aside(column) }, this.text(column, row)),
    );
    const line = html("tr", { class: this.kinds[row], tabindex: 0 }, cells);
    line.addEventListener("pointerenter", () => this.mark(row));
    line.addEventListener("click", () => this.choose(row));
    line.addEventListener("keydown", ({ key }) => key === "Enter" && this.choose(row));
    return line;
  }

  mark(row = null) {
    this.parallel.mark([this.chosen, row].filter((each) => each !== null));
  }

  choose(row) {
    this.chosen = row;
    this.mark();
    const known = this.columns.filter(({ values }) => values[row] !== null);
    const inputs = known.filter((column) => column.role === "input");
    const values = new Map(inputs.map(({ name, values }) => [name, values[row]]));
    const facts = known.map((column) => [column.name, written(column.values[row], 12)]);
    this.detail.replaceChildren(...described(facts, values, this.visit));
  }
}

// A list of names and their values, and the way from there to the profiler.
export function described(facts, inputs, visit) {
  const entries = facts.flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]);
  const list = html("dl", {}, entries);
  return visit ? [list, button("Show it in the profiler", () => visit(inputs))] : [list];
}
