"""Blocks cut as a digitizer might send them."""

from gradnode.protocol.base.blocks import Block


def single_channels(block):
    return [
        Block((channel,), block.start_ns, block.rate_hz, row[None])
        for channel, row in zip(block.channels, block.samples, strict=True)
    ]


def in_time_order(blocks, length_s=0.5):
    pieces = (piece for block in blocks for piece in block.split(length_s))
    return sorted(pieces, key=lambda piece: piece.start_ns)
