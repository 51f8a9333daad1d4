"""Decisions on measures that a scenario cannot honour. Recorded runs refuse them."""

import itertools

import numpy as np

from epinet.engine.block import Block
from epinet.engine.run_setup import Policy
from epinet.errors import InputError, Problem
from epinet.model.parts import LOCKDOWN


def check_measures(block: Block) -> None:
    """Call it once the day's controllers have decided."""
    setup, levels = block.setup, block.decisions.measure
    if setup.lockdown_is_unknown and np.any(levels.get(LOCKDOWN, 0) != 1):
        raise InputError(
            "this policy changes the lockdown level of a fit, but counts cannot tell what level "
            "was in force; fit again with --lockdown LEVEL, the last day's from 0 for no measures "
            "to 1 for a full lockdown, and go on from its scenario.yaml"
        )
    for name in setup.unknown_factors:
        if np.any(levels.get(name, 0) != block.state.decided.get(name, 0)):
            raise InputError(
                f"this policy changes the level of {name}, whose effect is not known; state "
                f"measures.{name}.factor, or calibrate on data in which its level changes"
            )
    for name, proposals in block.decisions.proposed_by.items():
        if len(proposals) > 1:
            setting = [policy for policy in setup.policies if policy.name in proposals]
            for old, new in itertools.permutations(setting, 2):
                if old.is_history and not new.is_history:
                    _check_apart(name, old, new, proposals[old.name] > 0)


def _check_apart(measure: str, old: Policy, new: Policy, in_force: np.ndarray) -> None:
    """Refuse a policy that history would overrule, where that has the measure `in_force`."""
    for inside in (old.inside, new.inside):
        in_force = in_force if inside is None else in_force & inside
    if not in_force.any():
        return
    dropped = "null" if measure == LOCKDOWN else f"{{measures: {{{measure}: 0}}}}"
    message = (
        f"controller {new.name!r} sets {'the lockdown' if measure == LOCKDOWN else measure}, but "
        f"so does {old.name!r}, which is what really happened, and the higher level would apply; "
        f"to replace that, add {old.name}: {dropped} under controllers, or to keep both, name it "
        f"there too, as in {old.name}: {{until: DATE}} or {old.name}: {{from: 0}}"
    )
    raise InputError(Problem(message, place=new.place))
