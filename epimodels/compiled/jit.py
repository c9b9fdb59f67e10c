"""How the loops are compiled, how they call a model's functions, and where the code is cached.

The cache is a folder of the user's own. Without one, everything is only compiled again.
"""

from __future__ import annotations

import functools
import hashlib
import io
import os
import sys
import tempfile
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import llvmlite.binding as llvm
import numba
import numpy as np
import platformdirs
import scipy
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .fallback import once


def processor() -> tuple[str, str]:
    """This processor's name and features, as LLVM spells them."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    # numba's own settings, for machines that offer features which they cannot run
    name, chosen = (getattr(numba.config, key, None) for key in ("CPU_NAME", "CPU_FEATURES"))
    return name or llvm.get_host_cpu_name(), features if chosen is None else chosen


def _cache_folder() -> Path | None:
    """A folder for this code, these versions and this processor; None if it cannot be had."""
    try:
        usual = platformdirs.user_cache_dir("epimodels", appauthor=False, opinion=False)
        path = Path(os.environ.get("EPIMODELS_CACHE") or usual).expanduser() / _edition()
        path.parent.mkdir(0o700, parents=True, exist_ok=True)
        path.mkdir(0o700, exist_ok=True)
        # What is in it gets run, so it must not be somebody else's.
        if sys.platform != "win32" and path.stat().st_uid != os.getuid():
            return None
    except (OSError, RuntimeError):
        return None
    return path


@functools.cache
def _edition() -> str:
    """numba notices a change only in the file of the function that it caches, not its callees'."""
    here = Path(__file__).parent
    plain = ("__init__", "driver", "fallback")  # no line of these is compiled
    sources = [
        *sorted(x for x in here.glob("*.py") if x.stem not in plain),
        here.parent / "core/solvers/direct_method.py",
    ]
    versions = [sys.version, *(x.__version__ for x in (numba, llvmlite, np, scipy)), *processor()]
    parts = [*(path.read_bytes() for path in sources), repr(versions).encode()]
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def cache_key(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:32]


def read_cache(key: str) -> bytes | None:
    """What was stored under `cache_key`, unless it is missing or damaged."""
    with suppress(OSError):
        if place := _cache_folder():
            data = (place / key).read_bytes()
            return data[32:] if data[:32] == hashlib.sha256(data[32:]).digest() else None
    return None


def write_cache(key: str, data: bytes) -> None:
    """All or nothing, whoever else is writing."""
    with suppress(OSError):
        if place := _cache_folder():
            with tempfile.TemporaryDirectory(dir=place) as scratch:
                Path(scratch, key).write_bytes(hashlib.sha256(data).digest() + data)
                os.replace(Path(scratch, key), place / key)


def _pack(key: str, source: Path) -> None:
    """Store the files under `source`."""
    with zipfile.ZipFile(data := io.BytesIO(), "w", strict_timestamps=False) as archive:
        for path in source.rglob("*"):
            archive.write(path, path.relative_to(source))
    write_cache(key, data.getvalue())


def _unpack(key: str, target: Path) -> None:
    if data := read_cache(key):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            archive.extractall(target)


F = TypeVar("F", bound=Callable[..., Any])

# The loops allocate nothing, so they need no reference counts, which cost more than a step does.
OPTIONS = {"error_model": "numpy", "_nrt": False}

intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic
"""numba's decorator for a function that is written as LLVM instructions."""


def jitable(function: F) -> F:
    """Let compiled code call `function`, which stays an ordinary one for Python."""
    extending.register_jitable(forceinline=True, **OPTIONS)(function)
    return function


def replace(function: Callable[..., Any], compiled: Callable[..., Any]) -> None:
    """Make compiled code run `compiled` where it calls `function`."""
    options: Any = {"forceinline": True, **OPTIONS}
    extending.overload(function, jit_options=options, strict=False)(lambda *_: compiled)


def entry(function: Callable[..., None]) -> Callable[..., None]:
    """A loop for Python to call. It is compiled when first used, and releases the GIL."""
    ready: list[Any] = []

    @functools.wraps(function)
    def run(*arguments: Any) -> None:
        if not ready:
            ready.append(_compile(function, tuple(map(numba.typeof, arguments))))
        ready[0](*arguments)

    return run


@once
def _compile(function: Callable[..., None], signature: tuple[Any, ...]) -> Any:
    """Compile a loop. numba trusts its cache blindly, so it gets a copy that we have checked."""
    jit = functools.partial(numba.njit, signature, nogil=True, no_cfunc_wrapper=True, **OPTIONS)
    config: Any = numba.config
    usual, key = config.CACHE_DIR, cache_key(function.__name__ + function.__code__.co_filename)
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            config.CACHE_DIR = scratch
            _unpack(key, Path(scratch))
            compiled = jit(cache=True)(function)
            if compiled.stats.cache_misses:
                _pack(key, Path(scratch))
            return compiled
    except OSError:
        return jit()(function)
    finally:
        config.CACHE_DIR = usual


@intrinsic
def call(_: Any, address: Any, t: Any, y: Any, p: Any, out: Any) -> Any:
    """Run the function at an address from `llvm.address`. It is given pointers to the rest."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> None:
        arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else cgutils.alloca_once_value(builder, value)
            if kind == types.float64
            else value
            for kind, value in zip(signature.args[1:], values[1:], strict=True)
        ]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), arguments)

    return types.void(address, t, y, p, out), write
