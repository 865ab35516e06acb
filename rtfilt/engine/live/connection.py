"""The open devices of a live stream, and the watch on them."""

import time
from typing import NamedTuple

import numpy as np

from rtfilt.engine.live.devices import Device, Direction
from rtfilt.engine.live.jack_client import ClientWatch, period_frames
from rtfilt.engine.live.patching import Patch
from rtfilt.engine.live.portaudio import NativeStream, Side, runs_at
from rtfilt.errors import RunError, located, quoted
from rtfilt.kernels.bridge import Bridge, new_bridge
from rtfilt.kernels.callback import CHUNK_FRAMES, Link, Stream, callback, capture_callback
from rtfilt.kernels.clock import new_clock
from rtfilt.native.loader import machine_code
from rtfilt.native.state import allocate

_STALL_S = 1.2
_WAKING_S = 3  # an idle PulseAudio sink takes the first frames, and then sleeps for up to 2 s
_LONGEST_LOOK_S = 0.1  # the clock also runs while the whole process is suspended
_BELIEVABLE_LATENCY_S = 5  # PortAudio has reported a day for JACK
_LEAST_SLACK_S = 0.015


class End(NamedTuple):
    device: Device
    patch: Patch


def have_one_clock(ends: dict[Direction, End]) -> bool:
    devices = {end.device for end in ends.values()}
    return len(devices) == 1 or all(_is_jack(device) for device in devices)


def _is_jack(device: Device) -> bool:
    return device.host_api.startswith("JACK")


class _Watched:
    """One PortAudio stream."""

    def __init__(
        self,
        stream: Stream,
        ends: dict[Direction, End],
        rate: int,
        block: int,
        bridge: Bridge | None,
    ) -> None:
        capture, playback = (
            ends[d].patch if d in ends else Patch(0, []) for d in ("input", "output")
        )
        self.name = " and ".join(dict.fromkeys(quoted(end.device.name) for end in ends.values()))
        self.link = Link(
            stream=stream,
            in_channels=capture.stream_channels,
            in_map=np.array(capture.channel_map, np.int64),
            out_channels=playback.stream_channels,
            out_map=np.array(playback.channel_map, np.int64),
            is_bridged=bridge is not None,
            bridge=bridge or stream,  # type: ignore[arg-type]
            chunk=allocate(CHUNK_FRAMES * stream.player.channels_in),
            clock=new_clock(),
        )
        self.is_lost = self._has_lost_client = False
        self._rate, self._sides = rate, len(ends)
        self._is_jack = any(_is_jack(end.device) for end in ends.values())
        self._period_frames = period_frames() if self._is_jack else 0
        self._stall_s = max(_STALL_S, 3 * block / rate)
        self._callbacks, self._unheard_s, self._looked_s = 0, 0.0, time.monotonic()
        sides = {d: Side(end.device.number, end.patch.stream_channels) for d, end in ends.items()}
        function = machine_code(capture_callback if bridge and "input" in ends else callback)
        # The sound card's own client leaves only with the server.
        clients = {end.device.name for end in ends.values() if _is_jack(end.device)} - {"system"}
        with located(self.name):
            self.native = NativeStream(
                sides.get("input"), sides.get("output"), rate, block, function, self.link
            )

        self._clients = ClientWatch(clients) if clients else None

    @property
    def latency_s(self) -> float:
        latency_s = self.native.latency_s
        if not 0 < latency_s < _BELIEVABLE_LATENCY_S:
            latency_s = self._sides * self.link.frames / max(1, self.link.callbacks) / self._rate
        # Smaller blocks are only slices of the server's period.
        return max(latency_s, self._sides * self._period_frames / self._rate)

    def trouble(self) -> str | None:
        now_s = time.monotonic()
        self._unheard_s += min(now_s - self._looked_s, _LONGEST_LOOK_S)
        self._looked_s = now_s
        if self.link.callbacks != self._callbacks:
            self._callbacks, self._unheard_s = self.link.callbacks, 0.0
        is_awake = self._is_jack or self.link.frames > self._rate / 2
        self.is_lost = True
        if not self.native.is_active:
            return f"{self.name} is gone: it was unplugged, or its sound server has stopped"
        if self._unheard_s > max(self._stall_s, 0 if is_awake else _WAKING_S):
            return f"{self.name} stopped delivering audio"
        self.is_lost = False
        if self._clients and (client := self._clients.missing()):
            # A server that is stopping drops its clients first, and must not be waited for.
            self._has_lost_client = True
            return f"{quoted(client)} is gone: it has left the JACK server"
        return None

    def close(self) -> None:
        if self.is_lost and self._is_jack:
            # Closing would wait for the server, and later touch a client that JACK has freed.
            self.native.abandon()
        else:
            self.native.close(
                self.is_lost or self._has_lost_client,
                self._clients.close if self._clients else None,
            )
        self.link.is_abandoned = 1


class Connection:
    """One duplex stream where the devices share a clock, or else two, with a bridge."""

    def __init__(self, stream: Stream, ends: dict[Direction, End], block_frames: int) -> None:
        rate, self._bridge = stream.player.rate_in, None
        self._streams: list[_Watched] = []
        if have_one_clock(ends):
            self._streams.append(_Watched(stream, ends, rate, block_frames, None))
            return
        source = ends["input"].device
        rate_in = rate if runs_at(source.number, "input", rate) else source.rate
        self._bridge = bridge = new_bridge(rate_in, rate, stream.player.channels_in, 0)
        try:
            for direction, side_rate in zip(ends, (rate_in, rate), strict=True):
                side = {direction: ends[direction]}
                self._streams.append(_Watched(stream, side, side_rate, block_frames, bridge))
        except BaseException:
            self.close()
            raise
        bridge.slack_s = _LEAST_SLACK_S + min(1, sum(each.latency_s for each in self._streams))

    @property
    def xruns(self) -> int:
        breaks = self._bridge.breaks if self._bridge else 0
        return breaks + sum(each.link.xruns for each in self._streams)

    @property
    def invalid_samples(self) -> int:
        return self._bridge.invalid_samples if self._bridge else 0

    @property
    def latency_s(self) -> float:
        devices_s = sum(each.latency_s for each in self._streams)
        if not (bridge := self._bridge):
            return devices_s
        resampler_s = bridge.interpolator.taps / 2 / bridge.rate_in
        return devices_s + bridge.target_s + bridge.error_s + resampler_s

    def start(self) -> None:
        for each in self._streams:
            with located(each.name):
                each.native.start()

    def check(self) -> None:
        """Call this often. It raises if a device has vanished or stalled."""
        for each in self._streams:
            if trouble := each.trouble():
                raise RunError(trouble)

    def close(self) -> None:
        for each in self._streams:
            each.close()
