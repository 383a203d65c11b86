"""`gradnode simulate`: choose a rate, and play."""

import logging
import math
from threading import Event
from typing import get_args

from ..drivers.simulation.faults import Faults, parse_faults
from ..drivers.simulation.service import run_digitizer
from ..protocol.base.errors import InputError
from ..protocol.site.schema import SimulatorSource, Site, SoilName

# Those that digitizers commonly offer; GCF has a code for each.
_USUAL_RATES_HZ = (100.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0)
_logger = logging.getLogger(__name__)


def run_simulate(
    site: Site,
    source_id: str,
    fault_texts: list[str],
    rate_hz: float | None,
    speed: float,
    duration_s: float | None,
    soil: str | None,
    stop: Event,
) -> None:
    """With no rate given, take the lowest usual one that is three times the band's top."""
    source = site.source_named(source_id)
    if not (groups := site.groups_of(source)):
        raise InputError(f"no group listens to source {source.id}: add it to a group's `sources`")
    if math.isnan(speed + (rate_hz or 0)):
        raise InputError("--rate and --speed must be numbers")
    if soil not in (None, *(soils := get_args(SoilName))):
        raise InputError(f"there is no soil {soil!r:.40}: use one of {', '.join(soils)}")
    faults = Faults(parse_faults(site, source, fault_texts))
    if source.kind == "shake":
        rate_hz = source.rate
    elif rate_hz is None:
        top_hz = max(site.band_of(group)[1] for group in groups)
        rate_hz = next((rate for rate in _USUAL_RATES_HZ if rate >= 3 * top_hz), 3 * top_hz)
    settings = SimulatorSource.model_validate(
        {"id": source.id, "kind": "simulator", "rate": min(rate_hz, 100_000.0), "soil": soil}
    )
    _logger.info("playing simulated data at %g Hz; Ctrl-C stops", settings.rate)
    duration_s = math.inf if duration_s is None else duration_s
    run_digitizer(site, source, settings, faults, speed, duration_s, stop)
