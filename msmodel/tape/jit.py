"""How the kernels become machine code, and how that code is kept on disk.

numba's own cache checks a kernel against its own file only, so an upgrade could run code compiled from an older table
of operations. Here the name of a cached kernel holds a digest of every file that it can draw on, and its last bytes
are a checksum. Whatever goes wrong with the cache costs a compile and a note.

Kernels allocate nothing: their callers pass in all working memory. That spares them reference counts, which makes them
quicker both to run and to compile.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import os
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from numba.core import caching, ccallback, codegen, compiler

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CHECKSUM_BYTES = 32


def kernel(function: F) -> F:
    """Compiles a function that Python calls. It may use only its own file and this package."""
    compiled = numba.njit(function, pipeline_class=_Compiler, **_OPTIONS)
    compiled._cache = _Cache(function)
    return compiled


def subroutine(function: Callable[..., Any]) -> Any:
    """Compiles a function that only kernels call. Its code is cached as a part of theirs."""
    return numba.njit(function, no_cpython_wrapper=True, pipeline_class=_ForLinking, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """A subroutine that is copied into its callers, so that the results which they ignore are never computed."""
    return numba.njit(function, no_cpython_wrapper=True, pipeline_class=_ForLinking, forceinline=True, **_OPTIONS)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compiles a function that C calls, at the result's `address`."""
    options = {"error_model": "numpy", "_nrt": False}
    compiled: Any = ccallback.CFunc(function, (signature.args, signature.return_type), {}, options)
    compiled._cache = _Cache(function)
    compiled.compile()
    return compiled


# These four classes only save compile time. If numba renames what they override, its own slower ways apply.


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Left to the optimisation of the whole module, which follows."""
        module.data_layout = self._codegen._data_layout


class _Unfinished(_Library):
    """A subroutine is optimised and turned into machine code within each kernel, so doing it alone is wasted time."""

    def _optimize_final_module(self) -> None:
        """Keeps a copy for the kernels to link. Then no function is visible, so the optimiser just drops them all."""
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration:
                function.linkage = "linkonce_odr"
                self._final_module.get_function(function.name).linkage = "internal"
        super()._optimize_final_module()


class _Compiler(compiler.Compiler):
    library = _Library

    def define_pipelines(self) -> Any:
        """Kernels have no closures and no array expressions."""
        (pipeline,) = super().define_pipelines()
        unneeded = ("inline_closure_likes", "nopython_rewrites")
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in unneeded]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _ForLinking(_Compiler):
    library = _Unfinished


@functools.cache
def _say_once(message: str) -> None:
    logging.getLogger("msmodel").warning("note: %s", message)


@functools.cache
def _sources_digest(own_file: str) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for path in [Path(own_file), *sorted(Path(__file__).parent.glob("*.py"))]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _Cache(caching.NullCache):
    """numba chooses the folder, and packs and unpacks the code. There is one file for each signature, and no index."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    @functools.cached_property
    def _packer(self) -> Any:
        return caching.CompileResultCacheImpl(self.function)

    def _path(self, signature: Any, target: Any) -> Path:
        """Raises RuntimeError if no folder can be written."""
        sources = _sources_digest(inspect.getfile(self.function))
        version = repr((signature, target.magic_tuple(), self._packer.filename_base))
        name = f"{self.function.__name__}.{sources}.{hashlib.sha256(version.encode()).hexdigest()[:16]}.nbc"
        return Path(self._packer.locator.get_cache_path()) / name

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            path = self._path(signature, context.codegen())
            content = path.read_bytes()
        except (OSError, RuntimeError):
            content = None
        if content is not None:
            if hashlib.sha256(content[:-_CHECKSUM_BYTES]).digest() == content[-_CHECKSUM_BYTES:]:
                with contextlib.suppress(OSError):
                    packed = caching.IndexDataCacheFile(str(path.parent), "", None)._load_data(path.name)
                    return self._packer.rebuild(context, packed)
            _say_once(f"the compiled kernels in {path.parent} are damaged, and will be replaced")
        _say_once("compiling numerical kernels for this computer; this takes some seconds, on first use only")
        context.refresh()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            path = self._path(signature, compiled.codegen)
            content = caching.dumps(self._packer.reduce(compiled))
            _write(path, content + hashlib.sha256(content).digest())
        except (OSError, RuntimeError) as error:
            reason = error.strerror if isinstance(error, OSError) else "no folder for them can be written"
            _say_once(
                f"the compiled kernels cannot be kept ({reason}), so the next run will compile them again;"
                " set NUMBA_CACHE_DIR to a folder with room for them"
            )
            return
        name, sources = path.name.split(".")[:2]
        for other in path.parent.glob(f"{name}.*.nbc"):
            if other.name.split(".")[1] != sources:
                with contextlib.suppress(OSError):
                    other.unlink()


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, since other processes may be reading it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        partial.write_bytes(content)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)
