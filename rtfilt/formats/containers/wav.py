"""Reads the headers of WAV, RIFX, RF64 and Wave64, in files and in pipes."""

import io
import struct
from itertools import takewhile
from typing import BinaryIO, NamedTuple

import numpy as np

from rtfilt.formats.containers.chunks import ByteOrder, Chunk, chunks_from, read_metadata
from rtfilt.formats.containers.id3 import read_id3
from rtfilt.formats.containers.metadata import (
    CUT_OFF,
    MOST_HEADER_BYTES,
    NO_LENGTH,
    TRAILING_TAG,
    Metadata,
    Survey,
    between_repeated_headers,
    bytes_at,
    is_placeholder,
    left_out,
    note_the_rest,
    size_of,
)
from rtfilt.formats.containers.mp3 import survey_mp3
from rtfilt.formats.pcm_streams import WAV_CODINGS, Layout
from rtfilt.limits import checked_channels, checked_rate

EXTENSIBLE, UNKNOWN_SIZE = 0xFFFE, 0xFFFF_FFFF
_SUBTYPES = {coding: subtype for subtype, coding in WAV_CODINGS.items()}
_TRAILING_TAGS = (b"TAG", b"APETAGEX")
_MPEG_TAGS = (0x50, 0x55)
_SNIFFED_BYTES = 2**20
_COOL_EDIT_MARK = b"\2\0\1\0"  # a format chunk's extension of two bytes, which hold 1


class WavHeader(NamedTuple):
    layout: Layout | None
    """None if the samples are not plain PCM."""
    start: int
    size_bytes: int | None
    """None if the header does not tell."""
    order: ByteOrder
    format_chunk: bytes = b""


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def survey_wav(file: BinaryIO, survey: Survey) -> WavHeader | None:
    """Finds how many bytes of samples are really there."""
    header = _read_header(file, survey.start, survey.metadata)
    if header is None:
        return None
    _, start, size, order, fmt = header
    there = size_of(file) - start
    if size is None:
        size, survey.fault = (
            (0, None) if _ends_in_chunks(file, start, order) else (there, NO_LENGTH)
        )
        if survey.fault:
            survey.repair = start - 4, min(size, UNKNOWN_SIZE).to_bytes(4, order)
    elif size > there:
        size, survey.fault = there, CUT_OFF
    elif there - size >= 2**32 and not _ends_in_chunks(file, start + size + size % 2, order):
        size += (there - size) // 2**32 * 2**32
        survey.fault = "it is too long for its header, which stops at 4 GiB; all of it was read"
    if size < there:
        fault = read_trailer(file, start + size, start + there, order, survey.metadata)
        survey.fault = survey.fault or fault
    if int.from_bytes(fmt[:2], order) in _MPEG_TAGS:  # libsndfile would guess its length
        survey.start, survey.repair = start, None
        survey_mp3(file, survey, start + size)
    layout = header.layout or _padded_24_bits(file, fmt, start, size)
    return header._replace(layout=layout, size_bytes=size)


def _padded_24_bits(file: BinaryIO, fmt: bytes, start: int, size: int) -> Layout | None:
    """Only the samples tell what "24 bits in 4 bytes" means.

    arecord puts them at the bottom, and Cool Edit writes floats. libsndfile reads those at the top.
    """
    tag, channels, rate, _, frame_bytes, bits = struct.unpack("<HHIIHH", fmt[:16].ljust(16, b"\0"))
    if (tag, bits, frame_bytes) != (1, 24, 4 * channels):
        return None
    layout = Layout("PCM_32", checked_rate(rate), checked_channels(channels))
    for offset in range(0, size, _SNIFFED_BYTES):
        data = bytes_at(file, start + offset, min(size - offset, _SNIFFED_BYTES))
        if data[3::4].strip(b"\0\xff"):
            # Integers seen as floats are NaN or huge if they are just below zero, or else tiny.
            peak = np.abs(np.frombuffer(data, "<f4", len(data) // 4)).max()
            is_float = peak == 0 or 2**-20 < peak < 2**31
            return layout._replace(subtype="FLOAT", float_full_scale=2**23) if is_float else None
        if data[::4].strip(b"\0"):
            break
    return layout._replace(unused_top_bits=8)


def survey_wave64(file: BinaryIO, survey: Survey) -> WavHeader | None:
    """A chunk has a name of 16 bytes and a size of 8, which counts both."""
    layout, position, end = None, survey.start + 40, size_of(file)
    while position + 24 <= end:
        head, start = bytes_at(file, position, 24), position + 24
        size = max(0, int.from_bytes(head[16:], "little") - 24)
        if head[:4] == b"fmt ":
            layout = _read_format(bytes_at(file, start, size), "little", survey.metadata)
        elif head[:4] == b"data":
            if bytes_at(file, start, 4) == b"riff":
                second, end = between_repeated_headers(file, survey.start, start - survey.start)
                start, size = second + start - survey.start, 0
            if size > end - start or size == 0 < end - start:
                size, survey.fault = end - start, CUT_OFF if 0 < size < 2**62 else NO_LENGTH
            position = start + size + -size % 8
            following = int.from_bytes(bytes_at(file, position + 16, 8), "little")
            if not 24 <= following <= end - position:
                note_the_rest(file, survey, position)
            return WavHeader(layout, start, size, "little")
        position = start + size + -size % 8
    return None


def read_trailer(
    file: BinaryIO, position: int, end: int, order: ByteOrder, metadata: Metadata
) -> str | None:
    """Reads what follows the samples. Returns a warning if it may be more of them."""
    position += bytes_at(file, position, 1) == b"\0"
    found = takewhile(lambda chunk: chunk.id != b"RIFF", chunks_from(file, position, order))
    chunks = [chunk for chunk in found if chunk.start + chunk.size <= end]
    read_metadata(file, chunks, order, metadata)
    position = chunks[-1].end if chunks else position
    rest = bytes_at(file, position, max(0, end - position))
    if rest.startswith(b"ID3"):
        read_id3(rest, metadata)
    elif rest.startswith(_TRAILING_TAGS):
        metadata.extras.append(TRAILING_TAG)
    else:
        return left_out(file, position, end)
    return None


def read_piped_header(source: BinaryIO, seen: bytearray, metadata: Metadata) -> WavHeader | None:
    """Reads up to the first sample, if this is WAV. All that is read is added to `seen`."""

    def take(count: int) -> bytes:
        start = len(seen)
        while len(seen) < start + count and (arrived := source.read(start + count - len(seen))):
            seen.extend(arrived)
        return bytes(seen[start:])

    if not is_wav(take(12)):
        return None
    while len(head := take(8)) == 8 and head[:4] != b"data":
        size = int.from_bytes(head[4:], _byte_order(bytes(seen[:4])))
        if len(seen) + size > MOST_HEADER_BYTES:
            return None
        take(size + size % 2)
    header = _read_header(io.BytesIO(seen), 0, metadata)
    return header if header and header.start == len(seen) else None


def _byte_order(magic: bytes) -> ByteOrder:
    return "big" if magic == b"RIFX" else "little"


def _read_header(file: BinaryIO, start: int, metadata: Metadata) -> WavHeader | None:
    order = _byte_order(bytes_at(file, start, 4))
    layout, long_size, fmt = None, None, b""
    before: list[Chunk] = []
    for chunk in chunks_from(file, start + 12, order):
        if chunk.id == b"fmt ":
            fmt = bytes_at(file, chunk.start, chunk.size)
            layout = _read_format(fmt, order, metadata)
        elif chunk.id == b"ds64":
            long_size = int.from_bytes(bytes_at(file, chunk.start + 8, 8), order, signed=True)
        elif chunk.id == b"data":
            read_metadata(file, before, order, metadata)
            size = 0 if is_placeholder(chunk.size) else chunk.size
            if long_size is not None and chunk.size == UNKNOWN_SIZE:
                size = max(0, long_size)
            elif not size and chunk.size and _is_followed_by_chunks(file, chunk, order):
                size = chunk.size
            return WavHeader(layout, chunk.start, size or None, order, fmt)
        before.append(chunk)
    return None


def _is_followed_by_chunks(file: BinaryIO, chunk: Chunk, order: ByteOrder) -> bool:
    is_there = chunk.start + chunk.size <= file.seek(0, io.SEEK_END)
    return is_there and _ends_in_chunks(file, chunk.end, order)


def _ends_in_chunks(file: BinaryIO, position: int, order: ByteOrder) -> bool:
    end = max((chunk.end for chunk in chunks_from(file, position, order)), default=position)
    return 0 <= end - file.seek(0, io.SEEK_END) <= 1


def _read_format(fmt: bytes, order: ByteOrder, metadata: Metadata) -> Layout | None:
    if len(fmt) < 16:
        return None
    sign = ">" if order == "big" else "<"
    tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(sign + "HHIIHH", fmt)
    if tag == EXTENSIBLE and len(fmt) >= 28:
        # Big-endian files have the tag in either half of the subformat's first word.
        metadata.channel_mask, first, second = struct.unpack_from(sign + "IHH", fmt, 20)
        tag = first or second
    sample_bytes = -(-bits // 8)  # 12 and 20 bits lie at the top of 16 and 24
    subtype = _SUBTYPES.get((tag, 8 * sample_bytes))
    if subtype is None or frame_bytes != sample_bytes * channels:
        return None
    layout = Layout(subtype, checked_rate(rate), checked_channels(channels), order == "big")
    if subtype == "PCM_32" and fmt[16:] == _COOL_EDIT_MARK:
        return layout._replace(subtype="FLOAT", float_full_scale=2**15)
    return layout
