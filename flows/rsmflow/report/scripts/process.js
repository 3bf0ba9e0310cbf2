// A Gaussian process's predictions, as rsmcore/models/gaussian_process makes them.

import { cholesky, clip, counting, dot, forwardSolve, squaredDistance, sum } from "./maths.js";

const TERMS = 12; // of each column: a line, a parabola, three logarithms and seven cosines
const SPLINE_SPAN = 1.4;

// From coordinates to the inputs' numbers, and to the positions by which models measure distance.
export class Space {
  constructor({ axes, known }) {
    this.axes = axes;
    this.known = known;
  }

  number(column, x) {
    const { numbers, line } = this.axes[column];
    return numbers ? numbers[x] : line ? line[0] + line[1] * x : Math.exp(x);
  }

  position(column, x) {
    const { positions, stepped, log } = this.axes[column];
    if (positions) {
      const below = clip(Math.floor(x), 0, positions.length - 2); // an earlier run may lie between
      return positions[below] + (x - below) * (positions[below + 1] - positions[below]);
    }
    if (!stepped) return x;
    return log ? Math.log(this.number(column, x)) : this.number(column, x);
  }

  numbers(point) {
    const found = new Map(this.axes.map(({ name }, j) => [name, this.number(j, point[j])]));
    for (const [name, constant, weights] of this.known) {
      found.set(name, constant + sum(weights.map(([other, w]) => w * found.get(other))));
    }
    return found;
  }
}

export class Coding {
  constructor(data, space) {
    Object.assign(this, data, { space });
    this.ordered = counting(data.inputs.length).filter((column) => data.inputs[column] >= 0);
    this.sites = new WeakMap(); // several outputs ask about one point
    this.rows = data.points.map((point) => this.at(point));
  }

  code(point) {
    const coded = Float64Array.from(this.coded);
    this.moves.forEach((moves, j) => {
      const { category } = this.space.axes[j];
      const size = category ? 1 : this.space.position(j, point[j]) - this.origin[j];
      for (const [column, slope] of moves[category ? point[j] : 0]) coded[column] += size * slope;
    });
    return coded;
  }

  // The greatest distance from the middle of the runs along any axis, in their half-widths.
  reach(point) {
    const coded = this.code(point);
    return 2 * Math.max(0, ...this.ordered.map((column) => Math.abs(coded[column])));
  }

  at(point) {
    if (!this.sites.has(point)) this.sites.set(point, this.site(point));
    return this.sites.get(point);
  }

  site(wanted) {
    const point = wanted.map((x, j) => clip(x, this.ends[0][j], this.ends[1][j]));
    const coded = this.code(point);
    const basis = new Float64Array(coded.length * TERMS);
    let [bowl, squares] = [0, 0];
    coded.forEach((x, column) => {
      const [j, at] = [this.inputs[column], column * TERMS];
      basis[at] = x;
      if (j < 0) return;
      basis[at + 1] = x * x;
      for (const side of [0, 1]) {
        const pole = this.poles[side][j];
        const ratio = (this.space.position(j, point[j]) - pole) / (this.origin[j] - pole);
        const log = Math.log(Math.max(ratio, 0)) / 3 + this.logarithms[column][side];
        basis[at + 2 + side] = Math.max(log, Math.log(1e-9) / 3);
      }
      basis[at + 4] = basis[at + 2] ** 2;
      const phase = Math.PI * (x / SPLINE_SPAN + 0.5);
      for (let f = 1; f <= TERMS - 5; f++) basis[at + 4 + f] = Math.cos(phase * f) / (f * f);
      bowl += (x * x) / this.ordered.length;
      squares += 4 * (x - this.anchor[column]) ** 2;
    });
    return { point, coded, basis, bowl, remoteness: (squares / point.length) ** 3 };
  }
}

export class Process {
  constructor(data, coding) {
    Object.assign(this, data, { coding });
    for (const name of ["weights", "amplitudes", "inverseLengths", "ridge"]) {
      this[name] = Float64Array.from(data[name]);
    }
    this.rows = coding.rows.map((site) => this.features(site));
    // The rows' features lie one after another, which is several times quicker to run through.
    const packed = (name) => {
      const all = new Float64Array(this.rows.length * this.rows[0][name].length);
      this.rows.forEach((row, i) => {
        all.set(row[name], i * row[name].length);
      });
      return all;
    };
    [this.additives, this.scaleds] = [packed("additive"), packed("scaled")];
    this.squares = Float64Array.from(this.rows, (row) => row.square);
    this.alongs = Float64Array.from(this.rows, (row) => row.along);
    this.found = new Float64Array(this.rows.length);
    // The mean's additive part is linear in the features, so the rows' shares can be summed once.
    this.additive = new Float64Array(this.rows[0].additive.length);
    this.rows.forEach(({ additive }, i) => {
      for (let f = 0; f < additive.length; f++) this.additive[f] += this.weights[i] * additive[f];
    });
  }

  features({ coded, basis }) {
    const additive = new Float64Array(basis.length + TERMS + 1);
    const shared = Math.sqrt(this.shared);
    for (let f = 0; f < basis.length; f++) {
      additive[f] = basis[f] * this.amplitudes[f];
      additive[basis.length + (f % TERMS)] += shared * additive[f];
    }
    additive[basis.length + TERMS] = Math.sqrt(this.level);
    const scaled = new Float64Array(coded.length);
    for (let c = 0; c < coded.length; c++) scaled[c] = coded[c] * this.inverseLengths[c];
    return { additive, scaled, square: dot(scaled, scaled), along: dot(coded, this.ridge) };
  }

  // With the first rows: the part of the covariance that is not additive, which is that of the
  // interactions and the stationary term. The next call overwrites it.
  joint({ scaled, square, along }, count = this.rows.length) {
    const { scaleds, squares, alongs, found, interaction, stationary } = this;
    const [size, rate] = [scaled.length, 5 / this.length ** 2];
    for (let i = 0; i < count; i++) {
      let inner = 0;
      for (let c = 0, at = i * size; c < size; c++) inner += scaled[c] * scaleds[at + c];
      const across = along - alongs[i];
      const r2 = Math.abs(rate * (square + squares[i] - 2 * inner) + 5 * across * across);
      const base = 1 + r2 / 12;
      found[i] = interaction * inner * inner + stationary / (base * base);
    }
    return found;
  }

  covariances(here, count = this.rows.length) {
    const [found, { additive }] = [this.joint(here, count).slice(0, count), here];
    for (let i = 0; i < count; i++) {
      found[i] += dot(additive, this.additives, additive.length, i * additive.length);
    }
    return found;
  }

  runNoise({ coded }) {
    const slopes = this.noiseSlopes.map((slope, c) => slope * (coded[c] - this.coding.anchor[c]));
    return this.noise * Math.exp(sum(slopes));
  }

  get root() {
    this.factor ??= cholesky(this.gram());
    return this.factor;
  }

  gram() {
    const { rows: sites, seeds } = this.coding;
    const lower = this.rows.map((row, i) => this.covariances(row, i + 1));
    const sd = sites.map((site) => Math.sqrt(this.runNoise(site)));
    for (const sharing of this.seedCorrelation ? seeds : []) {
      sharing.forEach(([i, first], place) => {
        for (const [j, second] of sharing.slice(0, place)) {
          const squares = squaredDistance(sites[i].coded, sites[j].coded) / sites[i].coded.length;
          const correlation = this.seedCorrelation * Math.exp(-this.decay * squares);
          lower[i][j] += first * second * sd[i] * sd[j] * correlation;
        }
      });
    }
    lower.forEach((row, i) => {
      row[i] = this.diagonal[i];
    });
    return lower;
  }

  mean(site) {
    const here = this.features(site);
    const prior = this.prior[0] + this.prior[1] * site.bowl;
    return prior + dot(here.additive, this.additive) + dot(this.weights, this.joint(here));
  }

  variance(site) {
    const here = this.features(site);
    const own = dot(here.additive, here.additive) + this.interaction * here.square ** 2;
    const explained = forwardSolve(this.root, this.covariances(here));
    return Math.max(own + this.stationary - dot(explained, explained), 0) + 1e-12;
  }
}
