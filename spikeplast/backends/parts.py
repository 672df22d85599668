"""Functions that exist only inside the kernels that call them.

numba optimises a helper, makes machine code of it and wraps it for Python, and then does it all
again within each caller. A part is only translated, which shortens the wait for a first result.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.core import cgutils, codegen, compiler, registry
from numba.extending import intrinsic, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives inf, as in NumPy, so that kernels need no exception paths. Fused
# multiply-add is allowed; nothing else that changes rounding is.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


class _Translation(codegen.JITCodeLibrary):  # type: ignore[misc]
    """LLVM IR that is left as it is. A numba without these steps only compiles more slowly."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _translate(function: Any, kinds: tuple[Any, ...], allocates: bool) -> Any:
    target, flags = registry.cpu_target, compiler.Flags()
    own = {"nopython": True, "forceinline": True, "_nrt": allocates}
    target.options.parse_as_flags(flags, OPTIONS | own)
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    library = _Translation(target.target_context.codegen(), function.__qualname__)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, kinds, None, flags, {}, library)


def _call(translated: Any, context: Any, builder: Any, values: list[Any]) -> Any:
    context.add_linking_libs([translated.library])
    return context.call_internal(builder, translated.fndesc, translated.signature, values)


def part(function: Function) -> Function:
    """Make a function callable in kernels only. It may neither create nor return an array."""

    @functools.wraps(function)
    def typed(_: Any, *kinds: Any) -> Any:
        code = _translate(function, kinds, False)
        return code.signature, lambda context, build, _, given: _call(code, context, build, given)

    first = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_ONLY)
    own = inspect.signature(function).parameters.values()
    vars(typed)["__signature__"] = inspect.Signature([first, *own])
    return cast(Function, intrinsic(typed))


def also_in_kernels(function: Function) -> Function:
    """Leave a function to Python, and let kernels compile it into themselves."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def compiled_method(name: str) -> Any:
    """Return a part that calls a named tuple's method, or does nothing if the tuple lacks it."""

    def typed(typing: Any, instance: Any, *arguments: Any) -> Any:
        method = getattr(instance.instance_class, name, None)
        code = method and _translate(method, (instance, *arguments), True)

        def generate(context: Any, builder: Any, _: Any, values: list[Any]) -> Any:
            given = [values[0], *cgutils.unpack_tuple(builder, values[1], len(arguments))]
            return _call(code, context, builder, given) if code else context.get_dummy_value()

        result = code.signature.return_type if code else types.none
        return result(instance, types.StarArgTuple.from_types(arguments)), generate

    return intrinsic(typed)
