"""Files as the ends of a live stream. A Python thread moves the frames; the callback sees rings."""

import ctypes
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.formats.audio_in import AudioReader
from rtfilt.formats.audio_out import CONTAINERS, AudioWriter, choose_encoding
from rtfilt.kernels.ring import Ring, new_ring, ring_read, ring_write
from rtfilt.native.loader import machine_code
from rtfilt.native.state import address_of

_RING_S = 8  # how long the disk, or a thread that holds the GIL, may keep the pump waiting
_MOST_RING_SAMPLES = 2**24
_TRANSFER = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


def names_a_file(end: object, exists_suffices: bool) -> bool:
    """Tells a file from a device: a path object, an audio extension, or a file to read."""
    if not isinstance(end, str):
        return isinstance(end, os.PathLike)
    is_there = exists_suffices and os.path.isfile(end)  # noqa: PTH113  (never raises)
    return Path(end).suffix.lower() in CONTAINERS or is_there


def _ring_for(rate: int, channels: int) -> Ring:
    return new_ring(min(_RING_S * rate, _MOST_RING_SAMPLES // channels), channels)


def _transfer(kernel: Callable[..., Any], ring: Ring, block: Doubles) -> int:
    # The ring's own code, which orders the samples before the counters on any processor.
    return int(_TRANSFER(machine_code(kernel))(ring.address, address_of(block), len(block)))


class Playback:
    """Keeps a ring full from a file."""

    def __init__(self, reader: AudioReader, channels: list[int]) -> None:
        self.ring = _ring_for(reader.rate, len(channels))
        self.has_ended = False
        self._reader, self._channels = reader, channels
        self.pump()

    def pump(self) -> None:
        room = self.ring.capacity_frames - (self.ring.frames_written - self.ring.frames_read)
        if room and not self.has_ended:
            block = np.ascontiguousarray(self._reader.read(room)[:, self._channels])
            _transfer(ring_write, self.ring, block)
            self.has_ended = len(block) < room


class Recording:
    """Empties a ring into a file."""

    def __init__(self, path: Path, sample_format: str | None, rate: int, channels: int) -> None:
        self.ring = _ring_for(rate, channels)
        self.writer: AudioWriter | None = None
        self._settings = (path, str(path), choose_encoding(path, sample_format, "FLOAT"), rate)
        machine_code(ring_read)

    def open(self) -> AudioWriter:
        """Call this last of all, since it empties a file that is already there."""
        self.writer = AudioWriter(*self._settings, self.ring.channels)
        return self.writer

    def pump(self) -> None:
        assert self.writer is not None
        block = np.empty((self.ring.frames_written - self.ring.frames_read, self.ring.channels))
        _transfer(ring_read, self.ring, block)
        self.writer.write(block)
