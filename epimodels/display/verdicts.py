"""Verdicts in words and tables, with the causes of mismatches, the conclusions and the erratum."""

from __future__ import annotations

import html
import json
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..audit.findings import WITH_CORRECTION, Finding, certificates_of, counted_rows, evidence_of
from ..audit.summary import Summary
from ..core.errors import ModelError, listed
from ..core.expressions.parser import parse
from ..core.expressions.tree import Call, Name
from ..core.model import spec_of
from ..core.model.quantities import arities
from ..core.model.spec import Remark
from ..core.model.statements import RATE_OF
from .certificates import fold
from .markup import (
    blocks,
    escape,
    indented,
    number,
    one_line,
    paragraphs,
    plural,
    table,
    with_lines,
)
from .prose import SLOT, Prose
from .typeset import bracket, inline, length, name_latex, to_latex

MARKS = {
    "reproduced": "✓",
    "reproduced-with-correction": "≈",
    "not-reproduced": "✗",
    "undecided": "?",
}
STANDINGS = {
    "reproduced": "stands",
    "reproduced-with-correction": "stands after a correction",
    "not-reproduced": "does not follow as stated",
    "undecided": "open",
}
"""What each verdict means for a conclusion."""
CERTIFICATES = "epimodels-certificates"
"""The key under which the metadata of a table of verdicts holds its certificates."""
_REMARKS = "Remarks, which have no verdict"
_OUTCOMES = {
    "reproduced": ("holds as printed", "hold as printed"),
    "reproduced-with-correction": ("holds after a correction", "hold after a correction"),
    "not-reproduced": ("does not hold as stated", "do not hold as stated"),
    "undecided": ("is undecided", "are undecided"),
}
_METHODS = {
    "proof": "By proof.",
    "samples": "The automatic check is by samples, which are not a proof.",
    "counter-example": "By counter-example.",
}
_PROVED = "Proved in the chapter."
_MOST_CORRECTED = 3  # More rows that hold after one cause is mended read as a log, and are folded.
_UNBROKEN = re.compile(
    rf"((?<!\w)[\w{SLOT}]{{1,12}}"
    r" [=≈<>] [-−]?\d(?:[\d.]{0,12}\d)?(?:[eE][-−+]?\d+)?"
    r"|\b\d[\d.,]{0,20}(?:[eE][-−+]\d+| %)|\b(?:section|table|figure|fig\.|eqs?\.) \d+"
    r"|\b\d+\.\d+\([a-z]\))",
    re.IGNORECASE,
)
_FORMULA_VALUE = re.compile(r"At the file's values the formula gives \S+\.")
_SAMPLE_COUNT = re.compile(r"It held (at|for) all [^.]*\. This is a test and not a proof\. ?")


def _computed(finding: Finding, value: float | str | None) -> str:
    """A value in the stated number's own terms, with enough digits to judge it."""
    if value is None or isinstance(value, str):
        return value or "no value"
    stated = (finding.stated or "").strip()
    printed = stated.lower().replace("×", "e").replace("x", "e").partition("e")[0]
    digits = max(4 if stated else 6, len("".join(filter(str.isdigit, printed)).lstrip("0")) + 1)
    if stated.endswith("%"):
        return f"{number(100 * value, digits)}%"
    if "e" in stated.lower() and value and len(stated) < 20 and " " not in stated:
        mantissa, _, exponent = f"{value:.{digits - 1}e}".partition("e")
        return f"{mantissa}e{int(exponent)}"
    return number(value, digits)


def _tally(summary: Summary) -> str:
    return ", ".join(f"{n} {x.replace('-', ' ')}" for x, n in summary.counts().items() if n)


class _Group(NamedTuple):
    """Rows that stand in one table, under a heading or a cause, or in a fold with a title."""

    rows: list[Finding]
    heading: str = ""
    fold: str = ""
    cause: str | None = None


def _groups(summary: Summary) -> list[_Group]:
    """The mismatches by cause, then the rest, and in a fold what holds as printed.

    Without causes there is one group, in the order of the file.
    """
    if not summary.causes:
        return [_Group(list(summary.rows))] if summary.rows else []
    groups = []
    for name in summary.active_causes:
        rows = summary.mismatches(name)
        if len(corrected := [x for x in rows if x.holds]) <= _MOST_CORRECTED:
            groups.append(_Group(rows, cause=name))
            continue
        failing = [x for x in rows if not x.holds]
        fold = f"{MARKS[corrected[0].verdict]} What holds once this is corrected"
        groups += [_Group(failing, cause=name), _Group(corrected, fold=fold, cause=name)]
    undecided, holding = (
        [x for x in summary.rows if x.verdict == verdict] for verdict in ("undecided", "reproduced")
    )
    groups += [
        _Group(summary.mismatches(None), "Mismatches with no cause named"),
        _Group(undecided, "What could not be decided"),
        _Group(holding, fold=f"{MARKS['reproduced']} What holds as printed"),
    ]
    return [group for group in groups if group.rows]


def summary_sections(summary: Summary) -> list[list[str]]:
    """The verdicts, and what the file says about them, as sections for a terminal."""
    causes = (
        f"{x}: {summary.causes[x].title} ({', '.join(row.id for row in summary.mismatches(x))})"
        for x in summary.active_causes
    )
    sections = {
        f"Claims: {_tally(summary)}": [*map(_claim_item, summary.rows)],
        "Causes of the mismatches": [*map(_item, causes)],
        _REMARKS: [_item(_labelled(x.where, x.says), x.note) for x in summary.remarks],
        "Conclusions": [_item(f"{STANDINGS[y]}: {x.says}", x.note) for x, y in summary.conclusions],
    }
    return [[title, *items] for title, items in sections.items() if items]


def _labelled(label: str | None, text: str) -> str:
    return f"{label}: {text}" if label else text


def _item(text: str, *details: str | None) -> str:
    """An entry for a terminal, with its details below it."""
    return "\n".join([indented(text), *(with_lines(x, 6) for x in details if x)])


def _claim_item(claim: Finding) -> str:
    facts = [f"stated {claim.stated}"] if claim.stated else []
    if claim.computed is not None or (claim.stated and claim.verdict == "undecided"):
        facts.append(f"computed {_computed(claim, claim.computed)}")
    if claim.correction and (claim.stated or claim.corrected is not None):
        facts.append(f"with {claim.correction} {_computed(claim, claim.corrected)}")
    elif claim.correction:
        facts.append(f"correction {claim.correction}")
    if claim.computed_formula:
        facts.append(f"the equations give {claim.computed_formula}")
    if claim.part_of:
        facts.append(f"counted with {claim.part_of}")
    where = f" ({claim.where})" if claim.where else ""
    title = f"{claim.verdict}: {claim.id}{where}, {claim.says}"
    return _item(title, ", ".join(facts), claim.reason, claim.note)


class _Page:
    """What the tables, the conclusions and the erratum share: their prose, and their links.

    Links are made from the `name` of the findings, so those of two papers can share a page.
    Without a name there are none.
    """

    def __init__(self, summary: Summary, name: str | None) -> None:
        self.summary, self.prose = summary, Prose(summary.model, _text)
        self.numbers = {cause: i for i, cause in enumerate(summary.errata, 1)}
        self.remarks = {
            f"{x.cause} {i}": x for i, x in enumerate(summary.remarks, 1) if x.cause in self.numbers
        }
        keys = {"finding": [x.id for x in summary.rows], "remark": [*self.remarks]}
        keys |= {"cause": summary.errata, "erratum": summary.errata}
        self.ids = {
            kind: {} if name is None else _anchors(f"{kind} {name}", x) for kind, x in keys.items()
        }

    def target(self, kind: str, key: str) -> str:
        return f'<span id="{id}"></span>' if (id := self.ids[kind].get(key)) else ""

    def link(self, kind: str, key: str, markdown: str) -> str:
        return f'<a href="#{id}">{markdown}</a>' if (id := self.ids[kind].get(key)) else markdown

    def cause(self, name: str) -> str:
        """Its number and its title, which lead to its item in the erratum."""
        title = f'<span class="cause-title">: {self.prose(self.summary.causes[name].title)}</span>'
        return self.link("erratum", name, f"Cause {self.numbers[name]}{title}")

    def marks(self, rows: Iterable[Finding]) -> str:
        """The mark of each row's verdict, which leads to that row as on the scoreboard."""
        return " ".join(
            f'<a href="#{id}" class="verdict-mark verdict-{x.verdict}" '
            f'title="{_attribute(x.where or x.id)}: {x.verdict.replace("-", " ")}">'
            f"{MARKS[x.verdict]}</a>"
            for x in rows
            if (id := self.ids["finding"].get(x.id))
        )


def _anchors(prefix: str, keys: Iterable[str]) -> dict[str, str]:
    anchors: dict[str, str] = {}
    for key in keys:
        slug = re.sub("[^a-z0-9]+", "-", f"{prefix} {key}".lower()).strip("-")
        anchors[key] = f"{slug}-{len(anchors)}" if slug in anchors.values() else slug
    return anchors


def _attribute(text: str) -> str:
    return re.sub(r"[^\w .,]", lambda found: f"&#{ord(found[0])};", one_line(text))


def summary_markdown(summary: Summary) -> str:
    """The part of a report that comes from the claims. It is empty if there are none."""
    page = _Page(summary, None)
    findings = _findings(page) if summary.rows or summary.remarks else ""
    return paragraphs(findings, _conclusions_table(page))


def findings_bundle(
    summary: Summary, name: str, headline: str
) -> tuple[dict[str, str], dict[str, Any]]:
    """The tables, and beside them what the book makes its scoreboard and its downloads from."""
    page, counted = _Page(summary, name), counted_rows(summary.rows)
    rows = [
        {"id": x.id, "anchor": page.ids["finding"][x.id], "where": x.where, "says": x.says}
        | {"verdict": x.verdict, "cause": x.cause}
        | ({} if counted[x.id] is x else {"counted_with": counted[x.id].id})
        for group in _groups(summary)
        for x in group.rows
    ]
    as_html = Prose(summary.model, html.escape)
    record = {
        "headline": headline,
        "findings": rows,
        "causes": [summary.causes[x].title for x in summary.active_causes],
        "conclusions": [
            {"says": x.says, "html": as_html(x.says), "verdict": verdict}
            for x, verdict in summary.conclusions
        ],
        "remarks": len(summary.remarks),
    }
    # As text, since a notebook would give a line to each number, and would sort the keys.
    certificates = {"model": name, "files": json.dumps(certificates_of(summary.rows))}
    metadata = {"epimodels": record, CERTIFICATES: certificates}
    return {"text/markdown": _findings(page)}, metadata


def _findings(page: _Page) -> str:
    """Tables of verdicts, and then the remarks."""
    summary = page.summary
    parts = [f"Statements checked: {_tally(summary)}."]
    if not summary.rows:
        parts = ["There are no statements to check."]
    header, said = ["Where", "Statement", "Stated", "Computed", "Verdict"], set[str]()
    counted = counted_rows(summary.rows)
    corrections = [row.correction for row in summary.rows if row.correction]
    if is_shared := len(corrections) > _MOST_CORRECTED and len(set(corrections)) == 1:
        parts.append(f"The one correction that these rows use is {_text(corrections[0])}.")

    def cells(row: Finding, cause: str | None) -> list[str]:
        reason = _reason(row, said)
        method = _METHODS.get(row.method)
        if reason == "Proved by exact algebra.":
            method, reason = reason, ""
        elif row.method == "samples" and row.id in summary.proved:
            method = _PROVED
        verdict = _badge(row.verdict, row.verdict.replace("-", " "))
        verdict += _small(method, _text(_correction(row, is_shared)))
        if (other := counted[row.id]) is not row:
            label = "another row" if page.ids["finding"] else _text(other.id)
            verdict += _small(f"Counted with {page.link('finding', other.id, label)}.")
        return [*_statement_cells(page, row, reason), verdict + _small(cause and page.cause(cause))]

    headed = set[str]()
    for rows, heading, title, cause in _groups(summary):
        shown = table(header, [cells(row, cause) for row in rows])
        if title:
            shown = _folded(f"{title} ({_count(rows)})", shown)
        if cause and cause not in headed:
            heading = page.target("cause", cause) + page.cause(cause)
            headed.add(cause)
        parts += [heading and _heading(heading), shown]
    if summary.remarks:
        title = f"{_REMARKS} and are not counted"
        remarks = "\n".join(_remark(page, i, x) for i, x in enumerate(summary.remarks, 1))
        is_long = summary.causes and summary.rows
        parts += [_folded(title, remarks)] if is_long else [_heading(title), remarks]
    return paragraphs(*parts)


def _remark(page: _Page, position: int, remark: Remark) -> str:
    place = f"<em>{page.prose(_capital(remark.where))}:</em> " if remark.where else ""
    text = place + page.prose(remark.says) + _small(page.prose(remark.note or ""))
    if (key := f"{remark.cause} {position}") in page.remarks:
        text = page.target("remark", key) + text + _small(page.cause(str(remark.cause)))
    return f"- {text}"


def _count(rows: list[Finding]) -> str:
    return f"{len(rows)} {plural('row', len(rows))}"


def _folded(title: str, markdown: str) -> str:
    return f'<details class="fold rows"><summary>{title}</summary>\n\n{markdown}\n\n</details>'


def _heading(markdown: str) -> str:
    return f'<strong class="verdict-group">{markdown}</strong>'


def _capital(text: str) -> str:
    """With a capital first letter, unless it begins with a symbol such as x or β."""
    return re.sub(r"^[a-z](?=[a-z])", lambda found: found[0].upper(), text)


def _reason(row: Finding, said: set[str]) -> str:
    """The row's reason, less what the row shows already or an earlier row has said.

    Many statements may have no value as printed for one reason, which is given only once. The
    number of samples is left to the terminal's report: a slow machine takes fewer, and a notebook
    has to give the same output everywhere.
    """
    printed, mark, corrected = (x.strip() for x in (row.reason or "").partition(WITH_CORRECTION))
    printed, corrected = (_SAMPLE_COUNT.sub("", x).strip() for x in (printed, corrected))
    if row.computed_formula:
        printed, corrected = (_FORMULA_VALUE.sub("", x).strip() for x in (printed, corrected))
    if row.correction is not None and row.computed is None and printed:
        if printed in said:
            return corrected
        said.add(printed)
        printed = f"As printed: {printed}"
    return " ".join(filter(None, [printed, corrected and mark, corrected]))


def _text(text: str) -> str:
    """Escaped, and with no line break inside "3.9e-5", "1.3 %" or "section 3"."""
    parts = _UNBROKEN.split(one_line(text))
    return "".join(
        f'<span style="white-space:nowrap">{escape(part)}</span>' if i % 2 else _spaced(part)
        for i, part in enumerate(parts)
    )


def _spaced(part: str) -> str:
    """Escaped, with the spaces at its ends kept."""
    return re.sub(r"\S(.*\S)?", lambda found: escape(found[0]), part)


def _small(*markdown: str | None) -> str:
    text = " ".join(filter(None, markdown))
    return f"<br><small>{text}</small>" if text else ""


def _block(prose: Prose, is_code: bool, lines: list[str]) -> str:
    """Part of a reason, in a cell: sentences, or lines for a model file."""
    if is_code:
        return "".join(f"<br><code>{escape(x)}</code>" for x in lines)
    return _small(prose.computed(" ".join(lines)))


def _formula(label: str, text: str | None, quantity: str | None) -> str:
    """A line of its own in a cell, with the formula at the size of the text."""
    left = _left_side(quantity)
    if not text or (text in ("0", "R0") and not left):  # The words of the statement say as much.
        return ""
    try:
        shown = left + inline(parse(text, functions=arities()))
    except ModelError:
        shown = _text(text)
    return f'<br><span class="verdict-formula"><em>{label}</em> {shown}</span>'


def _left_side(quantity: str | None) -> str:
    """What a formula is for, where that has a symbol in a derivation."""
    try:
        node = parse(quantity or "", functions={**arities(), RATE_OF: (1, 1)})
    except ModelError:
        return ""
    match node:
        case Call(function, (of,)) if function == RATE_OF:
            latex = to_latex(of) if isinstance(of, Name) else bracket(to_latex(of))
            return rf"$\displaystyle {{{latex}}}' =$ " if length(latex) < 25 else ""
        case Name("R0") | Call("next_generation", _):
            return f"${to_latex(node)} =$ "
        case Call("jacobian", (_, Name(row), Name(column))):
            return f"$\\partial {{{name_latex(row)}}}'/\\partial {name_latex(column)} =$ "
        case Call("type_R", types):
            return f"$T({', '.join(map(to_latex, types))}) =$ "
        case Call("disease_free", (Name(name),)):
            return f"${name_latex(name)}^{{0}} =$ "
        case Call("endemic" | "equilibrium", (*_, Name(name))):
            return f"${name_latex(name)}^{{*}} =$ "
    return ""


def _badge(verdict: str, words: str) -> str:
    return f'<span class="verdict verdict-{verdict}">{MARKS[verdict]} {words}</span>'


def _correction(row: Finding, is_shared: bool) -> str:
    """Which correction was tried. One that all the rows share is named above them."""
    if not row.correction or (is_shared and row.holds):
        return ""
    tried = "Correction" if row.holds else "Even with the correction"
    if row.verdict == "undecided":
        tried = "Also with the correction"
    return f"{tried}." if is_shared else f"{tried}: {row.correction}."


def _statement_cells(page: _Page, row: Finding, reason: str) -> list[str]:
    """The place, the statement, the stated value and the computed one."""
    prose, model = page.prose, page.summary.model
    computed, corrected = (
        "" if x is None else prose(_computed(row, x)) for x in (row.computed, row.corrected)
    )
    if corrected and computed:
        computed += _small("corrected:", corrected)
    elif corrected:
        computed = corrected + _small("once corrected")
    is_unworded = model and any(x.id == row.id and not x.says for x in spec_of(model).claims)
    if row.formula and (row.holds or row.computed_formula):
        computed = ""  # Its value at the file's parameters would add nothing to the formulas.
    return [
        page.target("finding", row.id) + prose(row.where or ""),
        (prose.computed if is_unworded else prose)(row.says)
        + _formula("Stated:", row.formula, row.quantity)
        + _formula("Derived:", row.computed_formula, row.quantity)
        + _small(prose(row.note or ""))
        + "".join(_block(prose, *x) for x in blocks(reason))
        + "".join(fold(x, row.correction is not None, prose) for x in evidence_of(row)),
        prose(row.stated or ""),
        computed,
    ]


def conclusions_markdown(summary: Summary, name: str | None = None) -> str:
    """The conclusions with their verdicts, and how many statements and causes lie behind them."""
    return paragraphs(_conclusions_table(_Page(summary, name)), _overview(summary))


def _overview(summary: Summary) -> str:
    statements = summary._replace(rows=tuple(summary.statements))
    total, causes = len(statements.rows), len(summary.active_causes)
    if not total:
        return "The paper makes no statement that a calculation can check."
    counts = summary.counts()
    outcomes = [f"{counts[x]} {verb[counts[x] > 1]}" for x, verb in _OUTCOMES.items() if counts[x]]
    text = f"We checked {total} {plural('statement', total)}, of which {listed(outcomes)}."
    if (known := sum(len(statements.mismatches(name)) for name in summary.active_causes)) > 1:
        subject = f"Of the mismatches, {known}" if statements.mismatches(None) else "The mismatches"
        text += f" {subject} go back to {causes} {plural('cause', causes)}."
    return text


def _conclusions_table(page: _Page) -> str:
    rows = []
    for x, verdict in page.summary.conclusions:
        basis = [row for row in page.summary.rows if row.id in x.claims]
        if marks := page.marks(basis):
            marks = f'<span class="verdict-basis">Judged on {_count(basis)}: {marks}</span>'
        details = _small(page.prose(x.note or ""), marks)
        rows.append([page.prose(x.says) + details, _badge(verdict, STANDINGS[verdict])])
    return table(["The paper's conclusion", "Verdict"], rows) if rows else ""


def erratum_markdown(summary: Summary, name: str | None = None) -> str:
    """A numbered list of the causes, and then the places of the mismatches that have none."""
    page = _Page(summary, name)
    parts = [_erratum_item(page, cause) for cause in summary.errata]
    if others := summary.mismatches(None):
        places = page.prose(listed([*dict.fromkeys(row.where or row.id for row in others)]))
        text = f"No cause has been named for the mismatches in {places}. {page.marks(others)}"
        parts.append(text.strip())
    return paragraphs(*parts) or "We found nothing that needs an erratum."


def _erratum_item(page: _Page, name: str) -> str:
    cause, start = page.summary.causes[name], f"{page.numbers[name]}. "
    facts = {
        "Where": cause.where and _capital(cause.where),
        "As printed": cause.printed,
        "What would make it hold": cause.remedy,
        "What depends on it": cause.effect,
        "How sure we are": cause.certainty,
    }
    lines = [f"*{label}:* {page.prose(text)}" for label, text in facts.items() if text]
    if page.ids["erratum"]:
        lines.append(f"*What it explains:* {_ways_back(page, name)}")
    title = f"{start}{page.target('erratum', name)}<strong>{page.prose(cause.title)}</strong>"
    return "\n".join([title, *(f"{' ' * len(start)}- {line}" for line in lines)])


def _ways_back(page: _Page, cause: str) -> str:
    """Links to a cause's group in the tables, to each of its rows, and to its remarks."""
    keys = [key for key, x in page.remarks.items() if x.cause == cause]
    links = [page.link("remark", x, "another" if i else "a remark") for i, x in enumerate(keys)]
    if rows := page.summary.mismatches(cause):
        group = page.link("cause", cause, _count(rows))
        links.insert(0, f"{group} {page.marks(rows)}")
    return listed(links)
