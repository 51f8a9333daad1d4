"""What a comparison's chart of harm against cost shows."""

from typing import NamedTuple

from epinet.reporting.charts.chart import style_of
from epinet.results.comparison import Comparison
from epinet.results.metrics import trade_off
from epinet.results.result import shared_currency


class Point(NamedTuple):
    """A scenario's cost `x` and harm `y`: each the mean, and then the ends of the middle 90%."""

    name: str
    colour: str
    x: list[float]
    y: list[float]


class TradeOff(NamedTuple):
    """`harm` and `cost` are metrics, and `front` has a cost and a harm for each of its points."""

    harm: str
    cost: str
    currency: str
    points: list[Point]
    front: list[list[float]]

    @classmethod
    def of(cls, comparison: Comparison) -> "TradeOff":
        front = comparison.front
        harm, cost = trade_off([m for m in comparison.metrics if front is None or m in front])
        points = []
        for n, (name, result) in enumerate(comparison.results.items()):
            x, y = result.summary.loc[[cost, harm], ["mean", "q05", "q95"]].to_numpy().tolist()
            points.append(Point(name, style_of(n)["color"], x, y))
        line = [] if front is None else front.sort_values(cost)[[cost, harm]].to_numpy().tolist()
        return cls(harm, cost, shared_currency(comparison.results.values()), points, line)
