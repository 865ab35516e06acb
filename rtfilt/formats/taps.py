"""Reads FIR coefficients from an audio file, or from text."""

import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, located, quoted
from rtfilt.formats.text import is_text, read_text
from rtfilt.limits import MAX_FIR_TAPS, MAX_STATE_BYTES

_MOST_TEXT_BYTES = 32 * MAX_FIR_TAPS
_COMMENT = re.compile(r"\s*(?:[*#;]|//|$)")
_STARTS_AS_NUMBER = re.compile(r"[-+\u2212]?(?:[.,]?\d|nan\b|inf\b)", re.I)
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*[,;]?", re.I | re.A)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _](?:rate|frequency)|\bfs)\W{0,4}(\d{3,6})(?!\d|[.,]\d*[1-9])", re.I
)
_STATED_INTERVAL = re.compile(r"([\d.]+(?:e-\d+)?)\s*//\s*sample interval", re.I)


def read_taps(name: str) -> tuple[Doubles, int | None]:
    """(channels, taps), and their rate if the file states it."""
    try:
        status = Path(name).stat()
    except OSError as error:
        raise RtfiltError(f"{name}: cannot read it: {error.strerror}") from None
    return _read_version(name, (status.st_ino, status.st_size, status.st_ctime_ns))


@lru_cache(maxsize=8)
def _read_version(name: str, _version: object) -> tuple[Doubles, int | None]:
    if is_text(Path(name)):
        with located(name):
            taps, rate = parse_taps(read_text(Path(name), _MOST_TEXT_BYTES))
    else:
        taps, rate = _read_audio(name)
    if not taps.size:
        raise RtfiltError(f"{name}: there are no taps in it")
    if not np.abs(taps).max() < 1e30:
        raise RtfiltError(f"{name}: a tap is NaN, infinite or past 1e30")
    return taps, rate


def _read_audio(name: str) -> tuple[Doubles, int | None]:
    from rtfilt.formats.audio_in import AudioReader

    with AudioReader(name) as reader:
        most = min(MAX_FIR_TAPS, MAX_STATE_BYTES // (32 * reader.channels))
        blocks = [np.empty((0, reader.channels))]
        for block in reader.blocks(65_536):
            blocks.append(block)
            if sum(map(len, blocks)) > most:
                raise RtfiltError(f"{name}: it is longer than the limit of {most:,} taps")
        return np.ascontiguousarray(np.concatenate(blocks).T), reader.rate


def parse_taps(text: str) -> tuple[Doubles, int | None]:
    """One tap a line. Comments may stand anywhere, and a title before the first tap."""
    taps: list[float] = []
    rate = None
    for number, line in enumerate(text.splitlines(), 1):
        line = line.strip().strip('"').replace("\u2212", "-")
        if tap := _NUMBER.fullmatch(line):
            taps.append(float(tap[1].replace(",", ".")))
        elif _COMMENT.match(line) or (not taps and _is_title(line)):
            rate = rate or _rate_in(line[:200])
        else:
            raise RtfiltError(f"line {number}: expected one tap a line, not {quoted(line)}")
    return np.array([taps]), rate


def _is_title(line: str) -> bool:
    """REW's header lines start with a number too, but go on with words."""
    return not _STARTS_AS_NUMBER.match(line) or bool(re.search(r"\s[A-Za-z]{2,}", line))


def _rate_in(line: str) -> int | None:
    if stated := _STATED_RATE.search(line):
        return int(stated[1])
    interval = _STATED_INTERVAL.match(line)
    is_usable = interval and _NUMBER.fullmatch(interval[1]) and float(interval[1]) > 1e-9
    return round(1 / float(interval[1])) if interval and is_usable else None
