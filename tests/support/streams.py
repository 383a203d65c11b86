"""Blocks cut as a digitizer might send them."""

from benchmarks.runs import Outputs
from gradnode.node.model.options import Options
from gradnode.node.model.state import decode_state, encode_state
from gradnode.node.pipeline import GroupPipeline, PipelineState
from gradnode.protocol.base.blocks import Block


def single_channels(block):
    return [
        Block((channel,), block.start_ns, block.rate_hz, row[None])
        for channel, row in zip(block.channels, block.samples, strict=True)
    ]


def in_time_order(blocks, length_s=0.5):
    pieces = (piece for block in blocks for piece in block.split(length_s))
    return sorted(pieces, key=lambda piece: piece.start_ns)


def restarted(site, blocks, stops, **options):
    """As `run_pipeline`, but before each of these blocks a new one goes on from saved bytes."""
    pipeline, outputs = GroupPipeline(site, site.group[0], Options(**options)), []
    for number, block in enumerate(blocks):
        if number in stops:
            state, oldest = pipeline.save(), pipeline.oldest_block()
            pipeline = GroupPipeline(site, site.group[0], Options(**options))
            if state:
                pipeline.restore(decode_state(encode_state(state), PipelineState))
            for again in range(oldest or 0, number):
                outputs += pipeline.push(blocks[again], again)
        outputs += pipeline.push(block, number)
    return Outputs.of([*outputs, *pipeline.finish()], pipeline.group_state())
