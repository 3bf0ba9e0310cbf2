// The outputs' models, from the data of rsmcore/models/portable.py.

import { Composite } from "./composite.js";
import {
  clip,
  evaluate,
  normal,
  polynomialTerms,
  squaredDistance,
  sum,
  transformOf,
  weighted,
} from "./maths.js";
import { Coding, Process, Space } from "./process.js";

const RADIAL = {
  cubic: (r) => r ** 3,
  thin_plate_spline: (r) => (r ? r * r * Math.log(r) : 0),
  multiquadric: (r) => -Math.sqrt(1 + r * r),
};

function familyMean(family, coded) {
  const x = Array.from(coded, (each) => 2 * each);
  if (family.kind === "polynomial") {
    return weighted(family.coefficients, polynomialTerms(x, family.coefficients.length));
  }
  if (family.kind === "network") {
    const units = family.inner.map((weights, i) =>
      Math.tanh(weighted(weights, x) + family.bias[i]),
    );
    return family.level + weighted(family.outer, units);
  }
  const distances = family.centres.map((centre) => Math.sqrt(squaredDistance(centre, x)));
  const bumps = distances.map((r) => RADIAL[family.kind](family.epsilon * r));
  return weighted(family.weights, bumps) + weighted(family.trend, [1, ...x]);
}

// Each kind gives a belief about the mean on its own scale, and the ways to and from that scale.
function metamodel(data, sources) {
  const { family, sign, limit } = data;
  const source = sources[data.source];
  const { forward, inverse } = transformOf(data.transform);
  return {
    coding: source.coding,
    belief(point, withError) {
      const site = source.coding.at(point);
      const mean = family ? familyMean(family, site.coded) : source.mean(site);
      if (!withError) return [mean, 0];
      const variance = (source.variance(site) + (family?.departure ?? 0)) * data.inflation;
      return [mean, sign * Math.sqrt(variance + data.lackOfFit * site.remoteness)];
    },
    natural: (z) => sign * inverse(z) + limit,
    scaled: (y) => (y === limit && data.limited ? data.ownLimit : forward(sign * (y - limit))),
  };
}

// That of `rsmflow analyze`. A negative power is fitted with its sign turned.
function regression({ centre, halfWidth, axes, coefficients, root, power }, space) {
  const turn = power < 0 ? -1 : 1;
  return {
    belief(point) {
      const numbers = space.numbers(point);
      const coded = centre.map(([name, middle], j) => (numbers.get(name) - middle) / halfWidth[j]);
      const along = axes.map((axis) => weighted(axis, coded));
      const terms = polynomialTerms(along, coefficients.length);
      return [
        weighted(coefficients, terms),
        Math.sqrt(sum(root.map((row) => weighted(row, terms) ** 2))),
      ];
    },
    natural(z) {
      if (power === null) return z;
      return power ? Math.max(turn * z, 0) ** (1 / power) : Math.exp(z);
    },
  };
}

function modelOf(data, sources, space) {
  const same = (value) => value;
  if ("constant" in data) return { belief: () => [data.constant, 0], natural: same, scaled: same };
  return data.coefficients ? regression(data, space) : metamodel(data, sources);
}

class Output {
  constructor(data, sources, space, handover) {
    Object.assign(this, data, { handover });
    const limited = (model) => ({ ...model, limited: !data.objective && data.limits.length > 0 });
    this.parts = data.models.map((model) => modelOf(limited(model), sources, space));
  }

  // The models that speak at a point, as `Landscape` blends them, and the share of each.
  shares(point) {
    if (this.parts.length === 1) return [1];
    const [inner, outer] = this.handover;
    const near = clip((outer - (this.parts[0].coding?.reach(point) ?? 0)) / (outer - inner), 0, 1);
    return [near, 1 - near];
  }

  mean(point) {
    const own = (share, index) => {
      const part = this.parts[index];
      return share && share * part.natural(part.belief(point, false)[0]);
    };
    return sum(this.shares(point).map(own));
  }

  // The mean, the ends of its interval, and the chance that it meets its limits.
  predict(point) {
    const found = { mean: 0, low: 0, high: 0, chance: 0 };
    this.shares(point).forEach((share, index) => {
      if (!share) return;
      const [part, { multiple }] = [this.parts[index], this.models[index]];
      const [mean, error] = part.belief(point, true);
      found.mean += share * part.natural(mean);
      found.low += share * part.natural(mean - multiple * error);
      found.high += share * part.natural(mean + multiple * error);
      // Student's t, as a normal distribution that has the same 95% interval.
      const sd = (error * multiple) / 1.96;
      const misses = this.limits.map(([sign, limit]) => {
        const room = part.scaled(limit) - mean;
        return sd ? normal((-sign * room) / sd) : Number(sign * (part.natural(mean) - limit) > 0);
      });
      found.chance += share * Math.max(1 - sum(misses), 0);
    });
    return found;
  }

  // Whether it gives the predictions that came with it, to 1% of the output's range.
  agrees(points) {
    return this.checks.every((expected, index) => {
      const { mean, low, high } = this.predict(points[index]);
      const near = (value, i) =>
        Math.abs(value - expected[i]) <= Math.max(this.range, Math.abs(expected[i] / 100)) / 100;
      return [mean, low, high].every(near);
    });
  }
}

export class Landscape {
  constructor(data) {
    this.space = new Space(data.space);
    this.data = data;
    const codings = data.codings.map((coding) => new Coding(coding, this.space));
    const sources = [];
    for (const source of data.sources) {
      const coding = codings[source.coding];
      if (source.kind === "process") sources.push(new Process(source, coding));
      else if (source.kind === "composite") sources.push(new Composite(source, coding, sources));
      else sources.push({ ...source, mean: () => 0, variance: () => source.variance });
    }
    this.outputs = data.outputs.map((each) => new Output(each, sources, this.space, data.handover));
  }

  // The constraints on inputs that a point breaks.
  broken(point) {
    if (!this.data.restrictions.length) return [];
    const numbers = this.space.numbers(point);
    const breaks = ({ left, sign, limit }) =>
      !(sign * (evaluate(left, numbers) - limit) <= 1e-9 * (Math.abs(limit) || 1));
    return this.data.restrictions.filter(breaks).map(({ text }) => text);
  }

  // Why predictions are guesses, if they are, at points that differ in one column alone.
  doubts(along, column = 0) {
    const { low, high, seen, centre, halfWidth, points, worked, radius } = this.data.explored;
    const code = (point) => point.map((x, j) => (x - centre[j]) / halfWidth[j]);
    const first = code(along[0]);
    const [others, places] = [new Float64Array(points.length), new Float64Array(points.length)];
    for (let i = 0; i < points.length; i++) {
      places[i] = points[i][column];
      for (let j = 0; j < first.length; j++) {
        if (j !== column) others[i] += (first[j] - points[i][j]) * (first[j] - points[i][j]);
      }
    }
    return along.map((point) => {
      const outside = this.space.axes.filter(({ low: least, high: most }, j) => {
        const rounding = 1e-9 * (most - least);
        if (seen[j]) return !seen[j].includes(point[j]);
        return point[j] < low[j] - rounding || point[j] > high[j] + rounding;
      });
      if (outside.length) return `No run has had such ${outside.map((a) => a.name).join(" or ")}`;
      const x = code(point)[column];
      let least = Infinity;
      let nearest = 0;
      for (let i = 0; i < others.length; i++) {
        const squares = others[i] + (x - places[i]) * (x - places[i]);
        if (squares < least) [least, nearest] = [squares, i];
      }
      if (least > radius ** 2) return "No run was made near here";
      return worked[nearest] ? "" : "The nearest run failed";
    });
  }
}
