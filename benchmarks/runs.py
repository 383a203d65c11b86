"""A made-up record through the node's pipeline, in this process."""

from dataclasses import dataclass

import numpy as np

from gradnode.node.model.calibration_file import reported
from gradnode.node.model.model import Model
from gradnode.node.model.options import Options
from gradnode.node.model.products import Products
from gradnode.node.pipeline import GroupPipeline
from gradnode.protocol.base.blocks import Block
from gradnode.protocol.messages.reports import GroupState, Quality, Spoiled, Waves
from gradnode.protocol.site.schema import Site

START_NS = 1_780_315_200 * 10**9
GRID = [(east, north, 0.0) for north in (-1.0, 0.0, 1.0) for east in (-1.0, 0.0, 1.0)]
REFERENCE_GROUP = np.array([*GRID, (0.0, 0.0, -1.0)])


def site_of(offsets_m, band_hz=(5.0, 160.0), sensor_keys=None, **group_keys):
    sensors = [
        {"id": f"S{n}", "offset": [float(x) for x in offset], "channels": f"XX.G01.{n:02}.GP?"}
        | (sensor_keys or {})
        for n, offset in enumerate(offsets_m, start=1)
    ]
    group = {"id": "G01", "sensor": sensors} | group_keys
    return Site.model_validate({"name": "made up", "band": band_hz, "group": [group]})


@dataclass
class Outputs:
    qualities: list
    products: list
    models: list
    waves: list
    marks: list
    standing: GroupState | None = None
    estimates: list | None = None
    """Each model but the first, as it is reported."""

    @classmethod
    def of(cls, outputs, standing=None):
        outputs = list(outputs)
        qualities, stretches, models, waves, marks = (
            [one for one in outputs if isinstance(one, kind)]
            for kind in (Quality, Products, Model, Waves, Spoiled)
        )
        products = [step for stretch in stretches for step in stretch.by_step()]
        return cls(qualities, products, models, waves, marks, standing)

    def trace(self, name):
        """A whole product, with NaN where it was not given."""
        rows = max(len(p.block(name).samples) for p in self.products if name in p.contents.rows)
        return np.hstack(
            [
                p.block(name).samples
                if name in p.contents.rows
                else np.full((rows, sum(p.counts)), np.nan)
                for p in self.products
            ]
        )

    def on_grid(self, name, seconds, rate_hz):
        """A product's samples from `START_NS` on, with NaN where there are none."""
        rows = np.full((6, round(seconds * rate_hz)), np.nan)
        for products in (one for one in self.products if name in one.contents.rows):
            block = products.block(name)
            part = rows[: len(block.samples), _slots(block.start_ns, block.end_ns, rate_hz)]
            part[:] = block.samples[:, : part.shape[1]]
        return rows

    def where(self, holds, seconds, rate_hz):
        """For each of those samples, whether this holds of its provenance."""
        found = np.zeros(round(seconds * rate_hz), dtype=bool)
        for made in filter(holds, (products.provenance for products in self.products)):
            found[_slots(made.start_ns, made.end_ns, rate_hz)] = True
        return found

    def marked(self, seconds, rate_hz):
        """Whether each is marked as spoiled, at once or later."""
        found = self.where(lambda made: made.spoiled_by, seconds, rate_hz)
        for mark in self.marks:
            found[_slots(mark.start_ns, mark.end_ns, rate_hz)] = True
        return found

    def flags(self):
        standings = [*self.qualities, *filter(None, [self.standing])]
        return {(f.code, f.sensor, f.components) for one in standings for f in one.flags}

    def standing_s(self, code, sensor):
        """The ends of the windows, from the record's start, in which a flag stood."""
        return [
            (quality.end_ns - self.qualities[0].start_ns) / 1e9
            for quality in self.qualities
            if any((flag.code, flag.sensor) == (code, sensor) for flag in quality.flags)
        ]


def _slots(start_ns, end_ns, rate_hz):
    return slice(*(max(0, round((ns - START_NS) * rate_hz / 1e9)) for ns in (start_ns, end_ns)))


def run_pipeline(site, blocks, makes_products=True, **options):
    pipeline = GroupPipeline(site, site.group[0], Options(**options))
    pipeline.makes_products = makes_products
    outputs = [output for block in blocks for output in pipeline.push(block)]
    run = Outputs.of([*outputs, *pipeline.finish()], pipeline.group_state())
    run.estimates = [reported(pipeline.layout, m) for m in run.models if m.estimates.time_ns]
    return run


def run_motion(site, motion, rate_hz, **options):
    samples = motion.reshape(-1, motion.shape[-1])
    block = Block(tuple(site.group[0].channels), START_NS, rate_hz, samples)
    return run_pipeline(site, block.split(10), **options)
