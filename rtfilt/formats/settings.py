"""Changes keys of a loaded graph, by `NAME.KEY`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from rtfilt.blocks import Block, Include
from rtfilt.errors import RtfiltError, located, quoted, unknown
from rtfilt.formats.presets import PresetReader, with_files_under
from rtfilt.graph.wiring import Entry, Wiring

_Path = tuple[str, ...]


def split_setting(text: str) -> tuple[str, str]:
    """`peak.gain_db=3` as its two sides."""
    target, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise RtfiltError(f"expected NAME.KEY=VALUE, not {quoted(text)}")
    is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
    return target, value[1:-1] if is_quoted else value


def with_settings(wiring: Wiring, settings: Mapping[str, object]) -> Wiring:
    """All of one block's keys change together, so they need only make sense together."""
    changes: dict[_Path, dict[str, object]] = {}
    for target, value in settings.items():
        name, _, key = target.rpartition(".") if isinstance(target, str) else ("", "", "")
        if not name or not key:
            raise RtfiltError(f"expected NAME.KEY, such as peak.gain_db, not {quoted(target)}")
        if key == "name":
            raise RtfiltError("a block's name cannot be set; change it in the preset")
        changes.setdefault(_find(wiring, name), {})[key] = value
    return _changed(wiring, changes, ())


def block_of(wiring: Wiring, target: str) -> Block | None:
    """The block that `NAME.KEY` would change, if there is exactly one."""
    try:
        return dict(wiring.walk())[_find(wiring, target.rpartition(".")[0])].block
    except RtfiltError:
        return None


def _find(wiring: Wiring, name: str) -> _Path:
    """The block whose path ends in `name`. A leading dot means that this is all of the path."""
    found = [
        (path, entry)
        for path, entry in wiring.walk()
        if name in ("." + ".".join(path), *(".".join(path[start:]) for start in range(len(path))))
    ]
    # A block wins over the preset around it, as with `hum` in hum.toml.
    paths = [path for path, entry in found if not entry.is_word] or [path for path, _ in found]
    if len(paths) > 1:
        spellings = [".".join(path) if len(path) > 1 else f".{path[0]}" for path in paths[:4]]
        raise RtfiltError(f"the name {quoted(name)} is ambiguous; use {' or '.join(spellings)}")
    if not paths:
        known = [".".join(path) if "." in name else path[-1] for path, _ in wiring.walk()]
        raise unknown("block", name, known)
    return paths[0]


def _changed(wiring: Wiring, changes: Mapping[_Path, Mapping[str, object]], path: _Path) -> Wiring:
    if not any(target[: len(path)] == path and len(target) > len(path) for target in changes):
        return wiring
    entries = []
    with located(wiring.origin):
        for entry in wiring.entries:
            here = (*path, entry.name)
            with located(entry.place):
                entry = _with_keys(entry, changes[here]) if here in changes else entry
                if entry.inner:
                    entry = replace(entry, inner=_changed(entry.inner, changes, here))
            entries.append(entry)
        return replace(wiring, entries=tuple(entries))


def _with_keys(entry: Entry, keys: Mapping[str, object]) -> Entry:
    old, new = entry.block, with_files_under(Path(), entry.block._replace(keys))
    if isinstance(old, Include) and (old.file, old.preset) != (new.file, new.preset):  # type: ignore[attr-defined]
        entry = replace(entry, inner=PresetReader().entry(entry.name, new).inner)
    return replace(entry, block=new)
