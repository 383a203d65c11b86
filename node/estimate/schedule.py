"""When fits begin and take effect: often at first and after any change, then seldom."""

from typing import NamedTuple

from ..model.grid import STEPS_PER_SECOND


class Pace(NamedTuple):
    """From so many epochs after the start or a change on."""

    from_epoch: int
    job_epochs: int
    """A job begins at each multiple. More would pile up cells; fewer would wear a node's card."""
    fit_epochs: int
    """At each multiple the job also fits. A sigma falls with the root of the time."""
    delay_s: int
    """From a job's last sample to its effect: long enough for 100 groups to share two cores."""


PACES = (
    Pace(0, 1, 1, 4),
    Pace(4, 2, 2, 8),
    Pace(8, 4, 4, 12),
    Pace(16, 8, 8, 12),
    Pace(48, 6, 30, 12),
    Pace(152, 8, 72, 12),
)
_URGENT_EPOCHS = 4  # after a change, which strikes few groups at once, fits count a step later
_CURVES_FULL_EPOCHS = 150  # by then the dispersion curves have all the cells that they keep
_CURVE_DUTY = 4  # from then on, one job in so many renews some


def pace_at(epochs: int) -> Pace:
    """`epochs` counts from the start, or from the last change."""
    return [pace for pace in PACES if pace.from_epoch <= epochs][-1]


def delay_steps(epochs: int, has_changed: bool) -> int:
    """After the step that ends a job's last epoch."""
    if has_changed and epochs < _URGENT_EPOCHS:
        return 1
    return STEPS_PER_SECOND * pace_at(epochs).delay_s


def feeds_curves(epochs: int, jobs: int) -> bool:
    """Whether an epoch's cells should include a fair sample."""
    return epochs < _CURVES_FULL_EPOCHS or jobs % _CURVE_DUTY == 0
