"""Compile a rule's update function, for a kernel to call or for Brian2's arrays."""

import functools
import re
from collections.abc import Mapping
from typing import Any, cast

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from spikeplast.arrays import State
from spikeplast.errors import InputError
from spikeplast.parameters import Parameters
from .cache import code_of
from .jit import dispatcher, interrupts_deferred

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
    return cast(np.void, np.array([tuple(values)], dtype=np.dtype(fields, align=True))[0])


class Update:
    """`rule.update`, compiled for arguments like these. Call it, or pass it to `Linked`."""

    def __init__(self, rule: Any, *example: Any) -> None:
        signature = numba.void(*map(numba.typeof, example))
        self.numba_type = numba.types.FunctionType(signature)
        try:
            function = _function_of(rule)
            self.compiled = _compile(function, signature, code_of(function).hexdigest())
        except (NumbaError, UnsupportedBytecodeError, TypeError, KeyError) as error:
            raise InputError(_explain(rule, example, error)) from None

    def __call__(self, *arguments: Any) -> None:
        with interrupts_deferred():
            self.compiled(*arguments)


def _function_of(rule: Any) -> Any:
    """Return the plain function, whether `update` is static, a method, or already jitted."""
    if not callable(getattr(rule, "update", None)):
        raise InputError(
            f"rule {rule.name!r} has no update; define update(rule, event, rng, weights, ...)"
        )
    function = getattr(rule.update, "__func__", rule.update)
    return getattr(function, "py_func", function)


@functools.cache
def _compile(function: Any, signature: Any, digest: str) -> Any:
    """The digest tells one function from itself after a constant has been set anew."""
    compiled = dispatcher(function)
    compiled.compile(signature)
    compiled.disable_compile()
    return compiled


def _explain(rule: Any, example: tuple[Any, ...], error: Exception) -> str:
    """Reduce numba's report to the cause and the line, and say what the rule is given."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    cause = next((line for line in lines if not line.startswith("Failed in")), type(error).__name__)
    cause = re.sub(r"(of type|in record) (Record|\w+)\(.*", r"\1 \2", cause)
    if isinstance(error, KeyError):
        cause = f"there is no numeric parameter or constant {cause}"
    code = _function_of(rule).__code__
    numbers = re.findall(rf"{re.escape(code.co_filename)} \((\d+)\)", text)
    line = numbers[0] if numbers else code.co_firstlineno
    given = [f"  it is called with {len(example)} arguments: rule, event, rng, then its arrays"]
    for name, argument in zip(code.co_varnames[: code.co_argcount], example, strict=False):
        if isinstance(argument, np.ndarray):
            given.append(f"  {name} is a {argument.ndim}-D array of {argument.dtype}")
        elif isinstance(argument, np.void):
            given.append(f"  {name} has: {', '.join(argument.dtype.names or ())}")
        elif hasattr(argument, "_fields"):
            given.append(f"  {name} has: {', '.join(argument._fields)}")
    head = f"rule {rule.name!r}: update does not compile ({code.co_filename}, line {line}): {cause}"
    remedy = "  use numbers, arrays, loops, math and numpy, return nothing, and njit any helper"
    return "\n".join([head, *given, remedy])


def require_finite(state: State, rule_name: str) -> None:
    """Refuse a state that has diverged."""
    for key, values in state.items():
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            raise InputError(
                f"rule {rule_name!r} made {key} infinite or NaN; lower its rate, or check its "
                "update for a division by zero"
            )
