"""Has ffmpeg decode what libsndfile cannot, such as M4A and the sound of a video."""

import json
import re
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO, cast

from rtfilt.arrays import Doubles
from rtfilt.errors import RtfiltError, RunError, quoted
from rtfilt.formats.containers.channel_order import PLAIN_MASKS
from rtfilt.formats.containers.metadata import COVER_ART, Metadata
from rtfilt.formats.containers.wav import read_piped_header
from rtfilt.formats.pcm_streams import PcmStream

# Only formats that hold their own sound. Playlists and scripts would name other things to open.
_DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dss,dts,dtshd,dv,eac3,flac,flv,gsm,iff,loas,matroska,"
    "mlp,mov,mp3,mpc,mpc8,mpeg,mpegts,mxf,nistsphere,nut,ogg,oma,qcp,rm,shn,tak,truehd,tta,voc,"
    "w64,wav,wtv,wv,xwma"
)
_CODECS = {"u8": "pcm_u8", "s16": "pcm_s16le", "s32": "pcm_s32le", "dbl": "pcm_f64le"}
_FLOAT_CODECS = ("pcm_f32le", "pcm_f32be", "wavpack")


def is_installed() -> bool:
    return all(map(shutil.which, ("ffmpeg", "ffprobe")))


def _input_options(path: str) -> list[str]:
    """With "file:" and a full path, no name passes for an option, a protocol or a URL."""
    limits = ["-protocol_whitelist", "file", "-format_whitelist", _DEMUXERS]
    return ["-v", "error", *limits, "-i", f"file:{Path(path).resolve()}"]


def probe(path: str) -> dict[str, Any] | None:
    """What ffprobe finds, or None if it does not know the format."""
    sections = ["-show_format", "-show_streams", "-show_chapters", "-of", "json"]
    command = ["ffprobe", *sections, *_input_options(path)]
    result = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    return None if result.returncode else json.loads(result.stdout.decode(errors="replace"))


class FfmpegDecoder:
    """The first audio track. Its tags and speakers are added to `metadata`."""

    def __init__(self, path: str, facts: dict[str, Any], metadata: Metadata) -> None:
        tracks = [track for track in facts["streams"] if track.get("codec_type") == "audio"]
        if not tracks:
            raise RtfiltError("there is no sound in it")
        _describe(facts, tracks[0], metadata)
        codec = _CODECS.get(tracks[0].get("sample_fmt", "").removesuffix("p"), "pcm_f32le")
        if codec == "pcm_s32le" and 0 < int(tracks[0].get("bits_per_raw_sample", 0)) <= 24:
            codec = "pcm_s24le"
        output = ["-map", "0:a:0", "-map_metadata", "-1", "-c:a", codec, "-f", "wav", "pipe:1"]
        self.fault: str | None = None
        with ExitStack() as resources:
            self._log = resources.enter_context(tempfile.TemporaryFile())
            self._process = resources.enter_context(
                subprocess.Popen(
                    ["ffmpeg", "-nostdin", *_input_options(path), *output],
                    bufsize=0,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=self._log,
                )
            )
            resources.callback(self._process.kill)
            pipe, piped = cast(BinaryIO, self._process.stdout), Metadata()
            header = read_piped_header(pipe, bytearray(), piped)
            if header is None or header.layout is None:
                raise RtfiltError(f"ffmpeg cannot decode it: {self._complaint()}")
            self._resources = resources.pop_all()
        self._stream = PcmStream(pipe, header.layout, None)
        self.subtype, self.rate, self.channels = header.layout[:3]
        if self.subtype == "FLOAT" and tracks[0].get("codec_name") not in _FLOAT_CODECS:
            self.subtype = "LOSSY"
        if tracks[0].get("channel_layout") and piped.channel_mask != PLAIN_MASKS.get(self.channels):
            metadata.channel_mask = piped.channel_mask
        self.frames = 0

    def read(self, frames: int) -> Doubles:
        block = self._stream.read(frames)
        if frames and not len(block):
            if self._process.wait():
                kind = RunError if self._process.returncode < 0 else RtfiltError
                raise kind(f"ffmpeg could not decode all of it: {self._complaint()}")
            if self._log.tell():
                self.fault = f"it is cut off or damaged; ffmpeg says {self._complaint()}"
        return block

    def _complaint(self) -> str:
        self._log.seek(0)
        line = self._log.readline(1000).decode(errors="replace").strip()
        return quoted(re.sub(r"^\[.*?\] ", "", line) or "it stopped")

    def close(self) -> None:
        self._resources.close()


def _describe(facts: dict[str, Any], track: dict[str, Any], metadata: Metadata) -> None:
    for tags in (facts["format"].get("tags", {}), track.get("tags", {})):
        metadata.add_lesser_tags([tag for tag in tags.items() if tag != ("language", "und")])
    for other in facts["streams"]:
        if other.get("disposition", {}).get("attached_pic"):
            metadata.extras.append(COVER_ART)
        elif other is not track and other.get("codec_type") in ("audio", "video"):
            is_audio = other["codec_type"] == "audio"
            metadata.extras.append("the other audio tracks" if is_audio else "the video")
    if facts.get("chapters"):
        metadata.extras.append("chapters")
