"""Decides which device channel goes with which channel of the graph. Nothing is ever mixed."""

from collections.abc import Sequence
from typing import NamedTuple

from rtfilt.blocks.keys import read_value
from rtfilt.engine.live import sound_server
from rtfilt.engine.live.devices import Device, Direction
from rtfilt.errors import RtfiltError, counted, located, quoted
from rtfilt.graph.plan import Plan


class Patch(NamedTuple):
    stream_channels: int
    channel_map: list[int]
    """As `kernels.callback.Port` defines it."""


class Sockets(NamedTuple):
    """The channels that a device really has."""

    name: str
    in_stream: Sequence[int]
    """Where each of them lies in a stream."""
    opens_whole: bool = False
    doubt: str = ""
    """Why its channels might be mixed on the way, if they might."""


def sockets_of(device: Device, direction: Direction) -> Sockets:
    name = f"the {direction} device {quoted(device.name)}"
    if not sound_server.is_virtual(device, direction):
        return Sockets(name, range(device._width(direction)))
    positions = sound_server.real_positions(device, direction)
    if positions is None:
        doubt = "it is a virtual device, and `pactl` does not say what is behind it"
        return Sockets(name, range(2), doubt=doubt)
    in_stream = sound_server.stream_channels(positions)
    if in_stream is None:
        doubt = f"the sound server would mix them to fit its layout, {','.join(positions)}"
        return Sockets(name, range(2), doubt=doubt)
    # A narrower stream would be spread over the channels that should stay silent.
    return Sockets(name, in_stream, opens_whole=True)


def channel_numbers(key: str, numbers: Sequence[int] | str | None) -> list[int] | None:
    """The user's list, counted from 0."""
    if numbers is None:
        return None
    with located(key):
        listed = numbers.replace(",", "/") if isinstance(numbers, str) else numbers
        found = [number - 1 for number in read_value(tuple[int, ...], listed)]
        if min(found) < 0:
            raise RtfiltError("channels count from 1")
    return found


def patch_input(sockets: Sockets, channels: int, chosen: list[int] | None) -> Patch:
    if chosen is None and channels > len(sockets.in_stream):
        raise RtfiltError(
            f"the graph takes {counted(channels, 'channel')}, but {sockets.name} has "
            f"{len(sockets.in_stream)}; use --in-channels 1,1 to feed one channel to two"
        )
    chosen = list(range(channels)) if chosen is None else chosen
    if len(chosen) != channels:
        raise RtfiltError(
            f"in-channels lists {len(chosen)}, but the graph takes {counted(channels, 'channel')}"
        )
    in_stream = _places("in-channels", sockets, chosen)
    return Patch(_stream_width(sockets, in_stream), in_stream)


def patch_output(sockets: Sockets, plan: Plan, chosen: list[int] | None) -> Patch:
    channels, available = plan.output.channels, len(sockets.in_stream)
    if sockets.doubt and (len(plan.outputs) > 1 or max(chosen or [channels - 1]) >= available):
        raise RtfiltError(
            f"{sockets.name} cannot keep the graph's outputs apart: {sockets.doubt}; "
            "choose a hardware (hw:) or JACK device"
        )
    if channels > available:
        raise RtfiltError(
            f"the graph has {channels} outputs, but {sockets.name} has {available}, and they are "
            "never mixed down; choose a device with enough channels"
        )
    if chosen is None:
        chosen = list(range(min(2, available) if channels == 1 else channels))
    if len(set(chosen)) < len(chosen):
        raise RtfiltError("out-channels lists a channel twice; outputs are never mixed")
    if channels not in (1, len(chosen)):
        raise RtfiltError(f"out-channels lists {len(chosen)}, but the graph has {channels} outputs")
    in_stream = _places("out-channels", sockets, chosen)
    channel_map = [-1] * _stream_width(sockets, in_stream)
    for index, place in enumerate(in_stream):
        channel_map[place] = index % channels
    return Patch(len(channel_map), channel_map)


def _places(key: str, sockets: Sockets, chosen: list[int]) -> list[int]:
    if max(chosen) >= len(sockets.in_stream):
        raise RtfiltError(
            f"{key}: there is no channel {max(chosen) + 1}; "
            f"{sockets.name} has {len(sockets.in_stream)}"
        )
    return [sockets.in_stream[channel] for channel in chosen]


def _stream_width(sockets: Sockets, used: list[int]) -> int:
    # On ALSA, PortAudio copies the last of an odd number of channels into the next one.
    pairs = max(used) // 2 + 1
    return len(sockets.in_stream) if sockets.opens_whole else min(2 * pairs, len(sockets.in_stream))
