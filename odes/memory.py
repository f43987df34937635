"""The memory that this process may use: the machine's, its container's or its SLURM job's."""

import functools
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEGABYTE = 1 << 20


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Of our control group and each one above it, in either version."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        lines = []
    places = [("", "memory.max", "/"), ("memory", "memory.limit_in_bytes", "/")]
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        places += [
            (*place[:2], group) for place in places[:2] if place[0] in controllers.split(",")
        ]
    for mount, name, group in places:
        for folder in (Path(group), *Path(group).parents):
            try:
                yield int(
                    (root / "sys/fs/cgroup" / mount / str(folder).lstrip("/") / name).read_text()
                )
            except (OSError, ValueError):  # missing, or "max"
                continue


def _slurm_limits() -> Iterator[int]:
    node, each, cores = (
        int(text) if (text := os.environ.get(f"SLURM_{name}", "")).isdigit() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    yield from (node * _MEGABYTE, each * cores * _MEGABYTE)


@functools.cache
def memory_limit(root: Path = Path("/")) -> int:
    """In bytes."""
    limits = [psutil.virtual_memory().total, *_cgroup_limits(root), *_slurm_limits()]
    return min(limit for limit in limits if limit > 0)
