"""Looks through the headers of the files that libsndfile decodes, for what it would not tell."""

import struct
from typing import BinaryIO

from rtfilt.formats.containers.chunks import chunks_from, read_metadata
from rtfilt.formats.containers.metadata import (
    CUT_OFF,
    NO_LENGTH,
    Survey,
    bytes_at,
    is_placeholder,
    size_of,
)
from rtfilt.formats.containers.mp3 import survey_mp3
from rtfilt.formats.containers.xiph import survey_flac, survey_ogg


def survey_container(file: BinaryIO, head: bytes, survey: Survey) -> None:
    if head.startswith(b"fLaC"):
        survey_flac(file, survey)
    elif head.startswith(b"OggS"):
        survey_ogg(file, survey)
    elif head.startswith(b"FORM") and head[8:11] == b"AIF":
        _survey_aiff(file, survey)
    elif head.startswith(b".snd") and len(head) >= 12:
        offset, size = struct.unpack_from(">II", head, 4)
        if size != 0xFFFF_FFFF:
            _check_size(file, survey, survey.start + offset, size, survey.start + 8, 4)
    elif head.startswith(b"caff"):
        _survey_caf(file, survey)
    elif head[:2] >= b"\xff\xe0":
        survey_mp3(file, survey)


def _check_size(
    file: BinaryIO, survey: Survey, start: int, size: int, field: int, width: int, prefix: int = 0
) -> None:
    """`size`, which is stored at `field`, counts `prefix` bytes before the samples."""
    there = size_of(file) - start
    if size > there or size <= prefix < there:
        survey.fault = CUT_OFF if size > there and not is_placeholder(size) else NO_LENGTH
        survey.repair = field, min(max(there, 0), 256**width - 1).to_bytes(width)


def _survey_aiff(file: BinaryIO, survey: Survey) -> None:
    chunks = []
    for chunk in chunks_from(file, survey.start + 12, "big"):
        if chunk.id == b"CHAN":
            survey.core_audio_layout = bytes_at(file, chunk.start, chunk.size)
        elif chunk.id == b"SSND":
            following = next(chunks_from(file, chunk.end, "big"), None)
            if not following or following.end > size_of(file) + 1:
                _check_size(file, survey, chunk.start, chunk.size, chunk.start - 4, 4, prefix=8)
                break
        chunks.append(chunk)
    read_metadata(file, chunks, "big", survey.metadata)


def _survey_caf(file: BinaryIO, survey: Survey) -> None:
    position = survey.start + 8
    while len(head := bytes_at(file, position, 12)) == 12 and head[:4].isalpha():
        size, position = int.from_bytes(head[4:]), position + 12
        if head[:4] == b"chan":
            survey.core_audio_layout = bytes_at(file, position, size)
        elif head[:4] == b"data":
            _check_size(file, survey, position, size, position - 8, 8, prefix=4)
            if size == 2**64 - 1:  # the format's way to say "up to the end"
                survey.fault = None
            if survey.repair:
                return
        position = min(position + size, size_of(file))
