"""Adapt the docstrings to the parser that makes the manual's page of them."""

import re
import textwrap

import griffe


class ProseReturns(griffe.Extension):
    """Show a "Returns" section as the prose that it is, where NumPy's style expects a list of types."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"Returns\n-+\n((?:.+\n?)+)", _as_prose, obj.docstring.value)


def _as_prose(section):
    return "Result\n------\n" + textwrap.dedent(section[1])
