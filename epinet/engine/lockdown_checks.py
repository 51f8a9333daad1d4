"""Lockdown decisions that a scenario made from data cannot honour. Recorded runs refuse them."""

import itertools

import numpy as np

from epinet.control.actions import Controls
from epinet.engine.run_setup import RunSetup
from epinet.errors import InputError, Problem


def check_lockdown(setup: RunSetup, decisions: Controls) -> None:
    if setup.lockdown_is_unknown and np.any(decisions.lockdown.get(None, 0) != 1):
        raise InputError(
            "this policy changes the lockdown level of a fit, but counts cannot tell what level "
            "was in force; fit again with --lockdown LEVEL, the last day's from 0 for no measures "
            "to 1 for a full lockdown, and go on from its scenario.yaml"
        )
    if len(decisions.locked_by) < 2:
        return
    locking = [policy for policy in setup.policies if policy.name in decisions.locked_by]
    for old, new in itertools.permutations(locking, 2):
        if not old.is_history or new.is_history:
            continue
        both = decisions.locked_by[old.name] > 0
        for inside in (old.inside, new.inside):
            both = both if inside is None else both & inside
        if both.any():
            message = (
                f"controller {new.name!r} sets the lockdown, but so does {old.name!r}, which is "
                f"what really happened, and the higher level would apply; to replace that, add "
                f"{old.name}: null under controllers, or to keep both, name it there too, as in "
                f"{old.name}: {{until: DATE}} or {old.name}: {{from: 0}}"
            )
            raise InputError(Problem(message, place=new.place))
