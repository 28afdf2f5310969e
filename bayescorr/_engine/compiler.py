"""Numba's compiler, spared the work that our functions do not need.

Numba optimises each function and makes its machine code, and then does both again inside every caller, and the
caller's caller. Here a function that only compiled code calls is merely translated. It is optimised once, as a part of
whatever Python calls. That needs some of numba's private names, so an untested version goes the slow way.
"""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar

import numba
from numba.core import types
from numba.core.compiler import Compiler

from bayescorr._base.errors import BayescorrError
from bayescorr._engine.cache import cache_for

_IS_TESTED = (0, 65) <= numba.version_info.short <= (0, 68)


def _check_jit_is_on() -> None:
    """Our kernels work on raw pointers, so they cannot run as plain Python."""
    if numba.config.DISABLE_JIT:
        raise BayescorrError(
            "bayescorr cannot run without numba's compiler, which NUMBA_DISABLE_JIT has switched off. Unset that "
            "environment variable (or DISABLE_JIT in numba's configuration), and start Python again."
        )


def _library(compiler: Compiler, name: str, attributes: tuple[str, ...]) -> Any:
    """Where the function's code will go, with these LLVM attributes."""
    _check_jit_is_on()  # numba's configuration can change after our import
    library = compiler.state.library = compiler.state.targetctx.codegen().create_library(name)
    add = library.add_ir_module

    def add_marked(module: Any) -> None:
        for function in module.functions:
            if function.name.startswith("_ZN") and name in function.name and not function.is_declaration:
                function.attributes.update(attributes)
        add(module)

    library.add_ir_module, library._optimize_functions = add_marked, lambda _: None
    return library


class _Translator(Compiler):
    attributes: ClassVar[tuple[str, ...]] = ("noinline",)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        library = _library(self, function.__name__, () if self.state.flags.forceinline else self.attributes)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        result, key = super().compile_extra(function), object().__sizeof__  # numba wants a built-in as its key
        result.target_context.insert_user_function(key, result.fndesc, [library])
        return result._replace(entry_point=key)


class _BriefTranslator(_Translator):
    attributes = ("noinline", "optsize")


class _Optimiser(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """One pass over everything. Numba's others are for reference counts, and we have none."""
        library = _library(self, function.__name__, ("noinline",))
        library.enable_object_caching()

        def optimise() -> None:
            passes, builder = library.codegen._module_pass_manager()
            passes.run(library._final_module, builder)

        library._optimize_final_module = optimise
        return super().compile_extra(function)


@contextmanager
def collecting_no_garbage() -> Iterator[None]:
    """Compiling makes millions of objects, and the collector would search them all many times."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _once_for_all_constants(dispatcher: Any) -> Any:
    """Numba would compile it again for each constant that it is called with. LLVM folds those anyway."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, keywords: template(tuple(map(types.unliteral, args)), keywords)
    return dispatcher


def _jit(pipeline: type, function: Callable[..., Any], **settings: Any) -> Any:
    _check_jit_is_on()
    settings.setdefault("forceinline", False)  # or it would be inherited from whichever caller comes first
    jit = numba.njit(**settings, no_cfunc_wrapper=True, pipeline_class=pipeline if _IS_TESTED else Compiler)
    return _once_for_all_constants(jit(function))


def for_python(**settings: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = _jit(_Optimiser, function, **settings, nogil=True)
        dispatcher._cache, dispatcher.compile = cache_for(function), collecting_no_garbage()(dispatcher.compile)
        return dispatcher

    return decorate


def for_compiled_code(brief: bool = False, **settings: Any) -> Callable[[Callable[..., Any]], Any]:
    """If `brief`, its loops are not unrolled or vectorised."""
    return partial(_jit, _BriefTranslator if brief else _Translator, **settings, no_cpython_wrapper=True)
