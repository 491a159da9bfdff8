"""The speed of the common level in fits that took its means over the steps for a walk."""

from dataclasses import replace

import numpy as np

from sbstats.fits.fit import Fit
from sbstats.mixed.drift.fitted import FittedDrift
from sbstats.mixed.drift.walks import Points, Walks
from sbstats.numerics.chains import LEAST_STEP


def with_stored_speed(fit: Fit) -> Fit:
    """A restored fit, with the speed that its release reported."""
    if not fit.spec.drifts or not (walks := fit.drifting.course.fitted) or walks.timeline.has_means:
        return fit
    course, per_time = fit.drifting.course, fit.drifting.course.spreads.per_time.copy()
    per_time[-1] /= _share_in_steps(walks)
    course = replace(course, spreads=course.spreads._replace(per_time=per_time))
    return fit.with_ratings(FittedDrift.seen(course, fit.drifting.time))


def _share_in_steps(walks: Walks) -> float:
    """The share of the level's drift that its fitted variance holds.

    The fit takes the level's means over its steps for a walk. But they are a walk *less* white
    noise, whose variance is that of a sixth of a step's span. In Whittle's score this weighs by
    the reliability of a change, so the share falls from 1 to 2/3 as the means are seen better.
    """
    line = walks.timeline
    gaps, spans = line.families[line.level].gaps[1:], np.diff(line.spans, axis=0)[0]
    after = line.starts[line.level] + 1 + np.arange(len(gaps))
    changes = Points(np.array([after - 1, after]), np.array([[-1], [1]]), *np.zeros((2, len(gaps))))
    free = gaps if line.freedom is None else gaps * line.freedom[1:]
    seen = 1 - walks.variances(changes) / (
        walks.speeds[line.level] * free + LEAST_STEP * walks.posterior.families[-1].unit ** 2
    )
    reliability = 2 * seen**2 / (1 + seen**2)
    lost = reliability * (spans[:-1] + spans[1:]) / (6 * gaps)
    return float(1 - np.average(lost, weights=seen**2 + LEAST_STEP))
