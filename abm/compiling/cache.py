"""Where compiled kernels are kept."""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
from importlib import metadata
from pathlib import Path

import platformdirs

import odes


@functools.cache
def cache_folder() -> Path:
    """A folder for this version of the engines. Numba alone would miss edits to a callee."""
    # Kernels inline a few of the functions and constants of `odes` too.
    folders = Path(__file__).parents[1], Path(odes.__file__).parent
    files = sorted(path for folder in folders for path in folder.rglob("*.py"))
    sources = b"".join(path.read_bytes() for path in files)
    version = hashlib.sha256(sources + metadata.version("numba").encode()).hexdigest()[:16]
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
