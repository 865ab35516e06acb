"""A long list of numbers as a key's value."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtfilt.arrays import Doubles


class Series(Sequence[float]):
    """Immutable and hashable like a tuple, but held as an array: an FIR has up to millions."""

    def __init__(self, values: Sequence[float] | Doubles) -> None:
        self._bytes = np.asarray(values, np.float64).tobytes()

    @property
    def array(self) -> Doubles:
        return np.frombuffer(self._bytes)

    def __len__(self) -> int:
        return len(self._bytes) // 8

    def __getitem__(self, index: Any) -> Any:
        return self.array[index].tolist()

    def __iter__(self) -> Iterator[float]:
        yield from self.array.tolist()

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Series):
            return self._bytes == other._bytes
        return isinstance(other, tuple) and tuple(self) == other

    def __hash__(self) -> int:
        return hash(self._bytes)

    def __repr__(self) -> str:
        return repr(self[:]) if len(self) <= 16 else f"<{len(self):,} numbers>"
