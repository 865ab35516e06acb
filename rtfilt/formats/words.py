"""Graph words: built-in presets, preset files and inline blocks, chained in order."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from rtfilt.blocks import Block, Include
from rtfilt.blocks.keys import spelled_plainly
from rtfilt.blocks.registry import block_type_named, block_types, find_block_type
from rtfilt.errors import RtfiltError, located, quoted, unknown
from rtfilt.formats.presets import PresetReader, builtin_presets, find_builtin, with_files_under
from rtfilt.graph.wiring import Entry, Wiring, unique_names

Word: TypeAlias = str | os.PathLike[str] | Block | Wiring

_INLINE_START = re.compile(r"([A-Za-z][\w-]+):(?![\\/])")  # but not a drive letter or a URL
_PAIR = re.compile(r"""([^=,]*)=\s*(?:"([^"]*)"\s*|'([^']*)'\s*|([^,]*))(?:,|\Z)""")


def read_words(words: Iterable[Word]) -> Wiring:
    reader = PresetReader()
    entries = [entry for word in words for entry in _entries(word, reader)]
    if not entries:
        raise RtfiltError("a graph needs at least one preset, file or block")
    names = unique_names([(entry.block.name, entry.name) for entry in entries])
    return Wiring(tuple(replace(e, name=name) for e, name in zip(entries, names, strict=True)))


def _entries(word: object, reader: PresetReader) -> Iterable[Entry]:
    if isinstance(word, Wiring):  # a graph that was loaded before
        if any(entry.block.input for entry in word.entries):  # its `in` must keep its meaning
            return [Entry("graph", Include(preset="graph"), word, is_word=True)]
        return [_with_default_name(entry) for entry in word.entries]
    if isinstance(word, str):
        if preset := find_builtin(word):
            return [replace(reader.entry(preset, Include(preset=preset)), is_word=True)]
        word = _inline_block_or_path(word)
    if isinstance(word, Block) and type(word) is not Block:
        return [reader.entry(word.type_name, with_files_under(Path(), word))]
    if isinstance(word, os.PathLike):
        path = Path(word)
        inner = reader.read(path, str(path))
        return [Entry(path.stem, Include(file=str(path.absolute())), inner, is_word=True)]
    raise RtfiltError(f"expected a preset's name, a path or a block, not {quoted(word)}")


def _with_default_name(entry: Entry) -> Entry:
    return entry if entry.is_word else replace(entry, name=entry.block.type_name)


def _inline_block_or_path(word: str) -> Block | Path:
    type_name, _, keys = word.partition(":")
    is_file = os.path.exists(word)  # noqa: PTH110  (Path.exists raises on a very long word)
    if find_block_type(type_name) or (_INLINE_START.match(word) and not is_file):
        if preset := find_builtin(type_name):
            raise RtfiltError(f"{preset} is a preset and takes no keys; use --set NAME.KEY=VALUE")
        block_type = block_type_named(type_name)
        with located(f"block {quoted(block_type.type_name)}"):
            return block_type(**_inline_keys(keys))
    if "\0" not in word and (is_file or re.search(r"[./\\]", word)):
        return Path(word)
    known = [*builtin_presets(), *block_types()]
    raise unknown("preset, block or file", word, known, "`rtfilt list` shows presets and blocks")


def _inline_keys(text: str) -> dict[str, str]:
    keys: dict[str, str] = {}
    position = 0
    while position < len(text):
        pair = _PAIR.match(text, position)
        if not pair:
            raise RtfiltError(
                f"expected KEY=VALUE at {quoted(text[position:])}; "
                "lists use /, and quotes protect a comma"
            )
        key = spelled_plainly(pair[1])
        if key in keys:
            raise RtfiltError(f"the key {key} is given twice")
        keys[key] = pair[4].strip() if pair[4] is not None else pair[2] or pair[3] or ""
        position = pair.end()
    return keys
