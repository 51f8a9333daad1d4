"""From surveillance tables to windows, evidence and a runnable scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from epinet.config.errors import InputError
from epinet.config.signatures import suggests_keywords
from epinet.execution.blocks import Engine
from epinet.execution.workers import WORTH_SHARING, Cluster, Progress, Workers
from epinet.io.scenarios.scenario_reader import network_in
from epinet.model.definition import load_model
from epinet.network.graph import Network
from epinet.paper_fit.area import SERIES, areas_of
from epinet.paper_fit.clinical_rates import ASSUMED_ADMITTED, RATES
from epinet.paper_fit.fitted import FitSettings, Fitted
from epinet.paper_fit.outputs import findings_of
from epinet.paper_fit.procedure import (
    Procedure,
    fit_area,
    fit_region,
    icu_share_of,
    reason_to_borrow,
    set_present_growth,
    with_hospital,
)
from epinet.paper_fit.transmission import ASSUMED, Disease
from epinet.results.studies import FitResult
from epinet.surveillance.data_settings import USUAL_SERIES
from epinet.surveillance.pipeline import Surveillance, checked_data_settings
from epinet.surveillance.sources import read_published


@suggests_keywords()
def fit(
    network: Network | str | Path,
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
        A `Network`, a bundled name, or a network, regions or scenario file.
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
    network = network if isinstance(network, Network) else network_in(network)
    chosen = checked_data_settings(FitSettings, settings or {}, network.index)
    wanted = [series for series in USUAL_SERIES if series.name in SERIES]
    surveillance = Surveillance.of(read_published(data, chosen, network, wanted))
    published, nation, first = areas_of(surveillance, network)
    defaults = {name: p.default for name, p in load_model("siqhrd").parameters.items()}
    usual = icu_share_of(nation, defaults["icu_share"])[0]
    shares = [icu_share_of(area, usual) for area in published]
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
    return findings_of(
        Fitted(network, surveillance, first, chosen, disease, national, fits, published, shares)
    )
