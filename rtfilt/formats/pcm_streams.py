"""PCM that cannot be sought in: raw samples, and WAV of unknown length, as pipes carry them."""

import io
import struct
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import soundfile
from numpy.typing import NDArray

from rtfilt.arrays import Doubles
from rtfilt.blocks.keys import Rate, read_value
from rtfilt.errors import RtfiltError, counted, quoted, unknown, warn
from rtfilt.limits import checked_channels, checked_rate

STANDARD_STREAM = "-"

# By our name: libsndfile's name, and WAV's format tag and bits.
_CODINGS = {
    "u8": ("PCM_U8", 1, 8),
    "s16": ("PCM_16", 1, 16),
    "s24": ("PCM_24", 1, 24),
    "s32": ("PCM_32", 1, 32),
    "f32": ("FLOAT", 3, 32),
    "f64": ("DOUBLE", 3, 64),
    "alaw": ("ALAW", 6, 8),
    "ulaw": ("ULAW", 7, 8),
}
_WAV_CODINGS = {subtype: (tag, bits) for subtype, tag, bits in _CODINGS.values()}
_FMT = struct.Struct("<HHIIHH")
_EXTENSIBLE, _SUBFORMAT_OFFSET = 0xFFFE, 24
_UNKNOWN_SIZE = 0xFFFF_FFFF
_LEAST_UNKNOWN_SIZE = 0x7FFF_0000  # programs write 0, or about 2 or 4 GB, for "no end in sight"
_MOST_HEADER_BYTES = 2**24


class Layout(NamedTuple):
    """Of little-endian, interleaved samples."""

    subtype: str
    rate: int
    channels: int

    @property
    def frame_bytes(self) -> int:
        return self.channels * _WAV_CODINGS[self.subtype][1] // 8


def raw_layout(text: str) -> Layout:
    parts = str(text).split(",")
    if len(parts) != 3:
        raise RtfiltError(f"expected FORMAT,RATE,CHANNELS, such as s16,8000,1, not {quoted(text)}")
    name = parts[0].strip().lower().removesuffix("le")
    if name not in _CODINGS:
        raise unknown("format", parts[0], _CODINGS)
    rate, channels = read_value(Rate, parts[1]), read_value(int, parts[2])
    return Layout(_CODINGS[name][0], checked_rate(rate), checked_channels(channels))


class PcmStream:
    """Hands on frames as soon as they arrive. `source` must be unbuffered."""

    def __init__(self, source: BinaryIO, name: str, layout: Layout, size_bytes: int | None) -> None:
        self.layout = layout
        self._source, self._name, self._bytes_left = source, name, size_bytes
        self._pending = b""

    def read(self, frames: int) -> Doubles:
        subtype, rate, channels = self.layout
        frame_bytes = self.layout.frame_bytes
        while len(self._pending) < frame_bytes:
            arrived = self._take(frames * frame_bytes - len(self._pending))
            if not arrived:
                if self._pending:
                    spare, self._pending = counted(len(self._pending), "byte"), b""
                    warn(f"{self._name}: it ends in the middle of a frame; {spare} left out")
                return np.empty((0, channels))
            self._pending += arrived
        end = len(self._pending) - len(self._pending) % frame_bytes
        whole, self._pending = io.BytesIO(self._pending[:end]), self._pending[end:]
        with soundfile.SoundFile(whole, "r", rate, channels, subtype, "LITTLE", "RAW") as file:
            block: Doubles = file.read(always_2d=True)
        return block

    def _take(self, most_bytes: int) -> bytes:
        if self._bytes_left is None:
            return self._source.read(most_bytes)
        arrived = self._source.read(min(most_bytes, self._bytes_left))
        self._bytes_left -= len(arrived)
        return arrived


def read_wav_header(source: BinaryIO, seen: bytearray) -> tuple[Layout, int | None] | None:
    """The samples' layout and size in bytes, or None if this is not plain PCM in WAV.

    All that is read is added to `seen`.
    """

    def take(count: int) -> bytes:
        start = len(seen)
        while len(seen) < start + count and (arrived := source.read(start + count - len(seen))):
            seen.extend(arrived)
        return bytes(seen[start:])

    riff, layout = take(12), None
    if riff[:4] not in (b"RIFF", b"RF64") or riff[8:] != b"WAVE":
        return None
    while len(chunk := take(8)) == 8:
        size = int.from_bytes(chunk[4:], "little")
        if chunk[:4] == b"data":
            return (layout, size if 0 < size < _LEAST_UNKNOWN_SIZE else None) if layout else None
        if len(seen) + size > _MOST_HEADER_BYTES:
            break
        body = take(size + size % 2)
        if chunk[:4] == b"fmt " and len(body) >= _FMT.size:
            layout = _layout_of(body)
    return None


def _layout_of(fmt: bytes) -> Layout | None:
    tag, channels, rate, _, frame_bytes, bits = _FMT.unpack_from(fmt)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(fmt[_SUBFORMAT_OFFSET : _SUBFORMAT_OFFSET + 2], "little")
    for subtype, coding in _WAV_CODINGS.items():
        if coding == (tag, bits) and 8 * frame_bytes == bits * channels:
            return Layout(subtype, checked_rate(rate), checked_channels(channels))
    return None


class WavStream:
    """Writes a WAV header of unknown length, and then samples, as `soundfile.SoundFile` would."""

    def __init__(self, sink: BinaryIO, layout: Layout) -> None:
        self._sink, self._layout = sink, layout
        (tag, bits), frame_bytes = _WAV_CODINGS[layout.subtype], layout.frame_bytes
        second_bytes = layout.rate * frame_bytes
        fmt = _FMT.pack(tag, layout.channels, layout.rate, second_bytes, frame_bytes, bits)
        fmt += b"" if tag == 1 else bytes(2)  # all but integer PCM state their extension's size
        sink.write(struct.pack("<4sI8sI", b"RIFF", _UNKNOWN_SIZE, b"WAVEfmt ", len(fmt)) + fmt)
        sink.write(struct.pack("<4sI", b"data", _UNKNOWN_SIZE))

    def write(self, block: NDArray[Any]) -> None:
        encoded = io.BytesIO()
        soundfile.write(encoded, block, self._layout.rate, self._layout.subtype, "LITTLE", "RAW")
        self._sink.write(encoded.getvalue())
        self._sink.flush()

    def close(self) -> None:
        self._sink.close()
