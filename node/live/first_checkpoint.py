"""Version 1 of the checkpoint. It held a model and flags, but not what they were learned from."""

import math
from dataclasses import replace

import msgspec
import numpy as np

from ...protocol.messages.estimates import Estimates
from ...protocol.messages.reports import Flag
from ...wavefield.filters.bandpass import reach_s
from ...wavefield.qc.comparison import NeighbourHistory
from ...wavefield.velocities.dispersion import PhaseVelocity, vs_from_rayleigh
from ..estimate.dispersion import inferred_vs
from ..estimate.estimation import Estimation
from ..model.calibration_file import responses_of
from ..model.grid import STEPS_PER_SECOND, Grid
from ..model.layout import Layout
from ..model.model import Model
from ..model.refill import Refill
from ..pipeline import PipelineState
from ..qc.control import QualityControl, SavedChecks
from ..qc.flag_state import SavedFlags

_Flags = dict[str, tuple[list[bool], list[float]]]
_ON_SECONDS = {
    code: code.capitalize() for code in ("dead", "clipped", "spiky", "hum", "gap", "unlocked")
} | {"timing": "Mistimed"}
_ON_EPOCHS = {"noisy": "Noisy", "dead": "Weak", "timing": "OutOfStep"}
_ON_CALIBRATIONS = {"gain": "Gain", "rotated": "Rotated", "tilted": "Tilted", "timing": "Delayed"}
_SPARE_S = 3  # that version kept blocks for the filter's length and at least this much more


class _Learned(msgspec.Struct):
    findings: Estimates
    flags: _Flags
    response_flags: list[Flag] = []
    is_undersampled: bool = False


class _State(msgspec.Struct):
    grid: Grid
    next_step: int
    processed_ns: int
    flags: _Flags
    learned: _Learned | None


def migrated_state(
    raw: msgspec.Raw, layout: Layout, band_hz: tuple[float, float], is_same_group: bool
) -> PipelineState | None:
    """Learning goes on from the saved model, with no cells yet."""
    if (old := msgspec.json.decode(raw, type=_State | None)) is None:
        return None
    kept_steps = math.ceil((2 * reach_s(band_hz[0]) + _SPARE_S) * STEPS_PER_SECOND)
    refill = Refill(old.next_step - kept_steps)
    state = PipelineState(old.grid, old.next_step, refill, old.processed_ns)
    if is_same_group:
        state.checks = SavedChecks(_flags(old, layout), NeighbourHistory())
    if state.checks and old.learned:
        checks = QualityControl(layout, band_hz)
        checks.restore(state.checks)
        left_out, flags = checks.left_out_by_epochs(), checks.epoch_flags()
        model = replace(_model(old.learned.findings, layout), left_out=left_out, flags=flags)
        state.estimation = Estimation(layout, band_hz, False, model).save()
    return state


def _model(found: Estimates, layout: Layout) -> Model:
    responses, sigmas = responses_of(layout, found.sensors)
    inferred = inferred_vs(
        vs_from_rayleigh([PhaseVelocity(*point) for point in found.rayleigh_curve])
    )
    estimates = msgspec.structs.replace(found, sensors=())
    model = Model(found.time_ns, responses, sigmas, estimates, inferred_vs=inferred)
    if np.isfinite(known := sigmas[list(layout.surface)]).any():
        model = replace(model, gradient_sigma=2 * float(np.nanmedian(known)))
    return model.with_velocities(layout.group)


def _flags(old: _State, layout: Layout) -> dict[str, SavedFlags]:
    ids, flags = [sensor.id for sensor in layout.group.sensor], {}
    for names, saved in ((_ON_SECONDS, old.flags), (_ON_EPOCHS, old.learned and old.learned.flags)):
        for code, (raised, contrary) in (saved or {}).items():
            rows = (np.reshape(one, (len(ids), 3)) for one in (raised, contrary))
            flags[names[code]] = SavedFlags(next(rows), next(rows), {})

    def raise_flag(name: str, sensor: int | slice, messages: dict[int | None, str]) -> None:
        nothing = SavedFlags(np.zeros((len(ids), 3), np.bool_), np.zeros((len(ids), 3)), messages)
        flags.setdefault(name, nothing).raised[sensor] = True

    # These are judged anew from the model, but one that stood keeps its lower limit to clear.
    for flag in old.learned.response_flags if old.learned else ():
        if flag.code in _ON_CALIBRATIONS and flag.sensor in ids:
            raise_flag(_ON_CALIBRATIONS[flag.code], ids.index(flag.sensor), {})
    if old.learned and old.learned.is_undersampled:
        message = "The sensors are too far apart for these waves: move them closer"
        raise_flag("Undersampled", slice(None), {None: message})
    return flags
