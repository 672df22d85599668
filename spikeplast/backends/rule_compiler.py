"""Compile a rule's functions, for a kernel to call or for Brian2's arrays."""

import contextlib
import functools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, cast

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from spikeplast.arrays import State
from spikeplast.errors import InputError
from spikeplast.parameters import Parameters
from .cache import code_of
from .jit import dispatcher, interrupts_deferred

_FAILURES = (NumbaError, UnsupportedBytecodeError, TypeError, KeyError)
_FIELD_TYPES = ((bool, np.bool_), (int, np.int64), (float, np.float64))


def constants_of(rule: Parameters, extra: Mapping[str, float] | None = None) -> np.void:
    """Return the rule's numeric parameters as a record: the argument `rule` of `update`."""
    fields, values = [], []
    for key, value in {**dict(rule), **(extra or {})}.items():
        plain = value.item() if isinstance(value, np.generic) else value
        for python_type, field_type in _FIELD_TYPES:
            if isinstance(plain, python_type):
                fields.append((key, field_type))
                values.append(plain)
                break
    # Otherwise numba takes a record that begins like another for a subtype of it, and warns.
    fields.insert(0, (f"_{len(fields)}_fields", np.int64))
    values.insert(0, 0)
    return cast(np.void, np.array([tuple(values)], dtype=np.dtype(fields, align=True))[0])


class Typed:
    """A function compiled for arguments like these. Call it, or pass it to `Linked`."""

    def __init__(self, function: Any, *example: Any) -> None:
        arguments, digest = tuple(map(numba.typeof, example)), code_of(function).hexdigest()
        if function.__closure__:
            self.compiled = _compile_closure(_Closure(digest, function), arguments)
        else:
            self.compiled = _compile(function, numba.void(*arguments), digest)
        self.numba_type = numba.types.FunctionType(self.compiled.nopython_signatures[0])

    def __call__(self, *arguments: Any) -> None:
        with interrupts_deferred():
            self.compiled(*arguments)


class Update(Typed):
    """`rule.update`, compiled for arguments like these."""

    def __init__(self, rule: Any, *example: Any) -> None:
        if not callable(getattr(rule, "update", None)):
            raise InputError(
                f"rule {rule.name!r} has no update; define update(rule, event, rng, weights, ...)"
            )
        with explained(rule, "update", example) as function:
            super().__init__(function, *example)


def inlined(function: Any) -> Any:
    """Return a kernel that becomes part of the one that calls it, whose loops then vectorise."""
    return dispatcher(_named(function, code_of(function).hexdigest()), forceinline=True)


@contextlib.contextmanager
def explained(rule: Any, name: str, example: tuple[Any, ...]) -> Iterator[Any]:
    """Provide one of a rule's functions, and explain why it does not compile within the block."""
    # It may be static, a method, or already jitted.
    function = getattr(getattr(rule, name), "__func__", getattr(rule, name))
    function = getattr(function, "py_func", function)
    try:
        try:
            yield function
        except _FAILURES:
            # On its own, it fails with a message that is about nothing else.
            dispatcher(function).compile(numba.void(*map(numba.typeof, example)))
            raise
    except _FAILURES as error:
        raise InputError(
            _explain(f"rule {rule.name!r}: {name}", function, example, error)
        ) from None


@functools.cache
def _compile(function: Any, signature: Any, digest: str) -> Any:
    """The digest tells one function from itself after a constant has been set anew."""
    compiled = dispatcher(function)
    compiled.compile(signature)
    compiled.disable_compile()
    # numba would look up the one result and its address whenever a kernel is handed the function.
    (result,) = compiled.overloads.values()
    compiled.get_compile_result = lambda _: result
    result.library.get_pointer_to_function = functools.cache(result.library.get_pointer_to_function)
    return compiled


@dataclass(frozen=True)
class _Closure:
    """Each closure is a new object, so it goes by the digest of what it does."""

    digest: str
    function: Any = field(compare=False)


@functools.cache
def _compile_closure(closure: _Closure, arguments: tuple[Any, ...]) -> Any:
    return _compile(_named(closure.function, closure.digest), arguments, closure.digest)


def _named(function: Any, digest: str) -> Any:
    """Return a copy with a name of its own: the linker takes one name for one function."""
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__module__, copy.__qualname__ = function.__module__, f"{function.__name__}_{digest[:16]}"
    return copy


def _explain(what: str, function: Any, example: tuple[Any, ...], error: Exception) -> str:
    """Reduce numba's report to the cause and the line, and say what the rule is given."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith("Failed in")), type(error).__name__)
    cause = re.sub(r"(of type|in record) (Record|\w+)\(.*", r"\1 \2", cause)
    if isinstance(error, KeyError):
        cause = f"there is no numeric parameter or constant {cause}"
    code = function.__code__
    numbers = re.findall(rf"{re.escape(code.co_filename)} \((\d+)\)", text)
    line = numbers[0] if numbers else code.co_firstlineno
    given = [f"  it is called with {len(example)} arguments: rule, event, rng, then its arrays"]
    for name, argument in zip(code.co_varnames[: code.co_argcount], example, strict=False):
        if isinstance(argument, np.ndarray):
            given.append(f"  {name} is a {argument.ndim}-D array of {argument.dtype}")
        elif isinstance(argument, np.void):
            given.append(f"  {name} has: {', '.join((argument.dtype.names or ())[1:])}")
        elif hasattr(argument, "_fields"):
            given.append(f"  {name} has: {', '.join(argument._fields)}")
    head = f"{what} does not compile ({code.co_filename}, line {line}): {cause}"
    remedy = "  use numbers, arrays, loops, math and numpy, return nothing, and njit any helper"
    return "\n".join([head, *given, remedy])


def require_finite(state: State, rule_name: str) -> None:
    """Refuse a state that has diverged."""
    for key, values in state.items():
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError(
                f"rule {rule_name!r} made {key} infinite or NaN; lower its rate, or check its "
                "code for a division by zero"
            )
