"""Read a text file however it was saved."""

import json
import stat
import unicodedata
from pathlib import Path

from odes.errors import InputError

_COMPRESSED = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def _bytes_of(path: Path, most_megabytes: int) -> bytes:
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
    return data


def read_text(path: Path, most_megabytes: int, kind: str = "CSV") -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    from bs4 import UnicodeDammit

    data = _bytes_of(path, most_megabytes)
    if not data:
        return ""
    if data.startswith(_WORKBOOKS):
        raise InputError(f"{path} is a workbook or an archive, not a text file. Save it as {kind}.")
    if data.startswith(_COMPRESSED):
        raise InputError(f"{path} is compressed. Unpack it first.")
    encodings = [json.detect_encoding(data), "windows-1252"]
    decoded = UnicodeDammit(data, user_encodings=encodings)
    text = decoded.unicode_markup
    if text is None or decoded.contains_replacement_characters or "\0" in text:
        raise InputError(
            f"{path} is not a text file in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8."
        )
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text.rstrip("\x1a"))
