// R0 as next_generation.py defines it. The disease-free state is found anew for every
// setting, because a formula for it may hold for some values of the parameters only.

const NO_STATE = "no disease-free state was found";

function reproductionNumber(system, p, startOf) {
  const start = zeros(system.states.length);
  startOf(0, start, p, start);
  if (![...p, ...start].every(Number.isFinite)) throw new Failure(NO_STATE);
  // A population that grows for ever is followed in proportions, by equations of its own.
  const uninfected = { ...system, ...system.infection.settling };
  if (system.infection.period) return periodicNumber(system, uninfected, p, start);
  const n = system.infection.infected.length;
  const state = settled(uninfected, p, start);
  const { F, V } = linearisation(system, p, 0, state);
  const lu = factorise(V.slice(), n);
  if (range(n).some((i) => !(lu[i * n + i] > 1e-13 * abs(V[i * n + i])))) throw neverEnds();
  const columns = range(n).map((j) => substitute(lu, n, zeros(n).map((_, i) => F[i * n + j])));
  return exp(logRadius(Float64Array.from(columns.flatMap((column) => [...column])), n));
}

const neverEnds = () => new Failure("infections never end");

function linearisation(system, p, t, y) {
  const { infected } = system.infection;
  const [n, rates] = [infected.length, zeros(y.length)];
  system.rhs(t, y, p, rates);
  if (infected.some((i) => rates[i])) throw new Failure("cases arrive from outside");
  const [F, V] = [system.infection.F, system.infection.V].map((part) => dense(part, n, t, y, p));
  const rounding = 1e-13 * largest(V);
  for (let i = 0; i < n * n; i++) {
    if (!Number.isFinite(F[i] + V[i])) throw new Failure("a population is empty");
    if (abs(V[i]) <= 1e-13 * abs(F[i])) V[i] = 0;
    if (F[i] < -rounding || (V[i] > 0 && i % (n + 1))) throw new Failure("a rate is negative");
  }
  return { F, V };
}

// Runs the uninfected system for ever longer, until each compartment is at rest or empty.
function settled(system, p, start) {
  const options = { rtol: 1e-6, steps: 5000, held: system.infection.held, frozen: true };
  const solver = new Solver(system, p, start, 1, options);
  const { n, y, slope, turnover, peak, jacobian } = solver;
  // Births that just replace deaths leave rounding in a slope, and no turnover to compare it with.
  // The floor shrinks with the state but never grows, so it takes neither decay nor growth for rest.
  dense(system.jacobian, n, solver.clock(0), y, p, jacobian);
  const fastest = largest(y.map((_, i) => jacobian[i * n + i]).filter(Number.isFinite));
  const first = y.map(abs);
  const rounding = (i) => 1e-14 * fastest * min(first[i], abs(y[i]));
  solver.linearise();
  let end = (solver.span = 1 / (largest(solver.jacobian) || 1));
  for (let round = 0; round < 32; round++) {
    const moving = (i) => !(abs(slope[i]) <= max(1e-11 * turnover[i], rounding(i)));
    const empty = (i) => abs(y[i]) < 1e-12 * peak[i] && slope[i] * y[i] <= 0;
    if (y.every((_, i) => !moving(i) || empty(i))) {
      const state = y.map((x, i) => (empty(i) ? 0 : x));
      if (state.every((x) => x >= 0)) return state;
      break;
    }
    try {
      solver.advance((end *= 3));
    } catch {
      break;
    }
    solver.linearise();
  }
  throw new Failure(NO_STATE);
}

// Closes the orbit with Newton's method, damped so that it keeps conserved totals.
function cycleStart(periodMap, start, free) {
  const n = free.length;
  let x = start;
  for (const periods of [2, 30]) {
    for (let k = 0; k < periods; k++) x = periodMap(x).y;
    const guess = x.slice();
    for (let round = 0; round < 14; round++) {
      const { y: end, peak } = periodMap(guess);
      const size = free.map((i) => max(peak[i], 1e-6 * max(x[i], start[i])) || 1);
      const gap = Float64Array.from(free, (i, k) => (end[i] - guess[i]) / size[k]);
      if (largest(gap) < 1e-14) return guess;
      const monodromy = zeros(n * n);
      free.forEach((j, column) => {
        if (peak[j] === 0) return;
        const moved = periodMap(guess.map((value, i) => value + (i === j) * 1e-4 * size[column])).y;
        free.forEach((i, k) => (monodromy[k * n + column] = (moved[i] - end[i]) / size[k] / 1e-4));
      });
      const damping = max(1e-6, 0.03 ** (round + 1));
      const matrix = monodromy.map((value, i) => (i % (n + 1) ? 0 : 1 + damping) - value);
      const change = substitute(factorise(matrix, n), n, gap.slice());
      free.forEach((i, k) => (guess[i] = max(0, guess[i] + change[k] * size[k])));
      if (largest(change) < 1e-5 && largest(gap) < min(1e-5, 1e-8 / damping ** 0.5)) {
        if (logRadius(monodromy, n) < 1e-4) return guess;
        break;
      }
    }
  }
  throw new Failure(NO_STATE);
}

// The number by which new infections have to be divided for the infection to hold level.
function periodicNumber(system, uninfected, p, start) {
  const { held, infected } = system.infection;
  const [period, n] = [system.infection.period(p), infected.length];
  // The second period, because a pulse may be cut short in the first.
  const stops = stopsOf(system, p, period, 2 * period);
  requireRepeats(system, p, period, stops);
  const periodMap = (y, times = [], arrive) => {
    const solver = new Solver(uninfected, p, y, period, { rtol: 1e-7, steps: 2e4, held });
    solver.run(stops, times, () => arrive(solver));
    return solver;
  };
  const state = cycleStart(periodMap, start, range(start.length).filter((i) => !held.includes(i)));
  for (let split = 1, before; split <= 64; split *= 2) {
    const generators = magnus(system, p, stops, split, (...rest) => periodMap(state, ...rest));
    const blocks = irreducibleBlocks(n, (i) => generators.some(({ F, V }) => F[i] || V[i]));
    const numbers = blocks.map((block) => {
      const cut = (matrix) => submatrix(matrix, n, block);
      return divisor(generators.map(({ F, V }) => ({ F: cut(F), V: cut(V) })), block.length, before);
    });
    const number = max(...numbers);
    if (abs(number - before) <= 5e-5 * number) return number;
    before = number;
  }
  throw new Failure("the rates change too abruptly");
}

function requireRepeats(system, p, period, stops) {
  const y = zeros(system.states.length).map((_, i) => 1 + i / 7);
  const [now, later] = [y.slice(), y.slice()];
  for (let k = 1; k < stops.length; k++) {
    const t = stops[k - 1] + 0.382 * (stops[k] - stops[k - 1]);
    if (stops[k] - stops[k - 1] < 1e-9 * period) continue;
    system.rhs(t, y, p, now);
    for (const periods of [1, 2, 96]) {
      system.rhs(t + periods * period, y, p, later);
      const differs = now.some((x, i) => abs(x - later[i]) > 1e-7 * abs(x) + 1e-12 * largest(now));
      if (differs) throw new Failure("the equations do not repeat with the period");
    }
  }
}

// The fourth-order Magnus method without commutators: two exponentials for two Gauss points.
function magnus(system, p, stops, split, periodMap) {
  const [times, widths, samples, offset] = [[], [], [], sqrt(3) / 6];
  stops.slice(1).forEach((end, k) => {
    const count = split * Math.ceil((16 * (end - stops[k])) / stops[0]);
    const width = (end - stops[k]) / count;
    for (const cell of range(count)) {
      times.push(...[-offset, offset].map((x) => stops[k] + width * (cell + 0.5 + x)));
      widths.push(width, width);
    }
  });
  periodMap(times, ({ t, y }) => samples.push(linearisation(system, p, t, y.map((x) => max(x, 0)))));
  return samples.map((own, k) => {
    const mix = (key) =>
      own[key].map((x, i) => widths[k] * ((0.25 + offset) * x + (0.25 - offset) * samples[k ^ 1][key][i]));
    return { F: mix("F"), V: mix("V") };
  });
}

// Brackets the root in the logarithm, then closes in by the Illinois rule.
function divisor(generators, n, guess) {
  if (!(logGrowth(generators, n, Infinity) < -1e-12)) throw neverEnds();
  if (!generators.some(({ F }) => F.some((x) => x > 0))) return 0;
  const excess = (x) => logGrowth(generators, n, exp(x));
  let [a, b, reach] = [0, log(guess || 1), guess ? 0.01 : 1];
  let [fa, fb] = [0, excess(b)];
  do {
    [a, fa, b, reach] = [b, fb, b + (fb > 0 ? reach : -reach), min(8 * reach, 2)];
    if (!(abs(b) < 60)) throw new Failure("it is out of range");
    fb = excess(b);
  } while (fa > 0 === fb > 0);
  for (let round = 0; round < 80; round++) {
    const c = (a * fb - b * fa) / (fb - fa);
    if (abs(c - b) < 1e-8) return exp(c);
    const fc = excess(c);
    [a, fa] = fc > 0 === fb > 0 ? [a, fa / 2] : [b, fb];
    [b, fb] = [c, fc];
  }
  throw new Failure("the search for it does not converge");
}
