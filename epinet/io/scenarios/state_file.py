"""A saved state as a NumPy `.npz` file: plain arrays, and an index of them in JSON."""

import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epinet import limits
from epinet.control.saved_memory import DAY, outline_part
from epinet.errors import InputError
from epinet.files import read_bytes, shown
from epinet.scenario.saved_state import FRICTIONS, YESTERDAY, SavedState, controller_part

_CONTROLLER = controller_part("")


def state_bytes(state: SavedState) -> bytes:
    """Arrays go by their position, since a name holds a user's text and could be any path."""
    names = [(part, name) for part, arrays in state.parts.items() for name in arrays]
    index = {"members": state.members, "settings": state.settings, "arrays": names}
    stream = io.BytesIO()
    arrays = (np.ascontiguousarray(state.parts[part][name]) for part, name in names)
    np.savez(stream, *arrays, index=np.frombuffer(json.dumps(index).encode(), np.uint8))
    return stream.getvalue()


def read_state(file: Path) -> SavedState:
    """Nothing is unpickled, and the checksums of the archive show any damage."""
    data = read_bytes(file, limits.STATE_BYTES, growth=3)
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > len(data):
                raise ValueError("it is compressed")
            index = json.loads(archive["index"].tobytes())
            members = int(index["members"])
            parts: dict[str, dict[str, np.ndarray]] = {}
            for n, (part, name) in enumerate(index["arrays"]):
                array = parts.setdefault(part, {})[name] = archive[f"arr_{n}"]
                is_valid = part.startswith(_CONTROLLER) or np.isfinite(array).all()
                if array.shape[-1] not in (1, members) or not is_valid:
                    raise ValueError(f"{name} of {part} has the wrong shape or no numbers")
            settings = {part: dict(index["settings"][part]) for part in (YESTERDAY, *parts)}
    except (zipfile.BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{shown(file)} is damaged, or is no saved state; calibrate again, or set state: null "
            "to go on without the past reports, pending decisions and controllers' memory"
        ) from error
    for part, arrays in parts.items():
        if part.startswith(_CONTROLLER) and DAY not in arrays:
            parts[part] = _memory_of_format_2(arrays)
    if FRICTIONS in parts:  # Where the lockdown was the only measure, its level had no name.
        named = ('"lockdown", null]', '"measure", "lockdown"]')
        parts[FRICTIONS] = {key.replace(*named): each for key, each in parts[FRICTIONS].items()}
    return SavedState(members, parts, settings)


def _memory_of_format_2(arrays: Mapping[str, Any]) -> dict[str, Any]:
    """It had only the built-ins' memory: arrays by their attributes' paths, and no outline."""
    kept: dict[str, Any] = {}

    def by_member(array: Any, axis: int) -> list[Any]:
        kept[key := f"array {len(kept)}"] = array
        return ["by member", key, axis]

    outline: list[Any] = ["object", {}, None]
    for path, array in arrays.items():
        *holders, name = path.split(".")
        node = outline
        for holder in holders:
            node = node[1].setdefault(holder, ["object", {}, None])
        if name == "_past":  # The latest day came first.
            node[1][name] = ["deque", [by_member(day, 0) for day in array[::-1]], None]
        elif array.ndim > 1:  # Only a vaccination's own arrays have strata before the members.
            node[1][name] = by_member(array, 1 if array.ndim == 3 and not holders else 0)
        else:
            node[1][name] = ["plain", array[0].item()]
    return outline_part([outline]) | kept
