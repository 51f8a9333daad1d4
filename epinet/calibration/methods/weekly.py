"""Counts by the week, for a fit of the whole period.

The errors of neighbouring days are not independent, as a fit takes them to be: reports are held
back and caught up. Within a week that mostly cancels.
"""

import numpy as np

from epinet.calibration.methods.interface import Tracker
from epinet.calibration.methods.kalman import Evidence


def weekly_evidence(tracker: Tracker, last_day: int) -> Evidence:
    """Run the members to a day. Every series must have a count for each region.

    A flow's counts are added up over the weeks that end on that day. A level's are averaged, and
    keep the noise of one count, since the same patients are counted again.
    """
    counted = tracker.observations.counted
    regions = counted[0].series.area_of_region
    shape = (len(counted), last_day // 7 + 1, len(regions))
    means = np.zeros((*shape, tracker.block.members))
    counts, reports, precision = np.zeros((3, *shape))
    for observed, day, expected in tracker.predictions_to(last_day):
        at = counted.index(observed), (last_day - day) // 7
        is_known = ~np.isnan(observed.counts[day])
        np.add(means[at], expected, out=means[at], where=is_known[:, None])
        counts[at] += np.nan_to_num(observed.counts[day])
        reports[at] += is_known
        precision[at] += is_known / np.maximum(observed.noise[day], 1e-9) ** 2
    is_flow = np.array([each.series.is_flow for each in counted])[:, None, None]
    averaged = np.where(is_flow, 1, np.maximum(reports, 1))
    means /= averaged[..., None]
    counts = np.where(reports > 0, counts / averaged, np.nan)
    noise = np.sqrt(averaged / np.where(reports > 0, precision, 1))
    is_used = reports.any(axis=2)
    return Evidence(regions, *(each[is_used].swapaxes(0, 1) for each in (means, counts, noise)))
