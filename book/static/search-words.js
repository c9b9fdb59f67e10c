// What a query matches in a text. The list of results and the marks on a page both ask here.
const SearchWords = (() => {
  // These enclose an index or a power: see book/plain_formulas.py. An index is part of its word.
  const [SUB, SUP, END] = "\ue000\ue001\ue002";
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
    [...text.matchAll(WORD)].map((word) => ({ start: word.index, end: word.index + word[0].length, ...formsOf(word[0]) }));

  function likeness(term, word) {
    if (!word) return 0;
    if (word.plain === term.plain) return SAME;
    if (word.stem === term.stem) return INFLECTED;
    const begins = (part) => part.startsWith(term.plain);
    return term.plain.length >= SHORTEST_BEGINNING && (begins(word.plain) || word.parts.some(begins)) ? BEGUN : 0;
  }

  // Each place where the terms stand one after another.
  function runs(terms, words) {
    return words.flatMap((word, i) => {
      const worth = terms.reduce((least, term, j) => least && Math.min(least, likeness(term, words[i + j])), SAME);
      return worth ? [{ start: word.start, end: words[i + terms.length - 1].end, worth }] : [];
    });
  }

  // What is typed without a space, such as next-generation or 2.2795, has to be found together.
  function parse(typed) {
    const all = typed.split(/\s+/).map(wordsOf).filter((terms) => terms.length);
    const telling = all.filter((terms) => terms.length > 1 || !stopwords.includes(terms[0].plain));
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
    const worth = marks.reduce((most, mark) => Math.max(most, mark.worth), 0);
    // A passage that begins with the word is likely to define it.
    const weight = isHeading ? 4 : isCode ? 0.7 : marks[0]?.start === words[0]?.start ? 1.5 : 1;
    return { text, isHeading, isCode, marks, has, isPhrase, score: worth * weight };
  }

  const better = (a, b) => b.isPhrase - a.isPhrase || b.has.length - a.has.length || b.score - a.score;

  return { SUB, SUP, END, parse, match, better };
})();
