"""Finds a block's class by the type name that presets use."""

from functools import cache

from rtfilt import blocks
from rtfilt.blocks.base import Block
from rtfilt.blocks.keys import spelled_plainly
from rtfilt.errors import unknown


@cache
def block_types() -> dict[str, type[Block]]:
    classes = [getattr(blocks, name) for name in blocks.__all__ if name != "Block"]
    return dict(sorted((block_type.type_name, block_type) for block_type in classes))


def find_block_type(name: str) -> type[Block] | None:
    return block_types().get(spelled_plainly(name))


def block_type_named(name: str) -> type[Block]:
    found = find_block_type(name)
    if found is None:
        raise unknown("block type", name, block_types(), "`rtfilt list` shows them all")
    return found
