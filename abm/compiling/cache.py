"""Where compiled kernels are kept, and what they were compiled from."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from pathlib import Path

import platformdirs
import psutil
from filelock import FileLock

import odes

_ROOTS = Path(__file__).parents[1], Path(odes.__file__).parent
# Whatever is compiled, or holds a constant that is. An edit elsewhere costs no compilation.
COMPILED = (
    *("abm/arrays", "abm/cases", "abm/compiling", "abm/counts", "abm/leaps", "abm/fast_ode.py"),
    *(
        "abm/shared/batch.py",
        "abm/shared/engine.py",
        "abm/shared/laws.py",
    ),
    *("abm/shared/limits.py", "abm/shared/log.py"),
    *("odes/declaration/parts.py", "odes/scenario/mixing.py", "odes/scenario/partnerships.py"),
    "odes/scenario/dated.py",
)
_MARK = "compiling-"


def _read_sources(only: tuple[str, ...] = ("",)) -> str:
    files = [
        path
        for root in _ROOTS
        for path in sorted(root.rglob("*.py"), key=lambda path: path.parts)
        if path.relative_to(root.parent).as_posix().startswith(only)
    ]
    sources = b"".join(path.read_bytes() for path in files)
    return hashlib.sha256(sources.replace(b"\r\n", b"\n")).hexdigest()


# Read on import, since the files may change under a process that goes on with the old code.
_SOURCES, _KERNEL_SOURCES = _read_sources(), _read_sources(COMPILED)


def source_digest() -> str:
    """Of all the code that decides a run: `abm` and `odes`."""
    return _SOURCES


def _features() -> str:
    from llvmlite import binding

    with suppress(RuntimeError):
        return os.environ.get("NUMBA_CPU_FEATURES") or binding.get_host_cpu_features().flatten()
    return ""


def _processor() -> str:
    """A home folder may be shared by machines of several kinds."""
    from llvmlite import binding

    chosen = os.environ.get("NUMBA_CPU_NAME", "")
    return " ".join([binding.get_host_cpu_name(), chosen, _features()])


@functools.cache
def vector_width() -> int:
    """In doubles. LLVM takes 512 bits at a time only for AMD, which alone has SSE4a."""
    features = _features().split(",")
    return 8 if "+avx512f" in features and "+sse4a" in features else 4


@contextmanager
def compiling() -> Iterator[None]:
    """Leave a mark meanwhile, by which any process's progress bar can say what it waits for."""
    mark = cache_folder() / f"{_MARK}{os.getpid()}"
    with suppress(OSError):
        mark.touch()
    try:
        yield
    finally:
        with suppress(OSError):
            mark.unlink()


@contextmanager
def in_turn(name: str) -> Iterator[None]:
    """The first process to need this makes it, and the others wait to load it."""
    made = cache_folder() / f"{name}.made"
    with ExitStack() as held:
        if not made.exists():
            with suppress(OSError, NotImplementedError):  # then each compiles for itself
                held.enter_context(FileLock(cache_folder() / f"{name}.lock"))
            if made.exists():  # so all who waited can load it at once
                held.close()
        yield
        with suppress(OSError):
            made.touch()


def is_compiling() -> bool:
    """Whether this process is, or one of its workers."""
    if not cache_folder.cache_info().currsize:
        return False
    for mark in cache_folder().glob(f"{_MARK}*"):
        with suppress(psutil.Error, ValueError):  # a process that was killed leaves its mark
            process = psutil.Process(int(mark.name.removeprefix(_MARK)))
            if os.getpid() in (process.pid, process.ppid()):
                return True
    return False


@functools.cache
def cache_folder() -> Path:
    """A folder for this code on this processor. Numba alone would miss edits to a callee."""
    key = _KERNEL_SOURCES + metadata.version("numba") + _processor()
    version = hashlib.sha256(key.encode()).hexdigest()[:16]
    folder = Path(os.environ.get("HIVABM_CACHE") or platformdirs.user_cache_dir("hivabm"), version)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(1 << 20))
    except OSError:
        scratch = tempfile.mkdtemp(prefix="hivabm-")
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        os.environ["HIVABM_CACHE"] = scratch  # so that workers share it
        folder = Path(scratch, version)
        folder.mkdir()
    return folder
