// Fit the page to the column. Code, which scrolls instead, can be reached by the keyboard.
(() => {
  const WIDE = ".math, pre, .pst-scrollable-table-container, .cell_output";

  // A table that is too wide is set tighter, so that numbers can still be compared. If that is not
  // enough, or it holds sentences, each row becomes an item of a list.
  function fitTable(table) {
    const heads = [...(table.tHead?.rows[0].cells ?? [])];
    const rows = [...(table.tBodies[0]?.rows ?? [])];
    const isWords = (cell) => /(\p{L}{2,}\W+){2}\p{L}{2}/u.test(cell.textContent);
    const wordy = heads.map((head, i) => head.textContent === "Meaning" || rows.some((row) => isWords(row.cells[i] ?? head)));
    const fits = () => table.parentElement.scrollWidth <= table.parentElement.clientWidth;
    table.classList.remove("tight", "stacked");
    if (fits()) return;
    table.classList.add("tight");
    if (fits() && !wordy.slice(1).includes(true)) return;
    table.classList.replace("tight", "stacked");
    if (table.querySelector(".cell-label, .words")) return;
    for (const cell of rows.flatMap((row) => [...row.cells].slice(1))) {
      const head = heads[cell.cellIndex];
      cell.classList.toggle("words", !!wordy[cell.cellIndex]);
      if (!head || head.textContent === "Meaning" || (heads.length === 2 && wordy[1]) || !cell.textContent.trim()) continue;
      const label = Object.assign(document.createElement("span"), { className: "cell-label", ariaHidden: true });
      label.append(...head.cloneNode(true).childNodes, " ");
      cell.prepend(label);
    }
  }

  function mark() {
    const article = document.querySelector(".bd-article");
    if (!article) return;
    article.querySelectorAll("table.table:not(.verdicts, .conclusions)").forEach(fitTable);
    fitFormulas(article);
    for (const box of article.querySelectorAll(WIDE)) {
      const scrolls = box.scrollWidth > box.clientWidth && box.clientWidth > 0;
      box.classList.toggle("scrolls", scrolls);
      if (scrolls) box.tabIndex = 0;
      else box.removeAttribute("tabindex");
    }
  }

  // A link may lead to a row in a fold, which not every browser opens by itself.
  function reveal() {
    const target = document.querySelector("details.fold :target");
    if (!target || target.closest("details.fold").open) return;
    target.closest("details.fold").open = true;
    target.scrollIntoView();
  }

  let hasScrolled = false;
  for (const event of ["wheel", "touchmove", "keydown"]) addEventListener(event, () => (hasScrolled = true), { once: true, passive: true });

  addEventListener("hashchange", reveal);
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    // The theme leaves the arrows that unfold the menu without a name.
    for (const arrow of document.querySelectorAll(".has-children > details > summary")) {
      arrow.setAttribute("aria-label", `Pages under ${arrow.closest("li").querySelector("a").textContent}`);
    }
    reveal();
    mark();
    // Setting the formulas has moved what a link leads to. Back and Reload keep the reader's place.
    if (performance.getEntriesByType("navigation")[0]?.type === "navigate" && !hasScrolled) {
      document.querySelector(":target")?.scrollIntoView({ behavior: "instant" });
    }
    // On a phone the height changes with every scroll.
    let width = innerWidth;
    addEventListener("resize", () => width !== (width = innerWidth) && mark());
    // Many folds may open at once.
    let waiting;
    document.addEventListener("toggle", () => (waiting ||= setTimeout(() => ((waiting = null), mark()))), true);
    document.documentElement.dataset.ready = "";
  });

  // Paper cannot be unfolded.
  addEventListener("beforeprint", () => {
    for (const fold of document.querySelectorAll("details.solution, details.fold")) fold.open = true;
  });
})();
