"""Lists sound devices, and finds one by its number or part of its name."""

import difflib
import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from rtfilt.engine.live import portaudio
from rtfilt.errors import RtfiltError, quoted

Direction: TypeAlias = Literal["input", "output"]

_NOR_A_FILE = {
    "input": "nor is it an ordinary file",
    "output": "a recording's name ends in .wav, .flac, or another extension that `render` writes",
}


@dataclass(frozen=True, kw_only=True)
class Device:
    """A sound device. Its number can change after a replug; its name does not."""

    number: int
    name: str
    host_api: str
    inputs: int
    outputs: int
    rate: int
    default_input: bool
    default_output: bool

    def _width(self, direction: Direction) -> int:
        return self.inputs if direction == "input" else self.outputs


def devices() -> list[Device]:
    """The devices that PortAudio sees."""
    sounddevice = portaudio.library()
    host_apis = sounddevice.query_hostapis()
    default_input, default_output = sounddevice.default.device
    return [
        Device(
            number=number,
            name=info["name"],
            host_api=host_apis[info["hostapi"]]["name"],
            inputs=info["max_input_channels"],
            outputs=info["max_output_channels"],
            rate=round(info["default_samplerate"]),
            default_input=number == default_input,
            default_output=number == default_output,
        )
        for number, info in enumerate(sounddevice.query_devices())
    ]


def find_devices(
    wishes: dict[Direction, str | int | None], may_rescan: bool = True
) -> dict[Direction, Device]:
    """All are looked up together, since a new scan changes the numbers."""
    portaudio.library()  # if it cannot start, a new scan would only wait as long again
    try:
        return {direction: _find(wish, direction) for direction, wish in wishes.items()}
    except RtfiltError:
        # It may have been plugged in since PortAudio started.
        if not (may_rescan and portaudio.rescan()):
            raise
        return {direction: _find(wish, direction) for direction, wish in wishes.items()}


def _find(wish: str | int | None, direction: Direction) -> Device:
    usable = [device for device in devices() if device._width(direction)]
    if not usable:
        raise RtfiltError(f"there is no {direction} device; connect one, or start the sound server")
    defaults = [device for device in usable if getattr(device, f"default_{direction}")]
    if wish is None:
        if not defaults:
            raise RtfiltError(
                f"there is no default {direction} device; choose one with --{direction}"
            )
        return defaults[0]
    text = str(wish).strip()
    matches = [device for device in usable if text == str(device.number)]
    if not text.lstrip("-").isdigit():
        matches = [device for device in usable if device.name.lower() == text.lower()]
        matches = matches or [device for device in usable if text.lower() in device.name.lower()]
    if len({device.host_api for device in matches}) == len(matches) > 1 and defaults:
        # Windows lists one device once for each host API.
        matches = [d for d in matches if d.host_api == defaults[0].host_api] or matches
    if len(matches) > 1:
        names = ", ".join(f"{device.number} {quoted(device.name)}" for device in matches)
        raise RtfiltError(f"{quoted(text)} fits several {direction} devices; choose from {names}")
    if not matches:
        nearest = difflib.get_close_matches(text, [device.name for device in usable], n=1)
        remedy = f"did you mean {quoted(nearest[0])}?" if nearest else "`rtfilt devices` lists them"
        if re.search(r"^\.*/|\.[a-z]\w{1,3}$", text, re.I):
            remedy = _NOR_A_FILE[direction]
        raise RtfiltError(f"no {direction} device matches {quoted(wish)}; {remedy}")
    return matches[0]
