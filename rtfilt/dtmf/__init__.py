"""Touch tones: keys to audio, and audio to keys."""

from rtfilt.dtmf.decoding import Decoder, NearMiss, Press, decode
from rtfilt.dtmf.encoding import encode

__all__ = ["Decoder", "NearMiss", "Press", "decode", "encode"]
