"""Define the ways to compile a function, with LLVM run once for each routine.

Left to itself, numba optimises every function and makes its machine code, and then does both
again inside each caller, at every depth. Here a subroutine stays plain IR until its routine is
whole. The libraries only override private methods, so a numba that lacks those does it its way.
"""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba import types
from numba.extending import lower_builtin, type_callable

from . import internals, interrupts, lanes
from .cache import Cache, unique_name
from .internals import code_generator, compiler_lock, private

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


Function = TypeVar("Function", bound=Callable[..., Any])

# A function that does not state its own fastmath inherits that of its first caller.
_OPTIONS = {"fastmath": False, "error_model": "numpy", "boundscheck": False, **internals.NO_RUNTIME}
_OPTIONS["no_rewrites"] = True  # those are for array expressions, and take a tenth of the time
# Each with its name in the cache. Raw addresses into them are handed out, so they must live on.
COMPILED: list[tuple[str, Any]] = []

Watcher = Callable[[], contextlib.AbstractContextManager[Any]]
_watchers: list[Watcher] = []


@functools.cache
def register_bytes() -> int:
    """Return the size of the target's vector registers, in bytes."""
    features = internals.target()[2]
    return 64 if "+avx512f" in features else 32 if "+avx" in features else 16


@contextlib.contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Have every routine compile, or load, inside a context that `watcher` gives."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    with compiler_lock, interrupts.held(), contextlib.ExitStack() as stack:
        # The compiler rereads a changed environment, which would undo what follows.
        with contextlib.suppress(RuntimeError):  # a thread count that it is too late to change
            numba.config.reload_config()
        # Users debug their own code under NUMBA_DISABLE_JIT, but ours exists only compiled.
        stack.callback(setattr, numba.config, "DISABLE_JIT", numba.config.DISABLE_JIT)
        numba.config.DISABLE_JIT = False
        if gc.isenabled():  # it would scan the growing IR again and again
            stack.callback(gc.enable)
            stack.callback(gc.collect, 0)  # so that llvmlite's finalisers run while Ctrl-C is held
            gc.disable()
        for watcher in _watchers:
            stack.enter_context(watcher())
        yield


@_compiling()
def compile_for_c(
    function: Callable[..., Any], name: str, signature: Any, *, vectorise: bool = False
) -> Any:
    """Compile a numba `CFunc`.

    With `vectorise`, LLVM also unrolls its loops and turns them into SIMD.
    """
    function.__qualname__ = unique_name(name)
    compiled = cfunc(function, signature, _OPTIONS, vectorise)
    _ = compiled.ctypes  # a cached property, whose lock is safe from fork only under ours
    COMPILED.append((function.__qualname__, compiled))
    return compiled


@_compiling()
def compile_for_python(
    function: Callable[..., Any], name: str, arguments: tuple[Any, ...], **options: Any
) -> Callable[..., Any]:
    """Compile a callable that skips numba's dispatch: pass it exactly the types given here."""
    function.__qualname__ = unique_name(name)
    owner, call = njit(function, arguments, _OPTIONS | {"nogil": True} | options)
    COMPILED.append((function.__qualname__, owner))
    return call


def _define(function: Callable[..., Any], body: Callable[..., Any], **options: Any) -> None:
    """Let compiled code call `function`. numba's `overload` would compile anew for each caller."""

    @functools.cache
    def compiled(kinds: tuple[Any, ...]) -> Any:
        interrupts.heed()
        return subroutine(body, kinds, _OPTIONS | options)

    @functools.wraps(body)
    def typer(*kinds: Any) -> Any:
        return compiled(tuple(map(types.unliteral, kinds))).signature

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


def helper(function: Function) -> Function:
    """Mark a function that our compiled functions call."""
    _define(function, function)
    return function


def inlined(function: Function) -> Function:
    """Mark a `helper` that is always inlined, where a call would cost more than its work."""
    _define(function, function, forceinline=True)
    return function


# With these two, a plain helper can serve both as compiled code and as a kernel on `Lanes`.
_define(lanes.maximum, lambda x, limit: x if x > limit else limit)
_define(lanes.where, lambda mask, chosen, otherwise: chosen if mask else otherwise)

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody frees.
    os.register_at_fork(
        before=compiler_lock.acquire,
        after_in_parent=compiler_lock.release,
        after_in_child=compiler_lock.release,
    )
