// What a reader would see to be wrong with the page as it stands, as a list of sentences.
() => {
  const faults = [];
  const article = document.querySelector(".bd-article") ?? document.querySelector("main");
  const report = (what, element) =>
    faults.push(`${what}: <${element.localName}> ${element.textContent.trim().slice(0, 70)}`);
  const overflow = (element) => getComputedStyle(element).overflowX;

  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) faults.push("the page scrolls sideways");

  // Only code may stick out of the column, and a matrix in a fold that says so. Either is in a box
  // that scrolls, and that takes the focus.
  const column = article.getBoundingClientRect();
  for (const element of article.querySelectorAll("mjx-math, mjx-run, table, img, svg:not(svg *), pre, code, a, p")) {
    if (!element.checkVisibility() || element.closest(".headerlink, .verdicts thead, .conclusions thead, .stacked thead")) continue;
    let box = element.parentElement;
    while (box !== article && overflow(box) === "visible") box = box.parentElement;
    const own = element.getBoundingClientRect();
    const room = box === article ? column : box.getBoundingClientRect();
    const isAnnounced = /matrix.*scrolls/.test(box.closest(".too-wide")?.firstChild.textContent);
    const scrolls = ["auto", "scroll"].includes(overflow(box)) && (box.matches("pre") || isAnnounced);
    if (own.width && own.left < room.left - 2) report("cut off at the left", element);
    if (own.right > room.right + 2 && !scrolls) report("cut off at the right", element);
    if (element.matches("mjx-math") && box !== article && own.bottom > room.bottom + 2) {
      report("cut off at the foot", element);
    }
  }
  for (const box of article.querySelectorAll("div, pre, span.math, dt")) {
    const scrolls = ["auto", "scroll"].includes(overflow(box)) && box.scrollWidth > box.clientWidth;
    if (scrolls && box.checkVisibility() && !box.hasAttribute("tabindex")) {
      report("scrolls, but not by keyboard", box);
    }
  }

  // A formula in a verdict is as large as the text beside it, and lies within its own cell.
  for (const formula of article.querySelectorAll(".verdicts mjx-math")) {
    if (!formula.checkVisibility()) continue;
    const cell = formula.closest("td");
    const [own, room] = [formula, cell].map((element) => element.getBoundingClientRect());
    const [size, text] = [formula, cell].map((element) => parseFloat(getComputedStyle(element).fontSize));
    if (size < text) report("smaller than the text", formula);
    if (own.top < room.top - 2 || own.bottom > room.bottom + 2 || own.right > room.right + 2) {
      report("outside its cell", cell);
    }
  }

  // The lines of a broken formula keep clear of each other.
  for (const formula of article.querySelectorAll(".jointed")) {
    const parts = [...formula.querySelectorAll("mjx-run:not(:has(mjx-run))")].map((run) => run.getBoundingClientRect());
    const overlap = (a, b) => Math.min(Math.min(a.right, b.right) - Math.max(a.left, b.left), Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top));
    if (parts.some((a, i) => parts.slice(i + 1).some((b) => overlap(a, b) > 2))) report("lines overlap", formula.parentElement);
  }

  for (const error of document.querySelectorAll("mjx-merror")) report("wrong TeX", error);
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const parent = texts.currentNode.parentElement;
    if (parent.closest("pre, code, script, style, mjx-container, .sig")) continue;
    if (/\\[a-zA-Z]{2,}|\\[([]|\$[^$\s][^$]*\$|[_^]\{/.test(texts.currentNode.data)) {
      report("raw TeX", parent);
    }
  }

  for (const image of article.querySelectorAll("img")) {
    if (!image.naturalWidth) faults.push(`broken image: ${image.src.slice(0, 70)}`);
  }
  return faults;
}
