"""The header that an MP3's first frame may hold, with its length and its padding."""

import re
from typing import BinaryIO

from rtfilt.formats.containers.id3 import read_leading_id3
from rtfilt.formats.containers.metadata import TRAILING_TAG, Metadata, Survey, bytes_at, size_of

_XING_FRAMES_AND_BYTES = re.compile(rb"(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f].{4}(.{4})", re.S)
_MOST_TRAILER_BYTES = 1024
_PADDING_OFFSET, _CHECKSUM_OFFSET = 21, 34  # from the name LAME


def survey_mp3(file: BinaryIO, survey: Survey) -> None:
    xing = _XING_FRAMES_AND_BYTES.search(bytes_at(file, survey.start, 64))
    survey.has_guessed_length = xing is None
    if xing and (end := survey.start + int.from_bytes(xing[1])) < size_of(file):
        rest = bytes_at(file, end, size_of(file) - end)
        is_tag = b"APETAGEX" in rest[-160:] or rest.startswith(b"LYRICS")
        survey.is_chained = len(rest) > _MOST_TRAILER_BYTES and not is_tag and b"\xff" in rest
        if is_tag:
            survey.metadata.extras.append(TRAILING_TAG)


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
