"""Writes the model's own part of the compiled step, as source for numba.

The source is built from the parsed trees and holds only numbers, positions and the fixed
operations: no text from a model file ever reaches it.
"""

import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
from pathlib import Path
from types import ModuleType

from epinet.core import limits
from epinet.core.expression import Expression, parse
from epinet.core.model import INFECTION, Model
from epinet.engine.plan import rows_of
from epinet.engine.step import needs_bounds

_OPERATIONS = {
    "+": "({} + {})",
    "-": "({} - {})",
    "*": "({} * {})",
    "/": "divide({}, {})",
    "**": "np.power({}, {})",
    "min": "lower({}, {})",
    "max": "higher({}, {})",
    **{name: f"np.{name}({{}})" for name in ("abs", "sqrt", "exp", "log", "sin", "cos")},
}
_HEAD = f"""\
import numpy as np
from numba import njit
from epinet.engine.kernels import arrivals, kernel, local_risk, returns, take

inline = njit(error_model="numpy", forceinline=True)
divide = inline(lambda a, b: 0.0 if b == 0 else a / b)
lower = inline(lambda a, b: a if (a < b) | (a != a) else b)
higher = inline(lambda a, b: a if (a > b) | (a != a) else b)
bounded = inline(lambda x: (x if x < {limits.LARGEST} else {limits.LARGEST}) if x > 0 else 0.0)
"""
# A few members at a time go through the whole step, so that its work arrays stay in the L1 cache.
_STEP = """\
@kernel()
def step(neighbours, starts, outward, inward, factor, fused, beds, daily_cost, population, day,
         mixing, infectious, transmission, staying, present, risk, force, limit, {arrays}):
    for first in range(0, s0.shape[1], force.shape[1]):
        count = min(force.shape[1], s0.shape[1] - first)
        take(factor, first, count, limit)
        exposure(first, count, mixing, infectious, transmission, population, day, {arrays})
        arrivals(neighbours, starts, outward, inward, limit,
                 mixing, infectious, staying, present, risk)
        local_risk(transmission, mixing, infectious, present, staying, risk)
        returns(neighbours, starts, outward, limit, staying, risk, force)
        advance(first, count, force, daily_cost, population, day, {arrays})
        if fused:
            measure(first, count, beds, {arrays})
"""


class _Writer:
    """Row n of the state is the array `s{n}`, and parameter n the array `p{n}`."""

    def __init__(self, model: Model) -> None:
        self.model, self.rows = model, rows_of(model)
        self.parameters = [f"p{n}" for n in range(len(model.parameters))]
        self.arrays = ", ".join([*(f"s{n}" for n in self.rows.values()), *self.parameters])
        # A parameter that is alike in all regions comes as a single row.
        self.values = {name: f"p{n}[k{n}, at]" for n, name in enumerate(model.parameters)}
        self.values |= {name: f"s{n}[i, at]" for name, n in self.rows.items()}
        self.values |= {
            "population": "population[i]",
            "day_of_year": "day",
            INFECTION: "force[i, m]",
        }

    def code(self, expression: Expression) -> str:
        if isinstance(expression, tuple):
            return _OPERATIONS[expression[0]].format(*map(self.code, expression[1:]))
        return self.values[expression] if isinstance(expression, str) else repr(float(expression))

    def rate(self, expression: Expression) -> str:
        code = self.code(expression)
        return f"bounded({code})" if needs_bounds(expression, self.model) else code

    def function(self, name: str, arguments: str, body: list[str]) -> str:
        lines = [
            "@kernel()",
            f"def {name}(first, count, {arguments}, {self.arrays}):",
            "    for i in range(s0.shape[0]):",
            *(
                f"        k{n} = np.uintp(min(i, len(p{n}) - 1))"
                for n in range(len(self.parameters))
            ),
            "        for m in range(count):",
            "            at = np.uintp(first + m)",
            *(f"            {line}" for line in body),
        ]
        return "\n".join(lines) + "\n"

    def exposure(self) -> str:
        model, values = self.model, self.values
        weighted = (
            f"{values[name]} * {self.rate(parse(str(model.compartments[name].infectiousness)))}"
            for name in model.with_role("infectious")
        )
        body = [
            f"mixing[i, m] = {' + '.join(values[name] for name in model.with_role('mixing'))}",
            f"infectious[i, m] = {' + '.join(weighted)}",
            f"transmission[i, m] = {self.rate(parse(str(model.transmission)))}",
        ]
        return self.function("exposure", "mixing, infectious, transmission, population, day", body)

    def advance(self) -> str:
        model, values, transitions = (
            self.model,
            self.values,
            list(enumerate(self.model.transitions)),
        )
        body = [f"r{n} = {self.rate(transition.expression)}" for n, transition in transitions]
        for source in dict.fromkeys(transition.source for _, transition in transitions):
            leaving = [n for n, transition in transitions if transition.source == source]
            body += [f"total = {' + '.join(f'r{n}' for n in leaving)}"]
            body += [f"people = {values[source]} / (total if total > 1 else 1.0)"]
            body += [f"f{n} = people * r{n}" for n in leaving]
        for name in model.compartments:
            signs = (
                (n, "-" * (t.source == name) + "+" * (t.target == name)) for n, t in transitions
            )
            body += [
                f"people = {values[name]}" + "".join(f" {sign} f{n}" for n, sign in signs if sign)
            ]
            body += [f"{values[name]} = people if people > 0 else 0.0"]
        for n, transition in transitions:
            body += [f"{values['infections']} += f{n}"] * transition.infects
            body += [f"{values['cases']} += f{n}"] * model.detects(
                transition.source, transition.target
            )
        body += [f"{values['cost']} += {values['lockdown']} * daily_cost[i]"]
        return self.function("advance", "force, daily_cost, population, day", body)

    def measure(self) -> str:
        values, wards = self.values, self.model.with_role("hospital")
        if not wards:
            return self.function("measure", "beds", ["pass"])
        body = [
            f"patients = ({' + '.join(values[name] for name in wards)}) * {values['icu_share']}",
            f"load, peak = patients / beds[i], {values['peak_load']}",
            f"{values['icu_patients']}, {values['icu_load']} = patients, load",
            f"{values['peak_load']} = load if load > peak else peak",
        ]
        return self.function("measure", "beds", body)


def source_of(model: Model) -> str:
    writer = _Writer(model)
    # numba's cache would not notice a change to the kernels that this source calls.
    version = "# " + hashlib.sha256(Path(__file__).with_name("kernels.py").read_bytes()).hexdigest()
    parts = (
        writer.exposure(),
        writer.advance(),
        writer.measure(),
        _STEP.format(arrays=writer.arrays),
    )
    return "\n".join([version, _HEAD, *parts])


@functools.cache
def module_of(source: str) -> ModuleType:
    """The source as a module. It is kept in a file, because numba caches only what is in one."""
    name = "epinet_step_" + hashlib.sha256(source.encode()).hexdigest()[:20]
    try:
        cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        file = _stored(Path(cache, "epinet", f"{name}.py"), source)
    except (OSError, RuntimeError):
        file = _stored(Path(tempfile.mkdtemp(prefix="epinet-"), f"{name}.py"), source)
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _stored(file: Path, source: str) -> Path:
    if not file.is_file() or file.read_bytes() != source.encode():
        file.parent.mkdir(parents=True, exist_ok=True)
        draft = file.with_suffix(f".{os.getpid()}")
        draft.write_bytes(source.encode())
        draft.replace(file)
    return file
