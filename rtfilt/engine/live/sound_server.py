"""What lies behind ALSA's virtual devices.

`pulse`, `pipewire` and `default` accept 32 channels or more, and then mix them to fit the real
device without a word. That would put the woofer's signal into the tweeter.
"""

import os
import re
import subprocess

from rtfilt.engine.live.devices import Device, Direction

_SERVER_DEVICES = ("pulse", "pipewire", "default")
_VIRTUAL_WIDTH = 32
_ALSA_ORDER = (
    *("front-left", "front-right", "rear-left", "rear-right"),
    *("front-center", "lfe", "side-left", "side-right"),
)
_ALSA_WIDTHS = (2, 4, 5, 6, 8)


def is_virtual(device: Device, direction: Direction) -> bool:
    is_hardware = "(hw:" in device.name
    return (
        device.host_api == "ALSA" and not is_hardware and device._width(direction) >= _VIRTUAL_WIDTH
    )


def real_positions(device: Device, direction: Direction) -> list[str] | None:
    """The speaker position of each channel of the server's device, if the server will say."""
    if device.name not in _SERVER_DEVICES:
        return None
    kind = "sink" if direction == "output" else "source"
    default = re.search(rf"^Default {kind.title()}: (.*)$", _pactl("info"), re.M)
    name = os.environ.get(f"PULSE_{kind.upper()}") or (default and default[1])
    pattern = rf"^\tName: {re.escape(name or '')}$.*?^\tChannel Map: (\S+)"
    listed = re.search(pattern, _pactl("list", f"{kind}s"), re.M | re.S)
    return listed[1].split(",") if listed else None


def stream_channels(positions: list[str]) -> list[int] | None:
    """The channel of an equally wide ALSA stream that reaches each position without mixing."""
    if len(positions) == 1:
        return [0]
    order = _ALSA_ORDER[: len(positions)]
    if len(positions) not in _ALSA_WIDTHS or set(positions) != set(order):
        return None
    return [order.index(position) for position in positions]


def _pactl(*arguments: str) -> str:
    try:
        return subprocess.run(
            ["pactl", *arguments],
            env=os.environ | {"LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=2,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
