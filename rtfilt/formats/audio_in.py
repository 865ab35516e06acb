"""Reads audio files, block by block."""

import os
from collections.abc import Iterator
from pathlib import Path
from types import TracebackType
from typing import Self

import soundfile

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, located
from rtfilt.limits import checked_channels, checked_rate


class AudioReader:
    """Samples come as float64, (frames, channels), with full scale at 1.0."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.name = os.fspath(path)
        with located(self.name):
            try:
                # Opened here, since libsndfile reports every failure of its own as "System error".
                self._raw = Path(path).open("rb", buffering=0)  # noqa: SIM115
            except OSError as error:
                raise RtfiltError(f"cannot read it: {error.strerror}") from None
            try:
                self._file = soundfile.SoundFile(os.dup(self._raw.fileno()))
            except soundfile.LibsndfileError as error:
                raise RtfiltError(
                    f"not an audio file that can be read ({error.error_string.rstrip('.')}); "
                    "use WAV, FLAC, AIFF, Ogg or MP3"
                ) from None
            finally:
                self._raw.close()
            self.rate = checked_rate(self._file.samplerate)
            self.channels = checked_channels(self._file.channels)
        self.frames: int = self._file.frames
        self.subtype: str = self._file.subtype

    def read(self, frames: int) -> Doubles:
        """Up to `frames` frames; none at the end of the file."""
        try:
            block: Doubles = self._file.read(frames, always_2d=True)
        except soundfile.LibsndfileError as error:
            raise RtfiltError(f"{self.name}: the file is damaged: {error.error_string}") from None
        return block

    def blocks(self, frames: int) -> Iterator[Doubles]:
        while len(block := self.read(frames)):
            yield block

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()
