// The page of results: the pages that hold the query, and under each its best sections.
(() => {
  const { SUB, SUP, END, BOLD, parse, match, better } = SearchWords;
  const [BEFORE, AFTER] = [70, 130]; // characters of a snippet on either side of the word
  const SHOWN = 3; // sections of a page; the rest are in a fold
  const PYTHON = 2; // the rank of Python's names, as in book/search.py
  const typed = new URLSearchParams(location.search).get("q")?.trim() ?? "";
  const query = parse(typed);

  function element(name, className, ...children) {
    const made = Object.assign(document.createElement(name), className && { className });
    made.append(...children);
    return made;
  }

  // A stretch of text as nodes, with its marks, indices and powers.
  function typeset({ text, marks = [] }, from = 0, to = text.length) {
    const open = [document.createDocumentFragment()];
    const cuts = marks.flatMap((mark) => [mark.start, mark.end]).filter((cut) => from < cut && cut < to);
    [from, ...cuts].forEach((start, i) => {
      const isMarked = marks.some((mark) => mark.start <= start && start < mark.end);
      for (const piece of text.slice(start, cuts[i] ?? to).replaceAll(BOLD, "").split(/([\ue000-\ue002])/)) {
        if (piece === SUB || piece === SUP) open.push(open.at(-1).appendChild(element(piece === SUB ? "sub" : "sup")));
        else if (piece === END) open.length > 1 && open.pop();
        else if (piece) open.at(-1).append(isMarked ? element("mark", "found", piece) : piece);
      }
    });
    return open[0];
  }

  // It is cut only at spaces, of which a formula has none but unbreakable ones.
  function snippet(passage) {
    const { text, best: { start, end } = { start: 0, end: 0 } } = passage;
    const from = start > BEFORE ? text.lastIndexOf(" ", start - BEFORE) + 1 : 0;
    const to = `${text} `.indexOf(" ", Math.min(end + AFTER, text.length));
    const parts = [from ? "… " : "", typeset(passage, from, to), to < text.length ? " …" : ""];
    return element("p", "search-snippet", ...(passage.isCode ? [element("code", "", ...parts)] : parts));
  }

  function searchSection({ id, title, passages }) {
    const heading = match(query, { text: title, isHeading: true });
    const texts = passages.map((text) => match(query, { text: text.trimStart(), isCode: text[0] === "\t" })).sort(better);
    const all = [heading, ...texts].sort(better);
    if (!query.needed.every((_, i) => all.some((passage) => passage.has.includes(i)))) return [];
    // The best passage is shown, and one more for each word that the reader has not yet seen.
    const shown = texts.slice(0, 1);
    for (const passage of texts) {
      const seen = [heading, ...shown].flatMap((other) => other.has);
      if (passage.has.some((i) => !seen.includes(i))) shown.push(passage);
    }
    const total = all.reduce((sum, passage) => sum + (passage.isPhrase === all[0].isPhrase) * passage.score, 0);
    return [{ ...all[0], id, heading, shown, total, score: all[0].score * Math.log2(2 + total) }];
  }

  function searchPage(entry) {
    const sections = entry.sections.flatMap(searchSection).sort(better);
    if (!sections.length) return [];
    const total = sections.reduce((sum, section) => sum + section.total, 0);
    return [{ ...entry, sections, isPhrase: sections[0].isPhrase, score: sections[0].score + Math.log2(1 + total) }];
  }

  function show({ page, title, lang, rank, sections }) {
    const items = sections.map(({ id, heading, shown }) => {
      const link = element("a", "", typeset(heading.text ? heading : { text: title }));
      link.href = `${page.split("/").map(encodeURIComponent).join("/")}.html?${new URLSearchParams({ found: typed })}#${encodeURIComponent(id)}`;
      return Object.assign(element("li", "", link, ...shown.map(snippet)), { lang });
    });
    const name = Object.assign(element("h2", "", rank === PYTHON ? "Python names" : typeset({ text: title })), { lang });
    const result = element("section", "search-page", name, element("ul", "", ...items.splice(0, SHOWN)));
    if (items.length) {
      result.append(element("details", "", element("summary", "", `${items.length} more on this page`), element("ul", "", ...items)));
    }
    return result;
  }

  const field = document.querySelector(".bd-article input[name=q]");
  field.value = typed;
  if (!typed) return field.focus();
  const results = query.needed.length ? SEARCH_INDEX.flatMap(searchPage) : [];
  results.sort((a, b) => (a.rank === PYTHON) - (b.rank === PYTHON) || b.isPhrase - a.isPhrase || a.rank - b.rank || b.score - a.score);
  const count = results.reduce((sum, result) => sum + result.sections.length, 0);
  document.getElementById("search-results").append(...results.map(show));
  document.getElementById("search-status").textContent = count
    ? `“${typed}” is in ${count} ${count === 1 ? "section" : "sections"}.`
    : `Nothing was found for “${typed}”. Check the spelling, or try fewer words.`;
})();
