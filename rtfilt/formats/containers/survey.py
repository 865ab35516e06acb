"""Looks through the headers of the files that libsndfile decodes, for what it would not tell."""

import struct
from typing import BinaryIO

from rtfilt.formats.containers.chunks import chunks_from, read_metadata
from rtfilt.formats.containers.metadata import (
    CUT_OFF,
    NO_LENGTH,
    Metadata,
    Survey,
    between_repeated_headers,
    bytes_at,
    is_placeholder,
    loose_text,
    note_the_rest,
    size_of,
)
from rtfilt.formats.containers.mp3 import starts_with_frames, survey_mp3
from rtfilt.formats.containers.xiph import survey_flac, survey_ogg

_MOST_PADDING_BYTES = 2**16
_VOC_SOUND_BLOCK_TYPES, _LAST_VOC_BLOCK_TYPE = (1, 9), 9
_CAF_NAMES = {"comments": "COMMENT", "track number": "TRACKNUMBER", "year": "DATE"}
_CAF_NAMES |= {"encoding application": "ENCODER", "software": "ENCODER"}


def survey_container(file: BinaryIO, head: bytes, survey: Survey) -> None:
    if head.startswith(b"fLaC"):
        survey_flac(file, survey)
    elif head.startswith(b"OggS"):
        survey_ogg(file, survey)
    elif head.startswith(b"FORM") and head[8:11] == b"AIF":
        _survey_aiff(file, survey)
    elif head.startswith(b".snd") and len(head) >= 12:
        offset, size = struct.unpack_from(">II", head, 4)
        _read_annotation(bytes_at(file, survey.start + 24, max(0, offset - 24)), survey.metadata)
        if size != 0xFFFF_FFFF:
            _check_size(file, survey, survey.start + offset, size, survey.start + 8, 4)
            note_the_rest(file, survey, survey.start + offset + size)
    elif head.startswith(b"caff"):
        _survey_caf(file, survey)
    elif head.startswith(b"Creative Voi"):
        _survey_voc(file, survey)
    elif head[:2] >= b"\xff\xe0" or head[:1] == b"\0":
        padded = bytes_at(file, survey.start, _MOST_PADDING_BYTES)  # as after some ID3 tags
        first = survey.start + len(padded) - len(padded.lstrip(b"\0"))
        if first > survey.start and not starts_with_frames(file, first):
            return
        survey.start = first
        survey_mp3(file, survey)


def _check_size(
    file: BinaryIO, survey: Survey, start: int, size: int, field: int, width: int, prefix: int = 0
) -> None:
    """`size`, which is stored at `field`, counts `prefix` bytes before the samples."""
    there = size_of(file) - start
    if size > there or size <= prefix < there:
        survey.fault = CUT_OFF if size > there and not is_placeholder(size) else NO_LENGTH
        survey.repair = field, min(max(there, 0), 256**width - 1).to_bytes(width)


def _read_annotation(data: bytes, metadata: Metadata) -> None:
    for line in loose_text(data).removesuffix("Processed by SoX").splitlines():
        name, equals, text = line.partition("=")
        metadata.add_tag(*((name, text) if equals and name.isidentifier() else ("COMMENT", line)))


def _survey_aiff(file: BinaryIO, survey: Survey) -> None:
    chunks = []
    for chunk in chunks_from(file, survey.start + 12, "big"):
        if chunk.id == b"CHAN":
            survey.core_audio_layout = bytes_at(file, chunk.start, chunk.size)
        elif chunk.id == b"SSND":
            following = next(chunks_from(file, chunk.end, "big"), None)
            if not following or following.end > size_of(file) + 1:
                _check_size(file, survey, chunk.start, chunk.size, chunk.start - 4, 4, prefix=8)
                note_the_rest(file, survey, chunk.end)
                break
        chunks.append(chunk)
    read_metadata(file, chunks, "big", survey.metadata)


def _survey_caf(file: BinaryIO, survey: Survey) -> None:
    position = survey.start + 8
    while len(head := bytes_at(file, position, 12)) == 12 and head[:4].isalpha():
        size, start = int.from_bytes(head[4:]), position + 12
        if head[:4] == b"chan":
            survey.core_audio_layout = bytes_at(file, start, size)
        elif head[:4] == b"info":
            texts = list(map(loose_text, bytes_at(file, start, size)[4:].split(b"\0")))
            for name, text in zip(texts[::2], texts[1::2], strict=False):
                survey.metadata.add_tag(_CAF_NAMES.get(name, name), text)
        elif head[:4] == b"data":
            _check_size(file, survey, start, size, start - 8, 8, prefix=4)
            if size == 2**64 - 1:  # the format's way to say "up to the end"
                survey.fault = None
            if bytes_at(file, start + 4, 4) == b"caff":
                _drop_repeated_headers(file, survey, start + 4 - survey.start)
            if survey.repair:
                return
        elif start + size > size_of(file):
            break
        position = min(start + size, size_of(file))
    note_the_rest(file, survey, position)


def _survey_voc(file: BinaryIO, survey: Survey) -> None:
    """libsndfile takes all that follows the first block's header for samples."""
    position = survey.start + int.from_bytes(bytes_at(file, survey.start + 20, 2), "little")
    has_sound = False
    while len(head := bytes_at(file, position, 4)) == 4 and 1 <= head[0] <= _LAST_VOC_BLOCK_TYPE:
        position += 4 + int.from_bytes(head[1:], "little")
        if has_sound and position <= size_of(file):
            survey.beyond_libsndfile = "VOC in several blocks"
            return
        has_sound = head[0] in _VOC_SOUND_BLOCK_TYPES


def _drop_repeated_headers(file: BinaryIO, survey: Survey, header_bytes: int) -> None:
    survey.start, survey.end = between_repeated_headers(file, survey.start, header_bytes)
    first_sample = survey.start + header_bytes
    survey.repair = first_sample - 12, max(4, survey.end - first_sample + 4).to_bytes(8)
