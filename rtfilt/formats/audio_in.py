"""Reads audio files and pipes, block by block."""

import io
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from types import TracebackType
from typing import BinaryIO, Protocol, Self, cast

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, located, warn
from rtfilt.formats.containers import wav
from rtfilt.formats.containers.id3 import read_leading_id3
from rtfilt.formats.containers.metadata import (
    MOST_HEADER_BYTES,
    NO_LENGTH,
    Metadata,
    Survey,
    bytes_at,
    size_of,
)
from rtfilt.formats.pcm_streams import STANDARD_STREAM, Layout, PcmStream, raw_layout
from rtfilt.limits import checked_channels

_COUNTING_SAMPLES = 2**18


class _Decoder(Protocol):
    subtype: str
    rate: int
    channels: int
    frames: int
    fault: str | None
    """Known once `read` has come to the end."""

    def read(self, frames: int) -> Doubles: ...


class AudioReader:
    """Samples come as float64, (frames, channels), with full scale at 1.0, in WAV's channel order.

    The path "-" is standard input. `raw` is "FORMAT,RATE,CHANNELS", for samples with no header.
    A pipe is read to its end first, into a temporary file, unless it carries raw samples, or
    `trickle` is on and it carries PCM in WAV. With `trickle` or `raw`, `frames` may be 0 for
    "unknown"; without, a file that does not state its length is decoded once to count it.
    """

    def __init__(
        self, path: str | os.PathLike[str], raw: str | None = None, *, trickle: bool = False
    ) -> None:
        is_standard = path == STANDARD_STREAM
        self.name = "standard input" if is_standard else os.fspath(path)
        self.metadata = Metadata()
        self._fault: str | None = None
        self._trailer: tuple[BinaryIO, wav.WavHeader] | None = None
        self._has_ended = False
        with located("--raw"):
            layout = None if raw is None else raw_layout(raw)
        with located(self.name), ExitStack() as resources:
            self._resources = resources
            source = self._resources.enter_context(_opened(0 if is_standard else self.name))
            self.is_pipe = is_standard or not source.seekable()
            self._decoder = decoder = self._open(source, layout, trickle)
            self.subtype, self.rate, self.channels = decoder.subtype, decoder.rate, decoder.channels
            self.frames = decoder.frames
            self._resources = resources.pop_all()

    def _open(self, source: BinaryIO, layout: Layout | None, trickle: bool) -> _Decoder:
        if layout:
            return PcmStream(source, layout, None if self.is_pipe else size_of(source) or None)
        path = self.name
        if self.is_pipe:
            seen, metadata = bytearray(), Metadata()
            header = wav.read_piped_header(source, seen, metadata) if trickle else None
            if header and header.layout:
                self.metadata, self._trailer = metadata, (source, header)
                return PcmStream(source, header.layout, header.size_bytes)
            copy = self._resources.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
            copy.write(seen)
            shutil.copyfileobj(source, copy)
            copy.flush()
            path, source = copy.name, cast(BinaryIO, copy.raw)
        decoder = self._open_file(source, path)
        if not (trickle or decoder.frames):
            frames = 0
            while count := len(decoder.read(_COUNTING_SAMPLES // decoder.channels)):
                frames += count
            decoder = self._open_file(source, path)
            decoder.frames = frames
        return decoder

    def _open_file(self, source: BinaryIO, path: str) -> _Decoder:
        survey = Survey(self.metadata)
        survey.start = read_leading_id3(source, self.metadata)
        head = bytes_at(source, survey.start, 12)
        if not head:
            raise RtfiltError("not an audio file: it is empty, with not even a header")
        header = None
        if wav.is_wav(head):
            header = wav.survey_wav(source, survey)
        elif head.startswith(b"riff"):
            header = wav.survey_wave64(source, survey)
        else:
            from rtfilt.formats.containers.survey import survey_container

            survey_container(source, head, survey)
        if header and header.layout:
            source.seek(header.start)
            decoder: _Decoder = PcmStream(source, header.layout, header.size_bytes)
        else:
            decoder = self._open_encoded(source, path, survey)
        is_usual = self.is_pipe and survey.fault == NO_LENGTH
        self._fault = None if is_usual else survey.fault
        return decoder

    def _open_encoded(self, source: BinaryIO, path: str, survey: Survey) -> _Decoder:
        from rtfilt.formats import ffmpeg
        from rtfilt.formats.sndfile_in import JoinedDecoder, NotDecodableError, SndfileDecoder

        if survey.empty_layout:
            rate, channels = survey.empty_layout
            return PcmStream(source, Layout("PCM_16", rate, checked_channels(channels)), 0)
        reason = "it has several tracks"
        if not (survey.has_several_tracks and ffmpeg.is_installed()):
            self.metadata.extras += ["the other tracks"] * survey.has_several_tracks
            try:
                own = (JoinedDecoder if survey.successors else SndfileDecoder)(source, survey)
                return self._resources.enter_context(closing(own))
            except NotDecodableError as error:
                reason = str(error)
        remedy = "M4A, video and other formats need ffmpeg, which is not installed"
        if ffmpeg.is_installed():
            if facts := ffmpeg.probe(path):
                decoder = ffmpeg.FfmpegDecoder(path, facts, self.metadata)
                return self._resources.enter_context(closing(decoder))
            remedy = "ffmpeg cannot read it either"
        raise RtfiltError(
            f"not an audio file that can be read ({reason}); {remedy}. "
            "For samples with no header, use --raw"
        )

    def read(self, frames: int) -> Doubles:
        """Up to `frames` frames; from a pipe, those that have arrived. None at the end."""
        try:
            block = self._decoder.read(frames)
        except RtfiltError:
            with located(self.name):
                raise
        if frames and not len(block) and not self._has_ended:
            self._has_ended = True
            if fault := self._fault or self._decoder.fault or self._read_trailer():
                warn(f"{self.name}: {fault}")
        return block

    def _read_trailer(self) -> str | None:
        """What follows the samples in a pipe. Tags there come too late for an output's header."""
        if self._trailer is None:
            return None
        (pipe, header), rest, size, late = self._trailer, bytearray(), 0, Metadata()
        while arrived := pipe.read(2**16):
            size += len(arrived)
            rest += arrived[: max(0, MOST_HEADER_BYTES - len(rest))]
        fault = wav.read_trailer(io.BytesIO(rest), 0, size, header.order, late)
        self.metadata.extras += late.extras
        if late.tags:
            self.metadata.extras.append("the tags that follow the sound")
        return fault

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
