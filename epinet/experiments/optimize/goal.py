"""What a search seeks: an objective, and limits on other metrics."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from epinet.experiments.trials import Metrics


@attrs.frozen(eq=False)
class Goal:
    """What is sought, with `baseline` resolved to numbers. Metrics are (..., members)."""

    weights: Mapping[str, float]
    ceilings: Mapping[str, tuple[float, float | None]]
    baseline: Metrics

    def objective(self, metrics: Metrics) -> Any:
        """Infinite where it is undefined, so that such a candidate comes last."""
        weighted = (weight * metrics[name].mean(axis=-1) for name, weight in self.weights.items())
        return np.nan_to_num(sum(weighted), nan=np.inf, posinf=np.inf)

    def excess(self, metrics: Metrics, caution: float = 0) -> dict[str, Any]:
        """How far each limit is missed, for its size, with `caution` standard errors added."""
        excess = {}
        for name, (ceiling, probability) in self.ceilings.items():
            values = metrics[name]
            scale = abs(ceiling) or 1
            if probability is None:
                excess[name] = np.maximum(_upper(values, caution) - ceiling, 0) / scale
                continue
            share = np.maximum(_upper(values > ceiling, caution) - (1 - probability), 0)
            # Where every member fails the share is flat, and only the distance gives a gradient.
            distance = np.maximum(values - ceiling, 0).mean(axis=-1) / scale
            excess[name] = share * (1 + distance)
        return excess

    def missed(self, metrics: Metrics, caution: float = 0) -> Any:
        """A candidate whose objective or a limited metric is undefined misses infinitely."""
        # Rounding alone must not make the baseline miss its own mean.
        undefined = np.where(np.isinf(self.objective(metrics)), np.inf, 0)
        total = np.nan_to_num(
            sum(self.excess(metrics, caution).values(), undefined), nan=np.inf, posinf=np.inf
        )
        return np.where(total > 1e-9, total, 0)


def _upper(values: Any, errors: float) -> Any:
    """The mean over members, plus so many standard errors."""
    return values.mean(axis=-1) + errors * values.std(axis=-1) / np.sqrt(values.shape[-1])
