"""What `explain` has found, in the same sentences for a terminal and for a page."""

from collections.abc import Callable

from ..core.errors import listed
from ..core.expressions.tree import to_text
from ..core.model import Model, spec_of
from ..explanations.explain import Explanation, Explanations, correction_name
from .markup import escape, number, one_line, paragraphs, plural, table, wrap

_MOST_EXPLANATIONS = 8
_COUNTS = ("no change", "one change", "two changes", "three changes")


def explanations_text(found: Explanations) -> str:
    """The explanations as a numbered list, for a terminal."""
    items = []
    for position, item in enumerate(found[:_MOST_EXPLANATIONS], 1):
        first, *rest = *(_changes(found.model, item) or ["no change"]), *_details(found, item)
        items.append("\n".join([_line(first, f"{position}. "), *(_line(x, "   ") for x in rest)]))
    return f"{one_line(found.model.name)}\n\n{_account(found, paragraphs(*items), _line, '{}')}"


def explanations_markdown(found: Explanations) -> str:
    """The explanations as a table, for a page."""
    rows = [
        [
            str(position),
            "<br>".join(map(escape, _changes(found.model, item))) or "none",
            "<br>".join(f"<small>{escape(x)}</small>" for x in _details(found, item)) or "nothing",
        ]
        for position, item in enumerate(found[:_MOST_EXPLANATIONS], 1)
    ]
    listing = table(["No.", "Changes", "Also needs"], rows) if rows else ""
    return _account(found, listing, escape, "```toml\n{}\n```")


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
    if not found:
        if len(found.left_out) == failing:
            return f"{text} Nothing fits: this is not a matter of parameter values."
        return (
            f"{text} Nothing fits: no change to one, two or three parameters was found that makes "
            "the stated numbers hold together, even with rounding and with one number set aside. "
            "Look at the equations, the initial values and what each quantity means."
        )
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


def _details(found: Explanations, item: Explanation) -> list[str]:
    """What an explanation needs besides its changes: rounding, or a number set aside."""
    model, lines = found.model, []
    if item is not found[0] and len(item.rounding) > 2:
        lines.append(f"rounding of {len(item.rounding)} values")
    elif item.rounding:
        moves = (f"{x} = {_printed(model, x)} for {item.parameters[x]}" for x in item.rounding)
        lines.append(f"rounding: {', '.join(moves)}")
    if item.set_aside and not _share_aside(found):
        lines.append(f"set aside: {_aside(found, item)}")
    return lines


def _closing_lines(found: Explanations) -> list[str]:
    lines = list(found.notes)
    if rest := dict.fromkeys(listed([*x.changes]) or "none" for x in found[_MOST_EXPLANATIONS:]):
        lines.insert(0, f"The others change: {'; '.join(rest)}.")
    for reason in dict.fromkeys(found.left_out.values()):
        labels = [label for label, why in found.left_out.items() if why == reason]
        lines.append(f"Left out: {listed(labels)}. {reason}")
    if not found.complete:
        lines.append("The search reached its limit of work before it had tried every set.")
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
    return (
        f"To adopt {'the first' if len(found) > 1 else 'it'}, paste this at the end of the model "
        f'file, and add correction = "{correction_name(found.model)}" to {claims}.'
    )
