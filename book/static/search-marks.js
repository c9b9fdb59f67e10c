// A result leads to page.html?found=WORDS#SECTION. Mark the words there, and show the best place.
(() => {
  const typed = new URLSearchParams(location.search).get("found");
  if (!typed) return;
  const { SUB, SUP, END, BOLD, parse, match, better } = SearchWords;
  const { sections, blocks, unread } = document.currentScript.dataset;

  // The symbols of a formula, from the MathML that MathJax keeps for screen readers.
  function symbols(node) {
    if (!node.childElementCount) return node.localName === "mspace" ? " " : node.textContent;
    const [base, first, second] = [...node.children].map(symbols);
    if (node.localName === "msub") return base + SUB + first + END;
    if (node.localName === "msup") return base + SUP + first + END;
    if (node.localName === "msubsup") return base + SUB + first + END + SUP + second + END;
    if (node.localName === "mover") return base;
    return [...node.children].map(symbols).join(["mfrac", "mtable", "mtr"].includes(node.localName) ? " " : "");
  }

  // The section's own passages, each with the nodes that its text comes from.
  function read(section) {
    const passages = [];
    const begin = (block) =>
      passages.push({ text: "", nodes: [], isHeading: block?.matches("h1, h2, h3, h4, h5, h6, dt.sig"), isCode: block?.matches("pre") });
    function add(text, node) {
      const passage = passages.at(-1);
      if (node) passage.nodes.push({ node, start: passage.text.length, end: passage.text.length + text.length });
      passage.text += text;
    }
    function walk(node) {
      if (node.nodeType === Node.TEXT_NODE) return add(node.data, node);
      if (node.nodeType !== Node.ELEMENT_NODE || node.matches(`${unread}, ${sections}`)) return;
      if (getComputedStyle(node).display === "none" && !node.matches("br, details > *")) return;
      const isBlock = node.matches(blocks) && !node.parentElement.closest("tr");
      const edge = node.matches(`${blocks}, td, th, br`) ? " " : "";
      if (isBlock) begin(node);
      else add({ sub: SUB, sup: SUP, strong: BOLD }[node.localName] ?? edge);
      if (node.matches(".math")) add([...node.querySelectorAll("math")].map(symbols).join(" "), node);
      else node.childNodes.forEach(walk);
      if (isBlock) begin();
      else add(node.matches("sub, sup") ? END : edge);
    }
    begin();
    section.childNodes.forEach(walk);
    return passages;
  }

  // Mark one place, and return its first element. A formula is marked as a whole.
  function paint(nodes, place) {
    const touched = nodes.filter(({ start, end }) => start < place.end && place.start < end);
    return touched.map(({ node, start, end }) => {
      let mark = node;
      if (node.nodeType === Node.TEXT_NODE) {
        const range = new Range();
        range.setStart(node, Math.max(place.start - start, 0));
        range.setEnd(node, Math.min(place.end, end) - start);
        range.surroundContents((mark = document.createElement("mark")));
      }
      mark.classList.add("found");
      return mark;
    })[0];
  }

  function show() {
    const section = document.querySelector(":target")?.closest(sections) ?? document.querySelector(".bd-article");
    const query = parse(typed);
    const passages = read(section).map((passage) => ({ ...passage, ...match(query, passage) }));
    const found = passages.filter((passage) => passage.marks.length).sort(better);
    // Where the phrase is there, its words are not marked on their own.
    for (const { nodes, marks } of found.filter((passage) => passage.isPhrase === found[0].isPhrase)) {
      // From the end, so that cutting a node does not move the places that are still to be marked.
      for (const place of marks.toReversed()) place.element = paint(nodes, place);
    }
    const best = found[0]?.best.element;
    if (!best) return;
    for (let fold = best; (fold = fold.parentElement.closest("details")); ) fold.open = true;
    // A reader who comes back to the page keeps their place.
    if (performance.getEntriesByType("navigation")[0]?.type === "back_forward") return;
    // An opened fold is laid out again, by book.js, before the next frame but one.
    const scroll = () => best.scrollIntoView({ block: "center", inline: "nearest", behavior: "instant" });
    scroll();
    requestAnimationFrame(() => requestAnimationFrame(scroll));
  }

  new MutationObserver((_, observer) => {
    observer.disconnect();
    show();
  }).observe(document.documentElement, { attributeFilter: ["data-ready"] });
})();
