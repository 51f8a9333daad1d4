"""The numbers behind a report's charts, packed small enough to sit in the page."""

import base64
import gzip
from typing import Any

import numpy as np
import orjson

# A value is coded by its logarithm, in steps that keep it to 0.013%. `page.js` undoes this.
_STEPS = 4000
_SMALLEST = 1e-6
_MISSING = 10**7


def packed(data: Any) -> str:
    """JSON, compressed. An array of (days,) arrives as a list, and of (days, n) as n lists."""
    text = orjson.dumps(data, default=_coded, option=orjson.OPT_NON_STR_KEYS)
    return base64.b64encode(gzip.compress(text, 5, mtime=0)).decode()


def _coded(values: Any) -> Any:
    """A smooth curve's codes differ little from day to day, and so compress well."""
    if isinstance(values, np.generic):
        return values.item()
    values = np.asarray(values, dtype=float).T
    codes = np.sign(values) * np.rint(_STEPS * np.log(np.maximum(abs(values) / _SMALLEST, 1)))
    codes = np.where(np.isfinite(codes), codes, _MISSING).astype(np.int32)
    rises = np.ascontiguousarray(np.diff(codes, axis=-1, prepend=0))
    return {"rises": orjson.Fragment(orjson.dumps(rises, option=orjson.OPT_SERIALIZE_NUMPY))}
