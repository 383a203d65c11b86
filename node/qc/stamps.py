"""How each channel's stamps move against its count of samples: drift, tears and jitter.

A tear is a lone jump of the stamps. Either the clock has just gone wrong, or it has just been put
right, and only the waves can tell which. Until they have, the sensor is in doubt.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ...protocol.base.units import SECOND_NS
from ...protocol.messages.flags import FlagCode
from ...wavefield.arrays import Mask, Real, known_median
from ...wavefield.qc.examination import DELAY_PERIODS
from ...wavefield.qc.tears import Tear
from ..model.doubt import Doubt
from ..model.grid import CONFLICTING, LATENESS, STEP_NS, Step
from ..model.layout import Layout
from .windows import Stamps

_FINEST_S = 1.1e-4  # many files round their stamps to 0.1 ms
_HARMLESS_S_PER_M = 5e-5  # of the spacing: a twentieth of the gradient of a wave at 1,000 m/s
_HARMLESS_PHASE = 0.1  # radians at the top of the band, for what all channels do together
_DRIFT = 5e-5  # of the time between two records: what a free clock may honestly gain or lose
_DRIFT_TOLERANCES = 4  # drift that comes in larger steps spoils gradients, as jitter does
_MEMORY_S = 60.0
_LONGEST_RECORD_S = 30.0
_JITTER_MOVES = 3  # within the memory: a clock may well tear once, and once back


@dataclass(eq=False)
class StampHistory:
    """By channel. Times are in seconds, and NaN where there is nothing to remember."""

    lateness_s: Real
    last_change_s: Real
    changed_at_s: Real
    moved_at_s: Real
    """Of the last `_JITTER_MOVES` changes that were no drift, the oldest first."""
    unsteady_at_s: Real
    shift_s: Real
    """The sum of the jumps that the waves have not yet judged."""
    shifted_at_s: Real
    is_sure: Mask
    """Otherwise whole samples are missing, which is more often a gap than a tear."""
    missing_s: Real
    """In the gap that the last step ended in, if any."""

    @classmethod
    def blank(cls, count: int) -> "StampHistory":
        """For so many channels, at the start of a segment."""
        unknown = np.full((5 + _JITTER_MOVES, count), np.nan)
        lateness_s, last_change_s, changed_at_s, unsteady_at_s, shifted_at_s = unknown[:5]
        return cls(
            *(lateness_s, last_change_s, changed_at_s, unknown[5:], unsteady_at_s),
            *(np.zeros(count), shifted_at_s, np.zeros(count, dtype=np.bool_), np.zeros(count)),
        )


class StampWatch:
    """Follows one group's stamps from step to step."""

    def __init__(self, layout: Layout, band_hz: tuple[float, float]) -> None:
        surface = layout.surface
        spacing_m = layout.aperture_of(surface).spacing_m if len(surface) > 1 else math.inf
        self._common_s = max(_FINEST_S, _HARMLESS_PHASE / (2 * math.pi * band_hz[1]))
        self._tolerance_s = max(_FINEST_S, min(_HARMLESS_S_PER_M * spacing_m, self._common_s))
        self._longest_s = DELAY_PERIODS / band_hz[0]
        self._count = len(layout.gains)
        self.restore(None)

    def restore(self, saved: StampHistory | None) -> None:
        """None begins anew, as a segment must."""
        self.history = saved or StampHistory.blank(self._count)
        self._is_quiet, self._now_s = False, 0.0

    def add(self, step: Step, missing: Real | None) -> None:
        """`missing` counts each channel's absent samples in the step, if any has some."""
        past, lateness_s = self.history, step.lateness_s
        self._now_s = step.number * STEP_NS / SECOND_NS
        is_plain = missing is None and not step.slips and not step.unused[CONFLICTING].any()
        if is_plain and self._is_quiet and lateness_s.tobytes() == past.lateness_s.tobytes():
            return
        self._is_quiet, interval_s = False, 1 / step.grid.rate_hz
        change_s = np.nan_to_num(step.clocks[LATENESS] * interval_s - past.lateness_s)
        for slip in step.slips:
            change_s[slip.channel] += slip.direction * interval_s
        lost_s = np.zeros(self._count) if missing is None else missing * interval_s
        doubled_s = step.unused[CONFLICTING] * interval_s
        # After a long gap the digitizer has begun afresh, and its new stamps are believed.
        is_afresh = np.maximum(past.missing_s + lost_s, doubled_s) > self._longest_s
        past.lateness_s, past.missing_s = lateness_s, (past.missing_s + lost_s) * (lost_s > 0)
        moved = self._moves(np.where(is_afresh, 0, change_s))
        jump_s = change_s * moved + lost_s - doubled_s
        past.shift_s += jump_s
        past.shifted_at_s[jump_s != 0] = self._now_s
        past.is_sure |= moved | (doubled_s > 0)
        is_stale = ~past.is_sure & ~(self._now_s - past.shifted_at_s <= _MEMORY_S)
        self._clear(is_afresh | is_stale | (np.abs(self._apart_s()) > self._longest_s))
        if not self._torn().any() or np.isfinite(past.unsteady_at_s).any():
            self._clear(np.ones(self._count, dtype=np.bool_))

    def close_second(self) -> tuple[Stamps | None, list[Doubt]]:
        """What stands now, or None if nothing has happened of late; and what it spoils."""
        if self._is_quiet:
            return None, []
        past, now_s = self.history, self._now_s
        past.last_change_s[now_s - past.changed_at_s > _MEMORY_S] = np.nan
        times_s = past.changed_at_s, past.moved_at_s, past.unsteady_at_s
        for at_s in times_s:
            at_s[now_s - at_s > _MEMORY_S] = np.nan
        self._is_quiet = not (
            any(np.isfinite(one).any() for one in (*times_s, past.shifted_at_s))
            or past.missing_s.any()
        )
        torn, unsteady = self._torn() & past.is_sure.any(), np.isfinite(past.unsteady_at_s)
        is_old = now_s - np.fmax.reduce(past.shifted_at_s) > _MEMORY_S
        is_gross = np.abs(self._apart_s()) > _DRIFT * _LONGEST_RECORD_S
        # Stamps that move again may have been wrong ever since they last did.
        moved_s = np.fmin.reduce(past.moved_at_s[:, unsteady], axis=None, initial=now_s)
        is_new = (now_s - past.moved_at_s[-1] < 1).any()
        doubts = [_doubt(FlagCode.TIMING, torn, now_s, now_s)] if torn.any() else []
        if unsteady.any():
            doubts.append(_doubt(FlagCode.JITTER, unsteady, moved_s if is_new else now_s, now_s))
        return Stamps(torn & is_gross, unsteady | (torn & ~is_gross & is_old)), doubts

    def tears(self) -> dict[int, Tear]:
        """By sensor: those that await the judgement of the waves."""
        if self._is_quiet or not (torn := self._torn().reshape(-1, 3)).any():
            return {}
        apart_s = self._apart_s().reshape(-1, 3)
        at_s = np.fmax.reduce(self.history.shifted_at_s, initial=0)
        return {
            n: Tear(apart_s[n] * torn[n], float(at_s), bool(self.history.is_sure.any()))
            for n in np.flatnonzero(torn.any(axis=1)).tolist()
        }

    def settle(self, sensors: Collection[int]) -> None:
        """The waves have judged these."""
        channels = np.isin(np.arange(self._count) // 3, list(sensors))
        self._clear(channels)

    def _moves(self, change_s: Real) -> Mask:
        """Which changes are neither too small to matter nor steady drift. Notes any jitter."""
        past, now_s, size_s = self.history, self._now_s, np.abs(change_s)
        goes_on = change_s * past.last_change_s > 0
        is_drift = goes_on & (size_s <= 2 * _DRIFT * (now_s - past.changed_at_s))
        is_drift &= size_s <= _DRIFT_TOLERANCES * self._tolerance_s
        moved: Mask = (size_s > self._tolerance_s) & ~is_drift
        is_own = np.abs(change_s - known_median(change_s)) > self._tolerance_s
        counted = moved & (is_own | (~goes_on & (size_s > self._common_s)))
        past.last_change_s[size_s > 0], past.changed_at_s[size_s > 0] = change_s[size_s > 0], now_s
        past.moved_at_s[:-1, counted] = past.moved_at_s[1:, counted]
        past.moved_at_s[-1, counted] = now_s
        past.unsteady_at_s[counted & np.isfinite(past.moved_at_s[0])] = now_s
        self._clear(is_drift & (size_s > self._tolerance_s))  # so its first step was drift too
        return moved

    def _apart_s(self) -> Real:
        return np.asarray(self.history.shift_s - known_median(self.history.shift_s))

    def _torn(self) -> Mask:
        return np.abs(self._apart_s()) > self._tolerance_s

    def _clear(self, channels: Mask) -> None:
        past = self.history
        past.shift_s[channels] = 0 if channels.all() else known_median(past.shift_s)
        past.shifted_at_s[channels], past.is_sure[channels] = np.nan, False


def _doubt(code: FlagCode, channels: Mask, first_step_s: float, last_step_s: float) -> Doubt:
    """A step shows only the stamp of its first block, so the move may lie in the second before."""
    from_ns, last_ns = round(first_step_s * SECOND_NS), round(last_step_s * SECOND_NS)
    return Doubt.of(code, channels, from_ns - SECOND_NS, last_ns + STEP_NS)
