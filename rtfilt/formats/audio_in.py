"""Reads audio files and pipes, block by block."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from types import TracebackType
from typing import BinaryIO, Self

import soundfile

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, located
from rtfilt.formats.pcm_streams import STANDARD_STREAM, PcmStream, raw_layout, read_wav_header
from rtfilt.limits import checked_channels, checked_rate

_UNKNOWN_FRAMES = 2**63 - 1


class AudioReader:
    """Samples come as float64, (frames, channels), with full scale at 1.0.

    The path "-" is standard input. `raw` is "FORMAT,RATE,CHANNELS", for samples with no header.
    A pipe is read to its end first, into a temporary file, unless it carries raw samples, or
    `trickle` is on and it carries PCM in WAV. Then `frames` is 0, as the length is unknown.
    """

    def __init__(
        self, path: str | os.PathLike[str], raw: str | None = None, *, trickle: bool = False
    ) -> None:
        is_standard = path == STANDARD_STREAM
        self.name = "standard input" if is_standard else os.fspath(path)
        with located("--raw"):
            layout = None if raw is None else raw_layout(raw)
        self._stream: PcmStream | None = None
        with located(self.name), ExitStack() as resources:
            source = resources.enter_context(_opened(0 if is_standard else self.name))
            self.is_pipe = is_standard or not source.seekable()
            seen = bytearray()
            if layout:
                self._stream = PcmStream(source, self.name, layout, None)
            elif self.is_pipe and trickle and (header := read_wav_header(source, seen)):
                self._stream = PcmStream(source, self.name, *header)
            if self._stream:
                self.subtype, self.rate, self.channels = self._stream.layout
                size_bytes = 0 if self.is_pipe else os.fstat(source.fileno()).st_size
                self.frames = size_bytes // self._stream.layout.frame_bytes
            else:
                if self.is_pipe:
                    pipe, source = source, resources.enter_context(tempfile.TemporaryFile())
                    source.write(seen)
                    shutil.copyfileobj(pipe, source)
                    source.seek(0)
                self._file = resources.enter_context(_decoder_of(source))
                self.rate = checked_rate(self._file.samplerate)
                self.channels = checked_channels(self._file.channels)
                self.frames, self.subtype = self._file.frames, self._file.subtype
            self._resources = resources.pop_all()

    def read(self, frames: int) -> Doubles:
        """Up to `frames` frames; from a pipe, those that have arrived. None at the end."""
        if self._stream:
            return self._stream.read(frames)
        try:
            block: Doubles = self._file.read(frames, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise RtfiltError(f"{self.name}: the file is damaged: {error.error_string}") from None
        return block

    def blocks(self, frames: int) -> Iterator[Doubles]:
        while len(block := self.read(frames)):
            yield block

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()


def _opened(file: str | int) -> BinaryIO:
    """Opened here, since libsndfile reports every failure of its own as "System error"."""
    if isinstance(file, int) and os.isatty(file):
        raise RtfiltError("this is a terminal; pipe audio into it, or name a file")
    try:
        return open(file, "rb", buffering=0, closefd=isinstance(file, str))
    except OSError as error:
        raise RtfiltError(f"cannot read it: {error.strerror}") from None


def _decoder_of(source: BinaryIO) -> soundfile.SoundFile:
    try:
        file = soundfile.SoundFile(os.dup(source.fileno()))
    except soundfile.LibsndfileError as error:
        raise RtfiltError(
            f"not an audio file that can be read ({error.error_string.rstrip('.')}); "
            "use WAV, FLAC, AIFF, Ogg or MP3, or --raw for samples with no header"
        ) from None
    if file.frames == _UNKNOWN_FRAMES:  # as in FLAC that was written to a pipe
        file._info.seekable = False  # or soundfile seeks after each read, which fails at the end
    return file
