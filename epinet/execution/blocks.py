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

from epinet.config.arrays import Array
from epinet.config.errors import InputError
from epinet.config.schema import checked
from epinet.control.builtin.predictive import Predictive
from epinet.engine.block import Block, unperturbed_block
from epinet.engine.plan import Plan
from epinet.engine.recording.paths import Sample
from epinet.engine.recording.recorder import Outcome, Recorder
from epinet.engine.solvers import Backend
from epinet.scenario.ensemble import Draws, Ensemble, draw_members

Engine = Literal["numba", "numpy"]
# Regions × members in a block: enough to hide Python's overhead, few enough to stay in cache.
_BLOCK_CELLS = 34_560
_SLOW_BLOCK_CELLS = 2560
# Controllers cost the same with strata, so blocks shrink less than in proportion.
_STRATA_AS_ONE = 2


def backend_for(plan: Plan, engine: Engine) -> Backend:
    if engine == "numpy":
        return Backend(plan)
    try:
        from epinet.engine.compiled.compiled_backend import CompiledBackend
    except ImportError as error:
        raise InputError(
            f"numba cannot be loaded ({error}); install epinet's extra `fast` wherever the run "
            "takes place, or choose the engine numpy"
        ) from error
    return CompiledBackend(plan)


class Job(NamedTuple):
    """What all blocks of one run share. After the engine come the arguments of a `Recorder`."""

    plan: Plan
    engine: Engine
    curves: bool = True
    sample: Sample | None = None
    earlier: Outcome | None = None


def run_block(job: Job, draws: Draws) -> Outcome:
    """Run some members from the first day to the last."""
    return recorded_run(job, draws).finish()


def recorded_run(job: Job, draws: Draws) -> Recorder:
    """As `run_block`, for a caller that also reads the recorder's block."""
    # Once glibc has freed a block this large, it stops handing each day's temporaries back to
    # the system, which costs a page fault for every 4 kB when they are next needed.
    np.empty(30_000_000, dtype=np.uint8)
    block = Block(job.plan, draws, backend_for(job.plan, job.engine))
    recorder = Recorder(block, job.curves, job.sample, job.earlier)
    for _ in range(job.plan.days):
        controls = block.decide()
        recorder.add_day(controls.series)
        block.advance()
    return recorder


def try_controllers(plan: Plan) -> None:
    """Let every controller take its first step, as if it began on day 0."""
    policies = tuple(attrs.evolve(policy, days=range(1)) for policy in plan.policies)
    unperturbed_block(attrs.evolve(plan, policies=policies)).decide()


def _is_slow(plan: Plan) -> bool:
    return plan.stochastic or any(p.controller.one_member_at_a_time for p in plan.policies)


def block_size(plan: Plan) -> int:
    """It never depends on the workers, so neither does any rounding."""
    cells = _SLOW_BLOCK_CELLS if _is_slow(plan) else _BLOCK_CELLS
    regions = len(plan.region_arrays.ids) * math.ceil((plan.layout.strata or 1) / _STRATA_AS_ONE)
    size = max(min(cells // regions, 2048) // 64 * 64, 32)
    # Rows a multiple of 2 kB apart would all compete for the same few cache sets.
    return size - 64 if size % 256 == 0 else size


def blocks_of(plan: Plan, ensemble: Ensemble | None, size: int | None = None) -> Iterator[Draws]:
    return in_blocks(plan, draw_members(ensemble, plan.region_arrays.ids), size)


def in_blocks(plan: Plan, draws: Draws, size: int | None = None) -> Iterator[Draws]:
    size = size or block_size(plan)
    for first in range(0, len(draws), size):
        block = draws[first : first + size]
        # Were the two axes equally long, a controller could mistake one for the other unnoticed.
        square = len(block) == len(plan.region_arrays.ids) > 1
        yield from (block[:1], block[1:]) if square else (block,)


def work(plan: Plan, members: int, engine: Engine) -> float:
    """A rough size of a job, in compiled region-days."""
    cells = len(plan.region_arrays.ids) + len(plan.region_arrays.links.origin) / 50
    slowness = 1 if engine == "numba" else 2
    if _is_slow(plan):
        slowness = 30
    steps = plan.days * plan.steps_per_day * (8 if plan.solver == "rk4" else 1)
    return members * steps * cells * (plan.layout.strata or 1) * slowness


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


def choose_engine(engine: Engine | None, plan: Plan, runs: int) -> Engine:
    """The engine that was asked for, or else the quicker one for so many runs of a member."""
    if chosen := checked(Engine | None, engine, "engine"):
        return chosen
    if importlib.util.find_spec("numba") is None:
        return "numpy"
    wait = _SECONDS_TO_LOAD + max(_seconds_to_compile(plan) - _SECONDS_REPAID, 0)
    return "numba" if _seconds_saved(plan, runs) > wait else "numpy"


def _seconds_to_compile(plan: Plan) -> float:
    """It grows faster than the model, since every array is an argument of every kernel."""
    model = plan.model
    size = len(model.transitions) + len(model.parameters) + len(plan.layout.rows)
    return 5 + size / 15 + (size / 100) ** 2


def _seconds_saved(plan: Plan, runs: int) -> float:
    if plan.solver == "rk4":  # Its stages are NumPy's on either engine.
        return 0.0
    arrays = plan.region_arrays
    cells = runs * (len(arrays.ids) + len(arrays.links.origin) / 50) * (plan.layout.strata or 1)
    step = math.ceil(runs / block_size(plan)) * _SECONDS_A_STEP
    step += cells * (_SECONDS_A_DRAW if plan.stochastic else _SECONDS_A_CELL)
    steps = plan.days * plan.steps_per_day
    if any(isinstance(policy.controller, Predictive) for policy in plan.policies):
        steps *= _STEPS_AHEAD
    return step * steps * len(plan.model.transitions)
