"""Compiles a kernel with numba into object code that is proven safe for the audio thread."""

from collections.abc import Callable
from typing import Any, get_type_hints

import numba
from llvmlite import binding
from numba.extending import register_jitable

from rtfilt.errors import RtfiltError
from rtfilt.native import intrinsics, primitives  # noqa: F401  (registers the primitives)
from rtfilt.native.cpu import target_machine
from rtfilt.native.numba_types import numba_type_of

# Under Python's error model a division could raise, and raising takes the GIL.
_OPTIONS = {"error_model": "numpy", "boundscheck": False}
_PURE_MATHS = {
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "pow", "hypot", "fmod"),
}


def compile_object(function: Callable[..., Any], symbol: str) -> bytes:
    """Object code that exports `function`, with the C signature of its annotations, as `symbol`."""
    while primitives.unregistered_helpers:
        helper = primitives.unregistered_helpers.pop()
        register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(helper)
    *parameters, result = map(numba_type_of, get_type_hints(function).values())
    compiled = numba.cfunc(result(*parameters), **_OPTIONS)(function)

    machine = target_machine()
    module = binding.parse_assembly(compiled.inspect_llvm())
    module.get_function(compiled.native_name).name = symbol
    _keep_only(symbol, module, machine)
    _refuse_outside_calls(function.__qualname__, module)
    return bytes(machine.emit_object(module))


def _keep_only(symbol: str, module: Any, machine: Any) -> None:
    """Drop what `symbol` cannot reach, such as numba's error paths in a kernel that never fails."""
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=2)
    builder = binding.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


def _refuse_outside_calls(name: str, module: Any) -> None:
    """Allocating, locking, raising and entering Python all need a symbol from outside."""
    outside = {
        value.name
        for value in (*module.functions, *module.global_variables)
        if value.is_declaration and not value.name.startswith("llvm.")
    } - _PURE_MATHS
    if outside:
        allocates = any("alloc" in symbol for symbol in outside)
        reason = "allocates memory" if allocates else "can raise, or needs Python"
        raise RtfiltError(
            f"the kernel {name} {reason}, which the audio thread must never do "
            f"(it calls {', '.join(sorted(outside)[:3])})"
        )
