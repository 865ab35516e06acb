"""The one place that reads users' text files."""

from pathlib import Path

from rtfilt.errors import RtfiltError
from rtfilt.limits import MAX_PRESET_BYTES

_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


def is_text(path: Path) -> bool:
    """Tells text from audio, every form of which has a zero byte near its start."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError:
        return True  # read_text will say why not
    return start.startswith(_UTF16_MARKS) or b"\0" not in start


def read_text(path: Path, most_bytes: int = MAX_PRESET_BYTES) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise RtfiltError(f"cannot read it: {error.strerror}") from None
    if len(data) > most_bytes:
        raise RtfiltError(f"the file is past the limit of {most_bytes // 2**20} MB of text")
    return _decode(data)


def _decode(data: bytes) -> str:
    if data.startswith(_UTF16_MARKS):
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
