"""What a look through a file's headers finds, in terms that every container shares."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO, TypeAlias

from rtfilt.errors import counted

Tags: TypeAlias = list[tuple[str, str]]
"""Names are those of Vorbis comments, in upper case. A name may occur more than once."""

MOST_HEADER_BYTES = 2**24
_SEARCH_BYTES, _LEAST_NOTABLE_BYTES = 2**18, 16
CUT_OFF = "the file is cut off; what is there was read"
NO_LENGTH = "its header states no length, as after a crash; it was read to its end"
COVER_ART, CUE_POINTS, TRAILING_TAG = "cover art", "cue points", "the tag at the file's end"

_SPELLINGS = {"ALBUM_ARTIST": "ALBUMARTIST", "TRACK": "TRACKNUMBER", "DISC": "DISCNUMBER"}
# These describe one encoding of the sound, and would be false of another.
_ENCODING_TAGS = {
    *("ENCODER", "ITUNSMPB", "MAJOR_BRAND", "MINOR_VERSION", "COMPATIBLE_BRANDS"),
    *("HANDLER_NAME", "VENDOR_ID", "DURATION", "TLEN"),
}


def _own_name(name: str) -> str:
    return _SPELLINGS.get(name.upper(), name.upper())


@dataclass
class Metadata:
    tags: Tags = field(default_factory=list)
    channel_mask: int | None = None
    """WAV's: a bit for each channel's speaker, in rising order."""
    extras: list[str] = field(default_factory=list)
    """What else the file holds, which no output keeps."""

    def add_tag(self, name: str, text: str) -> None:
        name = _own_name(name)
        if name.startswith(("REPLAYGAIN_", "R128_", "ITUNNORM")):
            self.extras.append("loudness tags (filtering makes them wrong)")
        elif name in ("METADATA_BLOCK_PICTURE", "COVERART"):
            self.extras.append(COVER_ART)
        elif name and text and name not in _ENCODING_TAGS and (name, text) not in self.tags:
            self.tags.append((name, text))

    def add_lesser_tags(self, tags: Tags) -> None:
        """From an older, shorter kind of tag: only names that are not yet there."""
        known = {name for name, _ in self.tags}
        for name, text in tags:
            if _own_name(name) not in known:
                self.add_tag(name, text)


@dataclass
class Survey:
    metadata: Metadata = field(default_factory=Metadata)
    start: int = 0
    """Where the container begins, after any ID3 tags."""
    end: int | None = None
    """Where a decoder must stop, if that is before the file's end."""
    successors: list["Survey"] = field(default_factory=list)
    """The streams that are joined to this one's end."""
    fault: str | None = None
    repair: tuple[int, bytes] | None = None
    """A position, and the bytes that a decoder should see there instead."""
    core_audio_layout: bytes = b""
    has_vorbis_order: bool = False
    has_guessed_length: bool = False
    has_several_tracks: bool = False
    beyond_libsndfile: str | None = None
    """What about it libsndfile would misread."""
    empty_layout: tuple[int, int] | None = None
    """The rate and channels of a stream with no sound, which decoders would refuse."""

    def joined_at(self, start: int, end_of_last: int) -> "Survey":
        """Adds a successor."""
        (self.successors or [self])[-1].end = end_of_last
        self.successors.append(Survey(start=start, has_vorbis_order=self.has_vorbis_order))
        return self.successors[-1]


def damaged_at(position: int) -> str:
    return f"the file is damaged at byte {position:,}; the sound there is missing"


def left_out(file: BinaryIO, position: int, end: int) -> str | None:
    """A warning, if what follows the stated end of the samples may be more of them."""
    if len(bytes_at(file, position, max(0, end - position)).strip(b"\0")) < _LEAST_NOTABLE_BYTES:
        return None
    return f"{counted(end - position, 'byte')} past the length in its header left out"


def note_the_rest(file: BinaryIO, survey: Survey, position: int) -> None:
    survey.fault = survey.fault or left_out(file, position, size_of(file))


def between_repeated_headers(file: BinaryIO, start: int, header_bytes: int) -> tuple[int, int]:
    """Into a pipe, libsndfile writes a header twice, and once more after the samples."""
    second, third = start + header_bytes, size_of(file) - header_bytes
    has_third = third > second and bytes_at(file, third, 4) == bytes_at(file, start, 4)
    return second, third if has_third else size_of(file)


def is_placeholder(size: int) -> bool:
    """Programs write about 2 or 4 GiB for "no end in sight"."""
    return 0x7EFF_0000 <= size <= 0x8000_0000 or 0xFFFF_0000 <= size <= 0xFFFF_FFFF


def bytes_at(file: BinaryIO, position: int, count: int) -> bytes:
    file.seek(position)
    return file.read(min(count, MOST_HEADER_BYTES))


def places_of(file: BinaryIO, pattern: bytes, position: int) -> Iterator[int]:
    """Each place from `position` on where a regular expression of a few bytes matches."""
    while piece := bytes_at(file, position, _SEARCH_BYTES + 64):
        places = (match.start() for match in re.finditer(pattern, piece))
        yield from (position + place for place in places if place < _SEARCH_BYTES)
        position += _SEARCH_BYTES


def size_of(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def loose_text(data: bytes) -> str:
    """Text in no stated encoding. Bytes that are not UTF-8 are kept, for `utf8` to settle."""
    return data.partition(b"\0")[0].decode("utf-8", "surrogateescape")


def utf8(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogateescape").decode("cp1252", "replace").encode()
