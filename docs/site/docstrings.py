"""Adapt the docstrings to the parser that makes the manual's page of them."""

import re

import griffe

RETURNS = re.compile(r"^Returns\n-+$", re.MULTILINE)
DEFINITION = re.compile(r"^(\w+)\n {4}", re.MULTILINE)  # a name, and its meaning on the indented lines below


class PlainSections(griffe.Extension):
    """Mend the two places where the docstrings are prose, and NumPy's style expects something else."""

    def on_instance(self, *, obj, **_):
        if not obj.docstring:
            return
        # Under "Returns", the parser would take each line for a type. It leaves an unknown heading alone.
        text = RETURNS.sub("Result\n------", obj.docstring.value)
        # The accessor lists the shared arguments outside any section, where Markdown would run them together.
        if obj.name == "CollinAccessor":
            text = DEFINITION.sub(r"- `\1`: ", text)
        obj.docstring.value = text
