"""Read a text file however it was saved."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from odes import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 with no mark: every other byte of ASCII is zero
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    # Western text has its accents singly; longer stretches are another script or damaged UTF-8.
    western = not re.search(rb"[\xc0-\xff]{4}|[\xc2\xc3][\x80-\xbf]|[\x80-\xff]{5}", data)
    return ("utf-8", "cp1252") if western else ("utf-8",)


def read_text(path: Path, most_megabytes: int, kind: str = "CSV") -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    most = most_megabytes * 1_000_000
    try:
        status = path.stat()
        too_large = stat.S_ISREG(status.st_mode) and status.st_size > most
        with path.open("rb") as file:
            data = b"" if too_large else file.read(most + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if too_large or len(data) > most:
        raise InputError(f"{path} is larger than the limit of {most_megabytes} MB.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path} is a workbook or an archive, not a text file. Save it as {kind}.")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
            return unicodedata.normalize("NFC", text.rstrip("\x1a"))
    raise InputError(
        f"{path} is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
    )
