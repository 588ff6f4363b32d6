"""Drive numba's compiler, with LLVM run once for each routine.

Left to itself, numba optimises every function and makes its machine code, and then does both
again inside each caller, at every depth. Here a subroutine stays plain IR until its routine is
whole. The libraries only override private methods, so a numba that lacks those does it its way.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding

from .cache import Cache
from .internals import code_generator, private

Options = dict[str, Any]

# These look for constructs that our routines do not use.
_IDLE_PASSES = (
    "WithLifting",
    "InlineClosureLikes",
    "InlineInlinables",
    "FindLiterallyCalls",
    "LiteralUnroll",
    "LiteralPropagationSubPipelinePass",
)


def _library(name: str, **methods: Callable[..., None]) -> Any:
    generator = code_generator()

    def only_lay_out(library: Any, module: Any) -> None:
        module.data_layout = generator._data_layout

    methods["_optimize_functions"] = only_lay_out
    library = type("Library", (generator._library_class,), methods)(generator, name)
    library.enable_object_caching()
    return library


def _routine_library(name: str, vectorise: bool) -> Any:
    """Make the library that a routine compiles into.

    Vectorising and unrolling multiply the code, and gain nothing in short loops or on packs.
    """

    def optimise(library: Any) -> None:
        for function in library._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                function.linkage = "internal"  # so that a subroutine with one caller merges with it
        tuning = binding.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
        tuning.loop_vectorization = tuning.loop_unrolling = vectorise
        passes = binding.create_pass_builder(library.codegen._tm, tuning)
        passes.getModulePassManager().run(library._final_module, passes)

    if not hasattr(binding, "create_pass_builder"):  # before llvmlite 0.44
        return _library(name)
    return _library(name, _optimize_final_module=optimise)


def _subroutine_library(name: str) -> Any:
    return _library(
        name,
        _optimize_final_module=lambda library: None,
        _finalize_final_module=lambda library: setattr(library, "_finalized", True),
    )


def _compiler_into(new_library: Callable[[str], Any]) -> Any:
    class Compiler(private("compiler", "Compiler")):  # type: ignore[misc]
        def define_pipelines(self) -> list[Any]:
            (pipeline,) = super().define_pipelines()
            pipeline.passes = [x for x in pipeline.passes if x[0].__name__ not in _IDLE_PASSES]
            self.state.library = new_library(self.state.func_id.func_qualname)
            return [pipeline]

    return Compiler


def subroutine(function: Callable[..., Any], arguments: tuple[Any, ...], options: Options) -> Any:
    """Compile a numba `CompileResult`, only to be linked into others."""
    with contextlib.suppress(Exception):  # a true compile error comes again below
        cpu = private("registry", "cpu_target")
        flags = cpu.options.parse_as_flags(private("compiler", "Flags")(), options)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        contexts = cpu.typing_context, cpu.target_context
        compiler = _compiler_into(_subroutine_library)(*contexts, None, arguments, None, flags, {})
        return compiler.compile_extra(function)
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit([arguments], **options, **wrappers)(function).overloads[arguments]


def cfunc(function: Callable[..., Any], signature: Any, options: Options, vectorise: bool) -> Any:
    """Do what `numba.cfunc` does, through our cache."""
    with contextlib.suppress(Exception):
        kinds = signature.args, signature.return_type
        compiler = _compiler_into(lambda name: _routine_library(name, vectorise))
        compiled = private("ccallback", "CFunc")(function, kinds, {}, dict(options), compiler)
        compiled._cache = Cache(function.__qualname__)
        compiled.compile()
        return compiled
    return numba.cfunc(signature, **options)(function)


def njit(
    function: Callable[..., Any], arguments: tuple[Any, ...], options: Options
) -> tuple[Any, Callable[..., Any]]:
    """Compile a function. Return its dispatcher, and the quickest call on these types."""
    with contextlib.suppress(Exception):
        compiler = _compiler_into(lambda name: _routine_library(name, vectorise=True))
        dispatcher = numba.njit(**options, pipeline_class=compiler, no_cfunc_wrapper=True)(function)
        dispatcher._cache = Cache(function.__qualname__)
        if callable(entry_point := dispatcher.compile(arguments)):
            return dispatcher, entry_point
    dispatcher = numba.njit(arguments, **options)(function)
    return dispatcher, dispatcher
