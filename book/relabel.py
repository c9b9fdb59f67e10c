"""Draw a chapter's first figure again, by the chapter's own code, with its labels translated."""

import re
from collections.abc import Callable
from functools import partial
from io import BytesIO
from typing import Any
from unittest.mock import patch

import matplotlib.pyplot as plt
from matplotlib.axis import Axis, Tick
from matplotlib.figure import Figure
from matplotlib.text import Text

Translate = Callable[[str], str]
_FORMULA = re.compile(r"\$[^$]*\$")
_POINT = re.compile(r"(?<=\d)\.(?=\d)")


def _label(translate: Translate, text: str) -> str:
    """A label without a word needs only its decimal comma."""
    if re.search(r"[A-Za-z]{2}", _FORMULA.sub("", text)):
        return translate(text)
    return _POINT.sub("{,}" if "$" in text else ",", text)


def _ticks(format_ticks: Callable[[Any], list[str]], label: Translate, values: Any) -> list[str]:
    return [*map(label, format_ticks(values))]


def _relabel(figure: Figure, label: Translate) -> None:
    """Ticks are labelled anew at every drawing, so for them it is the formatter that translates."""
    on_ticks = {text for tick in figure.findobj(Tick) for text in tick.findobj(Text)}
    for text in {*figure.findobj(Text)} - on_ticks:
        text.set_text(label(text.get_text()))
    for formatter in {axis.get_major_formatter() for axis in figure.findobj(Axis)}:
        vars(formatter)["format_ticks"] = partial(_ticks, formatter.format_ticks, label)


def redraw(sources: list[str], translate: Translate) -> bytes:
    """Run these cells, and return the figure that the last one shows, as a PNG."""
    plt.switch_backend("agg")
    names: dict[str, Any] = {}
    with plt.rc_context(), patch.object(plt, "show"), BytesIO() as picture:
        for source in sources:
            exec(source, names)
        figure = plt.gcf()
        _relabel(figure, partial(_label, translate))
        figure.savefig(picture, format="png", dpi=170, bbox_inches="tight")
        plt.close(figure)
        return picture.getvalue()
