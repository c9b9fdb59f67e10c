// One setting of the sliders: a preset, and a value for each slider that its model has.

class Setting {
  constructor(figure, systems, preset, moved = {}) {
    Object.assign(this, { figure, preset, moved, system: systems[preset.system] });
    this.p = Float64Array.from(preset.values);
    figure.sliders.forEach((_, k) => k in moved && (this.p[this.place(k)] = moved[k]));
    this.system.derive(this.p);
    this.isPreset = Object.keys(moved).every((k) => moved[k] === preset.values[this.place(k)]);
    this.traced = trace(this.system, this.p, figure.until, 0);
    this.readouts = zeros(figure.readouts.length);
    this.system.readouts(0, [], this.p, this.readouts);
    this.r0 = figure.r0 ? this.reproduction() : null;
  }

  place(slider) {
    return this.system.parameters.indexOf(this.figure.sliders[slider].name);
  }

  confirm(logarithmic) {
    this.traced = confirmed(this.traced, this.system, this.p, this.figure.until, logarithmic);
    this.isConfirmed = true;
  }

  // Whether a reader could not tell the two apart. Curves that stop early are like no others.
  looksLike(other) {
    const words = ({ r0, readouts, traced }) =>
      [r0, ...readouts].map((x) => x?.toPrecision?.(4) ?? x).join() + traced.negative;
    return words(this) === words(other) && coincide(this.traced, other.traced);
  }

  // R0, or the reason why there is none. The preset's own is known from Python, and a preset
  // for which the two disagree gets no other.
  reproduction() {
    const { preset } = this;
    const found = preset.distrusted ? "this page cannot compute it for this model" : this.computed();
    if (!this.isPreset) return found;
    const isNumber = typeof found === "number";
    // Python's value has the four digits that are shown.
    if (isNumber && preset.r0 !== null && abs(found - preset.r0) <= 6e-4 * preset.r0 + 1e-12) return found;
    preset.distrusted ||= isNumber;
    return preset.r0 ?? (isNumber ? NO_STATE : found);
  }

  computed() {
    if (!this.system.infection) return "it is not defined for this model";
    // A slider at 0 or 1 may switch a flow off, and with it change where the uninfected start.
    const { starts } = this.system.infection;
    const atEdge = this.figure.sliders.some((_, k) => [0, 1].includes(this.p[this.place(k)]));
    try {
      const tried = atEdge ? starts : starts.slice(0, 1);
      const numbers = tried.map((start) => reproductionNumber(this.system, this.p, start));
      const agree = numbers.every((x) => abs(x - numbers[0]) <= 1e-5 * x);
      return agree ? numbers[0] : "the disease-free state is not unique";
    } catch (error) {
      if (error instanceof Failure) return error.message;
      throw error;
    }
  }

  // For the tests, which compare it with Python.
  report() {
    const { system, traced, figure } = this;
    const named = (names, values) => Object.fromEntries(names.map((name, i) => [name, values[i]]));
    const marked = (values) => traced.marks.map((i) => values[i]);
    return {
      preset: this.preset.label,
      model: { ...system.tables, parameters: named(system.parameters, this.p) },
      times: marked(traced.times),
      curves: named(system.outputs, traced.curves.map(marked)),
      r0: typeof this.r0 === "number" ? this.r0 : null,
      readouts: named(figure.readouts.map((label) => label.join("")), this.readouts),
      failure: traced.failure ?? null,
      confirmed: Boolean(this.isConfirmed),
    };
  }
}
