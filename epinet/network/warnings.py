"""What a network lacks that does not stop a run, but that its user should know."""

import datetime as dt
from collections.abc import Iterator

from epinet.config.wording import listing
from epinet.model.definition import Model
from epinet.model.expression import names_in
from epinet.network.graph import Network
from epinet.network.region import OWN_COLUMNS


def network_warnings(network: Network, model: Model, start: dt.date) -> Iterator[str]:
    if model.with_role("hospital"):
        pools = network.groups(network.pool_beds) if network.pool_beds else network.ids
        supplied = {pool for pool, r in zip(pools, network, strict=True) if r.icu_beds}
        bare = [r.id for pool, r in zip(pools, network, strict=True) if pool not in supplied]
        if not supplied:
            yield "no region has ICU beds, so ICU load is 0 and capacity is not reported"
        elif bare:
            yield (
                f"no ICU beds in {len(bare):,} of the regions ({listing(bare, 3)}), which run "
                "on the national load; to share beds within groups, set network.pool_beds"
            )
    if costless := [region.id for region in network if region.daily_cost is None]:
        some = f" for {listing(costless, 3)}" if len(costless) < len(network) else ""
        yield f"no daily_cost{some}: days in lockdown are reported instead of a cost"
    taken = {*OWN_COLUMNS, *model.compartments, *model.parameters}
    if clashing := sorted(taken & {name for region in network for name in region.attributes}):
        yield (
            f"the regions' attributes {listing(clashing)} do not set the values of those names, "
            "and are not saved; give them as the Region's own, or load the network with this model"
        )
    dates = network.links.shares.dates
    if len(network) > 1 and not len(dates):
        yield "the network has no fluxes, so each region runs on its own"
    if len(dates) and dates[0] > start.toordinal():
        first = dt.date.fromordinal(dates[0])
        yield f"nobody travels before {first}, the first date of the fluxes"


def variant_warnings(model: Model, network: Network) -> Iterator[str]:
    infectious = set(model.with_role("infectious"))
    shared_out = {
        transition.target
        for transition, force in zip(model.transitions, model.transition_forces, strict=True)
        if force and len(names_in(transition.expression) & infectious) > 1
    }
    if len(shared_out) > 1 and len(network.links.origin):
        yield (
            f"the model shares infections among {listing(sorted(shared_out))} by a region's own "
            "infectious people, so travellers cannot bring a variant to a region that lacks it; "
            "give each variant its own entry in the model's forces"
        )
