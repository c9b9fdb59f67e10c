"""The PDF, printed from the front page, one chapter and the references."""

import io

import pytest
from pypdf import PdfReader

from book.pdf import print_book


@pytest.mark.chromium
def test_the_pdf_has_the_mathematics_the_figures_and_the_solutions(browser, site, parsed):
    pdf = print_book(browser, site, ["index", "chapters/zika", "docs/references"])
    reader = PdfReader(io.BytesIO(pdf))
    texts = [page.extract_text() for page in reader.pages]
    whole, chapter = "\n".join(texts), parsed("chapters/zika")

    assert b"MathJax_Math" in pdf  # the font
    assert "\\frac" not in whole and "\\(" not in whole
    assert (
        sum(len(page.images) for page in reader.pages) >= len(chapter.select("img[src$=png]")) > 0
    )
    assert whole.count("Solution.") == len(chapter.select(".solution")) > 0
    assert b"file:" not in pdf

    [entry] = (line for line in texts[1].splitlines() if line.startswith("References"))
    assert "References" in texts[int(entry.split()[-1]) - 1].splitlines()[:2]
