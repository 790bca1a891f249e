"""The one home of numba's options and of its cache."""

import contextlib
import functools
import hashlib
import importlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from numba.core import event

from chunkworm.core.filesystem import check_writable, lock_file, without_length_limit

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_OWN_IMPORT = re.compile(r"^from chunkworm\.([\w.]+) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a serial function that releases the GIL, and keep the machine code on disk.

    Division by zero gives NaN or infinity, as in NumPy. There is no `fastmath`: it would let a row's result
    depend on where in an array it lies, and so on the chunking.
    """
    return _compiled(function)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that neither makes nor returns an array, and so need not count references to those it is given.

    Each count is an atomic instruction, which costs more than the body of a small function. numba refuses to compile
    a lean kernel that allocates.
    """
    return _compiled(function, **lean_options(function))


def inline_kernel(function: Function) -> Function:
    """A `lean_kernel` that is copied into its callers, so that their loops can vectorise."""
    return _compiled(function, forceinline=True, **lean_options(function))


def lean_options(function: Callable[..., Any]) -> Any:
    """The option is private. A numba without it gives the same results, more slowly."""
    assert "ndarray" not in str(function.__annotations__.get("return")), "its caller would free the array twice"
    return {"_nrt": False} if _numba_part("cpu", "CPUTargetOptions", "_nrt") else {}


def _numba_part(module: str, *names: str) -> Any:
    """Something of `numba.core` that a later numba may lack, or None."""
    try:
        return functools.reduce(getattr, names, importlib.import_module(f"numba.core.{module}"))
    except (ImportError, AttributeError):
        return None


def _compiled(function: Function, **options: Any) -> Function:
    # A kernel would otherwise inherit the leanness of its first caller.
    options = {"_nrt": True} | options if _numba_part("cpu", "CPUTargetOptions", "_nrt") else options
    folder = _cache_folder(function.__module__)
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    try:
        compiled: Any = numba.njit(nogil=True, error_model="numpy", cache=folder is not None, **options)(function)
    finally:
        config.CACHE_DIR = users_folder
    _ignore_constants(compiled)
    if folder is not None and not config.DISABLE_JIT:
        _compile_once_per_machine(compiled, folder / f"{function.__name__}.lock")
    return compiled


@contextlib.contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` once, when this process first compiles a kernel. Loading one from the cache does not count."""
    with event.install_listener("numba:compile", _FirstCompilation(say)):
        yield


class _FirstCompilation(event.Listener):
    def __init__(self, say: Callable[[str], None]) -> None:
        self._say, self._has_spoken = say, False

    def on_start(self, started: event.Event) -> None:
        if self._has_spoken or not started.data["dispatcher"].py_func.__module__.startswith("chunkworm."):
            return
        self._has_spoken = True  # numba compiles under a lock, so no two threads get here together
        if _cache_root() is None:
            self._say("Compiling kernels, as every run must until CHUNKWORM_CACHE_DIR names a writable folder.")
        else:
            self._say("Compiling kernels, which can take a minute. They are kept, so later runs are quicker.")

    def on_end(self, ended: event.Event) -> None:
        """Only the start is news."""


def _ignore_constants(compiled: Any) -> None:
    """numba would compile a kernel anew for each constant that another kernel passes to it."""
    template = getattr(compiled, "get_call_template", None)  # absent under NUMBA_DISABLE_JIT
    if template is not None:
        compiled.get_call_template = lambda args, kwargs: template(tuple(map(numba.types.unliteral, args)), kwargs)


def _compile_once_per_machine(compiled: Any, lock: Path) -> None:
    """Of the processes that miss a kernel in the cache, one compiles it. The others wait, and then load it.

    A kernel's lock is taken before those of the kernels that it calls, so no two processes wait for each other.
    """
    load = getattr(getattr(compiled, "_cache", None), "load_overload", None)
    compiler_lock = _numba_part("compiler_lock", "global_compiler_lock")
    if load is None or compiler_lock is None:
        return  # then each process may compile it
    compile_, turn = compiled.compile, contextlib.ExitStack()

    def load_or_take_turn(*arguments: Any) -> Any:
        if (found := load(*arguments)) is None:
            turn.enter_context(_locked(lock))
            found = load(*arguments)
        return found

    def compile_in_turn(signature: Any) -> Any:
        with compiler_lock, turn:
            return compile_(signature)

    compiled._cache.load_overload, compiled.compile = load_or_take_turn, compile_in_turn


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Where there are no locks, work is only done twice."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            path.parent.mkdir(exist_ok=True)
            lock_file(stack.enter_context(path.open("a")))
        yield


@functools.cache
def _cache_root() -> Path | None:
    """A writable folder outside the install, which may be read-only. Without one, each run compiles afresh."""
    root = Path(os.environ.get("CHUNKWORM_CACHE_DIR") or platformdirs.user_cache_dir("chunkworm"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        check_writable(root)
    except OSError:
        return None
    return without_length_limit(root)  # numba's names below it are long


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """Name the folder after the module's source and all that it imports: numba misses edits in other files."""
    root = _cache_root()
    if root is None:
        return None
    sources: dict[str, str] = {}
    unread = [module.removeprefix("chunkworm.")]
    while unread:
        name = unread.pop()
        if name not in sources:
            sources[name], imported = _read_module(name)
            unread += imported
    digest = hashlib.sha256(repr((numba.__version__, sorted(sources.items()))).encode()).hexdigest()
    return root / f"{module}-{digest[:16]}"


@functools.cache
def _read_module(name: str) -> tuple[str, list[str]]:
    """A digest of a module's source, and the modules of this package that it imports."""
    path = _PACKAGE / f"{name.replace('.', '/')}.py"
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    return hashlib.sha256(source.encode()).hexdigest(), _OWN_IMPORT.findall(source)
