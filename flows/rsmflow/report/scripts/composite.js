// Responses that are functions of other models: as rsmcore/models/composite.py, formula.py,
// location_scale.py and probability.py.

import {
  clip,
  counting,
  evaluate,
  logNormal,
  normal,
  PROBIT_SPAN,
  scoreOfLog,
  sum,
  transformOf,
  weighted,
} from "./maths.js";

const STEP = Math.sqrt(3);
const DENSITIES = counting(29).map((i) => Math.exp(-((i / 4 - 3.5) ** 2) / 2));
const MASSES = DENSITIES.map((density) => density / sum(DENSITIES));

const logAddExp = (a, b) => Math.max(a, b) + Math.log1p(Math.exp(-Math.abs(a - b)));

export class Composite {
  // `all` holds every model that this one may refer to, by place.
  constructor(data, coding, all) {
    Object.assign(this, data, { coding, all });
    this.apply = functionOf(data.function, all);
  }

  at(site) {
    const values = [];
    for (const place of this.sources) values[place] = this.all[place].mean(site);
    return { site, values, numbers: this.coding.space.numbers(site.point) };
  }

  mean(site) {
    return this.apply(this.at(site));
  }

  variance(site) {
    const state = this.at(site);
    const middle = this.apply(state);
    const [linear, square] = [[], []];
    for (const place of this.sources) {
      const source = this.all[place];
      const step = STEP * Math.sqrt((source.variance(site) + 1e-18) * source.inflation);
      const [ahead, behind] = [step, -step].map((move) => {
        const values = state.values.slice();
        values[place] += move;
        return this.apply({ ...state, values });
      });
      linear.push((ahead - behind) / (2 * STEP));
      square.push((ahead + behind - 2 * middle) / (STEP ** 2 * Math.SQRT2));
    }
    const joint = sum(this.correlation.map((row, i) => linear[i] * weighted(row, linear)));
    return Math.max(joint, weighted(linear, linear) / 2) + weighted(square, square) + 1e-18;
  }
}

function functionOf(data, all) {
  if (data.kind === "formula") {
    const terms = data.terms.map(([name, term]) => [name, functionOf(term, all)]);
    const { forward } = transformOf(data.transform);
    return (state) => {
      const known = new Map([...state.numbers, ...terms.map(([name, of]) => [name, of(state)])]);
      const y = data.sign * (evaluate(data.formula, known) - data.limit);
      return forward(Number.isNaN(y) ? data.ends[1] : clip(y, ...data.ends));
    };
  }
  if (data.kind === "mean") {
    const { inverse } = transformOf(all[data.source].transform);
    return ({ values }) => Math.max(inverse(values[data.source]), data.least ?? -Infinity);
  }
  if (data.kind === "share") return (state) => -probit(data, all, state) / PROBIT_SPAN;
  if (data.kind === "prob") return (state) => normal(probit(data, all, state));
  return statisticOf(data, all);
}

// The standard deviation of a run, on the scale of the mean's model.
function scatter({ location, scale }, all, { site, values }) {
  const factor = scale === null ? 1 : 0.1 * (1 + logAddExp(0, values[scale] / 0.1 - 1));
  return Math.sqrt(all[location].runNoise(site)) * factor;
}

function statisticOf(data, all) {
  const { inverse } = transformOf(all[data.location].transform);
  return (state) => {
    const [sd, error] = [scatter(data, all, state), state.values[data.shape]];
    const shift = data.kind === "std" ? 0 : error;
    const runs = data.residuals.map((r) => inverse(state.values[data.location] + sd * (r + shift)));
    if (data.kind === "quantile") return runs[0];
    const mean = weighted(runs, MASSES);
    if (data.kind !== "std") return mean;
    return Math.sqrt(sum(runs.map((y, i) => MASSES[i] * (y - mean) ** 2))) * Math.exp(error);
  };
}

function probit(data, all, state) {
  const logs = logChances(data.condition, all, state, data.weights);
  const top = logs.reduce((a, b) => Math.max(a, b));
  const passing = top + Math.log(sum(logs.map((log, i) => data.weights[i] * Math.exp(log - top))));
  const failing = Math.max(sum(logs.map((log, i) => -data.weights[i] * Math.expm1(log))), 1e-300);
  const index = failing < 0.5 ? -scoreOfLog(Math.log(failing)) : scoreOfLog(passing);
  const beyond = Math.sign(index) * Math.log1p(Math.max(Math.abs(index) - 4, 0));
  return clip(index, -4, 4) + beyond + state.values[data.shape];
}

// That a condition holds, were the residuals about those of each run.
function logChances(data, all, state, runs) {
  const { values, numbers } = state;
  const alike = (log) => runs.map(() => log);
  if (data.kind === "flag") return alike(logNormal(PROBIT_SPAN * values[data.source]));
  if (data.kind === "known") return alike(evaluate(data.holds, numbers) ? 0 : -1e3);
  if (data.kind === "below") {
    let limit = evaluate(data.limit, numbers) || 0;
    if (data.count) limit = data.strict ? Math.ceil(limit) - 0.5 : Math.floor(limit) + 0.5;
    const room = transformOf(all[data.location].transform).forward(limit) - values[data.location];
    const score = clip(room / scatter(data, all, state), -1e9, 1e9);
    return data.centres.map((centre) => logNormal((score - centre) / data.bandwidth));
  }
  const either = (a, b) =>
    Math.min(logAddExp(a, b + Math.log(Math.max(-Math.expm1(a), 1e-300))), 0);
  const join = data.kind === "and" ? (a, b) => a + b : either;
  return data.parts
    .map((part) => logChances(part, all, state, runs))
    .reduce((total, other) => total.map((log, i) => join(log, other[i])));
}
