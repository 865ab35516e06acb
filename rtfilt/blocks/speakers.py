"""Speaker names for channels, in the order that WAV files and Windows give each channel count."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from rtfilt.errors import RtfiltError, counted

Speaker: TypeAlias = Literal["L", "R", "C", "LFE", "RL", "RR", "RC", "SL", "SR"]

_LAYOUTS = {
    1: "C",
    4: "L R RL RR",
    5: "L R C RL RR",
    6: "L R C LFE RL RR",
    7: "L R C LFE RC SL SR",
    8: "L R C LFE RL RR SL SR",
}
_STAND_INS = {"SL": "RL", "SR": "RR", "RL": "SL", "RR": "SR"}  # where there is only one pair


def channel_numbers(channels: Sequence[int | str], width: int) -> tuple[int, ...]:
    """Counted from 1, in a signal of `width` channels."""
    layout, numbers = _LAYOUTS.get(width, "L R").split(), []
    for channel in channels:
        name = channel if channel in layout else _STAND_INS.get(str(channel))
        number = layout.index(str(name)) + 1 if name in layout else channel
        if not isinstance(number, int) or number > width:
            raise RtfiltError(
                f"there is no channel {channel}: the input has {counted(width, 'channel')}, "
                + ("counted from 1" if isinstance(number, int) else f"named {' '.join(layout)}")
            )
        numbers.append(number)
    if len(set(numbers)) < len(numbers):
        raise RtfiltError("a channel is listed twice")
    return tuple(numbers)
