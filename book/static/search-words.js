// What a query matches in a text. The list of results and the marks on a page both ask here.
const SearchWords = (() => {
  // The signs with which book/search.py sets off an index, a power and bold type.
  const [SUB, SUP, END, BOLD] = "\ue000\ue001\ue002\ue003";
  // An index is part of its word, so R0, R₀ and R_0 are all the formula.
  const WORD = /[\p{L}\p{N}][\p{L}\p{N}\p{M}_\ue000]*/gu;
  // Plurals, English and Portuguese, that Porter's stemmer does not bring to their singulars.
  const PLURALS = [
    [/(?<=...)ia$/, "ium"], [/sis$/, "ses"], [/(?<=matr)ices$/, "ix"], [/(?<=ind|vert)ices$/, "ex"],
    [/(?<=...)ae$/, "a"], [/(?<=..u)ses$/, "se"], [/(?<=..)ao$/, "oes"], [/(?<=..[ae])is$/, "l"], [/(?<=ge)ns$/, "m"],
  ];
  // How well a word answers a term. A term of five letters may also be the beginning of a word.
  const [SAME, INFLECTED, BEGUN] = [1, 0.6, 0.1];
  const SHORTEST_BEGINNING = 5;
  const stemmer = new Stemmer();
  const forms = new Map();

  function formsOf(written) {
    if (!forms.has(written)) {
      const parts = written.normalize("NFKD").toLowerCase().replace(/[\p{M}\ue000]/gu, "").split("_");
      const plain = parts.join("");
      const regular = PLURALS.reduce((word, [ending, other]) => word.replace(ending, other), plain);
      const stem = stemmer.stemWord(regular).replace(/(?<=..)y$/, "i").replace(/(?<=..u)s$/, "");
      forms.set(written, { plain, parts, stem });
    }
    return forms.get(written);
  }

  const wordsOf = (text) =>
    [...text.matchAll(WORD)].map((word) => ({ start: word.index, end: word.index + word[0].length, forms: formsOf(word[0]) }));

  function likeness(term, word) {
    if (word.plain === term.plain) return SAME;
    if (word.stem === term.stem) return INFLECTED;
    const begins = (part) => part.startsWith(term.plain);
    return term.plain.length >= SHORTEST_BEGINNING && (begins(word.plain) || word.parts.some(begins)) ? BEGUN : 0;
  }

  // Each place where the terms stand one after another.
  function runs(terms, words) {
    const found = [];
    for (let i = 0; i + terms.length <= words.length; i++) {
      let worth = SAME;
      for (let j = 0; worth && j < terms.length; j++) worth = Math.min(worth, likeness(terms[j].forms, words[i + j].forms));
      if (worth) found.push({ start: words[i].start, end: words[i + terms.length - 1].end, worth });
    }
    return found;
  }

  // What is typed without a space, such as next-generation or 2.2795, has to be found together.
  function parse(typed) {
    const all = typed.split(/\s+/).map(wordsOf).filter((terms) => terms.length);
    const telling = all.filter((terms) => terms.length > 1 || !stopwords.includes(terms[0].forms.plain));
    return { phrase: all.flat(), needed: telling.length ? telling : all };
  }

  // The places to mark in a text, which of the needed words it has, and how good an answer it is.
  function match(query, { text, isHeading, isCode }) {
    const words = wordsOf(text);
    const apart = query.needed.map((terms) => runs(terms, words));
    const has = apart.flatMap((found, i) => (found.length ? [i] : []));
    const together = has.length ? runs(query.phrase, words) : [];
    const isPhrase = together.length > 0;
    const places = (isPhrase ? together : apart.flat()).sort((a, b) => a.start - b.start);
    const marks = places.filter((place, i) => !i || place.start >= places[i - 1].end);
    // The book sets a term in bold where it defines it.
    const weigh = (mark) => mark.worth * (isHeading ? 4 : text[mark.start - 1] === BOLD ? 3 : isCode ? 0.7 : 1);
    const best = marks.reduce((most, mark) => (weigh(mark) > weigh(most) ? mark : most), marks[0]);
    return { text, isCode, marks, best, has, isPhrase, score: best ? weigh(best) : 0 };
  }

  const better = (a, b) => b.isPhrase - a.isPhrase || b.has.length - a.has.length || b.score - a.score;

  return { SUB, SUP, END, BOLD, parse, match, better };
})();
