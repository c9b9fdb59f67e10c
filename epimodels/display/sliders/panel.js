// The controls. They live in a shadow root, out of reach of the page's styles and of MathJax.

const POSITIONS = 100;

function positionOf({ low, high, logarithmic }, value) {
  const share = logarithmic ? log(value / low) / log(high / low) : (value - low) / (high - low);
  return Math.round(POSITIONS * share);
}

// With as few digits as still tell one position from the next.
function valueAt(slider, position) {
  const { low, high, logarithmic } = slider;
  if (position === 0 || position === POSITIONS) return position ? high : low;
  const share = position / POSITIONS;
  const exact = logarithmic ? low * (high / low) ** share : low + (high - low) * share;
  const rounded = range(15).map((digits) => Number(exact.toPrecision(digits + 1)));
  return rounded.find((value) => positionOf(slider, value) === position) ?? exact;
}

function button(label, action) {
  const node = element("button", { type: "button" }, label);
  node.onclick = action;
  return node;
}

class Panel {
  constructor(host, figure, systems, css) {
    Object.assign(this, { figure, systems, host });
    this.presets = figure.presets.map((preset) => button(preset.label, () => this.choose(preset)));
    this.logarithmic = element("input", { type: "checkbox" });
    this.logarithmic.checked = figure.log;
    this.logarithmic.onchange = () => this.show(() => new Setting(figure, systems, this.setting.preset, this.setting.moved));
    this.rows = figure.sliders.map((slider, k) => this.row(slider, k));
    this.svg = element("svg", { class: "chart", role: "img" });
    this.numbers = element("div", { class: "numbers" });
    this.note = element("p", { class: "note" });
    this.spoken = element("div", { class: "spoken", role: "status" });
    const group = (label, ...nodes) => element("div", { class: "bar", role: "group", "aria-label": label }, ...nodes);
    const legend = figure.curves.map((curve) => {
      const sample = element("svg", { width: 30, height: 10, "aria-hidden": true }, stroke(curve, "M0 5H30"));
      return element("span", {}, sample, ...subscripted(curve.label));
    });
    this.body = element(
      "div",
      { class: "panel", role: "group", "aria-label": figure.title },
      this.presets.length > 1 ? group("Presets", ...this.presets) : "",
      this.numbers,
      this.svg,
      element("div", { class: "legend" }, ...legend),
      element("div", { class: "sliders" }, ...this.rows.map((row) => row.label)),
      group(
        "Options",
        button("Reset", () => this.choose(this.setting.preset)),
        element("label", { class: "option" }, this.logarithmic, "Logarithmic axis"),
      ),
      this.note,
      this.spoken,
    );
    // If this fails, the still figure stays.
    this.choose(figure.presets[0]);
    host.attachShadow({ mode: "open" }).append(element("style", {}, css), this.body, element("slot"));
    new ResizeObserver(() => requestAnimationFrame(() => this.draw())).observe(this.numbers);
  }

  row(slider, k) {
    const input = element("input", { type: "range", min: 0, max: POSITIONS, "aria-label": slider.spoken });
    const value = element("span", { class: "value" });
    // A drag fires faster than the screen redraws, so only the latest position is solved.
    input.oninput = () => {
      this.pending = { ...this.pending, [k]: valueAt(slider, Number(input.value)) };
      this.frame ||= requestAnimationFrame(() => this.catchUp());
    };
    const name = element("span", { class: "name" }, ...subscripted(slider.label));
    const idle = element("span", { class: "idle", id: `idle-${k}` });
    input.setAttribute("aria-describedby", idle.id);
    const rail = track(input, () => {
      this.catchUp();
      const { setting } = this;
      return () => {
        this.pending = null;
        this.show(() => setting);
      };
    });
    rail.append(idle);
    return { input, value, idle, label: element("label", {}, name, value, rail) };
  }

  catchUp() {
    const { pending, figure, systems, setting } = this;
    this.pending = this.frame = null;
    if (pending) this.show(() => new Setting(figure, systems, setting.preset, { ...setting.moved, ...pending }));
  }

  choose(preset) {
    this.pending = null;
    this.show(() => (this.reference = new Setting(this.figure, this.systems, preset)));
  }

  show(solve) {
    const start = performance.now();
    const setting = (this.setting = solve());
    const confirm = () => setting.isConfirmed || setting.confirm(this.logarithmic.checked);
    if (setting.traced.resurfaced) confirm();
    this.rows.forEach((row, k) => {
      const { input, value } = row;
      const [slider, x] = [this.figure.sliders[k], setting.p[setting.place(k)]];
      input.disabled = x === undefined;
      value.textContent = input.disabled ? "not in this model" : `${readable(x, k in setting.moved ? 12 : 4)} ${slider.unit}`;
      input.value = input.disabled ? 0 : positionOf(slider, x);
      input.setAttribute("aria-valuetext", value.textContent);
      // Whether a slider is idle depends on everything but its own position.
      const others = JSON.stringify([this.figure.presets.indexOf(setting.preset), { ...setting.moved, [k]: null }]);
      if (others !== row.others) this.markIdle(row, input.disabled ? false : undefined);
      row.others = others;
    });
    const chosen = setting.isPreset && setting.preset;
    this.presets.forEach((node, k) => node.setAttribute("aria-pressed", this.figure.presets[k] === chosen));
    this.numbers.replaceChildren(...this.readouts());
    this.draw();
    this.milliseconds = performance.now() - start;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => {
      confirm();
      this.draw();
      const words = [...this.numbers.children, this.note].map((node) => node.textContent);
      if (this.reference !== setting || this.hasMoved) this.spoken.textContent = words.join(". ");
      this.hasMoved = true;
      const search = this.findIdle();
      const resume = () => search.next().done || (this.timer = setTimeout(resume));
      this.timer = setTimeout(resume);
    }, 400);
  }

  // A slider is idle if the figure looks the same at every one of its positions. Most are cleared
  // by the first that is tried. The search pauses after each run, and any move ends it.
  *findIdle() {
    const { figure, systems, setting } = this;
    const changed = (moved) => new Setting(figure, systems, setting.preset, { ...setting.moved, ...moved });
    const unchanged = changed({});
    for (const [k, row] of this.rows.entries()) {
      if (row.label.dataset.idle) continue;
      let isIdle = !setting.traced.failure;
      for (let position = 0; isIdle && position <= POSITIONS; position++) {
        yield;
        isIdle = changed({ [k]: valueAt(figure.sliders[k], position) }).looksLike(unchanged);
      }
      this.markIdle(row, isIdle);
    }
  }

  // `isIdle` is undefined until the search has decided.
  markIdle(row, isIdle) {
    row.label.dataset.idle = isIdle ?? "";
    row.idle.textContent = isIdle ? "No visible effect at these values" : "";
  }

  readouts() {
    const { r0, readouts, system } = this.setting;
    const shown = (label, value, reason) => {
      const known = Number.isFinite(value);
      const digits = known && abs(value) >= 1e-3 && abs(value) < 1e4 ? value.toPrecision(4) : null;
      const rest = known ? [" = ", element("b", {}, digits ?? readable(value))] : [`: no value${reason}`];
      return element("span", {}, ...subscripted(label), ...rest);
    };
    const own = this.figure.readouts.map((label, k) => shown(label, readouts[k], ""));
    return r0 === null ? own : [shown(system.r0Label, r0, `, since ${r0}`), ...own];
  }

  draw() {
    const { figure, setting } = this;
    const { traced, system } = setting;
    const reference = setting.isPreset ? null : this.reference.traced;
    drawChart(this.svg, this.numbers.clientWidth || 600, figure, traced, reference, this.logarithmic.checked);
    const time = (t) => readable(t / figure.timeScale, 3);
    const summaries = traced.curves.map((curve, i) => {
      const top = curve.reduce((best, x, k) => (x > curve[best] ? k : best), 0);
      const [name, last] = [figure.curves[i].label.join(""), curve.at(-1)];
      if (!Number.isFinite(last + curve[top])) return `${name} has no value.`;
      return `${name}: highest ${readable(curve[top], 3)} at time ${time(traced.times[top])}, last ${readable(last, 3)}.`;
    });
    this.svg.setAttribute("aria-label", [`${figure.ylabel} against ${figure.xlabel}.`, ...summaries].join(" "));
    const problems = [
      traced.failure && `The curves stop at time ${time(traced.times.at(-1) ?? 0)}: ${traced.failure}.`,
      traced.negative >= 0 && `${system.states[traced.negative]} goes below zero.`,
    ].filter(Boolean);
    this.note.classList.toggle("problem", problems.length > 0);
    this.note.textContent = problems.join(" ") || (reference ? `Faint curves: ${setting.preset.label}. Reset returns to them.` : "");
  }
}

function mount(host, figure, systems, css) {
  if (host.shadowRoot) return;
  const panel = new Panel(host, figure, systems, css);
  host.epimodels = () => {
    panel.catchUp();
    return { ...panel.setting.report(), milliseconds: panel.milliseconds };
  };
}
