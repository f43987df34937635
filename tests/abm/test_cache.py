"""The cache of compiled kernels, and the solver's memory."""

import ast
import gc
import os
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import hivabm
from abm.compiling.cache import COMPILED
from tests.helpers import sis

ROOT = Path(__file__).parents[2]
PROGRAM = """
import numba.core.compiler as compiler
from abm.compiling.compiler import compile_generated
usual, calls = compiler.compile_extra, []
compiler.compile_extra = lambda *a, **k: calls.append(1) or usual(*a, **k)
compile_generated("def generated(memory, a, b):\\n    return a + b")
print(len(calls))
"""


def compilations(folder, processes=1):
    settings = {"env": os.environ | {"HIVABM_CACHE": str(folder)}, "stdout": subprocess.PIPE}
    started = [
        subprocess.Popen([sys.executable, "-c", PROGRAM], cwd=ROOT, **settings)
        for _ in range(processes)
    ]
    return sum(int(process.communicate()[0]) for process in started)


def test_cold_workers_compile_once_and_a_damaged_kernel_is_compiled_again(tmp_path):
    assert compilations(tmp_path, processes=3) == 1
    (kernel,) = tmp_path.rglob("*.nbc")
    content = bytearray(kernel.read_bytes())
    content[300:364] = bytes(range(64))  # within the machine code, so that it still unpickles
    kernel.write_bytes(content)
    assert (compilations(tmp_path), compilations(tmp_path)) == (1, 0)


def test_the_cache_is_keyed_on_every_file_that_a_kernel_takes_code_or_a_constant_from():
    kernels = [
        f for own in COMPILED[:5] for f in (ROOT / own, *(ROOT / own).glob("*.py")) if f.is_file()
    ]
    for file in kernels:
        text = file.read_text("utf-8")
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("abm", "odes")):
                for name in (alias.name for alias in node.names):
                    path = node.module.replace(".", "/")
                    is_module = (ROOT / path / f"{name}.py").exists()
                    if name == "codegen":  # what it writes is cached by its own text
                        continue
                    if is_module or name.isupper() or f"inline({name}" in text:
                        assert f"{path}{f'/{name}' * is_module}.py".startswith(COMPILED), (
                            file,
                            name,
                        )


def test_solving_keeps_no_memory_and_works_in_threads():
    given = hivabm.scenario("bridge").change(trends={"epsilon": {i / 2: i % 2 for i in range(60)}})
    alone = hivabm.solve(given, [30])
    tracemalloc.start()
    hivabm.solve(given, [30])
    gc.collect()
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 200_000  # 60 work arrays would take 2 MB
    with ThreadPoolExecutor(2) as pool:
        assert all(alone.equals(own) for own in pool.map(hivabm.solve, [given] * 2, [[30]] * 2))


def test_too_many_strata_are_refused_before_they_are_built():
    with pytest.raises(hivabm.InputError, match="290 strata would pass the limit of 12,000 flows"):
        sis().model.stratify("place", list(range(290)))
