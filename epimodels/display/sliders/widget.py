"""A figure whose parameters the reader moves, in a static page: the browser solves the model."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.errors import ModelError, SolverError, located, quoted
from ...core.expressions.tree import Values, evaluate
from ...core.model import Model, ode_of, scope_of, spec_of, validation
from ...core.model.kinds import Kind, kind_of
from ...core.solvers.simulate import solve
from ..markup import number, one_line, shared_unit
from ..svg import COLOURS, INK, image, inert
from ..typeset import Symbol, lookalikes, symbol, unit_text
from . import choices
from .script import script, system_source
from .still import still

_DASHES = ("none", "8 4", "10 3 2 3", "2 3", "14 4", "8 3 2 3 2 3", "4 4")


@dataclass(frozen=True, repr=False)
class Sliders:
    """A figure with sliders, which shows itself in a notebook.

    `html` can be put into any page, and needs nothing else.
    """

    html: str

    def __repr__(self) -> str:
        return "<Sliders: shown in a notebook or a web page>"

    def _repr_html_(self) -> str:
        return self.html


def sliders(
    model: Model,
    parameters: Mapping[str, Sequence[float | str] | None] | Sequence[str] | None = None,
    *,
    until: float | None = None,
    outputs: Mapping[str, str] | Sequence[str] | None = None,
    presets: Mapping[str, Model | Mapping[str, Any] | str] | None = None,
    readouts: Mapping[str, str] | None = None,
    r0: bool = True,
    log: bool = False,
    time_unit: tuple[str, float] | None = None,
    ylabel: str | None = None,
) -> Sliders:
    """Curves and R0 that follow a slider for each parameter, without a server or a kernel.

    The reader's browser solves the model, so the figure works in a static page.

    Args:
        model: The model.
        parameters: The names of the parameters, or a range ``(low, high)`` for each. By default
            they are up to six of the most influential.
        until: The end of the run. By default it is chosen from the model.
        outputs: The expressions to draw, or those by their labels.
        presets: Starting points by their labels, of which the first is shown first. Each is a table
            of values, the name of a correction, or a `Model`.
        readouts: Expressions in the parameters by their labels, whose values are shown.
        r0: Whether to show R0.
        log: Whether the vertical axis starts out logarithmic.
        time_unit: A name and a length, as in ``("year", 365)``, to relabel the time axis.
        ylabel: The label of the vertical axis.
    """
    if not isinstance(model, Model):
        raise ModelError('sliders() takes a Model first, as in sliders(load("zika")).')
    with located("presets"):
        models = choices.choose_presets(model, presets)
    first = next(iter(models.values()))
    with located("parameters"):
        controls = choices.choose_sliders(list(models.values()), parameters)
    with located("outputs"):
        curves = choices.choose_outputs(first, outputs)
        _check_expressions(models, list(curves.values()), constant=False)
    with located("readouts"):
        numbers = validation.table({} if readouts is None else readouts)
        _check_expressions(models, list(numbers.values()), constant=True)
    with located("until"):
        end = choices.choose_until(first, until, list(curves.values()))
    with located("time_unit"):
        unit, scale = _time_unit(first, time_unit)
    with_r0 = bool(r0) and any(x.infected for x in models.values())
    systems: dict[str, int] = {}
    listed = []
    for label, preset in models.items():
        name = _r0_label(preset) if with_r0 else None
        source = system_source(preset, controls, [*curves.values()], [*numbers.values()], name)
        known = choices.r0_or_none(preset) if with_r0 else None
        listed.append(
            {
                "label": one_line(label),
                "system": systems.setdefault(source, len(systems)),
                "values": [float(f"{value:.12g}") for value in ode_of(preset).p],
                "r0": None if known is None else choices.steady(known, 4),
            }
        )
    figure = {
        "title": one_line(f"Sliders: {model.name}"),
        "until": end,
        "timeScale": scale,
        "xlabel": one_line(f"Time ({unit})" if unit else "Time"),
        "ylabel": one_line(_ylabel(first, list(curves.values())) if ylabel is None else ylabel),
        "log": bool(log),
        "r0": with_r0,
        "curves": [_curve(first, label, index) for index, label in enumerate(curves)],
        "readouts": [_label(first, label) for label in numbers],
        "sliders": [_control(x, list(models.values())) for x in controls],
        "presets": listed,
    }
    # The attribute keeps JupyterLab from taking the arrow keys for itself.
    return Sliders(
        '<div class="epimodels-sliders" data-lm-suppress-shortcuts="true">'
        f"{_fallback(figure, first, list(curves.values()), list(numbers.values()))}\n"
        f"<script>{script(figure, systems)}</script></div>"
    )


def _check_expressions(models: Mapping[str, Model], texts: list[Any], *, constant: bool) -> None:
    for label, model in models.items():
        scope = scope_of(model)
        with located(f"in the preset {quoted(label)}"):
            for text in texts:
                if scope.varies(scope.expression(text)) and constant:
                    raise ModelError(f"{quoted(text)} changes in a run. Put it among the outputs.")


def _time_unit(model: Model, given: Any) -> tuple[str | None, float]:
    if given is None:
        return model.time_unit, 1.0
    parts = validation.sequence(given, '("year", 365)')
    if len(parts) != 2 or validation.finite(parts[1]) <= 0:
        raise ModelError('give a name and a positive length, as in ("year", 365).')
    return validation.text(parts[0]), float(parts[1])


def _r0_label(model: Model) -> list[str]:
    if (kind := kind_of(model)) is Kind.SEASONAL:
        return ["Periodic R", "0"]
    return ["R", "0", " at time 0" if kind is Kind.TIME_VARYING else ""]


def _ylabel(model: Model, texts: list[str]) -> str:
    entries = [spec_of(model).compartments.get(text) for text in texts]
    return ("Size" if all(entries) else "Value") + shared_unit(entries)


def _label(model: Model, text: str) -> list[str]:
    """Pieces that are plain and lowered in turn. A name is followed by its meaning."""
    spec, pieces = spec_of(model), [""]
    spelt = lookalikes(spec.declared)
    for word in re.split(r"(\w+)", one_line(text)):
        is_symbol = (word in spec.declared or "_" in word or word == "R0") and word not in spelt
        base, below, accent = symbol(word) if is_symbol else Symbol(word)
        pieces[-1] += base + accent
        pieces += [",".join(below), ""] if below else []
    entry = spec.compartments.get(text) or spec.parameters.get(text)
    if entry and entry.meaning:
        pieces[-1] += f", {one_line(entry.meaning)}"
    return pieces


def _curve(model: Model, label: str, index: int) -> dict[str, Any]:
    turn, place = divmod(index, len(COLOURS))
    colour = COLOURS[place].replace(INK, "currentColor")
    dashes = _DASHES[(place + turn) % len(_DASHES)]
    return {"label": _label(model, label), "colour": colour, "dashes": dashes}


def _control(slider: choices.Slider, models: list[Model]) -> dict[str, Any]:
    model = next(x for x in models if slider.name in x.parameters)
    entry, label = spec_of(model).parameters[slider.name], _label(model, slider.name)
    unit = unit_text(one_line(entry.unit or ""))
    unit = "" if unit == "1" else f"per {unit[2:]}" if re.fullmatch(r"1/\w+", unit) else unit
    return {**slider._asdict(), "label": label, "spoken": "".join(label), "unit": unit}


def _fallback(
    figure: Mapping[str, Any], model: Model, curves: list[str], numbers: list[str]
) -> str:
    """The first preset as a picture, with its values in words."""
    preset, spec = figure["presets"][0], spec_of(model)

    def html(pieces: Sequence[str]) -> str:
        parts = enumerate(pieces)
        return "".join(f"<sub>{inert(x)}</sub>" if i % 2 else _spaced(x) for i, x in parts)

    moved = [x["name"] for x in figure["sliders"] if x["name"] in model.parameters]
    facts = [(_label(model, f"{name} "), model.parameters[name]) for name in moved]
    facts += [(_r0_label(model), preset["r0"])] if preset["r0"] is not None else []
    values = Values(model.parameters, spec.system.definitions)
    with located("readouts"):
        results = [evaluate(scope_of(model).expression(text), values) for text in numbers]
    facts += zip(figure["readouts"], results, strict=True)
    said = ", ".join(f"{html(label)} = {number(choices.steady(x, 4))}" for label, x in facts)
    names = "; ".join("".join(curve["label"]) for curve in figure["curves"])
    alt = f"{figure['ylabel']} against {figure['xlabel']}. Curves: {names}."
    try:
        run = solve(model, np.linspace(0, figure["until"], 2001))
    except SolverError as error:
        raise SolverError(f"the first preset cannot be drawn: {error}") from None
    picture = image(still(figure, run.times, np.array([run[x] for x in curves]), alt), alt)
    hint = "The sliders appear in a browser with JavaScript, or once the notebook is trusted."
    return f"{picture}<p>{inert(preset['label'])}{said and f': {said}'}. <i>{hint}</i></p>"


def _spaced(text: str) -> str:
    return " ".join(map(inert, text.split(" ")))
