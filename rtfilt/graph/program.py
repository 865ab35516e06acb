"""Gives a plan its state and buffers, as a table for the native executor."""

from rtfilt.arrays import Doubles
from rtfilt.graph.network import Node
from rtfilt.graph.plan import Plan
from rtfilt.kernels.executor import Step, Table
from rtfilt.native.loader import machine_code
from rtfilt.native.state import allocate

# The widest signal's chunk is about this long, so that two of them fit in the first-level cache.
_CHUNK_SAMPLES = 2048
_LEAST_CHUNK_FRAMES = 128


def build_table(plan: Plan) -> Table:
    """Fresh state for every stage, with every kernel compiled."""
    rate = plan.input.rate
    widest = max(node.channels for node in plan.nodes)
    fastest = max(node.rate for node in plan.nodes)
    chunk_frames = max(1, max(_LEAST_CHUNK_FRAMES, _CHUNK_SAMPLES // widest) * rate // fastest)
    chunk_frames += -chunk_frames % plan.block_frames
    buffers = _assign_buffers(plan, widest * (chunk_frames * fastest // rate + 1))
    steps = [
        Step(
            function=machine_code(call.kernel),
            state=call.state,
            source=buffers[node.inputs[call.source]],
            sink=buffers[node],
            rate_in=node.inputs[call.source].rate,
            rate_out=node.rate,
        )
        for node in plan.nodes
        if node.stage
        for call in node.stage.build([source.channels for source in node.inputs])
    ]
    return Table(
        steps=steps,
        step_count=len(steps),
        chunk_frames=chunk_frames,
        input=buffers[plan.input],
        output=buffers[plan.output],
    )


def _assign_buffers(plan: Plan, samples: int) -> dict[Node, Doubles]:
    """A buffer for each node. It is used again once its last reader has run."""
    last_readers = {source: node for node in plan.nodes for source in node.inputs}
    buffers: dict[Node, Doubles] = {}
    free: list[Doubles] = []
    for node in plan.nodes:
        buffers[node] = free.pop() if free else allocate(samples)
        for source in dict.fromkeys(node.inputs):
            if last_readers[source] is node and source is not plan.output:
                free.append(buffers[source])
    return buffers
