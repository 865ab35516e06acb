"""The one place that reads users' text files."""

from pathlib import Path

from rtfilt.errors import RtfiltError
from rtfilt.limits import MAX_PRESET_BYTES


def read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_PRESET_BYTES + 1)
    except OSError as error:
        raise RtfiltError(f"cannot read it: {error.strerror}") from None
    if len(data) > MAX_PRESET_BYTES:
        raise RtfiltError(f"the file is past the limit of {MAX_PRESET_BYTES // 2**20} MB of text")
    return _decode(data)


def _decode(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        encoding = "utf-16"
    elif b"\0" in data:
        raise RtfiltError("this is not a text file")
    else:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RtfiltError(f"line {line} cannot be decoded; save the file as UTF-8") from None
