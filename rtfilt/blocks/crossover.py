"""The loudspeaker crossover."""

from typing import Annotated, Literal

from rtfilt.blocks.base import Bands, Block, Signal, require_rising
from rtfilt.blocks.keys import Hz, Range
from rtfilt.blocks.passes import require_even_order
from rtfilt.design.classic import linkwitz_riley_bands
from rtfilt.errors import RtfiltError
from rtfilt.kernels.cascade import Cascade
from rtfilt.limits import MAX_CHANNELS, MAX_IIR_ORDER


class Crossover(Block):
    """Split into bands that sum flat: `.low`, `.mid` and `.high`, or `.1`, `.2`, ..."""

    freq: tuple[Hz, ...]
    kind: Literal["linkwitz-riley"] = "linkwitz-riley"
    order: Annotated[int, Range(2, MAX_IIR_ORDER)] = 4

    _keeps_channels = False

    def _check(self) -> None:
        require_even_order(self.order)

    def _lower(self, signal: Signal) -> Bands:
        require_rising("freq", self.freq)
        signal.require_below_nyquist("freq", self.freq[-1])
        count = len(self.freq) + 1
        if count * signal.channels > MAX_CHANNELS:
            raise RtfiltError(f"freq: {count} bands pass the limit of {MAX_CHANNELS} channels")
        bands = map(Cascade, linkwitz_riley_bands(self.freq, self.order, signal.rate))
        return Bands(dict(zip(_band_names(count), bands, strict=True)))


def _band_names(count: int) -> list[str]:
    middle = ["mid"] if count == 3 else [str(number) for number in range(2, count)]
    return ["low", *middle, "high"]
