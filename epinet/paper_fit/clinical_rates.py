"""The rates of quarantine, hospital and death, from whichever of those series are published.

The linear half of the model is run on the detected cases, and its rates are moved until it follows
the data, under Table S2. A rate that the data do not inform stays at its prior.
"""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import scipy

from epinet.arrays import Array, Indices
from epinet.paper_fit.area import Area
from epinet.paper_fit.transmission import ASSUMED, FITTED, window_status

RATES = ("alpha", "psi", "kappa_h", "kappa_q", "eta_q", "eta_h", "zeta")
# Table S2 bounds the kappas. The others only keep a day's outflow below the whole compartment.
BOUNDS = {
    "alpha": 1.0,
    "psi": 1.0,
    "kappa_h": 0.1,
    "kappa_q": 0.1,
    "eta_q": 0.5,
    "eta_h": 0.5,
    "zeta": 0.3,
}
# The unknowns of a window, with the sd of their priors. `admitted` is psi / (alpha + psi).
_SPREADS = {
    "admitted": 0.3,
    "kappa_h": 0.01,
    "kappa_q": 0.04,
    "eta_h": 0.04,
    "zeta": 0.02,
    "eta_q": 0.03,
}
_NEEDS = {
    "admitted": {"hospitalised"},
    "kappa_h": {"hospitalised", "quarantined"},
    "kappa_q": {"hospitalised"},
    "eta_h": {"hospitalised", "quarantined"},
    "zeta": {"deaths", "hospitalised"},
    "eta_q": {"quarantined"},
}
_STATE = ("quarantined", "hospitalised", "deaths", "recovered")
_RELATIVE_NOISE = 0.1
# With no count of the hospital's patients and none of deaths, this share of cases is admitted.
ASSUMED_ADMITTED = 0.05
_STRETCH_DAYS = 130


@attrs.frozen(eq=False)
class ClinicalFit:
    """Each window's rates and their status, and the compartments on the first and last day."""

    rates: list[dict[str, float]]
    status: list[dict[str, str]]
    first: dict[str, float]
    last: dict[str, float]


def _course(state: Array, detected: Array, rates: Array, which: Indices) -> Array:
    """Q, H, D and the known recovered, (days, 4, trials); `rates` is (windows, 6, trials)."""
    admitted, kappa_h, kappa_q, eta_h, zeta, eta_q = rates.transpose(1, 0, 2)
    stays_home = 1 - kappa_h - eta_q
    stays_in = 1 - kappa_q - eta_h - zeta
    days = np.empty((len(detected) + 1, *state.shape))
    days[0] = state
    for t, (cases, n) in enumerate(zip(detected, which, strict=True)):
        Q, H, D, _ = days[t]
        days[t + 1, 0] = stays_home[n] * Q + kappa_q[n] * H + (1 - admitted[n]) * cases
        days[t + 1, 1] = stays_in[n] * H + kappa_h[n] * Q + admitted[n] * cases
        days[t + 1, 2] = D + zeta[n] * H
    total = state.sum(axis=0) + np.append(0, np.cumsum(detected))[:, None]
    days[:, 3] = total - days[:, :3].sum(axis=1)
    return days


def _unknowns(rates: Mapping[str, float]) -> list[float]:
    admitted = rates["psi"] / max(rates["alpha"] + rates["psi"], 1e-12)
    return [admitted if name == "admitted" else rates[name] for name in _SPREADS]


def fit_clinical_rates(
    area: Area,
    edges: Sequence[int],
    detected: Array,
    priors: Sequence[Mapping[str, float]],
    tau: float,
    half_life: float = np.inf,
) -> ClinicalFit:
    """Fit each window between `edges`, from its prior rates and the cases `detected` daily.

    A few months are fitted at a time, each from where the last ended, so that time grows linearly.
    """
    parts: list[ClinicalFit] = []
    first = 0
    while first < len(priors):
        last = max(
            int(np.searchsorted(edges, edges[first] + _STRETCH_DAYS, "right")) - 1, first + 1
        )
        cases = detected[edges[first] - edges[0] : edges[last] - edges[0]]
        state = parts[-1].last if parts else None
        parts.append(
            _fit_stretch(
                area, edges[first : last + 1], cases, priors[first:last], tau, half_life, state
            )
        )
        first = last
    rates = [each for part in parts for each in part.rates]
    status = [each for part in parts for each in part.status]
    return ClinicalFit(rates, status, parts[0].first, parts[-1].last)


def _admitted_by_deaths(area: Area, days: slice, prior: Array) -> float:
    """The share admitted that would give these days' deaths; drawn toward the prior's if few."""
    admitted, _, kappa_q, eta_h, zeta, _ = prior
    fatal = max(zeta / max(kappa_q + eta_h + zeta, 1e-9), 1e-3)
    both = np.array([area.get("deaths")[days], area.get("cases")[days]])
    both = both[:, ~np.isnan(both).any(axis=0)]
    deaths, cases = np.ptp(both, axis=1) if both.size else (0, 0)
    return min((deaths + 1) / (cases * fatal + 1 / max(admitted, 1e-3)), 1.0)


def _fit_stretch(
    area: Area,
    edges: Sequence[int],
    detected: Array,
    priors: Sequence[Mapping[str, float]],
    tau: float,
    half_life: float,
    state: Mapping[str, float] | None,
) -> ClinicalFit:
    count = len(edges) - 1
    days = slice(edges[0], edges[-1] + 1)
    which = np.repeat(np.arange(count), np.diff(edges))
    observed = np.column_stack([area.get(name)[days] for name in _STATE])
    prior = np.array([_unknowns(rates) for rates in priors])
    cases = np.fmax.accumulate(np.nan_to_num(area.series["cases"]))
    shown = {name for k, name in enumerate(_STATE) if not np.isnan(observed[:, k]).all()}
    # Deaths alone show only the product of the share admitted and the death rate in hospital. The
    # second differs less between places, so it is the first that follows them.
    by_deaths = "deaths" in shown and "hospitalised" not in shown
    if by_deaths:
        prior[:, 0] = _admitted_by_deaths(area, days, prior.mean(axis=0))
        # Recoveries are often under-reported, and must not be made up for with unseen patients.
        observed[1:, _STATE.index("recovered")] = np.nan
    # The unknowns: Q and H on the first day, eta_q for all windows, then five rates for each.
    if state is None:
        history = np.diff(cases[: edges[0] + 1], prepend=0)
        past = _course(np.zeros((4, 1)), history, prior[:1, :, None], np.zeros(len(history), int))
        guess = past[-1, :, 0]
    else:
        guess = np.array([state[name] for name in _STATE])
    guess = np.where(np.isnan(observed[0]), guess, observed[0])
    centre = np.concatenate([guess[:2], [prior[:, -1].mean()], prior[:, :-1].ravel()])
    spreads = np.array([*_SPREADS.values()])
    tops = np.array([BOUNDS.get(name, 1) for name in _SPREADS])
    # What no published series shows is pinned, or it would absorb other misfits.
    freedom = {name: 1 if _NEEDS[name] <= shown else 1e-4 for name in _SPREADS}
    if by_deaths:
        freedom |= {"admitted": 1, "zeta": 0.1}
    spreads *= list(freedom.values())
    spread = np.concatenate([guess[:2] / 2 + 5, spreads[-1:], np.tile(spreads[:-1], count)])
    top = np.concatenate([[np.inf, np.inf], tops[-1:], np.tile(tops[:-1], count)])

    def rates_of(x: Array) -> Array:
        own = x[3:].reshape(count, 5, -1)
        return np.concatenate([own, np.broadcast_to(x[2], (count, 1, x.shape[1]))], axis=1)

    def course(x: Array) -> Array:
        dead = np.full(x.shape[1], guess[2])
        state = np.array([x[0], x[1], dead, cases[edges[0]] - x[0] - x[1] - dead])
        return _course(state, detected, rates_of(x), which)

    # Deaths are followed by the day as well as in total, or a late change would go unseen.
    targets = np.column_stack([observed, np.diff(observed[:, 2], prepend=np.nan)])
    level = np.nan_to_num(targets)
    level[:, 4] = np.convolve(np.pad(level[:, 4], 3, mode="edge"), np.ones(7) / 7, "valid")
    level += 0.1 * level.max(axis=0) * np.isinf(half_life)
    recency = 0.5 ** (np.arange(len(targets))[::-1, None] / half_life)
    weights = np.sqrt(recency / (1 + level + (_RELATIVE_NOISE * level) ** 2))
    known = ~np.isnan(targets)
    if np.isfinite(half_life):  # Totals would carry old errors into what should be recent.
        known[:, 2:4] = False

    def residuals(x: Array) -> Array:
        states = course(x)
        series = np.concatenate([states, np.diff(states[:, 2:3], axis=0, prepend=0)], axis=1)
        misses = ((series - targets[..., None]) * weights[..., None])[known]
        return np.vstack([misses, (x - centre[:, None]) / spread[:, None]])

    def jacobian(x: Array) -> Array:
        steps = 1e-6 * spread
        trials = residuals(np.column_stack([x, x[:, None] + np.diag(steps)]))
        return (trials[:, 1:] - trials[:, :1]) / steps

    solution = scipy.optimize.least_squares(
        lambda x: residuals(x[:, None])[:, 0],
        np.clip(centre, 1e-4 * spread, top - 1e-4 * spread),
        jacobian,
        (0, top),
        x_scale=spread,
        ftol=1e-5,
    )
    scaled = solution.jac * spread
    narrowed = np.sqrt(np.diag(np.linalg.inv(scaled.T @ scaled)))  # Posterior sd over prior sd.
    states = course(solution.x[:, None])[..., 0]
    found = rates_of(solution.x[:, None])[..., 0]
    published = [
        {name for k, name in enumerate(_STATE) if not np.isnan(observed[:-1][which == n, k]).all()}
        for n in range(count)
    ]
    return ClinicalFit(
        [_named(values, tau) for values in found],
        list(map(_status, found, rates_of(narrowed[:, None])[..., 0], published)),
        dict(zip(_STATE, np.maximum(states[0], 0), strict=True)),
        dict(zip(_STATE, np.maximum(states[-1], 0), strict=True)),
    )


def _named(values: Array, tau: float) -> dict[str, float]:
    rates = dict(zip(_SPREADS, values.round(6).tolist(), strict=True))
    admitted = rates.pop("admitted")
    return {"alpha": tau * (1 - admitted), "psi": tau * admitted, **rates}


def _status(values: Array, narrowed: Array, published: set[str]) -> dict[str, str]:
    """A rate counts as fitted if the series that show it exist, and they halve its uncertainty."""
    status = {}
    for name, value, ratio in zip(_SPREADS, values, narrowed, strict=True):
        seen = _NEEDS[name] <= published
        status[name] = (
            window_status(value, 0, BOUNDS.get(name, 1), FITTED if ratio < 0.5 else ASSUMED)
            if seen
            else ASSUMED
        )
    return dict.fromkeys(("alpha", "psi"), status.pop("admitted")) | status
