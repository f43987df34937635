"""What happened to whom, as both individual engines write it down."""

import os
import tempfile
import weakref
from collections.abc import Iterator

import numpy as np

from odes.values import Array

ENTERED, MOVED, INFECTED, LEFT, PAIRED, PARTED = range(6)
CONTACTS = "casual", "partnership", "dated"  # by which an infection passed
CASUAL, IN_PARTNERSHIP, DATED = range(3)
# `cause` is a flow, or past those a change by hand; NOBODY for a campaign; or a couple's layer.
ROW = np.dtype(
    [
        ("year", "f8"),
        ("person", "i4"),
        ("other", "i4"),
        ("what", "i2"),
        ("cause", "i2"),
        ("compartment", "i2"),
        ("contact", "i1"),
    ]
)


class Log:
    """Rows in time order. A long log moves to a temporary file, so memory follows the living."""

    def __init__(self, rows: Array | None = None) -> None:
        self._file = tempfile.SpooledTemporaryFile(max_size=1 << 25)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        if rows is not None:
            self.extend(rows)

    def __reduce__(self) -> tuple[type["Log"], tuple[Array]]:
        return Log, (np.concatenate([np.zeros(0, ROW), *self._chunks()]),)

    def extend(self, rows: Array) -> None:
        self._file.seek(0, os.SEEK_END)
        self._file.write(rows.view(np.uint8).data)

    def _chunks(self) -> Iterator[Array]:
        self._file.seek(0)
        while chunk := self._file.read(ROW.itemsize << 20):
            yield np.frombuffer(chunk, ROW)

    def read(self, kinds: tuple[int, ...], until: float) -> Array:
        wanted = [r[np.isin(r["what"], kinds) & (r["year"] <= until)] for r in self._chunks()]
        return np.concatenate([np.zeros(0, ROW), *wanted])
