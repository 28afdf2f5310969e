"""Numba's compiler, spared the work that our functions do not need.

Numba optimises each function and makes its machine code, and then does both again inside every caller, and the
caller's caller. Here a function that only compiled code calls is merely translated. It is optimised once, as a part of
whatever Python calls. That needs some of numba's private names, so an untested version goes the slow way.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from numba.core import types
from numba.core.compiler import Compiler

from bayescorr._engine.cache import cache_for

_IS_TESTED = (0, 65) <= numba.version_info.short <= (0, 68)


def _add_whole(add: Callable[[Any], None], module: Any) -> None:
    for function in module.functions:
        if not function.is_declaration and "alwaysinline" not in function.attributes:
            function.attributes.add("noinline")
    add(module)


class _Translator(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = self.state.library = self.state.targetctx.codegen().create_library(function.__name__)
        library._optimize_functions = library._optimize_final_module = lambda *_: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        if not self.state.flags.forceinline:
            library.add_ir_module = partial(_add_whole, library.add_ir_module)
        result, key = super().compile_extra(function), object().__sizeof__  # numba wants a built-in as its key
        result.target_context.insert_user_function(key, result.fndesc, [library])
        return result._replace(entry_point=key)


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile it again for each constant that it is called with. LLVM folds those anyway."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return dispatcher


def for_python(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = _once_for_all_constants(numba.njit(**settings, nogil=True, no_cfunc_wrapper=True)(function))
        dispatcher._cache = cache_for(function)
        return dispatcher

    return decorate


def for_compiled_code(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    settings |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    decorate = numba.njit(**settings, pipeline_class=_Translator if _IS_TESTED else Compiler)
    return lambda function: _once_for_all_constants(decorate(function))
