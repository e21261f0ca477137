"""Spares numba the work that kernels do not need, since a first run waits for it.

numba would optimise each step of a kernel and make machine code of it, and again inside every step that calls
it. Here a step is only translated, and the kernel is optimised once.
"""

import gc
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

_NEEDLESS_PASSES = ("inline_closure_likes", "nopython_rewrites", "with_lifting")
"""They serve comprehensions, expressions of whole arrays and `with`."""


class _KernelLibrary(JITCodeLibrary):
    """If numba renames the methods that are overridden here, compiling only gets slower."""

    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole kernel repeat these."""
        module.data_layout = self._codegen._data_layout


class _StepLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class InPlaceCompiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].name() not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        if self.state.library is None:
            self.state.library = _KernelLibrary(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and the collector would walk them again and again.
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if was_enabled:
                gc.enable()


def register_step(step: Callable[..., Any]) -> None:
    """Let kernels call this function, with arguments by position."""

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.nrt, flags.error_model, flags.enable_ssa = False, "numpy", True
        typing, target = cpu_target.typing_context, cpu_target.target_context
        library = _StepLibrary(target.codegen(), step.__qualname__)
        return compiler.compile_extra(
            typing, target, step, arguments, None, flags, {}, library, InPlaceCompiler
        )

    class _Signature(AbstractTemplate):
        key = step

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            # One version serves every constant.
            return translated(tuple(map(types.unliteral, arguments))).signature

    infer_global(step, types.Function(_Signature))

    @lower_builtin(step, types.VarArg(types.Any))
    def _call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = translated(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)
