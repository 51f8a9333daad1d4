"""Cutting an ensemble into blocks, choosing an engine for them, and running one block.

The engine is chosen from the job alone, never from the machine or its cache, so the same job always
runs on the same engine. The timings were measured on one machine, and only their ratios matter.
"""

import importlib.util
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import attrs
import numpy as np

from epinet.arrays import Array
from epinet.control.builtin.predictive import Predictive
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.recording.paths import Sample
from epinet.engine.recording.recorder import Outcome, Recorder
from epinet.engine.run_setup import RunSetup
from epinet.engine.solvers import Backend
from epinet.errors import InputError
from epinet.scenario.ensemble import Draws, Ensemble, draw_members
from epinet.settings.schema import checked

Engine = Literal["numba", "numpy"]
# Regions × members in a block: enough to hide Python's overhead, few enough to stay in cache.
_BLOCK_CELLS = 34_560
_SLOW_BLOCK_CELLS = 6400
# Controllers cost the same with strata, so blocks shrink less than in proportion.
_STRATA_AS_ONE = 2.5


def backend_for(setup: RunSetup, engine: Engine) -> Backend:
    # Once glibc has freed a block this large, it stops handing each day's temporaries back to
    # the system, which costs a page fault for every 4 kB when they are next needed.
    np.empty(30_000_000, dtype=np.uint8)
    if engine == "numpy":
        return Backend(setup)
    try:
        from epinet.engine.compiled.compiled_backend import CompiledBackend
    except ImportError as error:
        raise InputError(
            f"numba cannot be loaded ({error}); install epinet's extra `fast` wherever the run "
            "takes place, or choose the engine numpy"
        ) from error
    return CompiledBackend(setup)


class Job(NamedTuple):
    """What all blocks of one run share. After the engine come the arguments of a `Recorder`."""

    setup: RunSetup
    engine: Engine
    curves: bool = True
    sample: Sample | None = None
    earlier: Outcome | None = None


def run_block(job: Job, draws: Draws) -> Outcome:
    """Run some members from the first day to the last."""
    return recorded_run(job, draws).finish()


def recorded_run(job: Job, draws: Draws) -> Recorder:
    """As `run_block`, for a caller that also reads the recorder's block."""
    block = Block(job.setup, draws, backend_for(job.setup, job.engine))
    recorder = Recorder(block, job.curves, job.sample, job.earlier)
    for _ in range(job.setup.days):
        controls = block.decide()
        recorder.add_day(controls.series)
        block.advance()
    return recorder


def try_controllers(setup: RunSetup) -> None:
    """Let every controller take its first step, as if it began on day 0."""
    policies = tuple(attrs.evolve(policy, days=range(1)) for policy in setup.policies)
    unperturbed_block(attrs.evolve(setup, policies=policies)).decide()


def _is_slow(setup: RunSetup) -> bool:
    return setup.stochastic or any(p.controller.one_member_at_a_time for p in setup.policies)


def block_size(setup: RunSetup) -> int:
    """It never depends on the workers, so neither does any rounding."""
    cells = _SLOW_BLOCK_CELLS if _is_slow(setup) else _BLOCK_CELLS
    regions = len(setup.region_arrays.ids) * math.ceil((setup.layout.strata or 1) / _STRATA_AS_ONE)
    # An odd multiple of 32: rows a power of two apart would compete for the same few cache sets.
    return min(cells // regions, 2000) // 64 * 64 + 32


def member_blocks(
    setup: RunSetup, ensemble: Ensemble | None, size: int | None = None
) -> Iterator[Draws]:
    return in_blocks(setup, draw_members(ensemble, setup.region_arrays.ids), size)


def in_blocks(setup: RunSetup, draws: Draws, size: int | None = None) -> Iterator[Draws]:
    size = size or block_size(setup)
    for first in range(0, len(draws), size):
        block = draws[first : first + size]
        # Were the two axes equally long, a controller could mistake one for the other unnoticed.
        square = len(block) == len(setup.region_arrays.ids) > 1
        yield from (block[:1], block[1:]) if square else (block,)


def work(setup: RunSetup, members: int, engine: Engine) -> float:
    """A rough size of a job, in compiled region-days."""
    cells = len(setup.region_arrays.ids) + len(setup.region_arrays.links.origin) / 50
    slowness = 1 if engine == "numba" else 2
    if _is_slow(setup):
        slowness = 30
    steps = _evaluations(setup)
    return members * steps * cells * (setup.layout.strata or 1) * slowness


def joined(metrics: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in metrics]) for name in metrics[0]}


_SECONDS_TO_LOAD = 0.7
# What NumPy takes longer than compiled code for one transition: in each step of a block, and then
# for each of its regions, strata and members.
_SECONDS_A_STEP = 20e-6
_SECONDS_A_CELL = 6e-9
_SECONDS_A_DRAW = 30e-9
# Compiled code is kept, so a wait up to this long is repaid by a model's later runs.
_SECONDS_REPAID = 15
# A controller that plans ahead takes about so many steps for each one of the run.
_STEPS_AHEAD = 100


def choose_engine(engine: Engine | None, setup: RunSetup, runs: int) -> Engine:
    """The engine that was asked for, or else the quicker one for so many runs of a member."""
    if chosen := checked(Engine | None, engine, "engine"):
        return chosen
    if importlib.util.find_spec("numba") is None:
        return "numpy"
    wait = _SECONDS_TO_LOAD + max(_seconds_to_compile(setup) - _SECONDS_REPAID, 0)
    return "numba" if _seconds_saved(setup, runs) > wait else "numpy"


def _evaluations(setup: RunSetup) -> int:
    """How often one run evaluates the rates."""
    return setup.days * setup.steps_per_day * (4 if setup.solver == "rk4" else 1)


def _seconds_to_compile(setup: RunSetup) -> float:
    """It grows faster than the model, as the compiler's own analyses do."""
    model = setup.model
    size = len(setup.flows.sources) + len(model.parameters) + len(setup.layout.rows)
    return 6 + size / 50 + (size / 170) ** 2


def _seconds_saved(setup: RunSetup, runs: int) -> float:
    arrays = setup.region_arrays
    cells = runs * (len(arrays.ids) + len(arrays.links.origin) / 50) * (setup.layout.strata or 1)
    step = math.ceil(runs / block_size(setup)) * _SECONDS_A_STEP
    step += cells * (_SECONDS_A_DRAW if setup.stochastic else _SECONDS_A_CELL)
    steps = _evaluations(setup)
    if any(isinstance(policy.controller, Predictive) for policy in setup.policies):
        steps *= _STEPS_AHEAD
    return step * steps * len(setup.flows.sources)
