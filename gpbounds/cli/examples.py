"""`gpbounds examples`."""

from collections.abc import Sequence
from pathlib import Path

from gpbounds.catalogue import CONF
from gpbounds.errors import InputError
from gpbounds.storage import atomically

EXAMPLES = CONF.parent / "examples"


def examples(words: Sequence[str]) -> None:
    """A file that is already there is never replaced."""
    if len(words) > 1:
        raise InputError("examples takes one folder, as in: gpbounds examples my-folder")
    folder = Path(words[0].removeprefix("out=") if words else "examples")
    kept = []
    for source in sorted([*EXAMPLES.rglob("*.py"), *EXAMPLES.rglob("*.yaml")]):
        target = folder / source.relative_to(EXAMPLES)
        if not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            with atomically(target) as scratch:
                scratch.write_bytes(source.read_bytes())
        elif target.read_bytes() != source.read_bytes():
            kept.append(str(target))
    print(f"The examples are in {folder}.")
    if kept:
        print(f"These files differ from ours, and were left as they are: {', '.join(kept)}")
