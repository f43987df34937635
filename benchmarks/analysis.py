"""A paper's analysis, beside the command `theory`."""

import sys
from collections.abc import Iterator

import hivabm
from benchmarks.measure import HIVABM, Row, process


def analysis() -> Iterator[Row]:
    """The slowest built-in model for each."""
    ratios: dict[str, list[tuple[float, float, float, str]]] = {
        "`r0_formula`": [],
        "`bifurcation`": [],
    }
    for name in hivabm.list_scenarios().name:
        formula = [sys.executable, "-c", f"import hivabm; hivabm.r0_formula({name!r})"]
        jobs = [*HIVABM, "theory", name], formula, [*HIVABM, "bifurcation", name, "--quiet"]
        theory, *ours = (min(process(*job)[0] for _ in range(2)) for job in jobs)
        for rows, seconds in zip(ratios.values(), ours, strict=True):
            rows.append((seconds / theory, seconds, theory, name))
    for what, rows in ratios.items():
        ratio, seconds, theory, name = max(rows)
        yield Row(
            f"{what}, `{name}`",
            f"{seconds:.1f} s",
            f"`theory` {theory:.1f} s",
            f"{ratio:.1f}x the time",
        )
