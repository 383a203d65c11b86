"""When fits begin and take effect: often at first and after any change, then seldom."""

from typing import NamedTuple


class Pace(NamedTuple):
    """From so many epochs after the start or a change on."""

    from_epoch: int
    job_epochs: int
    """A job begins at each multiple. More would pile up cells; fewer would wear a node's card."""
    fit_epochs: int
    """At each multiple the job also fits. A sigma falls with the root of the time."""
    delay_s: float
    """From a job's last sample to its effect: long enough for 100 groups to share two cores."""


PACES = (
    Pace(0, 1, 1, 4),
    Pace(2, 2, 2, 8),
    Pace(4, 4, 4, 16),
    Pace(16, 8, 8, 16),
    Pace(32, 8, 16, 30),
    Pace(64, 8, 32, 30),
    Pace(144, 8, 72, 30),
)
"""The first fit comes soon, as `up` waits for it. Later ones only refine."""
_EAGER_EPOCHS = 4  # so often that first fit is tried; more would overload a node in ambient noise
_URGENT_EPOCHS = 4  # after a change, which strikes few groups at once, the crew waits for news
_URGENT = Pace(0, 1, 1, 0.5)  # so each of those gets a fit, which counts from the next step
_CURVES_FULL_EPOCHS = 150  # by then the dispersion curves have all the cells that they keep
_CURVE_DUTY = 8  # from then on, one job in so many renews some


def pace_at(epochs: int, has_changed: bool, awaits_velocities: bool) -> Pace:
    """`epochs` counts from the start, or from the last change."""
    if has_changed and epochs < _URGENT_EPOCHS:
        return _URGENT
    if awaits_velocities and epochs <= _EAGER_EPOCHS:
        return PACES[0]
    return [pace for pace in PACES if pace.from_epoch <= epochs][-1]


def feeds_curves(epochs: int, jobs: int) -> bool:
    """Whether an epoch's cells should include a fair sample."""
    return epochs < _CURVES_FULL_EPOCHS or jobs % _CURVE_DUTY == 0
