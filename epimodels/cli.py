"""The ``epimodels`` command.

Each subcommand has a function that declares its arguments and one that runs it. Each imports what
it needs only when it runs, which keeps the start quick.
"""

import argparse
import csv
import dataclasses
import errno
import io
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NoReturn, TextIO

import epimodels as em

from .core import limits
from .core.budget import Stopped
from .core.errors import ModelError, ReadingWarning, SolverError, located, quoted, write_failure

_Add = Callable[..., object]
"""The ``add_argument`` of a subcommand's parser."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ModelError(f"{message}. See {self.prog} --help.")


class _OutputFailed(Exception):
    """Standard output cannot be written. Its argument is the system's own error."""


class _Stream:
    """A standard stream that tells its own failures from every other error.

    If it is `essential`, a failure raises `_OutputFailed`. Otherwise it is passed over, since there
    is nowhere left to report a failure of standard error.
    """

    def __init__(self, stream: TextIO | None, essential: bool) -> None:
        self.stream, self.essential = stream, essential
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def _is_open(self) -> bool:
        return self.stream is not None and not getattr(self.stream, "closed", False)

    def isatty(self) -> bool:
        return self.stream is not None and self._is_open() and self.stream.isatty()

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        if self._is_open():
            self._attempt("flush")

    def _attempt(self, method: str, *arguments: str) -> None:
        try:
            if not self._is_open():
                raise OSError(errno.EBADF, "it is closed")
            getattr(self.stream, method)(*arguments)
        except OSError as error:
            # Python flushes once more as it ends, and would fail again on what is left.
            with suppress(AttributeError, OSError, ValueError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self.fileno())
            if self.essential:
                raise _OutputFailed(error) from None


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = [*(sys.argv[1:] if arguments is None else arguments)]
    out: Any = _Stream(sys.stdout, essential=True)
    err: Any = _Stream(sys.stderr, essential=False)
    # The command owns its process, so it alone may change how warnings are filtered and shown.
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():  # noqa: TID251
        warnings.showwarning = _show_warning
        try:
            return _run(words)
        except (ModelError, SolverError, Stopped) as error:
            problem = str(error)
        except (MemoryError, RecursionError):
            problem = "the model or the run is too large. Simplify it."
        except KeyboardInterrupt:
            print("epimodels: interrupted.", file=sys.stderr)
            return 130
        except _OutputFailed as error:
            cause = error.args[0]
            # The reader, such as `head`, has had enough. Windows calls that an invalid argument.
            if cause.errno == errno.EPIPE or (os.name == "nt" and cause.errno == errno.EINVAL):
                return 0
            reason = write_failure(cause, "Send it to a file or a terminal.")
            problem = f"standard output cannot be written: {reason}"
        except OSError as error:
            place = error.filename or "a temporary or cached file"
            problem = f"the system refused {place}: {write_failure(error, 'Check that place.')}"
        except Exception as error:  # Python's own status would be 1, which means "not reproduced".
            problem = (
                f"a fault in epimodels itself, {quoted(error, 200)}. Please report it, with the "
                "model and the command."
            )
        print(f"epimodels: {problem}", file=sys.stderr)
    return 2


def _run(words: Sequence[str]) -> int:
    try:
        options = _parser(words).parse_args(words)
        return int(options.run(options))
    finally:  # Also after --help, which ends in SystemExit.
        sys.stdout.flush()


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    """The parser of the command line, which knows the arguments of the chosen subcommand only."""
    parser = _Parser(prog="epimodels", description="Check a paper's epidemic model.")
    parser.add_argument("--version", action="version", version=f"epimodels {em.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (summary, add_arguments, run) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words and words[0] == name:  # declaring arguments may import much
            add_arguments(command.add_argument)
            command.set_defaults(run=run)
    return parser


def _show_warning(message: object, *where: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _model_arguments(add: _Add) -> None:
    add("model", metavar="MODEL", help="a .toml file, an SBML file, or one of the book's models")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="change a parameter")
    add("--infected", metavar="A,B", help="name the infected compartments")
    add("--correction", action="append", default=[], metavar="NAME", help="apply a correction")
    add("--scenario", metavar="NAME", help="take one of the file's scenarios")


def _open_model(options: argparse.Namespace) -> "em.Model":
    """The model with its corrections and its scenario, and ``--set`` on top."""
    from .core.model import spec_of, validation, with_changes

    model = em.load(options.model)
    with located(options.model):
        if options.infected is not None:
            model = model.replace(infected=_split_names(options.infected))
        with located("--correction"):
            for name in options.correction:
                validation.one_of(name, spec_of(model).corrections, "correction")
        with located("--scenario"):
            if options.scenario is not None:
                validation.one_of(options.scenario, spec_of(model).scenarios, "scenario")
        model = with_changes(model, options.scenario, options.correction)
        with located("--set"):
            return model.with_parameters(dict(map(_split_assignment, options.set)))


def _open_for_report(options: argparse.Namespace) -> "em.Model":
    """The model, for a command whose report has the warnings about how its text was read."""
    warnings.simplefilter("ignore", ReadingWarning)  # until `main` returns
    return _open_model(options)


def _split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _split_assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ModelError(f"{quoted(text)} has no '='. Write NAME=VALUE, as in beta=0.3.")
    return name.strip(), value


def _print_json(document: Mapping[str, object]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    strict = json.loads(json.dumps(document, default=dict), parse_constant=lambda _: None)
    print(json.dumps(strict, indent=2))


def _new_arguments(add: _Add) -> None:
    add("equations", metavar="EQUATIONS", help="a file of LaTeX or pasted text, or - for the input")
    add("out", metavar="OUT.toml", help="the model file to write")
    add("--infected", metavar="A,B", help="name the infected compartments")
    add("--force", action="store_true", help="replace OUT.toml if it exists")


def _new(options: argparse.Namespace) -> int:
    from .formats.equations.assembly import model_of_text
    from .formats.text import read_standard_input, read_text, refuse_existing

    out, is_piped = Path(options.out), options.equations == "-"
    if out.suffix.lower() != ".toml":
        raise ModelError(f"{out}: the name of a model file ends in .toml. Give it that extension.")
    refuse_existing(out, options.force)
    infected = None if options.infected is None else _split_names(options.infected)
    with located("standard input" if is_piped else options.equations):
        limit = limits.MODEL_FILE_BYTES
        text = read_standard_input(limit) if is_piped else read_text(Path(options.equations), limit)
        model = model_of_text(text, out.stem, infected)
    em.save(model, out, overwrite=options.force)
    tables = model.to_dict()
    for name, side in tables["equations"].items():
        print(f"d{name}/dt = {side}")
    for name, side in tables.get("definitions", {}).items():
        print(f"{name} = {side}")
    print(f"\nParameters: {', '.join(model.parameters) or 'none'}")
    print(f"Infected: {', '.join(model.infected) or 'not named'}")
    print(f"\nCompare these with the paper, then replace the placeholder values in {out}.")
    return 0


def _check_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("--json", action="store_true", help="print the report as JSON")
    add("--certificates", metavar="FOLDER", help="also write each proof and counter-example there")


def _check(options: argparse.Namespace) -> int:
    from .display.reports import report_text

    model = _open_for_report(options)
    with located(options.model):
        report = em.check(model, certificates=options.certificates)
    if options.json:
        _print_json(report.to_dict())
    else:
        print(report_text(report, with_warnings=False), flush=True)
    for notice in report.warnings:
        print(f"warning [{notice.code}]: {notice.message}", file=sys.stderr)
    return 0 if report.ok else 1


def _verify_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("folder", metavar="FOLDER", help="the certificates, as check --certificates wrote them")
    add("--json", action="store_true", help="print the outcomes as JSON, with every step")


def _verify(options: argparse.Namespace) -> int:
    result = em.verify(_open_model(options), options.folder)
    if options.json:
        _print_json(result.to_dict())
    else:
        print(result)
    return 0 if result.ok else 1


def _simulate_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("--until", type=float, required=True, metavar="T", help="the last time")
    add("--points", type=int, default=101, metavar="N", help="how many times (default 101)")
    add("--output", metavar="A,B", help="names to print, Rt, or rates such as incidence(I)")
    add("--plot", metavar="FILE", help="also draw them, to a .png, .svg or .pdf file")


def _simulate(options: argparse.Namespace) -> int:
    import numpy as np

    if not 0 < options.until < math.inf:
        raise ModelError("--until: give a positive time, as in --until 365.")
    if not 2 <= options.points <= limits.OUTPUT_POINTS:
        raise ModelError(f"--points: give a number from 2 to {limits.OUTPUT_POINTS:,}.")
    model = _open_model(options)
    with located(options.model):
        with located("--output"):
            asked = _split_names(options.output or "") or model.compartments
            names = [_output(model, text) for text in asked]
        result = em.simulate(model, np.linspace(0, options.until, options.points), compiled=False)
        columns = [result.times, *(result[name] for name in names)]
        for name, column in zip(names, columns[1:], strict=True):
            if not np.isfinite(column).all():
                when = result.times[np.isfinite(column).argmin()]
                raise SolverError(f"--output: {name} has no value at t = {when:g}. Leave it out.")
    if options.plot:
        from .display.plots import save_plot

        save_plot(result, names, options.plot)
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["time", *names])
    writer.writerows(row.tolist() for row in np.column_stack(columns))
    return 0


def _output(model: "em.Model", text: str) -> str:
    """A column's title, once it is known to be a name, Rt, ``incidence(X)`` or the like."""
    from .core.model import spec_of, validation
    from .core.structure.inflows import read_output

    if not re.fullmatch(r"(incidence|infections) *\([^()]*\)|Rt( *\(\))?", text):
        return validation.one_of(text, [*spec_of(model).declared, "Rt"], "name")
    read_output(model, text)
    return text


def _explain_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("--json", action="store_true", help="print the explanations as JSON")


def _explain(options: argparse.Namespace) -> int:
    from .display.explanations import explanations_text

    model = _open_model(options)
    with located(options.model):
        found = em.explain(model)
    if options.json:
        _print_json(found.to_dict())
        return 0
    print(explanations_text(found))
    if found and (options.set or options.correction or options.scenario):
        print("\nThis comes on top of the options that change values: give check the same ones.")
    return 0


_FIT_KEYS = (
    *("estimates", "intervals", "loss", "r0", "r0_interval", "level", "method", "dispersion"),
    *("observations", "converged"),
)


def _fit_arguments(add: _Add) -> None:
    from .fitting.counts.calendars import WEEKS
    from .fitting.counts.dates import ORDERS
    from .fitting.counts.series import TIME_UNITS
    from .fitting.likelihood import LOSSES

    def per_column(flag: str, metavar: str, what: str, required: bool = False) -> None:
        text = f"{what}; once for each column"
        add(flag, action="append", default=[], required=required, metavar=metavar, help=text)

    _model_arguments(add)
    add("data", metavar="DATA", help="a table of counts, as text or as an .xlsx workbook")
    add("--estimate", action="append", required=True, metavar="A,B", help="parameters to estimate")
    counted = "what a column counts, such as I or rho*infections(I)"
    per_column("--observe", "COLUMN=EXPR", counted, required=True)
    add("--start", metavar="DATE", help="the date (or, without dates, the number) of time 0")
    add("--loss", default="least-squares", metavar="NAME", help=", ".join(LOSSES))
    add("--time", metavar="COLUMN", help="the column of times, if it is not the first")
    add("--time-unit", metavar="UNIT", help=f"what the times count: {', '.join(TIME_UNITS)}")
    text = "a cell with this text is an unknown count; once for each text"
    add("--unknown", action="append", default=[], metavar="TEXT", help=text)
    per_column("--where", "COLUMN=VALUE", "keep only these rows of a long table")
    per_column("--cumulative", "COLUMN", "the column is a running total, so fit its differences")
    add("--accumulate", action="store_true", help="a count after blank cells covers them too")
    add("--first-period", metavar="LENGTH", help="how long the first count covers, as in 7")
    add("--weeks", type=str.lower, choices=WEEKS, help="weeks start on Monday, or on Sunday")
    add("--year", type=int, metavar="YEAR", help="of the earliest row, if the times have none")
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if it is not the first table")
    add("--date-order", choices=ORDERS, help="how to read 03/04/2016, if the file leaves it open")
    add("--decimal", metavar="MARK", help="point or comma, if the file leaves 1.234 open")
    add("--absent-as-zero", action="store_true", help="a time with no row had no new cases")
    add("--level", type=float, default=0.95, metavar="P", help="of the intervals (default 0.95)")
    add("--plot", metavar="FILE", help="also draw the fit, to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print JSON")


def _fit(options: argparse.Namespace) -> int:
    from .display.fits import fit_text

    model = _open_for_report(options)
    counts = em.read_counts(
        options.data,
        time=options.time,
        date_order=options.date_order,
        decimal=options.decimal,
        where=_by_column(options.where, "--where", "COLUMN=VALUE", "state=PE"),
        weeks=options.weeks,
        year=options.year,
        sheet=options.sheet,
        time_unit=options.time_unit,
        unknown=options.unknown,
    )
    result = em.fit(
        model,
        counts,
        _split_names(",".join(options.estimate)),
        _by_column(options.observe, "--observe", "COLUMN=EXPR", "cases=I"),
        loss=options.loss,
        start=options.start,
        cumulative=options.cumulative,
        accumulate=options.accumulate,
        first_period=options.first_period,
        absent_as_zero=options.absent_as_zero,
        level=options.level,
    )
    for notice in result.warnings:
        _show_warning(notice.message)
    if options.json:
        document = {key: getattr(result, key) for key in _FIT_KEYS}
        document["start"] = result.start and result.start.isoformat().removesuffix("T00:00:00")
        document["reading"] = result.reading and dataclasses.asdict(result.reading)
        document["warnings"] = [dataclasses.asdict(notice) for notice in result.warnings]
        _print_json(document)
    else:
        print(fit_text(result, warnings=False))
    if options.plot:  # last, so that a bad name does not cost the fit
        from .display.plots import save_fit

        save_fit(result, options.plot)
    return 0


def _by_column(pairs: list[str], option: str, form: str, example: str) -> dict[str, str]:
    """What each use of an option such as ``--observe COLUMN=EXPR`` says about its column."""
    given: dict[str, str] = {}
    for pair in pairs:
        column, equals, text = map(str.strip, pair.partition("="))
        if not (column and equals):
            raise ModelError(
                f"{option}: {quoted(pair)} is not {form}. Write, for instance, {example}."
            )
        if column.casefold() in map(str.casefold, given):
            raise ModelError(f"{option}: the column {quoted(column)} is given twice. Keep one.")
        given[column] = text
    return given


def _convert_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("out", metavar="OUT", help="the file to write: .toml, or .xml for SBML")
    add("--force", action="store_true", help="replace OUT if it exists")


def _convert(options: argparse.Namespace) -> int:
    em.save(_open_model(options), options.out, overwrite=options.force)
    return 0


def _chapter_arguments(add: _Add) -> None:
    _model_arguments(add)
    add("out", metavar="OUT.ipynb", help="the notebook to write")
    add("--until", type=float, metavar="T", help="the end of its simulation (chosen otherwise)")
    add("--force", action="store_true", help="replace OUT.ipynb if it exists")


def _chapter(options: argparse.Namespace) -> int:
    em.chapter(_open_model(options), options.out, until=options.until, overwrite=options.force)
    return 0


def _list(options: argparse.Namespace) -> int:
    names = em.book_models()
    for name in names:
        print(f"{name:<{max(map(len, names))}}  {em.load(name).name}")
    return 0


#: Each subcommand's summary, and the functions that declare its arguments and run it.
_COMMANDS: dict[str, tuple[str, Callable[[_Add], None], Callable[[argparse.Namespace], int]]] = {
    "new": ("write a model file from LaTeX or text pasted from a PDF", _new_arguments, _new),
    "check": ("R0, the equilibria and a verdict on each claim", _check_arguments, _check),
    "verify": ("check stored proofs and counter-examples", _verify_arguments, _verify),
    "simulate": ("solve the equations and print CSV", _simulate_arguments, _simulate),
    "explain": (
        "the fewest parameter changes under which the stated numbers hold",
        _explain_arguments,
        _explain,
    ),
    "fit": ("estimate parameters from counts", _fit_arguments, _fit),
    "convert": ("write the model as a model file or as SBML", _convert_arguments, _convert),
    "chapter": ("write a notebook that audits the model", _chapter_arguments, _chapter),
    "list": ("the book's models", lambda add: None, _list),
}
