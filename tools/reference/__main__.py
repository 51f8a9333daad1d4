"""`python -m tools.reference`, from the top of the checkout."""

from tools.reference.pages import DOCS, generated

for name, text in generated().items():
    (DOCS / name).write_text(text, "utf-8", newline="\n")
