"""ICU load: patients over beds, where regions may pool their beds or have none."""

from typing import Any

import attrs
import numpy as np
import scipy

from epinet.config.arrays import Array, Indices
from epinet.control.region_arrays import RegionArrays


@attrs.frozen(eq=False)
class Hospitals:
    """Whose patients and beds make up each region's ICU load."""

    beds: Array  # (pools, 1); infinite where there are none, so that the load is 0
    pool: Indices
    membership: Any  # Sparse (pools, regions), or None if every region stands alone.

    @classmethod
    def of(cls, region_arrays: RegionArrays, pool_by: str | None) -> "Hospitals":
        beds = region_arrays.icu_beds
        if pool_by is None and beds.all():
            return cls(beds[:, None].copy(), np.arange(len(beds)), None)
        pool, membership = region_arrays.grouping(pool_by or "region")
        membership = scipy.sparse.vstack([membership, np.ones((1, len(beds)))], format="csr")
        pooled = membership @ beds
        pool = np.where(pooled[pool] > 0, pool, len(pooled) - 1)
        return cls(np.where(pooled > 0, pooled, np.inf)[:, None], pool, membership)

    def load(self, patients: Array) -> Array:
        if self.membership is None:
            return patients / self.beds
        return (self.membership @ patients / self.beds)[self.pool]
