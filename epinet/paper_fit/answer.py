"""A fit in words: its answer, and the reasons to doubt it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from epinet.messages import Doubt
from epinet.paper_fit.area import Area
from epinet.paper_fit.clinical_rates import ASSUMED_ADMITTED
from epinet.paper_fit.fitted import Fitted, Present
from epinet.paper_fit.transmission import ASSUMED, BOUND, FITTED
from epinet.wording import count, last_days, listing, long_date

_MEANINGS = {
    "rho": "contacts",
    "psi": "the share of cases admitted",
    "kappa_h": "admissions from quarantine",
    "kappa_q": "discharges into quarantine",
    "eta_q": "the time in quarantine",
    "eta_h": "recoveries in hospital",
    "zeta_0": "the death rate in hospital",
    "icu_share": "the share of patients in intensive care",
}


def fit_answer(
    fitted: Fitted,
    presents: Sequence[Present],
    tables: Mapping[str, pd.DataFrame],
    facts: Mapping[str, Any],
) -> Iterator[str]:
    yield from _reproduction_numbers(fitted, presents, tables["current"].iloc[:-1], facts)
    own = [each for each in fitted.fits if each.windows]
    changes = count(sum(len(each.windows) - 1 for each in own), "breakpoint")
    if len(fitted.fits) == 1:
        yield f"The fit has {changes} (days on which contacts changed)."
    else:
        yield (
            f"{len(own)} of {len(fitted.fits)} regions have a fit of their own, with {changes} "
            "(days on which contacts changed)."
        )
    if errors := facts["errors"]:
        each = ", ".join(f"{series} {error:.1%}" for series, error in errors.items())
        yield (
            f"Run over the past, the fit misses the data by {np.mean([*errors.values()]):.1%} on "
            f"average ({each})."
        )
    values = tables["parameters"]
    if known := _in_words(values, FITTED, fitted):
        yield f"The data determine {known}."
    if assumed := _in_words(values, ASSUMED, fitted):
        yield f"They say little or nothing of {assumed}; those are assumed (see parameters.csv)."
    settings = fitted.settings
    detected = settings.tau / (settings.tau + settings.gamma)
    yield (
        "Case counts cannot show how many infections go unseen. The fit assumes that "
        f"{detected:.0%} are detected (--tau {settings.tau:g}), and that a case infects others for "
        f"{1 / (settings.tau + settings.gamma):.1f} days; the intervals take both as known."
    )
    if settings.lockdown is None:
        yield (
            "The scenario goes on with today's contacts. To try other policies on it, give the "
            "level of today's measures, from 0 to 1, with --lockdown."
        )
    line = facts["mortality"]
    if line and line["p_value"] < 0.05:
        yield (
            f"The daily death rate in hospital goes from {line['zeta_0']:.1%} with empty ICUs to "
            f"{line['zeta_0'] + line['zeta_1']:.1%} with full ones (p = {line['p_value']:.2g})."
        )


def _reproduction_numbers(
    fitted: Fitted, presents: Sequence[Present], current: pd.DataFrame, facts: Mapping[str, Any]
) -> Iterator[str]:
    def with_interval(fact: str) -> str:
        low, high = facts[f"{fact}_interval"]
        return f"{facts[fact]:.2f} (95% interval {low:.2f} to {high:.2f})"

    headline = with_interval("reproduction_number")
    if any(_is_capped(present, fitted) for present in presents):
        headline = (
            f"at least {facts['reproduction_number']:.2f}, the most that the fit allows (see the "
            "warnings)"
        )
    yield (
        f"On {long_date(fitted.last)} the effective reproduction number is {headline}. The basic "
        f"reproduction number at today's contacts, as if nobody were immune, is "
        f"{facts['basic_reproduction_number']:.2f}."
    )
    if len(current) == 1:
        return
    names = current["region"].map(facts["names"])
    yield (
        f"That number is the network's, and follows its fastest-growing region, "
        f"{names[current['effective'].idxmax()]}. Averaged over all infected people, which tells "
        f"where national cases are heading, it is {with_interval('mean_reproduction_number')}."
    )
    above = names[current["low"] > 1]
    below = names[current["high"] < 1]
    rising = f"{count(len(above), 'region')} ({listing(above)})" if len(above) else "no region"
    unsure = len(names) - len(above) - len(below)
    yield (
        f"It is clearly above 1 in {rising}, clearly below 1 in {len(below) or 'none'}, and too "
        f"close to 1 to tell in {unsure or 'none'}."
    )


def _in_words(values: pd.DataFrame, status: str, fitted: Fitted) -> str:
    counts = values.loc[values["status"] == status, "parameter"].value_counts()
    return ", ".join(
        meaning
        + (f" (in {count(counts[name], 'region')})" if counts[name] < len(fitted.fits) else "")
        for name, meaning in _MEANINGS.items()
        if name in counts
    )


def _is_capped(present: Present, fitted: Fitted) -> bool:
    return present.needed_beta > fitted.disease.beta * (1 + 1e-6)


def fit_messages(
    fitted: Fitted, presents: Sequence[Present], values: pd.DataFrame
) -> Iterator[str]:
    """What anybody who runs the fitted scenario should know of it."""
    disease = fitted.disease
    regions = list(zip(fitted.network, fitted.fits, presents, fitted.published, strict=True))
    if capped := {r.name: p.needed_beta for r, _, p, _ in regions if _is_capped(p, fitted)}:
        yield (
            Doubt(
                f"cases in {listing(capped)} grow faster than beta: {disease.beta:g} allows, so "
                "the reproduction number is too low; fit again with --set "
                f"beta={min(1.5 * max(capped.values()), 10):.2g}"
            )
        )
    if earlier := [
        r.name
        for r, fit, _, _ in regions
        if r.name not in capped and any(w.rho > 0.999 for w in fit.windows)
    ]:
        yield (
            Doubt(
                f"in {listing(earlier, 4)}, cases at times grew faster than beta: {disease.beta:g} "
                "allows, so those past reproduction numbers are too low; fit again with --set "
                f"beta={2 * disease.beta:g}"
            )
        )
    if falling := [r.name for r, fit, p, _ in regions if fit.windows and p.contacts < 1e-3]:
        yield (
            Doubt(
                f"cases in {listing(falling)} fall faster than they could with no contacts at all, "
                "so the reproduction number is held at 0; leave out days that are still being "
                "reported (--set incomplete_days=7), or raise --tau"
            )
        )
    infections = 1 + disease.gamma / disease.tau
    if exhausted := [
        r.name
        for r, fit, p, _ in regions
        if p.reinfectable or fit.last["cases"] * infections > r.population
    ]:
        yield (
            Doubt(
                f"in {listing(exhausted)} the fit needs more infections than there are people, at "
                f"{infections:.2g} for each case and with nobody infected twice. As many of the "
                "recovered as the growth of cases needs were made susceptible again, so do not "
                "trust it beyond a few weeks; raise --tau, or calibrate a model in which immunity "
                "wanes"
            )
        )
    if others := _in_words(values[values["parameter"] != "rho"], BOUND, fitted):
        yield (
            Doubt(
                f"the fit is at a limit for {others}, so hospital counts and deaths may be off; "
                "compare the curves with the data in the report, and check what each column counts"
            )
        )
    yield from _on_hospitals([(r.name, area) for r, _, _, area in regions])
    for note in dict.fromkeys(fit.note for fit in fitted.fits if fit.note):
        names = listing(r.name for r, fit, _, _ in regions if fit.note == note)
        yield f"a region borrows the national values if it {note}: {names}"
    if silent := fitted.national.area.silent_days:
        yield (
            f"{last_days(silent)} of cases could not be used, so day 0 continues any fall "
            "before them, but no growth, and the intervals are wider"
        )


def _on_hospitals(areas: Sequence[tuple[str, Area]]) -> Iterator[str]:
    sources = {
        "icu": "from ICU patients, at an assumed share",
        "deaths": "from deaths, at an assumed death rate in hospital",
        "cases": f"from cases, of which {ASSUMED_ADMITTED:.0%} or the nation's share are admitted",
    }
    regions: dict[str, list[str]] = {}
    for name, area in areas:
        if np.isnan(area.get("hospitalised")[-21:]).all():
            source = next(
                s for s in sources if s == "cases" or not np.isnan(area.get(s)[-21:]).all()
            )
            regions.setdefault(source, []).append(name)
    for source, names in regions.items():
        where = "" if len(names) == len(areas) else f" in {listing(names, 4)}"
        consequence = "" if source == "icu" else ", and ICU load is only a guess"
        yield (
            f"the number in hospital{where} is not from data: it was worked out {sources[source]}"
            f"{consequence}; fit again with a column hospitalised before you rely on it"
        )
