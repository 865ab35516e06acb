"""Files as the ends of a live stream. A Python thread moves the frames; the callback sees rings."""

import ctypes
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.blocks import Resample
from rtfilt.engine.graph import load
from rtfilt.engine.render import rendered_blocks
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
    """Keeps a ring full from a file, at `rate`."""

    def __init__(self, reader: AudioReader, channels: list[int], rate: int) -> None:
        self.ring = _ring_for(rate, len(channels))
        self.has_ended = False
        converter = load(Resample(rate=rate)).prepare(reader.rate, len(channels))
        blocks = (block[:, channels] for block in reader.blocks(reader.rate // 20))
        self._blocks = rendered_blocks(converter, blocks, tail=False, align=True)
        self._unsent: Doubles = np.empty((0, len(channels)))
        self.pump()

    def pump(self) -> None:
        while not self.has_ended:
            self._unsent = self._unsent[_transfer(ring_write, self.ring, self._unsent) :]
            if len(self._unsent):
                return
            block = next(self._blocks, None)
            if block is None:
                self.has_ended = True
            else:
                self._unsent = block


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
