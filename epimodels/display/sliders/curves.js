// The curves of one setting of the sliders, and a second opinion on them.

const CELLS = 400;
const TINIEST = 1e-200;
// Each is checked against the next. The floors differ, so a curve that depends on one shows it.
const PRECISIONS = [
  { rtol: 1e-5, steps: 4e4, floor: 1e-280 },
  { rtol: 1e-7, steps: 2e5, floor: 1e-240 },
  { rtol: 1e-9, steps: 4e5, floor: 1e-280 },
];

// `times` and `curves` hold every step. `marks` are the places in them of evenly spaced times.
function trace(system, p, until, precision) {
  const result = { times: [], curves: system.outputs.map(() => []), marks: [], negative: -1 };
  const [y, values] = [zeros(system.states.length), zeros(system.outputs.length)];
  let solver;
  const record = () => {
    system.observe(solver.clock(solver.t), solver.y, p, values);
    result.times.push(solver.t);
    for (let i = 0; i < values.length; i++) result.curves[i].push(values[i]);
    for (let i = 0; i < y.length; i++) {
      if (solver.y[i] < -1e-6 * solver.peak[i] - 1e-9 * solver.peak[0]) result.negative = i;
    }
  };
  const mark = () => {
    result.marks.push(result.times.length);
    record();
  };
  try {
    system.initial(0, y, p, y);
    if (![...p, ...y].every(Number.isFinite)) throw new Failure("a parameter has no value");
    solver = new Solver(system, p, y, until, PRECISIONS[precision]);
    const times = range(CELLS + 1).map((k) => until * (k / CELLS));
    solver.run(stopsOf(system, p, 0, until), times, mark, record);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    result.failure = error.message;
  }
  result.resurfaced = solver?.resurfaced;
  return result;
}

// How many marks two traces agree on, as far as the eye could tell.
function agreement(a, b, logarithmic) {
  const shared = min(a.marks.length, b.marks.length);
  const sizes = a.curves.map((curve) => largest(curve.filter(Number.isFinite)));
  const differs = (k) =>
    a.curves.some((curve, i) => {
      const [x, y] = [curve[a.marks[k]], b.curves[i][b.marks[k]]];
      const relative = logarithmic && x > 0 && y > 0;
      return abs(x - y) > (relative ? 0.05 * max(x, y, TINIEST) : 0.005 * sizes[i]) + TINIEST;
    });
  const first = range(shared).findIndex(differs);
  return first < 0 ? shared : first;
}

// Whether two whole traces have the same highs and lows from each mark to the next. The margin is
// less than a pixel on either kind of axis, and more than the solver's error.
function coincide(a, b) {
  if ([a, b].some((x) => x.failure || x.resurfaced)) return false;
  const extremes = ({ curves, marks }) =>
    curves.flatMap((curve) =>
      range(CELLS).flatMap((k) => {
        const cell = curve.slice(marks[k], marks[k + 1] + 1);
        return [min, max].map((pick) => cell.reduce((x, y) => pick(x, y)));
      }),
    );
  const others = extremes(b);
  return extremes(a).every((x, i) => abs(x - others[i]) <= 1e-3 * min(abs(x), abs(others[i])));
}

// A trace that a more precise one bears out, cut short where none does.
function confirmed(rough, system, p, until, logarithmic) {
  let [coarse, fine, good] = [rough, rough, 0];
  for (const precision of [1, 2]) {
    [coarse, fine] = [fine, trace(system, p, until, precision)];
    good = agreement(coarse, fine, logarithmic);
    if (good > CELLS) return fine;
    if (fine.failure && good === fine.marks.length) break;
  }
  const end = good ? fine.marks[good - 1] + 1 : 0;
  const reason = fine.resurfaced
    ? "the trough before it is deeper than this page's numbers can hold"
    : "what follows depends on rounding";
  return {
    ...fine,
    times: fine.times.slice(0, end),
    curves: fine.curves.map((curve) => curve.slice(0, end)),
    marks: fine.marks.slice(0, good),
    failure: good === fine.marks.length ? fine.failure : reason,
  };
}
