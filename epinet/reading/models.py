"""Disease models from YAML."""

from pathlib import Path

from epinet.core.model import Model
from epinet.core.schema import Converter, Mark, to_data
from epinet.reading.bundled import extended, find, merged
from epinet.reading.documents import Document, read_document


def load_model(source: str | Path) -> Model:
    """A bundled model such as `"seir"`, or the one in a YAML file."""
    return model_from(read_document(find("model", source, Path())))


def model_from(document: Document) -> Model:
    if isinstance(document.data.get("extends"), Model):
        documents = [Document(to_data(document.data.pop("extends"))), document]
    else:
        documents = extended("model", document)
    # The short forms: `S: [susceptible, mixing]` and `gamma: 0.1`.
    for each in documents:
        for section, key in (("compartments", "roles"), ("parameters", "default")):
            if isinstance(entries := each.data.get(section), dict):
                entries |= {
                    k: {key: v} for k, v in entries.items() if not isinstance(v, dict | None)
                }
    whole = merged(documents)
    model = Converter(whole.problems).convert(Model, whole.data, ())
    whole.problems.raise_any(whole.locate)
    assert model is not Mark.INVALID
    return model
