"""Reads FIR coefficients from an audio file, or from text."""

import re
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, located, quoted
from rtfilt.formats.text import is_text, read_text
from rtfilt.limits import MAX_FIR_TAPS, MAX_STATE_BYTES

_MOST_TEXT_BYTES = 32 * MAX_FIR_TAPS
_LONGEST_LINE = 1000
_REMARK = re.compile(r"[*#;%]|//")
_NUMBER = re.compile(r"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*,?", re.I | re.A)
_MINIDSP_LABEL = re.compile(r"b(\d{1,9})\s*=\s*", re.I | re.A)
_LIKE_A_TAP = re.compile(
    r"^[-+]?(?:[.,]?\d|nan$|inf$)|^b\d+\s*=|[\[{(]\s*[-+]?\.?\d[^\])}]*$", re.I
)
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|^\W*rate)(?: ?\(k?hz\))?\W{0,4}"
    r"(\d{1,3}[, ]\d{3}\b|\d+(?:[.,]\d+)?) ?(k?)",
    re.I,
)
_FACT_OF_REW = re.compile(
    r"//\s*(?:peak|response length|sample interval|start time|data off)", re.I
)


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
    """One tap a line, bare or as in `b0 = 1,`. Remarks may stand anywhere, and a title first."""
    numbers: list[str] = []
    rate = None
    for line_number, line in enumerate(text.splitlines(), 1):
        line = line.replace("\u2212", "-").strip()
        if len(line) > _LONGEST_LINE and not _REMARK.match(line):
            raise RtfiltError(f"line {line_number}: expected one tap a line, not {quoted(line)}")
        body = _REMARK.split(line, 1)[0].strip().strip('"')
        if (label := _MINIDSP_LABEL.match(body)) and int(label[1]) == len(numbers):
            body = body[label.end() :]
        tap = _NUMBER.fullmatch(body)
        if tap and _FACT_OF_REW.search(line):
            if "sample interval" in line.lower() and (interval_s := _value_of(tap[1])) > 1e-9:
                rate = round(1 / interval_s)
        elif tap and not re.search(r";\s*[-+]?[.,]?\d", line):
            numbers.append(tap[1].removesuffix(","))
        elif not body or not (numbers or _LIKE_A_TAP.search(body[:200])):
            rate = rate or _rate_in(line[:200])
        else:
            raise RtfiltError(f"line {line_number}: expected one tap a line, not {quoted(line)}")
    wholes = [_value_of(number.partition(",")[0] or "0") for number in numbers if "," in number]
    is_rising = len(wholes) == len(numbers) and all(a < b for a, b in pairwise(wholes))
    if is_rising and len(wholes) > 1 and wholes[-1] > 1:
        raise RtfiltError("these are two columns of numbers; a list of taps has only one")
    return np.array([list(map(_value_of, numbers))]), rate


def _value_of(number: str) -> float:
    return float(number.replace(",", "."))


def _rate_in(line: str) -> int | None:
    stated = _STATED_RATE.search(line)
    if not stated:
        return None
    if stated[2] or "(khz)" in line.lower():
        return round(1000 * _value_of(stated[1]))
    digits = re.sub(r"^(\d{1,3})[., ](\d{3})$", r"\1\2", stated[1])
    return round(_value_of(digits))
