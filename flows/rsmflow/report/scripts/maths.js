// Vectors, the normal distribution, transforms and formulas.

export const weighted = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);

// The same for Float64Arrays alone, since a function that sees one kind of array is far quicker.
export function dot(a, b, count = a.length, from = 0) {
  // Four sums keep the processor's pipeline full.
  let s0 = 0;
  let s1 = 0;
  let s2 = 0;
  let s3 = 0;
  let i = 0;
  for (; i + 3 < count; i += 4) {
    s0 += a[i] * b[from + i];
    s1 += a[i + 1] * b[from + i + 1];
    s2 += a[i + 2] * b[from + i + 2];
    s3 += a[i + 3] * b[from + i + 3];
  }
  for (; i < count; i++) s0 += a[i] * b[from + i];
  return s0 + s1 + s2 + s3;
}

export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const clip = (value, low, high) => Math.min(Math.max(value, low), high);
export const counting = (count) => Array.from({ length: count }, (_, index) => index);

export function squaredDistance(a, b) {
  let total = 0;
  for (let i = 0; i < a.length; i++) total += (a[i] - b[i]) * (a[i] - b[i]);
  return total;
}

// Solves L y = b in place, where `root` holds the rows of L one after another.
export function forwardSolve(root, b, count = b.length) {
  for (let i = 0, row = 0; i < count; i++, row += i) {
    b[i] = (b[i] - dot(b, root, i, row)) / root[row + i];
  }
  return b;
}

// The Cholesky factor of a matrix that is given as its lower rows, made definite if need be.
export function cholesky(rows, jitter = 0) {
  const root = new Float64Array((rows.length * (rows.length + 1)) / 2);
  for (let i = 0, at = 0; i < rows.length; i++, at += i) {
    const row = forwardSolve(root, rows[i].slice(), i);
    const pivot = row[i] + jitter - dot(row, row, i);
    if (Number.isNaN(pivot)) throw new Error("a covariance is not a number");
    if (pivot <= 0) {
      const largest = Math.max(...rows.map((each) => each.at(-1)));
      return cholesky(rows, 30 * (jitter || 1e-14 * largest));
    }
    row[i] = Math.sqrt(pivot);
    root.set(row, at);
  }
  return root;
}

const logDensity = (z) => -(z * z + Math.log(2 * Math.PI)) / 2;

// The logarithm of the normal distribution function: Abramowitz and Stegun (1964), 26.2.11 in the
// middle and 26.2.14 in the tails.
export function logNormal(z) {
  const size = Math.abs(z);
  if (size < 3) {
    let [term, series] = [z, z];
    for (let n = 3; Math.abs(term) > 1e-13; n += 2) {
      term *= (z * z) / n;
      series += term;
    }
    return Math.log(0.5 + series * Math.exp(logDensity(z)));
  }
  let fraction = size;
  for (let n = size < 8 ? 24 : 6; n > 0; n--) fraction = size + n / fraction;
  const tail = logDensity(z) - Math.log(fraction);
  return z < 0 ? tail : Math.log1p(-Math.exp(tail));
}

export const normal = (z) => Math.exp(logNormal(z));

// The inverse of `logNormal`, by Newton's method.
export function scoreOfLog(log) {
  if (log > -Math.LN2) return -scoreOfLog(Math.log(Math.max(-Math.expm1(log), 1e-300)) - 1e-15);
  let z = -Math.sqrt(-2 * log);
  for (let step = 0; step < 8; step++) {
    const here = logNormal(z);
    z -= (here - log) * (z < -1e4 ? -1 / z : Math.exp(here - logDensity(z)));
  }
  return z;
}

export const PROBIT_SPAN = 4;

// As rsmcore/models/transform.py.
export function transformOf({ low, span, logRatio, power, mirrored }) {
  if (logRatio === undefined) {
    const rarest = (share) => (share < 1e-9 ? 0.02 : share > 1 - 1e-9 ? 0.98 : share);
    return {
      forward: (y) => scoreOfLog(Math.log(rarest((y - low) / span))) / PROBIT_SPAN,
      inverse: (z) => low + span * normal(PROBIT_SPAN * z),
    };
  }
  const boxCox = (x) => (power ? Math.expm1(power * Math.log1p(x)) / power : Math.log1p(x));
  const back = (z) => Math.expm1(power ? Math.log1p(power * z) / power : z);
  const rise = Math.expm1(logRatio) || 1e-9;
  const top = boxCox(rise);
  const fromOrigin = (z) => back(top * clip(z, 0, 1));
  const slope = (z) => ((span * top) / rise) * (1 + fromOrigin(z)) ** (1 - power);
  const forward = (y) => {
    const share = (y - low) / span;
    const z = boxCox(rise * clip(share, 0, 1)) / top;
    return z + ((share - clip(share, 0, 1)) * span) / slope(z);
  };
  const inverse = (z) => low + (span * fromOrigin(z)) / rise + (z - clip(z, 0, 1)) * slope(z);
  if (!mirrored) return { forward, inverse };
  return { forward: (y) => 1 - forward(-y), inverse: (z) => -inverse(1 - z) };
}

const FUNCTIONS = {
  "*": (...values) => values.reduce((a, b) => a * b),
  "/": (...values) => values.reduce((a, b) => a / b),
  "^": (...values) => values.reduce((a, b) => a ** b),
  "<=": (difference) => Number(difference <= 0),
  "<": (difference) => Number(difference < 0),
  and: Math.min,
  or: Math.max,
};

// A formula's value, given a Map of its terms' values.
export function evaluate({ constant, parts }, values) {
  let total = constant;
  for (const [weight, name, within] of parts) {
    const call = within && (FUNCTIONS[name] ?? Math[name]);
    total += weight * (call ? call(...within.map((f) => evaluate(f, values))) : values.get(name));
  }
  return total;
}

// As rsmcore/designs/terms.py.
export function polynomialTerms(x, count) {
  const terms = [1, ...x];
  if (count === terms.length) return terms;
  x.forEach((a, i) => {
    for (const b of x.slice(i + 1)) terms.push(a * b);
  });
  return [...terms, ...x.map((a) => a * a)];
}
