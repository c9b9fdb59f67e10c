"""A `Program` as machine code, by way of LLVM, over single numbers or over vectors of them.

Going straight to LLVM takes a fraction of a second for a model, where numba would take several.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir

from ..core.expressions.codegen import Program
from ..core.expressions.tree import (
    Call,
    Compare,
    Name,
    Node,
    Number,
    Power,
    Product,
    Sum,
    Time,
    children,
    is_clock,
    map_children,
)
from .fallback import once
from .jit import cache_key, processor, read_cache, write_cache

DOUBLE = ir.DoubleType()
NAME = "function"
_BUILT_IN = {"abs": "fabs", "sqrt": "sqrt", "floor": "floor", "fma": "fmuladd"}


def function_source(program: Program, width: int) -> str:
    """The LLVM source of ``function(t, y, p, out)``, whose arguments have `width` lanes."""
    return str(define(ir.Module(), NAME, program, width).module)


def new_function(module: Any, name: str, kind: Any) -> Any:
    """The builder of a function that takes four pointers, as `jit.call` expects."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [kind.as_pointer()] * 4), name)
    function.attributes.add("nounwind")
    function.attributes.alignstack = 32  # or spilled vectors straddle lines of the cache
    return ir.IRBuilder(function.append_basic_block())


def define(module: Any, label: str, program: Program, width: int) -> Any:
    """Add ``label(t, y, p, out)`` to an LLVM module, computing the outputs of `program`."""
    kind = DOUBLE if width == 1 else ir.VectorType(DOUBLE, width)
    builder = new_function(module, label, kind)
    t, y, p, out = builder.function.args
    out.add_attribute("noalias")

    def element(pointer: Any, index: int) -> Any:
        return builder.gep(pointer, [ir.IntType(32)(index)])

    writer = _Writer(builder, kind, builder.load(t))
    for pointer, names in ((y, program.states), (p, program.parameters)):
        for index, name in enumerate(names):
            if name in program.needed:
                writer.known[Name(name)] = builder.load(element(pointer, index))
    for name, node in program.needed_steps.items():
        writer.known[Name(name)] = writer.value(node)
    for index, node in enumerate(program.outputs):
        builder.store(writer.value(node), element(out, index))
    builder.ret_void()
    return builder.function


def constant(kind: Any, value: float) -> Any:
    return kind(value) if kind == DOUBLE else ir.Constant(kind, [DOUBLE(value)] * kind.count)


def apply(builder: Any, name: str, *arguments: Any) -> Any:
    """A function of numbers, lane by lane: an instruction, or else the C library's."""
    kind = arguments[0].type
    if name in ("min", "max"):  # NaN if either is, as in NumPy
        a, b = arguments
        wins = builder.fcmp_ordered("<" if name == "min" else ">", a, b)
        return builder.select(builder.or_(wins, builder.fcmp_unordered("uno", a, a)), a, b)
    if name in _BUILT_IN:
        name = f"llvm.{_BUILT_IN[name]}.{'' if kind == DOUBLE else f'v{kind.count}'}f64"
    elif kind != DOUBLE:
        result = constant(kind, 0.0)
        for lane in map(ir.IntType(32), range(kind.count)):
            value = apply(builder, name, *(builder.extract_element(x, lane) for x in arguments))
            result = builder.insert_element(result, value, lane)
        return result
    signature = ir.FunctionType(kind, [kind] * len(arguments))
    known = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(known, arguments)


class _Writer:
    """Writes the instructions for trees, with each distinct subtree computed once."""

    def __init__(self, builder: Any, kind: Any, t: Any) -> None:
        self.builder, self.kind = builder, kind
        self.known: dict[Node, Any] = {Time(): t}
        self.zero, self.one = constant(kind, 0.0), constant(kind, 1.0)

    def value(self, node: Node) -> Any:
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node]

    def compute(self, node: Node) -> Any:
        b, value = self.builder, self.value
        match node:
            case Number(size):
                return constant(self.kind, size)
            case Sum(((sign, first), *terms)):
                result = value(first) if sign > 0 else b.fneg(value(first))
                for sign, term in terms:
                    result = (b.fadd if sign > 0 else b.fsub)(result, value(term))
                return result
            case Product(((power, first), *factors)):
                result = value(first) if power > 0 else b.fdiv(self.one, value(first))
                for power, factor in factors:
                    result = (b.fmul if power > 0 else b.fdiv)(result, value(factor))
                return result
            case Power(base, Number(n)) if n in (1, 2, 3, 4):
                return functools.reduce(b.fmul, [value(base)] * int(n))
            case Power(base, exponent):
                return apply(b, "pow", value(base), value(exponent))
            case Compare(operator, left, right):
                return b.fcmp_ordered(operator, value(left), value(right))
            case Call("ifelse", parts):
                return b.select(*map(value, parts))
            case Call("step" | "pulse", parts):
                return b.select(self.is_on(*map(value, parts)), self.one, self.zero)
            case Call("min" | "max" as name, parts):
                return functools.reduce(functools.partial(apply, b, name), map(value, parts))
        assert isinstance(node, Call)
        return apply(b, node.function, *map(value, node.arguments))

    def is_on(self, start: Any, end: Any = None, period: Any = None) -> Any:
        b, t = self.builder, self.known[Time()]
        begun = b.fcmp_ordered(">=", t, start)
        if period is not None:
            since = b.fsub(t, start)
            t = b.fsub(since, b.fmul(period, apply(b, "floor", b.fdiv(since, period))))
            end = b.fsub(end, start)
        return begun if end is None else b.and_(begun, b.fcmp_ordered("<", t, end))


def hoist_constants(program: Program) -> tuple[Program, Program]:
    """Split a program into what depends on the parameters alone, and the rest.

    The rest takes those constants as its parameters, so they can be worked out less often. No
    operation changes place, so the results are the same to the last bit.
    """
    known: dict[Node, bool] = {Name(name): True for name in program.parameters}
    constants: dict[Node, Name] = {}

    def is_constant(node: Node) -> bool:
        if node not in known:
            varies = isinstance(node, Name) or is_clock(node)
            known[node] = not varies and all(map(is_constant, children(node)))
        return known[node]

    def rest(node: Node) -> Node:
        if is_constant(node) and not isinstance(node, Number | Compare):
            return constants.setdefault(node, Name(f"#constant{len(constants)}"))
        if isinstance(node, Sum | Product):
            parts = node.terms if isinstance(node, Sum) else node.factors
            count = [is_constant(part) for _, part in parts].index(False)
            if count > 1:
                node = type(node)(((1, type(node)(parts[:count])), *parts[count:]))
        return map_children(node, rest)

    steps = {}
    for name, node in program.needed_steps.items():
        known[Name(name)] = is_constant(node)
        if not is_constant(node):
            steps[name] = rest(node)
    outputs = tuple(map(rest, program.outputs))
    return (
        Program(program.states, program.parameters, program.steps, tuple(constants)),
        Program(program.states, tuple(x.name for x in constants.values()), steps, outputs),
    )


_loaded: dict[str, tuple[Any, int]] = {}
"""Each function's engine, which has to outlive every thread that may be running it."""


@once
def address(
    program: Program, width: int, write: Callable[[Program, int], str] = function_source
) -> int:
    """The address of the compiled function whose source `write` makes from `program`.

    Models that differ only in their names share it.
    """
    source = write(program, width)
    key = cache_key(source)
    if key not in _loaded:
        _loaded[key] = _load(source, key)
    return _loaded[key][1]


def _load(source: str, key: str) -> tuple[Any, int]:
    """Compile a module, or fetch it from the cache, and return its engine and address."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = processor()
    triple = llvm.get_process_triple()
    machine = llvm.Target.from_triple(triple).create_target_machine(name, features, jit=True)
    module = llvm.parse_assembly(source)
    module.triple = triple
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.set_object_cache(lambda _, code: write_cache(key, code), lambda _: read_cache(key))
    engine.finalize_object()
    return engine, engine.get_function_address(NAME)
