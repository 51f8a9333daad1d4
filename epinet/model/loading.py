"""Disease models from YAML."""

from pathlib import Path

from epinet.config.bundled import extended, find, merged
from epinet.config.documents import Document
from epinet.config.schema import Converter, Mark, to_data
from epinet.config.yaml_reader import read_document
from epinet.model.definition import Model


def load_model(source: str | Path) -> Model:
    """Read a disease model.

    Parameters
    ----------
    source
        A bundled name, such as "seir", or the path of a YAML file.

    Returns
    -------
    Model
        The model, checked.
    """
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
