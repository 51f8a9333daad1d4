"""The memory that a job will take: estimated beforehand, so that it is refused at once."""

from typing import NamedTuple

from epinet import limits
from epinet.engine.past_counts import MOST_DAYS_READ
from epinet.engine.recording.paths import Sample, recorded_days
from epinet.engine.run_setup import RunSetup
from epinet.errors import InputError, KeyPath, Problem
from epinet.scenario.scenario import Scenario
from epinet.simulation.blocks import block_size

_NUMBER = 8
# A member's metrics, in the blocks, joined, in the result and while they are summarised.
_BYTES_A_MEMBER = 500
_BYTES_A_LINK = 250
# One value of a posterior, as a Python number and as text.
_BYTES_A_SAMPLE = 60
_COPIES_WHILE_UPDATING = 3
# Larger curves cost more memory and time to send from a worker than the worker saves.
_MOST_SENT = 500_000_000


class _Part(NamedTuple):
    """Some of the memory, the setting that decides it, and how to need less."""

    size: float
    setting: KeyPath
    advice: str


def check_run(scenario: Scenario, setup: RunSetup) -> None:
    """Refuse a run that would not fit in memory even in one process."""
    _check_parts(scenario, _parts(scenario, setup), "the run")


def check_calibration(
    scenario: Scenario, setup: RunSetup, counts_kept: int, weeks_kept: int
) -> int:
    """Likewise for a calibration, which holds all members at once. Returns how many would fit.

    `counts_kept` is the number of counts whose predictions each member must keep, and
    `weeks_kept` that of its past reproduction numbers.
    """
    cells = len(scenario.network) * scenario.members
    state = _NUMBER * (_rows_of_block(setup) + weeks_kept) * cells
    samples = _BYTES_A_SAMPLE * (setup.layout.size + len(setup.model.parameters)) * cells
    evidence = _NUMBER * counts_kept * scenario.members
    size = _COPIES_WHILE_UPDATING * (state + evidence) + samples + _members(scenario)
    advice = "use fewer members, or merge regions with network.aggregate"
    _check_parts(scenario, [_Part(size, ("ensemble", "members"), advice)], "the calibration")
    return max(int(limits.available_bytes() // (limits.BASE_BYTES + size)), 1)


def _check_parts(scenario: Scenario, parts: list[_Part], task: str) -> None:
    _, setting, advice = max(parts)
    try:
        limits.check_memory(sum(part.size for part in parts), task, advice)
    except InputError as error:
        raise InputError(Problem(str(error), setting, scenario.locate(setting))) from None


def estimated_bytes(scenario: Scenario, setup: RunSetup) -> float:
    """The peak of a run in one process."""
    return limits.BASE_BYTES + sum(part.size for part in _parts(scenario, setup))


def workers_that_fit(scenario: Scenario, setup: RunSetup) -> int:
    """Each has a block and its curves, and more of its results may be on their way."""
    if _curves(scenario) > _MOST_SENT:
        return 1
    spare = limits.available_bytes() - estimated_bytes(scenario, setup)
    each = limits.BASE_BYTES + _block(scenario, setup) + 3 * _curves(scenario)
    return max(int(spare // each), 1)


def _parts(scenario: Scenario, setup: RunSetup) -> list[_Part]:
    return [
        _Part(
            _curves(scenario) + _paths(scenario, setup),
            ("record",),
            "keep less with record: {every: 7} or its variables and regions, or run fewer days",
        ),
        _Part(
            _members(scenario), ("ensemble", "members"), "use fewer members, or draw fewer values"
        ),
        _Part(
            _block(scenario, setup),
            ("network",),
            "merge regions with network.aggregate, or strata with strata.bands",
        ),
    ]


def _curves(scenario: Scenario) -> int:
    """A mean and a sum of squares for each recorded value; and every day's ICU patients.

    The patients count three times: with two, the longest run of the benchmark exceeded this.
    """
    patients = (scenario.days + 1) * len(scenario.network)
    return _NUMBER * (2 * scenario.recorded_values() + 3 * patients)


def _paths(scenario: Scenario, setup: RunSetup) -> int:
    """The sampled members' own curves, in single precision."""
    sample = Sample.of(setup, scenario.members)
    curves = len(sample.members) * len(sample.variables) * (len(sample.regions) + 1)
    return _NUMBER // 2 * curves * len(recorded_days(setup, setup.days))


def _members(scenario: Scenario) -> int:
    """All draws are made at once, and two more arrays are needed while one is being made."""
    ensemble = scenario.ensemble
    if ensemble is None:
        return 0
    sampled = {column.partition(".")[0] for column in ensemble.samples}
    own = len(ensemble.vary) + len(sampled) + sum(not d.shared for d in ensemble.draw.values())
    values = (own + 2 * bool(own)) * len(scenario.network) + len(ensemble.draw)
    return scenario.members * (_NUMBER * values + _BYTES_A_MEMBER)


def _block(scenario: Scenario, setup: RunSetup) -> int:
    cells = len(scenario.network) * min(scenario.members, block_size(setup))
    links = len(setup.region_arrays.links.route_link)
    return _NUMBER * _rows_of_block(setup) * cells + _BYTES_A_LINK * links


def _rows_of_block(setup: RunSetup) -> int:
    """Its state, parameters, flows and past counts."""
    model = setup.model
    strata = setup.layout.strata or 1
    rows = setup.layout.size + 2 * len(model.parameters) + 2 * strata * len(setup.flows.sources)
    rows += 4 * strata * len(setup.metrics)
    remembered = min(setup.days_kept, setup.days, 2 * MOST_DAYS_READ)
    return rows + remembered + sum(remembered + 2 * len(s.report_weights) for s in setup.series)
