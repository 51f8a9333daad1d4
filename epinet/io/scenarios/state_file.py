"""A saved state as a NumPy `.npz` file: plain arrays, and an index of them in JSON."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np

from epinet.config import limits
from epinet.config.errors import InputError
from epinet.config.text import read_bytes, shown
from epinet.scenario.saved_state import YESTERDAY, SavedState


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
                if array.shape[-1] not in (1, members) or not np.isfinite(array).all():
                    raise ValueError(f"{name} of {part} has the wrong shape or no numbers")
            settings = {part: dict(index["settings"][part]) for part in (YESTERDAY, *parts)}
    except (zipfile.BadZipFile, EOFError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{shown(file)} is damaged, or is no saved state; calibrate again, or set state: null "
            "to go on without the past reports, pending decisions and controllers' memory"
        ) from error
    return SavedState(members, parts, settings)
