"""What happens when the compiled solvers cannot be used. Nothing here imports numba at first.

They rest on private parts of numba and llvmlite, which any release may change. So an import, the
compilation of a loop or that of a model's functions can fail, with any kind of exception. Within
`fallback` that becomes a notice, and the caller goes on to SciPy. The notice travels with the
result, from whichever thread or process, to the public function that warns of it.

>>> with fallback() as notices:
...     raise ImportError("cannot import name 'cgutils'")
>>> notices[0].code
'not-compiled'
"""

import functools
import importlib.util
import os
import textwrap
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from ..core.errors import NOT_COMPILED, ModelError, Notice, SolverError

T = TypeVar("T")


def can_compile() -> bool:
    """Whether the extra ``fast`` is installed and not turned off by ``EPIMODELS_FAST=0``."""
    is_off = os.environ.get("EPIMODELS_FAST", "").strip().lower() in ("0", "false", "no", "off")
    return not is_off and _has_numba()


@functools.cache
def _has_numba() -> bool:
    """A numba that is there and broken counts, so that its failure gets a warning."""
    try:
        import numba

        return not getattr(numba.config, "DISABLE_JIT", False)
    except Exception:
        return importlib.util.find_spec("numba") is not None


class _Failed(Exception):
    """A step of compilation has failed, now or earlier. The message is from `_cause`."""


def _cause(error: Exception) -> str:
    """The error on one line. Those about the model are raised again, since SciPy has them too."""
    if isinstance(error, ModelError | SolverError):
        raise error
    said = textwrap.shorten(str(error), 160).rstrip(".")
    return said if isinstance(error, _Failed) else f"{type(error).__name__}: {said}"


@contextmanager
def fallback() -> Iterator[list[Notice]]:
    """Leave the block if the compiled solvers fail in it. The list then has the notice of that."""
    notices: list[Notice] = []
    try:
        yield notices
    except Exception as error:
        message = (
            f"the compiled solvers failed ({_cause(error)}), so slower ones were used. Install the "
            "extra 'fast' again or another release of numba, or set EPIMODELS_FAST=0."
        )
        notices.append(Notice(NOT_COMPILED, message))


_lock = threading.RLock()


def once(step: Callable[..., T]) -> Callable[..., T]:
    """Cache a step of compilation, and its failure too, which can take as long as a success.

    One thread compiles at a time. Only the words of a failure are kept, since its traceback would
    hold the arrays of a whole sweep. A step that Ctrl-C has cut short is tried again.
    """

    @functools.lru_cache(maxsize=1024)
    def outcome(*arguments: Hashable) -> T | _Failed:
        try:
            return step(*arguments)
        except Exception as error:
            return _Failed(_cause(error))

    @functools.wraps(step)
    def cached(*arguments: Hashable) -> T:
        with _lock:
            found = outcome(*arguments)
        if isinstance(found, _Failed):
            raise _Failed(*found.args)
        return found

    return cached
