"""Which engine will finish a job first.

The estimates rest on the job alone, never on the machine or its cache, so the same job always runs
on the same engine. They were measured on one machine, and only their ratios matter.
"""

import importlib.util
import math

from epinet.config.schema import checked
from epinet.control.predictive import Predictive
from epinet.engine.batches import Engine, block_size
from epinet.engine.plan import Plan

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
