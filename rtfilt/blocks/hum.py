"""Mains hum removal."""

from typing import Annotated

import numpy as np

from rtfilt.blocks.base import Block, Chain, Signal
from rtfilt.blocks.keys import Hz, Range
from rtfilt.design import biquads
from rtfilt.errors import RtfiltError, counted, hertz
from rtfilt.kernels.cascade import Cascade


class Hum(Block):
    """Notch out the mains frequency and its harmonics."""

    freq: Hz = 60
    harmonics: Annotated[int, Range(1, 1000)] = 3
    width: Hz = 2

    def _lower(self, signal: Signal) -> Chain:
        if self.width >= self.freq:
            raise RtfiltError(f"width must be less than freq, {hertz(self.freq)}")
        kept = min(self.harmonics, int(signal.nyquist / self.freq))
        if kept < self.harmonics:
            signal.warn(
                f"{counted(self.harmonics - kept, 'harmonic')} left out: "
                f"{hertz((kept + 1) * self.freq)} is above the Nyquist frequency, "
                f"{hertz(signal.nyquist)}"
            )
        lines_hz = [n * self.freq for n in range(1, kept + 1)]
        notches = [biquads.notch_of_width(hz, self.width, signal.rate) for hz in lines_hz]
        return Cascade(np.vstack(notches)) if notches else ()
