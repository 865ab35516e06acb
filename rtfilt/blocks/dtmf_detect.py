"""The DTMF decoder, as a block."""

from typing import Annotated

from rtfilt.blocks.base import Block, Chain, Signal
from rtfilt.blocks.keys import DB, Range
from rtfilt.errors import RtfiltError, hertz
from rtfilt.kernels.dtmf.bank import LOWEST_RATE
from rtfilt.kernels.dtmf.detector import DtmfDetector

DEFAULT_MIN_LEVEL_DB = -52.0


class DtmfDetect(Block):
    """Pass audio through, and report each telephone key that is pressed in it."""

    min_level_db: Annotated[float, DB, Range(-120, 0)] = DEFAULT_MIN_LEVEL_DB
    explain: bool = False

    def _lower(self, signal: Signal) -> Chain:
        if signal.rate < LOWEST_RATE:
            raise RtfiltError(
                f"DTMF needs a rate of at least {hertz(LOWEST_RATE)}, not {hertz(signal.rate)}; "
                "resample first"
            )
        return DtmfDetector(signal.rate, self.min_level_db, self.explain)
