"""The compiler's guard, and the cache of machine code."""

import os
import subprocess
import sys

import numpy as np
import pytest

import rtfilt
from rtfilt.native.loader import machine_code


def allocating(count: int) -> float:
    return np.ones(count).cumsum()[-1]


def raising(count: int) -> int:
    if count < 0:
        raise ValueError("negative")
    return count


@pytest.mark.parametrize(("kernel", "reason"), [(allocating, "allocates"), (raising, "raise")])
def test_a_kernel_unfit_for_the_audio_thread_is_refused(kernel, reason):
    with pytest.raises(rtfilt.RtfiltError, match=reason):
        machine_code(kernel)


def test_cached_code_needs_no_numba_and_damaged_code_is_compiled_again(tmp_path):
    program = (
        "import sys, rtfilt; y = rtfilt.render('delay:samples=1', [1., 2.], 8000);"
        "print(y.tolist(), 'numba' in sys.modules, 'scipy.signal' in sys.modules)"
    )

    def run():
        environment = os.environ | {"RTFILT_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)

    assert run() == "[0.0, 1.0] True False\n"
    assert run() == "[0.0, 1.0] False False\n"
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:-9])
    assert run() == "[0.0, 1.0] True False\n"
