"""Filter design: pure maths, with a specification in and coefficients out."""

from rtfilt.design.transforms import rotate_lowpass, transform_lowpass
from rtfilt.design.windowed import half_band, mth_band

__all__ = ["half_band", "mth_band", "rotate_lowpass", "transform_lowpass"]
