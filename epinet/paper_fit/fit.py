"""`fit`: from surveillance tables to windows, a runnable scenario, and the evidence for it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from epinet.errors import InputError
from epinet.io.scenarios.scenario_writer import scenario_files
from epinet.messages import sorted_out
from epinet.model.definition import load_model
from epinet.network.graph import Network, region_names
from epinet.network.region import TOTAL
from epinet.paper_fit import fit_tables
from epinet.paper_fit.answer import fit_answer, fit_messages
from epinet.paper_fit.area import SERIES, split_into_areas
from epinet.paper_fit.clinical_rates import ASSUMED_ADMITTED, RATES
from epinet.paper_fit.fitted import (
    Fitted,
    Present,
    continuing,
    fit_inputs,
    present_estimates,
    replaying,
)
from epinet.paper_fit.procedure import (
    AreaFit,
    Method,
    Procedure,
    estimate_icu_share,
    fit_area,
    fit_region,
    reason_to_borrow,
    set_present_growth,
    with_hospital,
)
from epinet.paper_fit.transmission import ASSUMED, BORROWED, FITTED, Disease, window_status
from epinet.results.findings import FitResult
from epinet.scenario.scenario import Scenario
from epinet.settings.schema import to_data
from epinet.simulation.blocks import Engine
from epinet.simulation.workers import WORTH_SHARING, Cluster, Progress, Workers
from epinet.surveillance.pipeline import read_surveillance
from epinet.surveillance.series import USUAL_SERIES
from epinet.wording import significant


def fit(
    network: Network | str | Path | pd.DataFrame,
    data: Any,
    settings: Mapping[str, Any] | None = None,
    *,
    workers: int | None = None,
    cluster: Cluster = None,
    engine: Engine | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """Identify SIQHRD's parameters, and the days on which they changed, in each region.

    Parameters
    ----------
    network
        A `Network`, a bundled name, a table of regions, or a network or scenario file. A scenario's
        section `data` says how to read the tables.
    data
        Surveillance tables: a file, a folder of files, a data frame, or a list of those.
    settings
        By dotted path, as in {"until": "2020-05-03", "columns.cases": "positive"}.
    workers
        How many processes to use. By default all usable cores, if the job is long enough to repay
        starting them.
    cluster
        Run on Dask instead: a scheduler's address, a `distributed.Client`, or "local" to start one
        on this machine.
    engine
        Has no bearing on a fit, whose one replay always runs in NumPy.
    progress
        Called now and then with the work done and the work in all.

    Returns
    -------
    Findings
        Its `scenario` goes on from the last day of the data.
    """
    source = network
    network, chosen = fit_inputs(source, settings or {})
    wanted = [series for series in USUAL_SERIES if series.name in SERIES]
    surveillance = read_surveillance(data, chosen, network, wanted)
    published, nation, first = split_into_areas(surveillance, network)
    defaults = {name: p.default for name, p in load_model("siqhrd").parameters.items()}
    usual = estimate_icu_share(nation, defaults["icu_share"])[0]
    shares = [estimate_icu_share(area, usual) for area in published]
    if chosen.method == "paper":
        usual = defaults["icu_share"]
        shares = [(usual, ASSUMED)] * len(network)
    regions = [
        with_hospital(area, share) for area, (share, _) in zip(published, shares, strict=True)
    ]
    nation = with_hospital(nation, usual)
    if reason := reason_to_borrow(nation, chosen.threshold):
        raise InputError(
            f"too little to fit: the whole network {reason}; lower threshold, or add days"
        )
    priors = {name: defaults.get(name, defaults["zeta_0"]) for name in RATES}
    if "hospitalised" not in nation.series:
        priors |= {"alpha": 1 - ASSUMED_ADMITTED, "psi": ASSUMED_ADMITTED}
    disease = Disease(chosen.beta, chosen.gamma, chosen.tau)
    procedure = Procedure(chosen.method, disease, chosen.tau_bounds, chosen.threshold, priors)
    (national,) = Workers(1).map(fit_area, procedure, [nation])
    fits = []
    with Workers(workers, cluster) as pool:
        size = WORTH_SHARING * len(regions) * len(nation.daily) / 3000
        for each in pool.map(fit_region, attrs.evolve(procedure, national=national), regions, size):
            fits.append(each)
            if progress:
                progress(len(fits), len(regions))
    set_present_growth(fits, national, procedure)
    fitted = Fitted(
        network, surveillance, first, chosen, disease, national, fits, published, shares
    )
    needed = max(present_estimates(each, fitted).needed_beta for each in fits)
    is_free = "beta" not in (settings or {}) and chosen.method != "paper"
    if is_free and needed > disease.beta * (1 + 1e-6):
        # Cases grow faster than the default allows, so the reproduction number would be too low.
        faster = {**(settings or {}), "beta": significant(min(1.5 * needed, 10), 2)}
        return fit(source, data, faster, workers=workers, cluster=cluster, progress=progress)
    return fit_findings(fitted)


def _death_rates(
    each: AreaFit, load: float, line: Mapping[str, float] | None, method: Method
) -> dict[str, float]:
    """The paper gives all regions one line. Otherwise it is scaled to each one's own rate."""
    zeta = each.now.rates["zeta"]
    if line is None or line["zeta_1"] <= 0:
        return {"zeta_0": zeta, "zeta_1": 0.0}
    base = max(line["zeta_0"], 0)
    if method == "paper":
        return {"zeta_0": base, "zeta_1": line["zeta_1"]}
    if line["p_value"] < 0.05 and base:
        scale = zeta / max(base + line["zeta_1"] * load, 1e-9)
        return {"zeta_0": scale * base, "zeta_1": scale * line["zeta_1"]}
    return {"zeta_0": zeta, "zeta_1": 0.0}


def fit_findings(fitted: Fitted) -> FitResult:
    network = fitted.network
    fits = fitted.fits
    first = fitted.first
    disease = fitted.disease
    shares = [share for share, _ in fitted.icu_shares]
    points = fit_tables.mortality_table(network, fits, shares, first)
    line = fit_tables.mortality_regression(points)
    extras = []
    for region, each, share in zip(network, fits, shares, strict=True):
        load = min(share * each.last["hospitalised"] / region.icu_beds, 1) if region.icu_beds else 0
        rates = _death_rates(each, load, line if region.icu_beds else None, fitted.settings.method)
        extras.append({**rates, "icu_share": share})
    presents = [present_estimates(each, fitted) for each in fits]
    scenario = continuing(fitted, presents, extras)
    parameters = pd.DataFrame(
        _values(fitted, scenario, presents), columns=["region", "parameter", "value", "status"]
    )
    of_fit = list(fit_messages(fitted, presents, parameters))
    said = sorted_out(of_fit)
    scenario = attrs.evolve(scenario, notes=said["warnings"], repairs=said["assumptions"])
    replay = replaying(network, fits, shares, disease, first)
    curves = fit_tables.curves_table(fits, fitted.published, replay, first)
    tables = {
        "data": fitted.data.table(),
        "current": fit_tables.current_table(fitted, scenario),
        "windows": fit_tables.windows_table([*fits, fitted.national], disease, first),
        "parameters": parameters,
        "errors": fit_tables.errors_table(curves),
        "curves": curves,
        "daily": fit_tables.daily_table(fitted, curves),
        "national": fit_tables.national_table(fitted.national, disease, first),
        "mortality": points,
    }
    facts = _facts(fitted, tables, line)
    messages = [*network.notes, *fitted.data.messages(), *of_fit]
    until = fitted.settings.until
    if until and until > fitted.last:
        messages.append(f"the cases end on {fitted.last}, before {until}")
    elif fitted.data.reports.last > fitted.last:
        messages.append(
            f"the cases end on {fitted.last}, so the later days of other series were not used"
        )
    files = scenario_files(scenario)
    if replay:
        files |= {f"replay/{name}": text for name, text in scenario_files(replay).items()}
    return FitResult(
        name=scenario.name,
        answer=tuple(fit_answer(fitted, presents, tables, facts)),
        tables=tables,
        facts=facts,
        **sorted_out(messages),
        scenario=scenario,
        files=files,
    )


def _facts(
    fitted: Fitted, tables: Mapping[str, pd.DataFrame], line: Mapping[str, float] | None
) -> dict[str, Any]:
    settings = fitted.settings
    final = tables["national"].query("stage == 'after merging'")
    current = tables["current"].set_index("region")
    whole = current.loc[TOTAL]
    # Weighted by the infected, the regions' numbers say which way the national cases go.
    weights = np.array([each.now.infected_at_end for each in fitted.fits]) + 1e-9
    weights /= weights.sum()
    mean = float(weights @ current["effective"][:-1])
    sds = np.array([fit_tables.number_sd(each, fitted.disease) for each in fitted.fits])
    # Regions share some of their noise, such as a holiday's, which only the nation's counts show.
    margin = 1.96 * max(
        float(np.linalg.norm(weights * sds)), fit_tables.number_sd(fitted.national, fitted.disease)
    )
    return {
        "settings": to_data(settings)
        | {"method": settings.method, "tau": settings.tau, "until": str(fitted.last)},
        "errors": tables["errors"].groupby("series", sort=False)["error"].mean().to_dict(),
        "mortality": line,
        "largest_prediction_error": float((final["predicted"] - final["observed"]).abs().max()),
        "reproduction_number": float(whole["effective"]),
        "reproduction_number_interval": [float(whole["low"]), float(whole["high"])],
        "basic_reproduction_number": float(whole["basic"]),
        "mean_reproduction_number": mean,
        "mean_reproduction_number_interval": [max(mean - margin, 0), mean + margin],
        "names": region_names(fitted.network),
    }


def _values(
    fitted: Fitted, scenario: Scenario, presents: Sequence[Present]
) -> Iterator[tuple[str, str, float, str]]:
    """Each value of the continuing scenario, and whether the data determined it."""
    regions = zip(scenario.network, fitted.fits, presents, fitted.icu_shares, strict=True)
    for region, each, present, (_, share) in regions:
        contacts = window_status(present.contacts, 0, 1) if each.windows else BORROWED
        status = each.now.status | {
            "rho": contacts,
            "R0": contacts,
            "zeta_0": each.now.status["zeta"],
            "zeta_1": FITTED if region.parameters["zeta_1"] else ASSUMED,
            "icu_share": share,
        }
        basic = fit_tables.window_number(
            attrs.evolve(each.now, rho=present.contacts), fitted.disease
        )
        values = {"R0": basic, "tau": each.now.tau, **region.parameters}
        yield from ((region.id, name, value, status[name]) for name, value in values.items())
