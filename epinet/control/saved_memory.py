"""What a controller remembers, as data for a saved state. Built-ins and plugins are treated alike.

Its memory is whatever differs from a copy that has only just been started. So what follows from its
settings or the date is worked out anew, and follows any change to those.

Arrays with an axis of members are kept as such, with that axis last. All else is an outline in
JSON, of nodes `[kind, ...]`.
"""

import datetime as dt
import json
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epinet.control.controller import Controller
from epinet.control.loading.settings import controller_attributes, is_same
from epinet.control.memory import Delay, Latch, Rolling
from epinet.errors import InputError

# Its `obs.day`; and the bytes of its outline, with a column for each member if those differ.
DAY = "day"
OUTLINE = "outline"
_COLLECTIONS: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_OURS: dict[str, type] = {kind.__name__: kind for kind in (Delay, Latch, Rolling)}
# Kinds of node that two names may share, and change in place. They are numbered as they end.
_SHARED = {"array", "by member", "list", "set", "deque", "dict", "object"}
_ABSENT = object()


def extract_memory(
    pairs: Sequence[tuple[Controller, Controller]], members: int | None, regions: int
) -> dict[str, Any]:
    """From each instance and its fresh copy. `members` is None if each has an instance."""
    writer = _Writer(members, regions)
    outlines = [writer.outline(*pair) for pair in pairs]
    return outline_part(outlines) | writer.arrays


def outline_part(outlines: Sequence[Any]) -> dict[str, Any]:
    texts = [json.dumps(outline).encode() for outline in outlines]
    padded = b"".join(text.ljust(max(map(len, texts))) for text in texts)
    return {OUTLINE: np.frombuffer(padded, np.uint8).reshape(len(texts), -1).T}


class _Writer:
    def __init__(self, members: int | None, regions: int) -> None:
        self.members, self.regions = members, regions
        self.arrays: dict[str, Any] = {}
        self.numbers: dict[int, int] = {}

    def outline(self, controller: Controller, fresh: Controller) -> list[Any]:
        self.numbers = {}
        return self.node(controller, fresh)

    def node(self, value: Any, fresh: Any = _ABSENT, depth: int = 0) -> list[Any]:
        if id(value) in self.numbers:
            return ["same", self.numbers[id(value)]]
        node = self._new_node(value, fresh, depth)
        if node[0] in _SHARED:
            self.numbers[id(value)] = len(self.numbers)
        return node

    def _new_node(self, value: Any, fresh: Any, depth: int) -> list[Any]:
        def nodes(items: Any) -> list[Any]:
            return [self.node(item, depth=depth + 1) for item in items]

        kind = type(value)
        if depth > 20:  # It refers to itself.
            return ["lost", kind.__name__]
        if value is None or kind in (bool, int, float, str):
            return ["plain", value]
        if kind is dt.date:
            return ["date", value.isoformat()]
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufU":
            return self._array(np.asarray(value))
        if kind in _COLLECTIONS.values():
            return [kind.__name__, nodes(value)]
        if kind is deque:
            return ["deque", nodes(value), value.maxlen]
        if kind is dict:
            return ["dict", nodes(value), nodes(value.values())]
        is_ours = kind in _OURS.values()
        if not (is_ours or (kind is type(fresh) and _is_plain_object(value))):
            return ["lost", kind.__name__]
        before = controller_attributes(fresh) if kind is type(fresh) else {}
        changed = {
            name: self.node(held, before.get(name, _ABSENT), depth + 1)
            for name, held in controller_attributes(value).items()
            if name not in before or not is_same(held, before[name])
        }
        return ["object", changed, kind.__name__ if is_ours else None]

    def _array(self, array: Any) -> list[Any]:
        """The members' axis is the one before the regions', where sizes leave a doubt."""
        shape = array.shape
        axes = [n for n, size in enumerate(shape) if size == self.members]
        if not axes or shape == (self.regions,) or array.dtype.kind == "U":
            return ["array", array.tolist(), array.dtype.str, shape]
        axis = next((n for n in axes if shape[n + 1 : n + 2] in ((self.regions,), (1,))), axes[0])
        self.arrays[key := f"array {len(self.arrays)}"] = np.moveaxis(array, axis, -1).copy()
        return ["by member", key, axis]


def _is_plain_object(value: Any) -> bool:
    """Whether its attributes are all of its state, as they are not for a random generator."""
    ancestors = type(value).__mro__[:-1]
    return not any(
        each.__module__ == "builtins" or "__reduce__" in vars(each) for each in ancestors
    )


def restore_memory(controller: Controller, saved: Mapping[str, Any], member: int) -> None:
    """The inverse of `extract_memory`, for a controller that has just been started."""
    if OUTLINE in saved:
        _Reader(saved).read(json.loads(saved[OUTLINE][:, member].tobytes()), controller, "self")


class _Reader:
    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self.arrays = arrays
        self.shared: list[Any] = []

    def read(self, node: list[Any], fresh: Any, name: str) -> Any:
        value = self._new_value(node, fresh, name)
        if node[0] in _SHARED:
            self.shared.append(value)
        return value

    def _new_value(self, node: list[Any], fresh: Any, name: str) -> Any:
        def items(nodes: list[Any]) -> list[Any]:
            return [self.read(each, None, name) for each in nodes]

        match node:
            case ["plain", value]:
                return value
            case ["same", number]:
                return self.shared[number]
            case ["date", text]:
                return dt.date.fromisoformat(text)
            case ["array", values, dtype, shape]:
                return np.array(values, dtype).reshape(shape)[()]
            case ["by member", key, axis]:
                return np.moveaxis(self.arrays[key], -1, axis).copy()
            case ["deque", nodes, most]:
                return deque(items(nodes), fresh.maxlen if isinstance(fresh, deque) else most)
            case ["dict", keys, values]:
                return dict(zip(items(keys), items(values), strict=True))
            case [kind, nodes] if kind in _COLLECTIONS:
                return _COLLECTIONS[kind](items(nodes))
            case ["object", changed, kind]:
                is_new = kind and not isinstance(fresh, _OURS[kind])
                holder: Any = object.__new__(_OURS[kind]) if is_new else fresh
                for key, each in changed.items():
                    value = self.read(each, getattr(holder, key, None), f"{name}.{key}")
                    object.__setattr__(holder, key, value)
                if isinstance(holder, Latch):  # `min_days` may have been lowered since.
                    holder._days_left = np.minimum(holder._days_left, holder._days_held)
                return holder
        raise InputError(
            f"it cannot go on from the calibration, since {name} held a {node[1]}, which cannot be "
            "saved as data; remember only arrays, numbers, text, dates, Delay, Rolling and Latch, "
            "and lists or mappings of those, or give the controller another name to start it afresh"
        )
