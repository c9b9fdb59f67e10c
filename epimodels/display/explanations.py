"""What `explain` has found, in the same sentences for a terminal and for a page."""

from collections.abc import Callable, Sequence

from ..core.errors import listed
from ..core.expressions.tree import to_text
from ..core.model import Model, spec_of
from ..explanations.explain import Explanation, Explanations, PartialFit, correction_name
from .markup import escape, number, one_line, paragraphs, plural, table, wrap
from .prose import Prose

_MOST_EXPLANATIONS = 8
_COUNTS = ("no change", "one change", "two changes", "three changes")


def explanations_text(found: Explanations) -> str:
    """The explanations as a numbered list, for a terminal."""
    items = []
    for position, item in enumerate(_listed(found)[:_MOST_EXPLANATIONS], 1):
        changes = _changes(found.model, item) or ["no change"]
        first, *rest = *changes, *_rounding(found, item), *_claims(found, item)
        items.append("\n".join([_line(first, f"{position}. "), *(_line(x, "   ") for x in rest)]))
    return f"{one_line(found.model.name)}\n\n{_account(found, paragraphs(*items), _line, '{}')}"


def explanations_markdown(found: Explanations) -> str:
    """The explanations as a table, for a page."""
    prose = Prose(found.model).computed

    def details(item: Explanation) -> list[str]:
        return [*map(prose, _rounding(found, item)), *map(escape, _claims(found, item))]

    rows = [
        [
            str(position),
            "<br>".join(map(prose, _changes(found.model, item))) or "none",
            "<br>".join(f"<small>{x}</small>" for x in details(item)) or "nothing",
        ]
        for position, item in enumerate(_listed(found)[:_MOST_EXPLANATIONS], 1)
    ]
    heads = ["Changes", "Also needs"] if found else ["Partial fit", "What holds and what fails"]
    listing = table(["No.", *heads], rows) if rows else ""
    return _account(found, listing, escape, "```toml\n{}\n```")


def _listed(found: Explanations) -> Sequence[Explanation]:
    return found.items or found.partial


def _account(found: Explanations, listing: str, prose: Callable[[str], str], code: str) -> str:
    """The sentences around a `listing`, and a correction to paste, which goes into `code`."""
    blocks = [prose(_opening(found)), listing, *map(prose, _closing_lines(found))]
    if found and found[0].correction:
        blocks += [prose(_instructions(found)), code.format(found[0].correction)]
    return paragraphs(*blocks)


def _line(text: str, mark: str = "") -> str:
    return wrap(text, mark, "     " if mark else "", ("=", "for"))


def _opening(found: Explanations) -> str:
    """What fails as printed, and how much it takes to mend it."""
    total, failing = len(spec_of(found.model).claims), len(found.failing)
    if not total:
        return "There is nothing to explain: the model has no claims. Add some under [[claims]]."
    if not failing:
        return "There is nothing to explain: every claim holds as printed."
    count = f"{failing} of {total} claims {'does' if failing == 1 else 'do'}"
    text = f"{count if total > 1 else 'The claim does'} not hold as printed."
    for name in dict.fromkeys(found.corrected.values()):
        labels = [label for label, x in found.corrected.items() if x == name]
        who = listed(labels) if len(labels) < 5 else f"{len(labels)} of them"
        text += f" The correction {name} is applied to {who}, as the model file asks."
    if not found:
        return f"{text} {_nothing_fits(found)}"
    if not (found[0].parameters or found[0].set_aside):
        return f"{text} Nothing more is needed."
    first, size = found[0], len(found[0].changes)
    others = "other " if first.set_aside or found.left_out else ""
    if first.set_aside and _share_aside(found):
        text += f" One stated number fits with no others and is set aside: {_aside(found, first)}."
    elif first.set_aside:
        text += " One stated number has to be set aside."
    how = "once rounding is undone" if first.rounding and not size else f"with {_COUNTS[size]}"
    text += f" The {others}stated numbers hold together {how}"
    text += ", and not with fewer." if size > 1 and found.complete else "."
    if found.status == "too-few-to-tell":
        text += " They are too few to tell what went wrong: none is left over to test a change."
    if len(found) > 1:
        text += f" {len(found)} explanations fit; the fewest and simplest changes come first."
    return text


def _nothing_fits(found: Explanations) -> str:
    if not found.partial and set(found.failing) <= {*found.left_out, *found.corrected}:
        if found.complete and len(found.left_out) == len(found.failing):
            return "Nothing fits: this is not a matter of parameter values."
        if len(found.left_out) == len(found.failing):
            return "Nothing fits: no claim that fails could guide the search."
    text = (
        f"Nothing fits{'' if found.complete else ' as far as the search went'}: no change to one, "
        "two or three parameters was found that makes the stated numbers hold together, even with "
        "rounding and with one number set aside."
    )
    if not found.partial:
        return f"{text} Look at the equations, the initial values and what each quantity means."
    best = max(found.partial, key=lambda x: len(x.fitted))
    fitted, rest = len(best.fitted), len(best.set_aside)
    return (
        f"{text} There is only a partial fit: one change fits {fitted} of the {fitted + rest} "
        f"claims that were searched, and leaves {rest} unexplained."
    )


def _share_aside(found: Explanations) -> bool:
    return len({item.set_aside for item in found}) == 1


def _aside(found: Explanations, item: Explanation) -> str:
    stated = {x.id: x.stated.text for x in spec_of(found.model).claims if x.stated}
    odd, *rest = (f"{stated[x]} ({x})" if x in stated else x for x in item.set_aside)
    return f"{odd}, with {listed(rest)}, worked out from it" if rest else odd


def _printed(model: Model, name: str) -> str:
    return to_text(spec_of(model).parameters[name].value)


def _changes(model: Model, item: Explanation) -> list[str]:
    lines = []
    for name, value in item.changes.items():
        remarks = [item.misprints[name]] if name in item.misprints else []
        if name in model.ranges:
            low, high = model.ranges[name]
            side = "within" if low <= value <= high else "outside"
            remarks.append(f"{side} its range, {number(low, 4)} to {number(high, 4)}")
        line = f"{name} = {item.parameters[name]}, not {_printed(model, name)}"
        lines.append(f"{line} ({'; '.join(remarks)})" if remarks else line)
    return lines


def _rounding(found: Explanations, item: Explanation) -> list[str]:
    """The rounding that an explanation needs besides its changes."""
    model, lines = found.model, []
    if item is not _listed(found)[0] and len(item.rounding) > 2:
        lines.append(f"rounding of {len(item.rounding)} values")
    elif item.rounding:
        moves = (f"{x} = {_printed(model, x)} for {item.parameters[x]}" for x in item.rounding)
        lines.append(f"rounding: {', '.join(moves)}")
    return lines


def _claims(found: Explanations, item: Explanation) -> list[str]:
    """The claims that it sets aside, and those that a partial fit mends."""
    lines = []
    if isinstance(item, PartialFit):
        lines += [f"mends: {listed(item.mended)}", f"does not fit: {listed(item.set_aside)}"]
        if not item.tested:
            lines.append("no evidence: it was tuned to fit, and no independent number tests it")
    elif item.set_aside and not _share_aside(found):
        lines.append(f"set aside: {_aside(found, item)}")
    return lines


def _closing_lines(found: Explanations) -> list[str]:
    lines = list(found.notes)
    others = _listed(found)[_MOST_EXPLANATIONS:]
    if rest := dict.fromkeys(listed([*x.changes]) or "none" for x in others):
        lines.insert(0, f"The others change: {'; '.join(rest)}.")
    for reason in dict.fromkeys(found.left_out.values()):
        labels = [label for label, why in found.left_out.items() if why == reason]
        lines.append(f"Left out: {listed(labels)}. {reason}")
    if not found.complete:
        lines.append(" ".join(["The search was not complete.", *found.gaps]))
    return lines


def _instructions(found: Explanations) -> str:
    """How to adopt the first explanation in the model file."""
    unmended = [x for x in found.failing if x in found.left_out or x in found[0].set_aside]
    mended = [x for x in found.failing if x not in unmended]
    claims = f"the {plural('claim', len(mended) or 1)} {listed(mended)}"
    if len(mended) > 4:
        exceptions = f", except {listed(unmended)}" if unmended else ""
        claims = f"each claim that fails as printed{exceptions}"
    if any(x.correction for x in spec_of(found.model).claims if x.id in mended):
        claims += ", in place of any other correction"
    text = (
        f"To adopt {'the first' if len(found) > 1 else 'it'}, paste this at the end of the model "
        f'file, and add correction = "{correction_name(found.model)}" to {claims}.'
    )
    if names := list(dict.fromkeys(found.corrected[x] for x in mended if x in found.corrected)):
        text += (
            f" It comes on top of {listed(names)}, and a claim names only one correction. So copy "
            f"the changes of {listed(names)} into the table for the claims that need them."
        )
    return text
