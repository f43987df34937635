"""The folder that a study writes as it goes, and loading it back. Only data are ever read."""

import contextlib
import hashlib
import io
import json
import os
import re
import tempfile
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from experiments.results.answer import Layout
from experiments.results.batches import damaged_batch
from experiments.results.earlier import brought_up_to_date
from experiments.results.manifest import FORMAT_VERSION
from experiments.results.result import Result
from odes import InputError, Scenario, values

_MANIFEST, _LOCK, _SOFT_LOCK = "manifest.json", ".lock", ".writing"
_BATCH = re.compile(r"runs/(?P<name>[\w.-]+)-(?P<first>\d{9})-(?P<last>\d{9})\.parquet")
_OF_FILE_BROWSERS = re.compile(r"(?i)\.DS_Store|\._.*|Thumbs\.db|desktop\.ini|\.directory")
_STORED = re.compile(r"result\.json|(runs|tables)/[\w.-]+\.parquet")


class WriteError(OSError):
    """The results could not be written. What was written before is intact."""


def batch_file(ensemble: str, first: int, runs: int) -> str:
    return f"runs/{ensemble}-{first:09d}-{first + runs - 1:09d}.parquet"


def _file_stems(names: list[str]) -> list[str]:
    """A figure may be named after a user's event, which can be any text."""
    stems: dict[str, str] = {}  # by lower case, as some file systems go
    for name in names:
        stem = re.sub(r"[^\w-]+", "-", name, flags=re.ASCII)[:60].strip("-")
        if stem.lower() in stems:
            stem += f"-{len(stems) + 1}"
        stems[stem.lower()] = stem
    return list(stems.values())


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _json(data: Any) -> bytes:
    return json.dumps(data, indent=1, allow_nan=False).encode()


def _inert(text: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula; an apostrophe keeps it text."""
    starts = ("=", "+", "-", "@", "\t", "\r")
    return f"'{text}" if isinstance(text, str) and text.lstrip(" ").startswith(starts) else text


def _inert_table(table: pd.DataFrame) -> pd.DataFrame:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    return table.assign(**{name: table[name].map(_inert) for name in texts}).rename(columns=_inert)


def _has_flock(folder: Path) -> bool:
    """Some network file systems have none, which older filelock takes for another's lock."""
    try:
        import fcntl
    except ImportError:  # Windows, where filelock has another way
        return True
    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / _MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no hivabm study: it has no {_MANIFEST}.")
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        sound = newer or {"study", "scenario", "settings", "status"} <= manifest.keys()
    except (ValueError, KeyError, TypeError):
        sound = False
    if not sound:
        raise InputError(f"{path} is damaged.")
    if newer:
        raise InputError(
            f"{folder} is in the newer format {manifest['format_version']}, and this hivabm reads "
            f"up to format {FORMAT_VERSION}. Upgrade hivabm."
        )
    return manifest


class Folder:
    """One study's hold on an output folder. Nothing is created until `begin`."""

    def __init__(self, path: str | os.PathLike[str], resume: bool) -> None:
        self.path = values.path(path, "out").expanduser().absolute()
        self.stored: dict[str, Any] | None = None
        self._resume = resume
        self._lock: filelock.BaseFileLock = filelock.FileLock(self.path / _LOCK, blocking=False)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"--out {self.path} is a file; give a new folder.")
        if self._occupied():
            self._claim()

    def _occupied(self) -> bool:
        leftovers = (_LOCK, _SOFT_LOCK, f".{_MANIFEST}.tmp")
        names = [path.name for path in self.path.iterdir()] if self.path.is_dir() else []
        return any(not (name in leftovers or _OF_FILE_BROWSERS.fullmatch(name)) for name in names)

    def _claim(self) -> None:
        if self._occupied() and not (self.path / _MANIFEST).exists():
            raise InputError(f"--out {self.path} already exists and holds other files.")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if not _has_flock(self.path):
                self._lock = filelock.SoftFileLock(self.path / _SOFT_LOCK, blocking=False)
            self._lock.acquire()
        except filelock.Timeout:
            soft = self._lock.lock_file.endswith(_SOFT_LOCK)
            mend = f", or if it was killed, delete {self._lock.lock_file}" if soft else ""
            raise InputError(
                f"another process is writing to {self.path}; let it end{mend}."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write to --out {self.path}: {error.strerror}.") from None
        try:
            if self._occupied() and not self._resume:
                raise InputError(
                    f"--out {self.path} already exists and holds a study. Give a new folder, or "
                    "add --resume to finish or extend that study."
                )
            self.stored = read_manifest(self.path) if self._occupied() else None
        except InputError:
            self.close()
            raise

    def begin(self, manifest: dict[str, Any]) -> None:
        if not self._lock.is_locked:
            self._resume = False  # it was empty a moment ago: anything there now is another's
            self._claim()
        manifest["versions"] = (self.stored or manifest)["versions"]  # those that began it
        self._unfinished = manifest | {"status": "unfinished"}
        self._held: dict[tuple[str, int], list[int]] = {}
        for match in self._batches():
            first, last = int(match["first"]), int(match["last"])
            self._held.setdefault((match["name"], first), []).append(last + 1 - first)
        if not self.stored:
            self.write(_MANIFEST, _json(self._unfinished))

    @property
    def runs_held(self) -> int:
        """The most runs that any one ensemble has on disk."""
        return max((int(match["last"]) + 1 for match in self._batches()), default=0)

    def _batches(self) -> list[re.Match[str]]:
        names = (f"runs/{path.name}" for path in self.path.glob("runs/*"))
        return [match for name in names if (match := _BATCH.fullmatch(name))]

    def runs_from(self, ensemble: str, first: int, most: int) -> int:
        """The runs in the longest file that starts at run `first` and has no more than `most`."""
        return max(
            (runs for runs in self._held.get((ensemble, first), ()) if runs <= most), default=0
        )

    def add_batch(self, name: str, data: bytes) -> None:
        # A finished study stays loadable until there is really something new to add.
        if self.stored:
            self.write(_MANIFEST, _json(self._unfinished))
            self.stored = None
        self.write(name, data)

    def add_work(self, name: str, arrays: dict[str, Any]) -> None:
        """Work that is no part of the result, and that resuming need not repeat."""
        packed = io.BytesIO()
        np.savez_compressed(packed, **arrays)
        self.add_batch(f"work/{name}.npz", packed.getvalue())

    def read_work(self, name: str) -> dict[str, Any] | None:
        """None if it is missing or damaged, and so must be done."""
        try:
            with (self.path / f"work/{name}.npz").open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

    def write(self, name: str, content: bytes | pd.DataFrame) -> None:
        """All or nothing: the name appears only once the whole file is on disk."""
        path = self.path / name
        draft = path.with_name(f".{path.name}.tmp")
        try:
            path.parent.mkdir(exist_ok=True)
            with draft.open("wb") as file:
                if isinstance(content, bytes):
                    file.write(content)
                elif name.endswith(".csv"):
                    _inert_table(content).to_csv(file, index=False, lineterminator="\n")
                else:
                    content.to_parquet(file, index=False, compression="zstd")
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            with contextlib.suppress(OSError):
                draft.unlink()
            raise WriteError(
                f"cannot write {path}: {error.strerror or error}. Finished batches are kept: "
                "mend that, then run the same command with --resume."
            ) from None

    def finish(self, result: Result, batches: list[str], scenario: Scenario | None) -> None:
        from experiments.results.drawing import pictures_of
        from experiments.results.report import Shown, report_html

        self.write(_MANIFEST, _json(self._unfinished))
        for name, table in result.tables.items():
            self.write(f"tables/{name}.parquet", table)
            self.write(f"tables/{name}.csv", table)
        figures = []
        for name, stem in zip(result.figures, _file_stems(result.figures), strict=True):
            if not (chart := result.chart(name)).get("on_request"):
                pictures = pictures_of(chart)
                self.write(f"figures/{stem}.png", pictures.png)
                self.write(f"figures/{stem}.pdf", pictures.pdf)
                figures.append(Shown(chart, stem, pictures.panels))
        self.write("main.tex", result.latex().encode())
        self.write("report.html", report_html(result, figures, scenario).encode(errors="replace"))
        words = {"title": result.title, "summary": result.summary, "findings": result.findings}
        layout = vars(result.layout)
        self.write("result.json", json.dumps(words | layout, allow_nan=False).encode())
        # Such as those of a design that another version chose.
        for name in {match.string for match in self._batches()} - set(batches):
            (self.path / name).unlink()
        names = ["result.json", *(f"tables/{name}.parquet" for name in result.tables), *batches]
        files = {name: _digest(self.path / name) for name in names}
        self.write(_MANIFEST, _json(result.manifest | {"status": "complete", "files": files}))

    def close(self) -> None:
        self._lock.release()


def _read_table(path: Path) -> pa.Table:
    # Without pandas' metadata, nothing in the file can name a Python type to construct.
    with pq.ParquetFile(path) as file:
        return file.read().replace_schema_metadata()


def read_runs(folder: Path, batches: list[str]) -> pd.DataFrame:
    tables = [_read_table(folder / name) for name in batches]
    return pa.concat_tables(tables, promote_options="default").to_pandas()


def load(path: str | os.PathLike[str]) -> Result:
    """Open a stored result. Nothing is unpickled or executed.

    Args:
        path: The folder that a study was given as `out`.

    Returns:
        The `Result`, as the study returned it.

    Example:
        >>> import hivabm
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     stored = hivabm.theory("kaur-endemic", out=folder)
        ...     hivabm.load(folder)["r0"] == stored["r0"]
        True
    """
    folder = values.path(path, "the folder").expanduser().absolute()
    manifest = read_manifest(folder)
    if manifest.pop("status") != "complete":
        raise InputError(f"the study in {folder} is unfinished; run it again with --resume.")
    files = manifest.pop("files", None)
    if not isinstance(files, dict) or "result.json" not in files:
        raise InputError(f"{folder / _MANIFEST} is damaged: it lists no result.")
    for name, digest in files.items():
        if not _STORED.fullmatch(name):
            raise InputError(f"{folder / _MANIFEST} is damaged: it lists {name!r}.")
        if not (folder / name).is_file():
            raise InputError(f"{folder / name} is missing; --resume will make it again.")
        if _digest(folder / name) != digest:
            if _BATCH.fullmatch(name):
                raise damaged_batch(folder / name)
            raise InputError(f"{folder / name} is damaged; --resume will make it again.")
    names = [name for name in files if name.startswith("tables/")]
    tables = {Path(name).stem: _read_table(folder / name).to_pandas() for name in names}
    stored = brought_up_to_date(json.loads((folder / "result.json").read_bytes()), tables)
    batches = [name for name in files if name.startswith("runs/")]
    return Result(
        stored["title"],
        stored["summary"],
        stored["findings"],
        tables,
        manifest,
        Layout(**{part.name: stored[part.name] for part in fields(Layout) if part.name in stored}),
        (lambda: read_runs(folder, batches)) if batches else None,
    )
