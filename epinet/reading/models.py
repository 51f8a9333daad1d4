"""Disease models from YAML."""

from pathlib import Path

from epinet.core.model import Model
from epinet.core.schema import Converter, Mark
from epinet.reading.bundled import extended, find, merged
from epinet.reading.documents import Document, read_document, without_nulls


def load_model(source: str | Path) -> Model:
    """A bundled model such as `"seir"`, or the one in a YAML file."""
    return model_from(read_document(find("model", source, Path())))


def model_from(document: Document) -> Model:
    document = merged(extended("model", document))
    data = without_nulls(document.data)
    # The short forms: `S: [susceptible, mixing]` and `gamma: 0.1`.
    for section, key in (("compartments", "roles"), ("parameters", "default")):
        if isinstance(entries := data.get(section), dict):
            data[section] = {k: v if isinstance(v, dict) else {key: v} for k, v in entries.items()}
    model = Converter(document.problems).convert(Model, data, ())
    document.problems.raise_any(document.locate)
    assert model is not Mark.INVALID
    return model
