"""The facts about a plan that `show` reports, as plain data."""

import math
from typing import Any

import numpy as np

from rtfilt.arrays import Doubles
from rtfilt.blocks.base import settings_of
from rtfilt.design.sections import pole_cycles
from rtfilt.graph.plan import BlockReport, Plan
from rtfilt.kernels.cascade import Cascade


def summarise(plan: Plan) -> dict[str, Any]:
    outputs = _outputs(plan)
    gains_db = [out["peak_gain_db"] for out in outputs if out["peak_gain_db"] is not None]
    return {
        "rate": plan.input.rate,
        "channels": plan.input.channels,
        "out_rate": plan.output.rate,
        "out_channels": plan.output.channels,
        "latency": plan.latency_frames,
        "latency_ms": 1000 * plan.latency_frames / plan.output.rate,
        "peak_gain_db": max(gains_db, default=None),
        "blocks": [_block(report) for report in plan.blocks],
        "outputs": outputs,
        "warnings": list(plan.warnings),
    }


def _block(report: BlockReport) -> dict[str, Any]:
    keys = settings_of(report.block)
    return {
        "name": ".".join(report.path),
        "type": report.block.type_name,
        "input": list(report.reads),
        "channels": report.channels,
        "rate": report.rate,
        "design": ", ".join(filter(None, (stage.describe() for stage in report.stages))),
        "keys": {key: value for key, value in keys.items() if key not in ("name", "input")},
    }


def _outputs(plan: Plan) -> list[dict[str, Any]]:
    freqs_hz = _search_grid(plan)
    with np.errstate(all="ignore"):
        gains = np.nan_to_num(np.abs(plan.response(freqs_hz)))
    return [
        {
            "channel": channel + 1,
            "name": label,
            "peak_gain_db": 20 * math.log10(peak) if (peak := gains[:, channel].max()) else None,
            "peak_freq": float(freqs_hz[np.argmax(gains[:, channel] >= peak * (1 - 1e-6))]),
        }
        for channel, label in enumerate(plan.channel_labels())
    ]


def _search_grid(plan: Plan) -> Doubles:
    """Dense on both scales, plus every pole's frequency, where a peak can be too narrow for it."""
    nyquist = plan.input.rate / 2
    grids = [np.linspace(0, nyquist, 2049), np.geomspace(0.1, nyquist, 2048)]
    for node in plan.nodes:
        if isinstance(node.stage, Cascade):
            grids.append(pole_cycles(node.stage.sos.reshape(-1, 6)) * node.rate)
    return np.unique(np.minimum(np.concatenate(grids), nyquist))
