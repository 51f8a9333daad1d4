"""From surveillance tables to windows, evidence and a runnable scenario."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Unpack

import attrs
import numpy as np
import pandas as pd

from epinet.core.errors import InputError, listing
from epinet.core.network import Network
from epinet.core.region import TOTAL
from epinet.core.schema import Amount, Converter, Range, to_data
from epinet.core.wording import count
from epinet.engine.findings import Findings
from epinet.engine.simulator import versions
from epinet.engine.workers import WORTH_SHARING
from epinet.experiments.running import Running, workers_for
from epinet.fitting import areas, evidence
from epinet.fitting.areas import AreaFit, Method, Procedure
from epinet.fitting.care import RATES
from epinet.fitting.cleaning import Area, area_from, nation_from
from epinet.fitting.scenarios import continuing, replaying
from epinet.fitting.transmission import ASSUMED, BORROWED, BOUND, FITTED, Disease, status_of
from epinet.fitting.trends import common_growth
from epinet.reading.documents import Document, setting
from epinet.reading.models import load_model
from epinet.reading.scenarios import network_in
from epinet.reading.surveillance import Surveillance, read_surveillance
from epinet.reading.tables import TableFormat
from epinet.scenario import Scenario
from epinet.writing.scenarios import scenario_files

Rate = Annotated[float, Range(0.001, 0.45)]
_STATUS_WORDS = {
    FITTED: "Determined by the data",
    BOUND: "On a bound",
    ASSUMED: "Assumed",
    BORROWED: "Borrowed from the nation",
}


@attrs.frozen(kw_only=True)
class FitSettings(TableFormat):
    """`tau` is the daily rate at which infections are detected; only `paper` moves it, in bounds."""

    until: dt.date | None = None
    method: Method = "weighted"
    tau: Rate = 0.07
    tau_bounds: tuple[Rate, Rate] = (0.05, 0.12)
    beta: Annotated[float, Range(0.01, 10)] = 0.4
    gamma: Rate = 0.07
    threshold: Amount = 10.0

    def __attrs_post_init__(self) -> None:
        low, high = self.tau_bounds
        if self.method == "paper" and not (low <= self.tau <= high and low < high):
            raise InputError(
                f"tau ({self.tau:g}) must lie within tau_bounds, which are {low:g} and {high:g}"
            )


def fit(
    network: Network | str | Path,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    **running: Unpack[Running],
) -> Findings:
    """Identify SIQHRD's parameters and breakpoints in each region of a network.

    `data` is a file, a folder of files, a data frame, or a list of those. `settings` are by dotted
    path, as in `{"until": "2020-05-03", "columns.cases": "positive"}`.
    """
    chosen = _settings(settings or {})
    network = network if isinstance(network, Network) else network_in(network)
    sources = data if isinstance(data, list | tuple) else [data]
    reports = read_surveillance(sources, chosen, network.index, chosen.until)
    defaults = {name: p.default for name, p in load_model("siqhrd").parameters.items()}
    published, nation, notes = _areas(network, reports)
    disease = Disease(chosen.beta, chosen.gamma, chosen.tau)
    usual = areas.icu_share_of(nation, defaults["icu_share"])[0]
    shares = [areas.icu_share_of(area, usual) for area in published]
    if chosen.method == "paper":
        usual, shares = defaults["icu_share"], [(defaults["icu_share"], ASSUMED)] * len(network)
    regions = [
        areas.with_hospital(area, share) for area, (share, _) in zip(published, shares, strict=True)
    ]
    nation = areas.with_hospital(nation, usual)
    if reason := areas.reason_to_borrow(nation, chosen.threshold):
        raise InputError(
            f"too little to fit: the whole network {reason}; lower threshold, or add days"
        )
    priors = {name: defaults.get(name, defaults["zeta_0"]) for name in RATES}
    procedure = Procedure(chosen.method, disease, chosen.tau_bounds, chosen.threshold, priors)
    progress, fits = running.get("progress"), []
    with workers_for(running) as pool:
        (national,) = workers_for({"workers": 1}).map(areas.fit_area, procedure, [nation])
        size = WORTH_SHARING * len(regions) * reports.days / 3000
        for each in pool.map(
            areas.fit_region, attrs.evolve(procedure, national=national), regions, size
        ):
            fits.append(each)
            if progress:
                progress(len(fits), len(regions))
    if chosen.method == "weighted":
        _share_strength(fits, national, disease)
    return _findings(network, reports, chosen, disease, national, fits, published, shares, notes)


def _settings(settings: Mapping[str, Any]) -> FitSettings:
    document = Document()
    for path, value in settings.items():
        document.overlay(setting(path, value, f"--set {path}"))
    chosen = Converter(document.problems).convert(FitSettings, document.data, ())
    document.problems.raise_any()
    return chosen


def _areas(network: Network, reports: Surveillance) -> tuple[list[Area], Area, list[str]]:
    """Each region's cleaned series, the nation's, and what was done to them."""
    blank = {"cases": np.full(reports.days, np.nan)}
    regions, mended = [], []
    parts = reports.parts
    if len(network) == 1 and TOTAL in parts:
        parts = {network.ids[0]: parts[TOTAL]}
    for region in network:
        area, repairs = area_from(region.id, region.population, parts.get(region.id, {}))
        regions.append(attrs.evolve(area, series=blank | dict(area.series)))
        mended += [region.id] * bool(repairs)
    sound = [a for a in regions if 0 <= np.fmax.reduce(a.series["cases"]) <= a.population]
    if sound:
        nation = nation_from(TOTAL, sound)
    elif "cases" in parts.get(TOTAL, {}):
        nation = area_from(TOTAL, sum(region.population for region in network), parts[TOTAL])[0]
    else:
        raise InputError(
            "every region has more cases than people; are the columns and populations right?"
        )
    notes = [*network.notes, *reports.notes]
    raw = [p[~np.isnan(p)] for series in parts.values() for p in series.get("cases", [])]
    changes = np.concatenate([np.diff(values) for values in raw])
    if (changes < 0).sum() > 0.25 * (changes != 0).sum():
        raise InputError(
            "cases often fall, so they are no running total; for daily counts set columns: {new_cases: its header}"
        )
    if mended:
        notes.append(f"corrections or backlogs were spread over earlier days in {listing(mended)}")
    return regions, nation, notes


def _share_strength(fits: Sequence[AreaFit], national: AreaFit, disease: Disease) -> None:
    """Draw each region's latest growth toward the common one, the more so the less sure it is."""
    own = [
        f.counts.latest(f.now.start)[:2]
        for f in [f for f in fits if f.windows] or [national]
        if f.counts
    ]
    prior = common_growth(*np.transpose(own))
    for each in fits:
        if each.counts is not None and not np.isnan(each.counts.daily[-14:]).all():
            # One that borrows takes the common growth, and only its level from its own counts.
            since, belief = (each.now.start, prior) if each.windows else (0, (prior[0], 1e-10))
            growth, _, cases = each.counts.latest(max(since, each.counts.start), belief)
            rho = disease.rho(growth, each.counts.susceptible[-1])
            status = each.now.status | {"rho": status_of(rho, 0, 1) if each.windows else BORROWED}
            each.now = attrs.evolve(
                each.now, rho=rho, infected_at_end=cases / disease.tau, status=status
            )


def _mortality(
    each: AreaFit, load: float, line: Mapping[str, float] | None, method: Method
) -> dict[str, float]:
    """The paper gives all regions the regression line. Otherwise it passes through each one's rate."""
    zeta = each.now.rates["zeta"]
    if line is None or line["zeta_1"] <= 0:
        return {"zeta_0": zeta, "zeta_1": 0.0}
    if method == "paper":
        return {"zeta_0": max(line["zeta_0"], 0), "zeta_1": line["zeta_1"]}
    base = max(line["zeta_0"], 0)
    scale = (
        zeta / max(base + line["zeta_1"] * load, 1e-9) if line["p_value"] < 0.05 and base else None
    )
    return (
        {"zeta_0": zeta, "zeta_1": 0.0}
        if scale is None
        else {"zeta_0": scale * base, "zeta_1": scale * line["zeta_1"]}
    )


def _findings(
    network: Network,
    reports: Surveillance,
    chosen: FitSettings,
    disease: Disease,
    national: AreaFit,
    fits: list[AreaFit],
    published: list[Area],
    shares: list[tuple[float, str]],
    notes: list[str],
) -> Findings:
    first, last = reports.first, reports.first + dt.timedelta(reports.days - 1)
    points = evidence.mortality_table(network, fits, [share for share, _ in shares], first)
    line, extras = evidence.mortality_regression(points), []
    for region, each, (share, _) in zip(network, fits, shares, strict=True):
        load = min(share * each.last["hospitalised"] / region.icu_beds, 1) if region.icu_beds else 0
        extras.append(
            {
                **_mortality(each, load, line if region.icu_beds else None, chosen.method),
                "icu_share": share,
            }
        )
    credit = f"Compartments and rates: fitted by epinet to surveillance data up to {last}."
    scenario = continuing(network, fits, extras, disease, last, credit)
    replay = replaying(network, fits, [share for share, _ in shares], disease, first)
    curves = evidence.curves_table(fits, published, replay, first)
    tables = {
        "windows": evidence.windows_table([*fits, national], disease, first),
        "parameters": pd.DataFrame(
            _values(scenario, fits, shares, disease),
            columns=["region", "parameter", "value", "status"],
        ),
        "errors": evidence.errors_table(curves),
        "curves": curves,
        "national": evidence.national_table(national, disease, first),
        "mortality": points,
    }
    final = tables["national"].query("stage == 'after merging'")
    facts = {
        "settings": to_data(chosen)
        | {"method": chosen.method, "tau": chosen.tau, "until": str(last)},
        "errors": tables["errors"].groupby("series", sort=False)["error"].mean().to_dict(),
        "mortality": line,
        "largest_prediction_error": float((final["predicted"] - final["observed"]).abs().max()),
        "reproduction_number": evidence.reproduction_number(national.windows[-1], disease),
        "names": {region.id: region.name for region in network},
    }
    if chosen.until and chosen.until > last:
        notes.append(f"the data end on {last}, before {chosen.until}")
    for note in dict.fromkeys(each.note for each in fits if each.note):
        notes.append(
            f"borrows the national values, as it {note}: {listing(f.area.id for f in fits if f.note == note)}"
        )
    replayed = (
        {f"replay/{name}": text for name, text in scenario_files(replay).items()} if replay else {}
    )
    return Findings(
        kind="fit",
        name=scenario.name,
        answer=tuple(_answer(tables, facts, fits)),
        tables=tables,
        facts=facts,
        warnings=tuple(notes),
        versions=versions(),
        scenario=scenario,
        files=scenario_files(scenario) | replayed,
    )


def _values(
    scenario: Scenario,
    fits: Sequence[AreaFit],
    shares: Sequence[tuple[float, str]],
    disease: Disease,
) -> Iterator[tuple[str, str, float, str]]:
    """Each value of the continuing scenario, and whether the data determined it."""
    for region, each, (_, share) in zip(scenario.network, fits, shares, strict=True):
        status = each.now.status | {
            "zeta_0": each.now.status["zeta"],
            "icu_share": share,
            "R0": each.now.status["rho"],
        }
        status["zeta_1"] = FITTED if region.parameters["zeta_1"] else ASSUMED
        values = {
            "R0": evidence.reproduction_number(each.now, disease),
            "tau": each.now.tau,
            **region.parameters,
        }
        yield from ((region.id, name, value, status[name]) for name, value in values.items())


def _answer(
    tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any], fits: Sequence[AreaFit]
) -> Iterator[str]:
    values, own = tables["parameters"], [each for each in fits if each.windows]
    growing = values.query("parameter == 'R0' and value > 1")["region"].map(facts["names"])
    yield (
        f"The reproduction number of the last window is {facts['reproduction_number']:.2f} nationally, and "
        + (f"lately above 1 in {listing(growing)}." if len(growing) else "below 1 in every region.")
    )
    yield f"{len(own)} of {count(len(fits), 'region')} have a fit of their own, in {count(sum(len(f.windows) for f in own), 'window')}."
    if errors := facts["errors"]:
        each = ", ".join(f"{series} {error:.1%}" for series, error in errors.items())
        yield f"The replay's mean error is {np.mean([*errors.values()]):.1%} ({each})."
    yield f"Case counts cannot tell the detection rate tau (taken as {facts['settings']['tau']:g}), nor so the number infected."
    for status, words in _STATUS_WORDS.items():
        names = values.loc[values["status"] == status, "parameter"].value_counts(sort=False)
        if names := [
            name + f" (in {n})" * (n < len(fits)) for name, n in names.items() if name != "R0"
        ]:
            yield f"{words}: {', '.join(names)}."
    if line := facts["mortality"]:
        yield (
            f"Deaths in hospital a day = {line['zeta_0']:.4f} {line['zeta_1']:+.4f} × ICU load "
            f"(R² {line['r_squared']:.2f}, p {line['p_value']:.2g}, {line['windows']} windows)."
        )
