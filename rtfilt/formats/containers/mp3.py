"""The frames of MPEG audio. Decoders stop without a word wherever these change or break."""

import re
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from rtfilt.formats.containers.id3 import read_id3v1, read_leading_id3
from rtfilt.formats.containers.metadata import (
    CUT_OFF,
    TRAILING_TAG,
    Metadata,
    Survey,
    bytes_at,
    damaged_at,
    places_of,
    size_of,
)

# By the header's layer bits, for MPEG-1 and then for the later versions.
_KILOBITS = {
    3: (range(32, 449, 32), (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256)),
    2: (
        (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
        (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    ),
    1: (
        (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
        (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
    ),
}
_RATE_DIVISORS = {3: 1, 2: 2, 0: 4}  # by the version bits
_XING = re.compile(rb"(?s).{13,38}?(?:Xing|Info)\0\0\0(.)(.{4})")
_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_FRAME_OR_TAG = rb"\xff(?=[\xe2-\xff])|ID3[\2-\4]\0"
_SURE_FRAMES = 3
_PADDING_OFFSET, _CHECKSUM_OFFSET = 21, 34  # from the name LAME


class _Frame(NamedTuple):
    size: int
    form: tuple[int, int, int]
    """Its rate, channels and layer."""


@lru_cache(maxsize=1024)
def _frame_of(head: bytes) -> _Frame | None:
    bits = int.from_bytes(head)
    version, layer, speed, clock = bits >> 19 & 3, bits >> 17 & 3, bits >> 12 & 15, bits >> 10 & 3
    if bits >> 21 != 0x7FF or version == 1 or not layer or speed in (0, 15) or clock == 3:
        return None
    rate = (44100, 48000, 32000)[clock] // _RATE_DIVISORS[version]
    samples = 384 if layer == 3 else 576 if layer == 1 and version != 3 else 1152
    slot = 4 if layer == 3 else 1
    slots = samples * 125 * _KILOBITS[layer][version != 3][speed - 1] // (rate * slot)
    return _Frame((slots + (bits >> 9 & 1)) * slot, (rate, 1 if bits >> 6 & 3 == 3 else 2, layer))


def starts_with_frames(file: BinaryIO, position: int) -> bool:
    forms = set()
    for _ in range(_SURE_FRAMES):
        if not (frame := _frame_of(bytes_at(file, position, 4))):
            return False
        forms.add(frame.form)
        position += frame.size
    return len(forms) == 1


def survey_mp3(file: BinaryIO, survey: Survey, end: int | None = None) -> None:
    with open(file.fileno(), "rb", closefd=False) as buffered:
        _survey_frames(buffered, survey, size_of(file) if end is None else end)
    if (last_byte := (survey.successors or [survey])[-1].end) and end is None:
        trailer = bytes_at(file, max(last_byte, size_of(file) - 160), 160)
        read_id3v1(trailer[-128:], survey.metadata)
        if b"APETAGEX" in trailer or b"LYRICS" in trailer:
            survey.metadata.extras.append(TRAILING_TAG)


def _survey_frames(file: BinaryIO, survey: Survey, end: int) -> None:
    """Each run of like frames, with no gap and at most one Xing header, is a stream."""
    part, position, form, left = survey, survey.start, None, None
    if not _frame_of(bytes_at(file, position, 4)):  # a free bit rate, which no header states
        survey.has_guessed_length = not _stated_frames(bytes_at(file, position, 64))
        return
    while position < end:
        start, head = position, bytes_at(file, position, 64)
        frame = _frame_of(head[:4])
        goes_on = frame and frame.form == form and left != 0 and not _XING.match(head)
        if form and not goes_on:
            if (start := _next_frames(file, position)) >= end:
                break
            if start > position and left != 0 and not head.startswith(_TAGS):
                survey.fault = survey.fault or damaged_at(position)
            part, head = survey.joined_at(start, position), bytes_at(file, start, 64)
            frame = _frame_of(head[:4])
        assert frame
        if not goes_on:
            form, left = frame.form, _stated_frames(head)
            part.has_guessed_length = left is None
        elif left:
            left -= 1
        if start + frame.size > end:
            survey.fault = survey.fault or CUT_OFF
            break
        position = start + frame.size
    part.end, first = position, bytes_at(file, survey.start, 64)
    if _XING.match(first) and (frame := _frame_of(first[:4])) and end - survey.start == frame.size:
        survey.empty_layout = frame.form[:2]


def _stated_frames(head: bytes) -> int | None:
    """Those that follow a frame with a Xing header."""
    xing = _XING.match(head)
    return (int.from_bytes(xing[2]) or None) if xing and xing[1][0] & 1 else None


def _next_frames(file: BinaryIO, position: int) -> int:
    """Past whatever lies between, such as a tag, whose picture may look like anything."""
    for place in places_of(file, _FRAME_OR_TAG, position):
        if place >= position:
            position = read_leading_id3(file, Metadata(), place)
            if starts_with_frames(file, position):
                return position
    return size_of(file)


def declare_padding(file: BinaryIO, frames: int) -> None:
    """Has decoders drop the last `frames` frames of sound."""
    start = read_leading_id3(file, Metadata())
    head = bytearray(bytes_at(file, start, 256))
    lame = head.index(b"LAME")
    field = slice(lame + _PADDING_OFFSET, lame + _PADDING_OFFSET + 3)
    head[field] = (int.from_bytes(head[field]) + frames).to_bytes(3)
    covered, crc = head[: lame + _CHECKSUM_OFFSET], 0
    for byte in covered:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    file.seek(start)
    file.write(covered + crc.to_bytes(2))
