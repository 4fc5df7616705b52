"""Numba's disk cache, made safe across upgrades, between processes and on read-only installs.

Numba recompiles a kernel when its own file changes, but not when a kernel that it calls from
another file does. A stale copy would then price with old code. These locators stamp each kernel
with the text of its module and of every module of this package that it imports. They serve only
the kernels given to `enable_cache`: Numba's settings, and so other code's caches, are left alone.
"""

import fcntl
import hashlib
import os
import re
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching, config
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from stopbox\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)
_MAY_COMPILE = ContextVar("may_compile", default=True)


def source_stamp(path: Path) -> bytes:
    """A digest of the module and, recursively, of its `from stopbox... import` lines.

    The module itself is read each time, since it may be a user's that was edited and reloaded.
    """
    text = path.read_bytes()
    return hashlib.sha256(text + _imports_stamp(text)).digest()


@cache
def _imports_stamp(text: bytes) -> bytes:
    modules = []
    for source, names in _IMPORT.findall(text.decode(errors="replace")):
        place = _PACKAGE / source.replace(".", "/")
        modules += [place / n for n in re.findall(r"\w+", names)] if place.is_dir() else [place]
    files = (module.with_suffix(".py") for module in modules)
    return b"".join(source_stamp(file) for file in files if file.is_file())


class _Stamped:
    _py_file: str

    def get_source_stamp(self) -> bytes:
        return source_stamp(Path(self._py_file))


class InChosenFolder(_Stamped, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    """In `NUMBA_CACHE_DIR`, if that is set."""


class BesideTheSource(_Stamped, caching.InTreeCacheLocator):  # type: ignore[misc]
    """In `__pycache__`, if that can be written."""


class InUserCache(_Stamped, caching.UserWideCacheLocator):  # type: ignore[misc]
    """In the user's cache folder."""


class InTemporaryFolder(_Stamped, caching.InTreeCacheLocator):  # type: ignore[misc]
    """In a folder of `TMPDIR` that only this user can write, since what is there gets run."""

    def get_cache_path(self) -> str:
        top = Path(tempfile.gettempdir(), f"stopbox-kernels-{os.getuid()}")
        top.mkdir(mode=stat.S_IRWXU, exist_ok=True)
        found = top.lstat()
        if found.st_uid != os.getuid() or found.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            raise PermissionError(f"{top} is open to another user")
        return str(top / self.get_suitable_cache_subpath(self._py_file))


class Nowhere(_Stamped, caching.InTreeCacheLocator):  # type: ignore[misc]
    """With no folder to write in, each process compiles what it cannot read."""

    def get_cache_path(self) -> str:
        return os.devnull

    def ensure_cache_path(self) -> None:
        """There is none."""


_LOCATORS = (InChosenFolder, BesideTheSource, InUserCache, InTemporaryFolder, Nowhere)


class _Located(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Takes the first locator that serves, unless `NUMBA_CACHE_LOCATOR_CLASSES` names others."""

    _locator_classes = (
        *_LOCATORS[:-1],
        caching.IPythonCacheLocator,
        caching.ZipCacheLocator,
        Nowhere,
    )


class NotCompiled(Exception):
    """A kernel is not in the cache."""


@contextmanager
def cached_only() -> Iterator[None]:
    """On this thread, raise `NotCompiled` instead of compiling."""
    before = _MAY_COMPILE.set(False)
    try:
        yield
    finally:
        _MAY_COMPILE.reset(before)


def enable_cache(dispatcher: Any) -> Any:
    """Cache a kernel, and let one process at a time compile it while the others wait to load it.

    Without the lock, two processes could also save different signatures under one file name.
    """
    if not hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT is set.
        return dispatcher
    disk = dispatcher._cache = _KernelCache(dispatcher.py_func)
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: object) -> object:
        with global_compiler_lock, ExitStack() as stack:
            with suppress(OSError):  # The folder is read-only, or its file system has no locks.
                fcntl.lockf(stack.enter_context(open(f"{disk.stem}.lock", "ab")), fcntl.LOCK_EX)
            return compile_unlocked(signature)

    dispatcher.compile = compile_locked
    return dispatcher


def cached_callback(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """`numba.cfunc`, cached as a kernel is."""
    callback = CFunc(function, (signature.args, signature.return_type), {}, options)
    callback._cache = _KernelCache(function)
    callback.compile()
    return callback


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Also reads the folders that were passed over as read-only, such as an image's."""

    _impl_class = _Located

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, locator = self._impl.filename_base, self._impl.locator
        self.stem = Path(self.cache_path, name)
        self._files = [self._cache_file]
        if type(locator) in _LOCATORS:
            for kind in _LOCATORS[: _LOCATORS.index(type(locator))]:
                if kind is BesideTheSource or (kind is InChosenFolder and config.CACHE_DIR):
                    folder = kind(function, function.__code__.co_filename).get_cache_path()
                    stamp = locator.get_source_stamp()
                    self._files.append(caching.IndexDataCacheFile(folder, name, stamp))

    def _load_overload(self, signature: object, context: Any) -> object:
        key = self._index_key(signature, context.codegen())
        for file in self._files:
            with suppress(OSError):
                if (saved := file.load(key)) is not None:
                    return self._impl.rebuild(context, saved)
        if not _MAY_COMPILE.get():
            raise NotCompiled(self.stem.name)
        return None

    def _save_overload(self, signature: object, compiled: object) -> None:
        with suppress(OSError):  # A full disk must not fail the job.
            if not self._cache_file._load_index():
                # Numba writes the index first. A kill just then must not leave it naming old code.
                for stale in self.stem.parent.glob(f"{self.stem.name}.*.nbc"):
                    stale.unlink()
            super()._save_overload(signature, compiled)
