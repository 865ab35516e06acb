"""The system's monotonic clock, as an address that the audio thread can call."""

import ctypes
import sys
import time

import numpy as np

from rtfilt.kernels.callback import Timer


def new_timer() -> Timer:
    if sys.platform == "win32":
        ticks_per_s = ctypes.c_int64()
        ctypes.windll.kernel32.QueryPerformanceFrequency(ctypes.byref(ticks_per_s))
        function = ctypes.windll.kernel32.QueryPerformanceCounter
        clock_id, tick_s = 0, 1 / ticks_per_s.value
    else:
        function, clock_id, tick_s = ctypes.CDLL(None).clock_gettime, time.CLOCK_MONOTONIC, 1e-9
    return Timer(
        function=ctypes.cast(function, ctypes.c_void_p).value or 0,
        clock_id=clock_id,
        seconds_per_tick=tick_s,
        reading=np.zeros(2, np.int64),
    )
