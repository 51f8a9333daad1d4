"""Recognising regions and columns however their names are typed."""

import re
import unicodedata
from collections.abc import Iterable, Mapping

from epinet.errors import InputError, nearest, unknown
from epinet.wording import listing

# What a table calls its totals row, folded.
TOTALS = {
    *("total", "totals", "grandtotal", "sum", "totale", "totaal", "totaux"),
    *("gesamt", "insgesamt", "summe", "allregions"),
}
_UNACCENTED = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "æ": "ae", "œ": "oe", "\u0131": "i"})


def fold(text: str) -> str:
    """The text without case, accents, spaces or joining punctuation."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_UNACCENTED)
    return re.sub(r"[\u0300-\u036f\s\u200b\ufeff_.,'’`\-\u2010-\u2015]", "", letters)


def spaced_out(text: str) -> str:
    """In lower case, with the words of WeekEnding or week_ending set apart."""
    return re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", text).lower()


class RegionIndex:
    """Finds a region's id from its id, name or alias."""

    def __init__(self, other_names: Mapping[str, Iterable[str]]) -> None:
        self._found = {region: region for region in other_names}
        self._ids = list(other_names)
        self._names: list[str] = []
        by_id: dict[str, list[str]] = {}
        by_name: dict[str, list[str]] = {}
        for region, names in other_names.items():
            by_id.setdefault(fold(region), []).append(region)
            self._names += (own := list(names))
            for name in {fold(name) for name in own}:
                by_name.setdefault(name, []).append(region)
        self._folded = by_name | by_id
        self._unknown: dict[str, str] = {}

    def __len__(self) -> int:
        return len(self._ids)

    def get(self, text: str) -> str | None:
        """The id, or None unless exactly one region goes by this name."""
        if text not in self._found:
            matches = self._folded.get(fold(text), ())
            if len(matches) != 1:
                return None
            self._found[text] = matches[0]
        return self._found[text]

    def find(self, text: str) -> str:
        """The id, or an `InputError` that says why there is none."""
        region = self.get(text)
        if region is None:
            if text not in self._unknown:
                self._unknown[text] = self._explain(text)
            raise InputError(self._unknown[text])
        return region

    def _explain(self, text: str) -> str:
        if matches := self._folded.get(fold(text)):
            return f"{text!r} could be any of {listing(matches)}; write the id"
        if not text:
            return "the region is blank"
        if text.isdigit():
            for width in range(1, 13):
                if (padded := text.lstrip("0").zfill(width)) in self._found:
                    return (
                        f"unknown region {text!r}, but there is {padded!r}: a spreadsheet may "
                        "have dropped leading zeros; save the id columns as text"
                    )
        # Near-miss searches are slow, and a wrong file makes thousands of them.
        if len(self._unknown) > 50:
            return f"unknown region {text!r}"
        is_near_a_name = not nearest(text, self._ids) and nearest(text, self._names)
        return unknown("region", text, self._names if is_near_a_name else self._ids)
