"""Running a group's pipeline in the test's own process."""

from dataclasses import dataclass

import numpy as np

from gradnode.node.pipeline import GroupPipeline, Options
from gradnode.protocol.blocks import Block
from gradnode.protocol.reports import Quality


@dataclass
class Outputs:
    qualities: list
    products: list

    @classmethod
    def of(cls, outputs):
        outputs = list(outputs)
        return cls(
            [output for output in outputs if isinstance(output, Quality)],
            [output for output in outputs if not isinstance(output, Quality)],
        )

    def trace(self, name):
        """A whole product, with NaN where it was not given."""
        rows = max(len(p.blocks[name].samples) for p in self.products if name in p.blocks)
        return np.hstack(
            [
                p.blocks[name].samples if name in p.blocks else np.full((rows, p.raw.count), np.nan)
                for p in self.products
            ]
        )

    def flags(self):
        return {(f.code, f.sensor, f.components) for q in self.qualities for f in q.flags}


def run_pipeline(site, blocks, **options):
    pipeline = GroupPipeline(site, site.group[0], Options(**options))
    outputs = [output for block in blocks for output in pipeline.push(block)]
    return Outputs.of([*outputs, *pipeline.finish()])


def single_channels(block):
    return [
        Block((channel,), block.start_ns, block.rate_hz, row[None])
        for channel, row in zip(block.channels, block.samples, strict=True)
    ]


def in_time_order(blocks, length_s=0.5):
    pieces = (piece for block in blocks for piece in block.split(length_s))
    return sorted(pieces, key=lambda piece: piece.start_ns)
