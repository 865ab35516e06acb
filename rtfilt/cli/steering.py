"""What a user can do to a stream while it plays: type changes, set the volume, save its files."""

import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import rtfilt
from rtfilt.blocks.base import files_of
from rtfilt.blocks.keys import DB, Range, read_value, spelled_plainly
from rtfilt.cli.options import load_graph
from rtfilt.errors import RtfiltError, located
from rtfilt.formats.settings import block_of, split_setting

LOWEST_VOLUME_DB = -90
_Volume = Annotated[float, DB, Range(LOWEST_VOLUME_DB, 0)]
_WATCH_PERIOD_S, _RETRY_PERIOD_S = 0.1, 1


class Steering:
    def __init__(
        self, live: rtfilt.Live, graph: rtfilt.Graph, words: Sequence[str], settings: Sequence[str]
    ) -> None:
        self.volume_db, self.is_muted = 0.0, False
        self._live, self._saved, self._words, self._settings = live, graph, words, settings
        self._typed: dict[str, str] = {}
        self._loaded = self._seen = self._versions()
        self._look_s, self._retry_s, self._refusal = 0.0, math.inf, ""

    def obey(self, line: str) -> str:
        """Returns what to tell the user."""
        try:
            if line.strip().lower() in ("mute", "unmute"):
                self.set_volume(self.volume_db, line.strip().lower() == "mute")
                return "muted" if self.is_muted else "unmuted"
            target, value = split_setting(line)
            if target.lower() == "volume":
                with located("volume"):
                    self.set_volume(read_value(_Volume, value), self.is_muted)
            else:
                self._live.set(target, value)
                self._typed.pop(target, None)  # it goes last, after any key that it replaces
                self._typed[target] = value
        except RtfiltError as error:
            return f"refused: {error}"
        return f"set {target} = {value}"

    def set_volume(self, volume_db: float, is_muted: bool) -> None:
        self.volume_db, self.is_muted = volume_db, is_muted
        self._live._rig.stream.volume = 0 if is_muted else 10 ** (volume_db / 20)

    def reload_if_saved(self) -> str | None:
        """Call this often. Files are polled by name, so saving by renaming counts too."""
        now_s = time.monotonic()
        if now_s < self._look_s:
            return None
        self._look_s, earlier, self._seen = now_s + _WATCH_PERIOD_S, self._seen, self._versions()
        is_saved = self._seen != self._loaded
        if self._seen != earlier or not (is_saved or now_s > self._retry_s):
            return None  # an editor may still be writing
        self._loaded = self._seen
        try:
            self._reload()
        except RtfiltError as error:
            # The fault may lie in a file that the running graph does not name.
            self._retry_s, told, self._refusal = now_s + _RETRY_PERIOD_S, self._refusal, str(error)
            return f"not reloaded: {error}" if is_saved or told != self._refusal else None
        self._retry_s = math.inf
        # A file that was saved again during the reload keeps its old version, and so is due.
        self._loaded = {name: self._loaded.get(name, now) for name, now in self._versions().items()}
        return "reloaded"

    def _reload(self) -> None:
        """A typed value stays, unless the file now has a new one for that key."""
        saved = graph = load_graph(self._words, self._settings)
        kept = {}
        for target, value in self._typed.items():
            was, now = (block_of(each._wiring, target) for each in (self._saved, saved))
            key = spelled_plainly(target.rpartition(".")[2])
            if type(was) is type(now) and getattr(was, key, None) == getattr(now, key, None):
                graph, kept[target] = graph.with_settings({target: value}), value
        self._live.swap(graph)
        self._saved, self._typed = saved, kept

    def _versions(self) -> dict[str, object]:
        return {name: _version_of(name) for name in self._files()}

    def _files(self) -> Iterator[str]:
        plan = self._live._rig.program.plan
        rates = {report.path: report.rate for report in plan.blocks}
        for path, entry in plan.wiring.walk():
            yield from entry.inner.included_files if entry.inner else ()
            for name in files_of(entry.block).values():
                yield name.replace("{rate}", str(rates.get(path, plan.input.rate)))


def _version_of(name: str) -> object:
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
