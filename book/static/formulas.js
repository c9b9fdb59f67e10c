// Fit a formula to a narrow column, since one that is cut at the edge can read as another formula.
//
// MathJax 3 breaks no lines, and sets a formula as a row of boxes. Here those boxes are put in
// groups, and the groups in larger ones, so that the browser ends a line at the loosest joint that
// will do. No symbol changes its order. formulas.css lays the groups out.
const fitFormulas = (() => {
  const ROWS = "mjx-mrow, mjx-texatom, mjx-mstyle";
  const PARTS_OF_FRACTION = ":scope > * > mjx-num > mjx-mrow, :scope > * > mjx-dbox > * > * > mjx-den > mjx-mrow";
  const SMALLEST = 0.85; // of the usual size; an index is then still 11 pixels high on a phone
  const MARGIN = 6; // pixels, for the padding and for rounding
  const whole = new WeakMap(); // each broken formula as MathJax set it

  // MathJax draws each character from a class that holds its code.
  const character = (c) => String.fromCodePoint(parseInt(c.classList[0].slice("mjx-c".length), 16));
  const text = (box) => [...box.querySelectorAll("mjx-c[class]")].map(character).join("");
  const space = (box) => parseFloat(box?.querySelector(":scope > mjx-mspace:only-child")?.style.width) || 0;
  const isOperator = (box, pattern) => box.matches("mjx-mo[space]") && pattern.test(text(box));
  const isRelation = (box) => isOperator(box, /^[=≈≠<>≤≥⇒⇔⟹⟺]$/);

  /** Whether a line may end between two boxes, from the loosest kind of joint to the tightest. */
  const JOINTS = {
    items: (before, box) => space(before) >= 1,
    matrices: (before, box) => isRelation(before) && box.querySelector("mjx-mtable"),
    sides: (before, box) => isRelation(box),
    terms: (before, box) => isOperator(box, /^[+−±]$/),
    operations: (before, box) => text(box) === "⋅" || (text(box) === "/" && box.querySelector(".mjx-sop")),
    factors: (before, box) => space(before) > 0 && space(before) < 0.2 && /^[([]/.test(text(box)),
  };

  function element(tag, className, children) {
    const made = Object.assign(document.createElement(tag), { className });
    made.append(...children);
    return made;
  }

  /** How many brackets are open before each box. A bracket may carry a power. */
  function depths(boxes) {
    let depth = 0;
    return boxes.map((box) => {
      const sign = text(box.matches("mjx-msup, mjx-msub, mjx-msubsup") ? box.firstChild : box);
      const before = depth;
      depth += /^[([{]$/.test(sign) - /^[)\]}]$/.test(sign);
      return before;
    });
  }

  /** One element for these boxes, within which a line may end at the loosest joints. */
  function grouped(boxes) {
    while (boxes.length && space(boxes.at(-1)) >= 1) boxes.pop();
    const open = depths(boxes);
    const first = boxes.findIndex((box) => text(box) && !isRelation(box));
    for (const depth of [...new Set(open)].sort((a, b) => a - b)) {
      for (const [kind, isJoint] of Object.entries(JOINTS)) {
        const starts = [...boxes.keys()].filter((i) => i > Math.max(first, 0) && open[i] === depth && isJoint(boxes[i - 1], boxes[i]));
        const parts = () => [0, ...starts].map((start, i) => grouped(boxes.slice(start, starts[i])));
        if (starts.length) return element("mjx-group", kind, parts());
      }
    }
    // A root, a power and a matrix stay whole.
    const rows = boxes.flatMap((box) => (box.matches(ROWS) ? [box] : [...box.querySelectorAll(PARTS_OF_FRACTION)]));
    for (const row of rows) row.replaceChildren(grouped([...row.children]));
    return element("mjx-run", "", boxes);
  }

  /** The boxes on the left and the right of each equation, if they stand in a table by themselves. */
  function equations(boxes) {
    if (boxes.length !== 1 || !boxes[0].matches("mjx-mtable")) return null;
    const found = [];
    for (const row of boxes[0].querySelectorAll(":scope > mjx-table > mjx-itable > *")) {
      const cells = [...row.children].map((cell) => [...cell.querySelectorAll(":scope > :not(mjx-tstrut)")]);
      for (let i = 0; i < cells.length; i += 2) {
        const [left, right] = [cells[i], cells[i + 1] ?? []];
        const inner = !right.length && equations(left);
        if (inner) found.push(...inner);
        else if (!left.length && space(right[0]) >= 1 && found.length) found.at(-1)[1].push(...right.slice(1));
        else if (left.length || right.length) found.push([left.filter((box, k) => k || !space(box)), right]);
      }
    }
    return found;
  }

  /** The formula with joints: its equations one below another, with their sides aligned or not. */
  function jointed(formula, isAligned) {
    const copy = formula.cloneNode(true);
    const boxes = [...copy.children];
    const pairs = equations(boxes);
    if (!pairs) copy.replaceChildren(grouped(boxes));
    else if (isAligned) copy.replaceChildren(element("mjx-lines", "aligned", pairs.flat().map(grouped)));
    else copy.replaceChildren(element("mjx-lines", "", pairs.map((sides) => grouped(sides.flat()))));
    copy.classList.add("jointed");
    return copy;
  }

  /** What cannot fit is shown only to a reader who has been told that it scrolls. */
  function fold(box, isWanted) {
    const folded = box.closest(".too-wide");
    if (folded && !isWanted) folded.replaceWith(box);
    if (folded || !isWanted) return;
    const kind = box.querySelector("mjx-mtable") ? "matrix" : "formula";
    const summary = element("summary", "", [`This ${kind} is wider than the screen, and scrolls sideways`]);
    const details = element("details", "fold too-wide", [summary]);
    box.replaceWith(details);
    details.append(box);
  }

  /** Close up the groups that kept to one line, and give a product that did not its sign. */
  function settle(box) {
    const startsLine = (part) => part.getBoundingClientRect().left < part.previousSibling?.getBoundingClientRect().right - 1;
    const groups = [...box.querySelectorAll("mjx-group")].map((group) => [group, [...group.children].filter(startsLine)]);
    for (const [group, starts] of groups) {
      if (!starts.length) group.classList.add("on-one-line");
      if (!group.matches(".factors")) continue;
      for (const part of starts) (part.matches("mjx-run") ? part : part.querySelector("mjx-run")).classList.add("continued");
    }
  }

  const restore = (box) => whole.has(box) && box.querySelector("mjx-math").replaceWith(whole.get(box));

  function fit(box) {
    const shown = () => box.querySelector("mjx-math");
    const fits = () => box.scrollWidth <= box.clientWidth;
    if (!fits()) {
      whole.set(box, shown());
      shown().replaceWith(jointed(whole.get(box), true));
      // Long left-hand sides would leave the others too little room.
      const [lines, right] = [".aligned", ".aligned > :nth-child(2)"].map((x) => box.querySelector(x)?.getBoundingClientRect());
      if (!fits() || right?.left - lines?.left > box.clientWidth / 4) shown().replaceWith(jointed(whole.get(box), false));
      const scale = (box.clientWidth - MARGIN) / box.scrollWidth;
      if (!fits() && scale >= SMALLEST) shown().style.fontSize = `${scale}em`;
      settle(box);
    }
    if (box.matches("div")) fold(box, !fits());
  }

  /** Fit every formula that is in view or could be scrolled to, for the present width. */
  return (article) => {
    const lineOf = (x) => x.closest(".stacked tr, summary") ?? x.closest("p, li, dd, figcaption") ?? article;
    const boxes = [...article.querySelectorAll(".math:has(mjx-math)")].filter((x) => (x.closest(".too-wide") ?? x).checkVisibility());
    const stale = boxes.filter((x) => x.matches("span") || x.clientWidth !== Number(x.dataset.fitted));
    stale.forEach(restore);
    const isLong = stale.map((x) => x.matches("span") && x.querySelector("mjx-math").offsetWidth > lineOf(x).clientWidth);
    stale.forEach((x, i) => x.classList.toggle("long", isLong[i]));
    for (const box of stale.filter((x) => x.matches("div, .long"))) {
      fit(box);
      box.dataset.fitted = box.clientWidth;
    }
  };
})();
