"""Loading a kernel, or compiling it once for all the processes that need it.

Numba's own cache takes no lock and checks nothing, so processes cannot share it. Each load or save
gives it a private folder instead, whose files travel as one of :mod:`entries`.
"""

import gc
import inspect
import marshal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.runtime import rtsys

from stgl_dist.core.jit import digest
from stgl_dist.core.jit.entries import Entry
from stgl_dist.core.log import logger

_compiling = threading.RLock()  # taken before any entry, so that threads cannot cross their locks


def keep_on_disk(kernel: Any) -> None:
    """Have a Numba dispatcher use the cache. No file is touched until its first call."""
    if not _fits(kernel):
        _warn(f"Numba {numba.__version__} lacks parts that the cache needs; install an older one")
        return
    compile_, done = kernel.compile, set()

    def compile_once(signature: Any) -> Any:
        with _compiling:
            if signature not in done:
                _provide(kernel, signature, lambda: _compile(compile_, signature))
                done.add(signature)
            return compile_(signature)

    kernel.compile = compile_once


def _fits(kernel: Any) -> bool:
    """Whether this Numba has the internals that are used here, which it does not promise."""
    settings = "CACHE_DIR", "CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK"
    parts = "compile", "enable_caching", "py_func", "targetoptions"
    counters = getattr(kernel, "stats", None)
    return (
        all(hasattr(numba.config, name) for name in settings)
        and all(hasattr(kernel, name) for name in parts)
        and all(hasattr(counters, name) for name in ("cache_path", "cache_misses"))
    )


def _compile(compile_: Any, signature: Any) -> None:
    # The compiler makes millions of small objects, which the collector would visit again and again.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with suppress(OSError):  # Numba has the code before it fails to save it
            compile_(signature)
    finally:
        if was_collecting:
            gc.enable()


def _provide(kernel: Any, signature: Any, compile_: Any) -> None:
    function = kernel.py_func
    module = Path(inspect.getfile(function)).absolute()
    entry = Entry(module, digest.variant(function, signature), digest.sources(kernel, signature))
    with _private_cache(kernel) as folder, ExitStack() as claim:
        if folder is None:
            _announce()
            _warn("the temporary folder is full or read-only; set TMPDIR")
            return compile_()
        if (content := entry.read()) is None:
            _announce()
            content = claim.enter_context(entry.claimed())
        misses = kernel.stats.cache_misses[signature]
        try:
            for name, data in marshal.loads(content).items() if content else ():
                (folder / name).write_bytes(data)
            compile_()
        except Exception:
            if content is None:
                raise
            for path in folder.iterdir():
                path.unlink()
            compile_()
        if kernel.stats.cache_misses[signature] > misses:
            _announce()
            files = {path.name: path.read_bytes() for path in folder.iterdir()}
            if len(files) < 2:  # Numba's index, and the code
                _warn("the temporary folder is full; set TMPDIR")
            elif not entry.write(marshal.dumps(files)):
                _warn("no cache folder has room for it; set NUMBA_CACHE_DIR")


@contextmanager
def _private_cache(kernel: Any) -> Iterator[Path | None]:
    """The folder that Numba now reads and writes for this kernel, if one can be made."""
    config, folder = vars(numba.config), None
    with ExitStack() as stack:
        with suppress(OSError, RuntimeError), ExitStack() as restore:
            root = stack.enter_context(tempfile.TemporaryDirectory(prefix="stgl-kernel-"))
            ours = {"CACHE_DIR": root, "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
            restore.callback(config.update, {name: config.get(name) for name in ours})
            config.update(ours)
            kernel.enable_caching()
            if (given := Path(kernel.stats.cache_path)).is_relative_to(root):
                folder = given
                _load_without_compiler(kernel._cache)
        yield folder


def _load_without_compiler(store: Any) -> None:
    """Before each load Numba readies its whole compiler, which takes a fifth of a second at first.

    Saved code needs only the runtime, unless it hashes text, as no kernel here does.
    """

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return store._load_overload(signature, context)

    if hasattr(store, "_load_overload"):
        store.load_overload = load


@cache
def _announce() -> None:
    logger.info("compiling kernels, which takes up to a minute; later runs reuse them")


@cache
def _warn(why: str) -> None:
    logger.warning("compiled code cannot be kept, so every run compiles again: %s", why)
