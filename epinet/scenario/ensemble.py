"""What sets members apart: uncertain values, each member's draw of them, and drift."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import attrs
import numpy as np

from epinet import limits
from epinet.arrays import Array, Indices
from epinet.errors import InputError
from epinet.scenario.laws import Law
from epinet.scenario.random_streams import latin_hypercube, ranks, stream
from epinet.settings.schema import Amount, PerRegion, Range, Share, check_fields

DEFAULT_SEED = 1
# In samples, `name:part` is a part of a parameter; or else the part is a compartment's stratum.
FACTOR = "factor"
OWN_DRIFT = "drift"
SHARED_DRIFT = "shared_drift"
# The column of samples that says which member of the scenario's saved state each row continues.
SAVED_MEMBER = "state:member"
_NEEDS = {
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean", "sd"),
    "gamma": ("mean", "sd"),
    "beta": ("mean", "sd"),
}


def part_key(name: str, part: str) -> str:
    """The column of samples for one part of a value. A dot would start the name of a region."""
    return f"{name}:{part.replace('.', '_')}"


def beta_shapes(mean: float, sd: float) -> tuple[float, float]:
    """The two shape parameters of the beta distribution with these moments."""
    size = mean * (1 - mean) / sd**2 - 1
    return mean * size, (1 - mean) * size


@attrs.frozen
class Distribution:
    """How an uncertain parameter or initial compartment is drawn.

    Parameters
    ----------
    distribution
        Its family: "uniform", "triangular", "normal", "lognormal", "gamma" or "beta".
    low, high
        The ends of a uniform or triangular distribution.
    mode
        The peak of a triangular one.
    mean
        The mean of any other: of the value itself, not of its logarithm.
    sd
        Its standard deviation, likewise.
    shared
        Make one draw for all regions, in place of one for each.
    relative
        Multiply the region's own value by the draw, in place of replacing it.
    fitted
        False for a value that the counts cannot tell, but that a misstated model would bend. A
        calibration then fits each member's other values around its own draw of this one.
    bias
        For a shared effect of a lockdown: the standard deviation of any confounding, which no
        count can reveal, as a share of this distribution's. A number, or an expression in the
        parameters as they are fitted. The effect's posterior is widened by it.
    """

    distribution: Literal["uniform", "triangular", "normal", "lognormal", "gamma", "beta"]
    low: float | None = attrs.field(default=None, kw_only=True)
    mode: float | None = attrs.field(default=None, kw_only=True)
    high: float | None = attrs.field(default=None, kw_only=True)
    mean: float | None = attrs.field(default=None, kw_only=True)
    sd: Amount | None = attrs.field(default=None, kw_only=True)
    shared: bool = attrs.field(default=False, kw_only=True)
    relative: bool = attrs.field(default=False, kw_only=True)
    fitted: bool = attrs.field(default=True, kw_only=True)
    bias: float | str = attrs.field(default=0.0, kw_only=True)

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        needs = _NEEDS[self.distribution]
        given = [n for n in ("low", "mode", "high", "mean", "sd") if getattr(self, n) is not None]
        if tuple(given) != needs:
            raise InputError(f"a {self.distribution} distribution takes {', '.join(needs)}")
        try:
            with np.errstate(all="ignore"):
                possible = distribution_law(self).exists
        except ArithmeticError:
            possible = False
        if not possible:
            values = ", ".join(f"{name} {getattr(self, name):g}" for name in needs)
            raise InputError(f"there is no {self.distribution} distribution with {values}")


def distribution_law(drawn: Distribution) -> Law:
    a, b, *rest = (getattr(drawn, name) for name in _NEEDS[drawn.distribution])
    match drawn.distribution:
        case "uniform":
            return Law("uniform", (), a, b - a)
        case "triangular":
            return Law("triang", ((b - a) / (rest[0] - a),), a, rest[0] - a)
        case "normal":
            return Law("norm", (), a, b)
        case "lognormal":
            spread = 1 + (b / a) ** 2
            return Law("lognorm", (np.sqrt(np.log(spread)),), 0, a / np.sqrt(spread))
        case "gamma":
            return Law("gamma", ((a / b) ** 2,), 0, b * b / a)
        case "beta":
            return Law("beta", beta_shapes(a, b), 0, 1)


@attrs.frozen
class Ensemble:
    """Many runs of one scenario, called members, each with its own draw of the uncertain values.

    Parameters
    ----------
    members
        How many runs to make. With `samples` it defaults to their rows.
    seed
        Fixes every random draw. Scenarios with the same seed and size share their draws.
    spread
        How far the values in `vary` move: 0.2 is up to 20% either way.
    vary
        Parameters or initial compartments to multiply by a uniform factor, region by region.
    draw
        A `Distribution` for other parameters or initial compartments, by name.
    samples
        Values given outright, as a table, a mapping or a data frame. It has a row for each member,
        and columns such as `beta` or `alpha.lombardy`.
    """

    members: Annotated[int, Range(1, limits.MEMBERS)] | None = None
    seed: Annotated[int, Range(0)] = attrs.field(default=DEFAULT_SEED, kw_only=True)
    spread: Share = attrs.field(default=0.2, kw_only=True)
    vary: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    draw: Mapping[str, Distribution] = attrs.field(factory=dict, kw_only=True)
    samples: Mapping[str, tuple[float, ...]] = attrs.field(factory=dict, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        if hasattr(self.samples, "to_dict"):
            object.__setattr__(self, "samples", self.samples.to_dict("list"))
        problems = check_fields(self)
        problems.raise_any()
        rows = {len(column) for column in self.samples.values()}
        if len(rows) > 1 or 0 in rows:
            problems.add("every column needs one value for each member", ("samples",))
        elif self.members is None and not rows:
            problems.add("'members' is missing; say how many runs to make")
        elif self.members is None:
            object.__setattr__(self, "members", min(rows))
        elif rows and self.members > min(rows):
            problems.add(f"the samples have only {min(rows):,} rows", ("members",))
        sampled = {column.partition(".")[0].removesuffix(f":{FACTOR}") for column in self.samples}
        names = [*self.vary, *self.draw, *sampled]
        for name in {name for name in names if names.count(name) > 1}:
            problems.add(
                f"{name} is drawn twice; name it once in vary, draw or samples",
                ("vary" if name in self.vary else "draw",),
            )
        problems.raise_any()


def replaced_by(ensemble: Ensemble | None) -> set[str]:
    """What the ensemble replaces in some region, and does not merely multiply."""
    if ensemble is None:
        return set()
    outright = {name for name, drawn in ensemble.draw.items() if not drawn.relative}
    return outright | {column.partition(".")[0] for column in ensemble.samples}


class DriftPath(NamedTuple):
    """One part of a drift's x, given on some `days` with straight lines between.

    `values` are (days, regions, members), or (days, 1, members) for a shared part.
    """

    days: Array
    values: Array

    def at(self, day: int) -> Array:
        position = np.interp(day, self.days, np.arange(len(self.days)))
        before = min(int(position), len(self.days) - 2)
        share = position - before
        return (1 - share) * self.values[before] + share * self.values[before + 1]


# By parameter and part.
DriftPaths = Mapping[tuple[str, str], DriftPath]


@attrs.frozen(eq=False)
class Draws:
    """What sets members apart. Arrays are (regions, members), or (1, members) when shared.

    `values` replace the scenario's except where NaN, and then `factors` multiply them. Some values
    are keyed by `part_key`.
    `settings` replace a controller's, keyed by its name and the setting's. `saved_members` are
    those of the saved state that they continue. `paths` give them a drift that is known in advance.
    """

    members: Indices
    factors: Mapping[str, Array] = attrs.field(factory=dict)
    values: Mapping[str, Array] = attrs.field(factory=dict)
    settings: Mapping[tuple[str, str], Array] = attrs.field(factory=dict)
    saved_members: Indices | None = None
    paths: DriftPaths = attrs.field(factory=dict)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, which: slice | Indices) -> "Draws":
        def part(arrays: Mapping[Any, Array]) -> dict[Any, Array]:
            return {key: np.ascontiguousarray(array[:, which]) for key, array in arrays.items()}

        saved = None if self.saved_members is None else self.saved_members[which]
        paths = {key: DriftPath(p.days, p.values[..., which]) for key, p in self.paths.items()}
        arrays = (part(self.factors), part(self.values), part(self.settings))
        return Draws(self.members[which], *arrays, saved, paths)

    def apply(self, name: str, nominal: Array, replace: bool = True) -> Array:
        """The members' values of a parameter or compartment, from its (regions, 1) nominal."""
        if replace and name in self.values:
            nominal = np.where(np.isnan(self.values[name]), nominal, self.values[name])
        return nominal * self.factors[name] if name in self.factors else nominal


def draw_members(ensemble: Ensemble | None, ids: Sequence[str]) -> Draws:
    """Every member's draws. Independent Latin hypercubes side by side make up a single one."""
    if ensemble is None or ensemble.members is None:
        return Draws(np.arange(1))
    count = ensemble.members
    order = ranks(ids)

    def uniforms(name: str, shared: bool = False) -> Array:
        cube = latin_hypercube(stream(ensemble.seed, name), 1 if shared else len(ids), count)
        return cube if shared else cube[order]

    factors = {name: 1 + ensemble.spread * (2 * uniforms(name) - 1) for name in ensemble.vary}
    values: dict[str, Array] = {}
    for name, drawn in ensemble.draw.items():
        (factors if drawn.relative else values)[name] = distribution_law(drawn).ppf(
            uniforms(name, drawn.shared)
        )
    # A column for all regions comes first, so that a column for one region overrides it.
    for column in sorted(ensemble.samples, key=lambda column: "." in column):
        name, _, region = column.partition(".")
        if name.endswith(f":{FACTOR}"):
            rows = factors.setdefault(name.partition(":")[0], np.ones((len(ids), count)))
        else:
            rows = values.setdefault(name, np.full((len(ids), count), np.nan))
        rows[ids.index(region) if region else slice(None)] = ensemble.samples[column][:count]
    saved = values.pop(SAVED_MEMBER)[0].astype(np.intp) if SAVED_MEMBER in values else None
    return Draws(np.arange(count), factors, values, saved_members=saved)


@attrs.frozen(kw_only=True)
class Drift:
    """How a parameter wanders. It is multiplied by exp(x), where x is random around zero.

    Parameters
    ----------
    sd
        The standard deviation, on any one day, of each region's own part of x. 0.1 moves the
        parameter by about 10% either way.
    shared
        That of the part which is common to all regions.
    days
        How long x remembers: after so many days, 1/e of it remains. A forecast returns to the
        undrifted value at this pace.
    start
        The mean of x on day 0, which a calibration fills in. The unperturbed run follows that mean
        as it fades.
    lasting
        x does not revert, but is a random walk, as suits a variant. `sd` and `shared` are then its
        standard deviations on day 0, and those of its change over `days`.
    """

    sd: Annotated[float, Range(0, 5)] = 0.0
    shared: Annotated[float, Range(0, 5)] = 0.0
    days: Annotated[float, Range(0.1)] = 10.0
    start: Annotated[PerRegion, Range(-50, 50)] = 0.0
    lasting: bool = False

    def __attrs_post_init__(self) -> None:
        check_fields(self).raise_any()
        if not (self.is_random or self.start):
            raise InputError("give sd or shared, as in {sd: 0.1, days: 10}")

    @property
    def is_random(self) -> bool:
        """Whether it sets members apart. A `start` alone does not."""
        return bool(self.sd or self.shared)


def share_kept(drift: Drift, days: Any) -> Any:
    """The share of x that remains after so many days."""
    return np.exp(-days / (np.inf if drift.lasting else drift.days))


def variance_gained(drift: Drift, days: Any) -> Any:
    """The variance that chance adds to x in so many days, as a share of that on day 0."""
    return days / drift.days if drift.lasting else 1 - share_kept(drift, days) ** 2


ScenarioOrPlan = TypeVar("ScenarioOrPlan", bound=Any)


def unperturbed(source: ScenarioOrPlan) -> ScenarioOrPlan:
    """With drift and adherence at their means."""
    frictions = source.frictions
    if frictions and frictions.adherence:
        frictions = attrs.evolve(frictions, adherence=attrs.evolve(frictions.adherence, sd=0))
    drift = {
        name: attrs.evolve(each, sd=0, shared=0)
        for name, each in source.drift.items()
        if each.start
    }
    if (drift, frictions) == (source.drift, source.frictions):
        return source
    return attrs.evolve(source, drift=drift, frictions=frictions)
