"""The page docs/reference.md, from the docstrings of the exported names.

python -m scripts.reference > docs/reference.md
"""

import inspect
import textwrap
from collections.abc import Iterator
from typing import Any

import gpbounds as gb
from gpbounds.distributions.public import Distribution
from gpbounds.views import Shown

SUBJECTS = {
    "Models": "Model Additive ConditionalGaussian Driven Switching GaussianProcess Custom Sensor "
    "Clutter from_stonesoup",
    "Noises and priors": "Gaussian GaussianMixture StudentT Uniform Imu",
    "Is the model true to a log?": "read_log check fit repair extend estimate",
    "How well could any filter do, and how far is mine?": "run with_log simulate Result load",
    "What meets a requirement?": "solve",
    "Regression": "Committee",
    "Errors and warnings": "InputError GpboundsWarning",
}
OPENING = """# Python reference

This page is the whole public API. Submodules, and attributes that it does not name, may change.
[Your own model and filter](python.md) is the guide to it. The entries are made from the docstrings,
and the tests run their examples, which all begin with:

```python
import numpy as np

import gpbounds as gb
```
"""


def _call(name: str, thing: Any) -> str:
    """The signature, without types."""
    signature = inspect.signature(thing)
    plain = [
        part.replace(annotation=part.empty)
        for part in signature.parameters.values()
        if part.name != "self" and not part.name.startswith("_")
    ]
    return name + str(inspect.Signature(plain)).replace("<factory>", "{}")


def _text(thing: Any) -> Iterator[str]:
    for paragraph in inspect.cleandoc(thing.__doc__).split("\n\n"):
        yield f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph


def _members(kind: type) -> Iterator[str]:
    members = {name: own for name, own in vars(kind).items() if not name.startswith("_")}
    if shown := [f"`{name}`" for name, own in members.items() if isinstance(own, Shown | property)]:
        yield f"Attributes: {', '.join(shown)}."
    for name, own in members.items():
        if inspect.isfunction(own) or isinstance(own, classmethod):
            owner = f"gb.{kind.__name__}" if isinstance(own, classmethod) else ""
            method = getattr(kind, name)
            yield f"- `{_call(f'{owner}.{name}', method)}`: {' '.join(method.__doc__.split())}"


def _entry(name: str) -> Iterator[str]:
    thing = getattr(gb, name)
    yield f"### gb.{name}"
    if not (inspect.isclass(thing) and issubclass(thing, Exception | gb.Result)):
        call = textwrap.fill(_call(f"gb.{name}", thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield from _text(thing)
    if inspect.isclass(thing):
        yield from _members(thing)


def page() -> str:
    parts = [OPENING.strip()]
    parts.append(
        "\n".join(
            f"- **{subject}** " + ", ".join(f"[{n}](#gb{n.lower()})" for n in names.split())
            for subject, names in SUBJECTS.items()
        )
    )
    for subject, names in SUBJECTS.items():
        parts += [f"## {subject}", *(part for name in names.split() for part in _entry(name))]
    parts += ["## Methods of a transition or a measurement", *_text(Distribution)]
    return "\n\n".join([*parts, *_members(Distribution)]) + "\n"


if __name__ == "__main__":
    print(page(), end="")
