"""Writes audio files: picks the container and the sample format, rounds, and counts clipping."""

import math
import os
from pathlib import Path
from types import TracebackType
from typing import Any, NamedTuple, Self

import numpy as np
import soundfile
from numpy.typing import NDArray

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, RunError, counted, located, quoted, unknown
from rtfilt.formats.pcm_streams import STANDARD_STREAM, Layout, WavStream

SAMPLE_FORMATS = {
    "s16": "PCM_16",
    "s24": "PCM_24",
    "s32": "PCM_32",
    "f32": "FLOAT",
    "f64": "DOUBLE",
    "ulaw": "ULAW",
    "alaw": "ALAW",
}
CONTAINERS = {
    ".wav": "WAV",
    ".wave": "WAV",
    ".w64": "W64",
    ".rf64": "RF64",
    ".flac": "FLAC",
    ".aif": "AIFF",
    ".aiff": "AIFF",
    ".aifc": "AIFF",
    ".caf": "CAF",
    ".au": "AU",
    ".snd": "AU",
    ".ogg": "OGG",
    ".oga": "OGG",
    ".opus": "OGG",
    ".mp3": "MP3",
    ".raw": "RAW",
    ".pcm": "RAW",
}
_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_INTEGER_BITS |= {"ULAW": 16, "ALAW": 16}
_LOSSY_SUBTYPES = {".ogg": "VORBIS", ".oga": "VORBIS", ".opus": "OPUS", ".mp3": "MPEG_LAYER_III"}
_SET_ADD_PEAK_CHUNK, _UPDATE_HEADER_NOW = 0x1050, 0x1060
_MOST_FRAMES_A_WRITE = 65_536  # libsndfile's Vorbis encoder overflows the stack on long writes


class Encoding(NamedTuple):
    """In libsndfile's names."""

    container: str
    subtype: str


def choose_encoding(
    path: str | os.PathLike[str], sample_format: str | None, source_subtype: str
) -> Encoding:
    """The format that was asked for; else the source's, or the nearest that the container has."""
    suffix = ".wav" if path == STANDARD_STREAM else Path(path).suffix.lower()
    with located(os.fspath(path)):
        if suffix not in CONTAINERS:
            remedy = "end the name in .wav, .flac, .aiff, .ogg or .mp3"
            raise RtfiltError(f"{quoted(suffix)} names no audio format; {remedy}")
        container = CONTAINERS[suffix]
        if sample_format is not None:
            if sample_format not in SAMPLE_FORMATS:
                raise unknown("format", str(sample_format), SAMPLE_FORMATS)
            if not soundfile.check_format(container, SAMPLE_FORMATS[sample_format]):
                raise RtfiltError(f"{container} cannot hold {sample_format}; write a .wav instead")
            return Encoding(container, SAMPLE_FORMATS[sample_format])
    if suffix in _LOSSY_SUBTYPES:
        return Encoding(container, _LOSSY_SUBTYPES[suffix])
    bits = _INTEGER_BITS.get(source_subtype)
    wishes = [source_subtype] if bits or source_subtype in ("FLOAT", "DOUBLE") else []
    wishes += ["PCM_U8", "PCM_S8"] if bits == 8 else []
    wishes += ["PCM_16"] if bits == 16 or "ADPCM" in source_subtype else []
    allowed = (wish for wish in wishes if soundfile.check_format(container, wish))
    return Encoding(container, next(allowed, "PCM_24"))


class AudioWriter:
    """Takes float64 frames. Integer formats round to nearest and saturate.

    With no `path`, it writes WAV to standard output.
    """

    def __init__(
        self, path: Path | None, name: str, encoding: Encoding, rate: int, channels: int
    ) -> None:
        self.name, self.frames, self.clipped, self.peak = name, 0, 0, 0.0
        self._bits = _INTEGER_BITS.get(encoding.subtype)
        if path is None:
            if os.isatty(1):
                raise RtfiltError(f"{name}: this is a terminal; pipe it on, or name a file")
            self._file = WavStream(
                os.fdopen(os.dup(1), "wb"), Layout(encoding.subtype, rate, channels)
            )
        else:
            self._open(path, encoding, rate, channels)

    def _open(self, path: Path, encoding: Encoding, rate: int, channels: int) -> None:
        name = self.name
        try:
            descriptor = os.open(
                path, os.O_RDWR | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0), 0o666
            )
        except OSError as error:
            raise RtfiltError(f"{name}: cannot write there: {error.strerror}") from None
        try:
            self._file = file = soundfile.SoundFile(
                descriptor, "w", rate, channels, encoding.subtype, format=encoding.container
            )
        except soundfile.LibsndfileError as error:
            raise RtfiltError(
                f"{name}: cannot write {counted(channels, 'channel')} at {rate:,} Hz as "
                f"{encoding.container} ({error.error_string.rstrip('.')}); write a .wav instead"
            ) from None
        # The PEAK chunk holds the time of day, and a render should give the same bytes each time.
        soundfile._snd.sf_command(file._file, _SET_ADD_PEAK_CHUNK, soundfile._ffi.NULL, 0)

    def write(self, block: Doubles) -> None:
        for start in range(0, len(block), _MOST_FRAMES_A_WRITE):
            part = block[start : start + _MOST_FRAMES_A_WRITE]
            highest, lowest = float(part.max()), float(part.min())
            self.peak = max(self.peak, highest, -lowest)
            try:
                self._file.write(self._rounded(part, highest, lowest))
            except (soundfile.LibsndfileError, AssertionError):  # the latter: a short write
                raise RunError(f"{self.name}: writing failed; is the disk full?") from None
            self.frames += len(part)

    def update_header(self) -> None:
        """Make the file playable as it stands, should the process be killed."""
        if isinstance(self._file, WavStream):
            return
        if self._file.format in ("WAV", "WAVEX", "RF64", "W64", "AIFF", "AU", "CAF"):
            soundfile._snd.sf_command(self._file._file, _UPDATE_HEADER_NOW, soundfile._ffi.NULL, 0)

    def clipping_warning(self) -> str | None:
        if not self.clipped or self._bits is None:
            return None
        excess_db = 20 * math.log10(self.peak / (1 - 2.0 ** (1 - self._bits)))
        safe_db = -math.ceil(excess_db * 10) / 10
        return (
            f"{self.name}: {counted(self.clipped, 'sample')} clipped; "
            f"add gain:gain_db={safe_db:.1f} to the graph to avoid it, or use --format f32"
        )

    def _rounded(self, block: Doubles, highest: float, lowest: float) -> NDArray[Any]:
        if self._bits is None:
            return block
        scale = 2.0 ** (self._bits - 1)
        steps = block * scale
        np.rint(steps, out=steps)
        if highest * scale > scale - 1 or lowest < -1:
            self.clipped += int(np.count_nonzero((steps > scale - 1) | (steps < -scale)))
            np.clip(steps, -scale, scale - 1, out=steps)
        width = 16 if self._bits <= 16 else 32
        samples = steps.astype(f"int{width}")
        samples <<= width - self._bits  # libsndfile takes the top bits
        return samples

    def close(self) -> None:
        try:
            self._file.close()
        except soundfile.LibsndfileError:
            raise RunError(f"{self.name}: writing failed; is the disk full?") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.close()
