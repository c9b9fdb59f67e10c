// Whatever is too wide for the column scrolls sideways, and the keyboard can reach it.
(() => {
  const WIDE = "div.math, pre, .pst-scrollable-table-container, .cell_output, .sig";

  // Rows of words read better one below another. Rows of numbers are there to be compared.
  function stack(table) {
    const heads = [...(table.tHead?.rows[0].cells ?? [])];
    const rows = [...(table.tBodies[0]?.rows ?? [])];
    const isWords = (cell) => /(\p{L}{2,}\W+){2}\p{L}{2}/u.test(cell.textContent);
    const wordy = heads.map((head, i) => head.textContent === "Meaning" || rows.some((row) => isWords(row.cells[i] ?? head)));
    table.classList.remove("stacked");
    const box = table.parentElement;
    if (box.scrollWidth <= box.clientWidth + 1 || !wordy.includes(true)) return;
    if (table.querySelector("thead .math")) return;
    table.classList.add("stacked");
    for (const cell of rows.flatMap((row) => [...row.cells].slice(1))) {
      const label = heads[cell.cellIndex].textContent.trim();
      cell.classList.toggle("words", wordy[cell.cellIndex]);
      if (label !== "Meaning" && heads.length > 2) cell.dataset.label = label;
    }
  }

  function mark() {
    const article = document.querySelector(".bd-article");
    if (!article) return;
    article.querySelectorAll("table.table:not(.verdicts, .conclusions)").forEach(stack);
    fitFormulas(article);
    for (const box of article.querySelectorAll(`${WIDE}, span.math`)) {
      const scrolls = box.scrollWidth > box.clientWidth && box.clientWidth > 0;
      box.classList.toggle("scrolls", scrolls);
      if (scrolls) box.tabIndex = 0;
      else box.removeAttribute("tabindex");
    }
  }

  // A link may lead to a row in a fold, which not every browser opens by itself.
  function reveal() {
    const target = document.querySelector("details.fold :target");
    if (!target) return;
    target.closest("details.fold").open = true;
    target.scrollIntoView();
  }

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
    // On a phone the height changes with every scroll.
    let width = innerWidth;
    addEventListener("resize", () => width !== (width = innerWidth) && mark());
    document.addEventListener("toggle", mark, true);
    document.documentElement.dataset.ready = "";
  });

  // Paper cannot be unfolded.
  addEventListener("beforeprint", () => {
    for (const fold of document.querySelectorAll("details.solution, details.fold")) fold.open = true;
  });
})();
