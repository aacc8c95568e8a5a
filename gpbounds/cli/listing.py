"""The choices in conf/, read as plain text so that `gpbounds list` answers at once."""

from collections.abc import Iterator

from gpbounds.catalogue import CONF, GROUPS, choices
from gpbounds.cli.open_sections import OPEN_SECTIONS

USAGES = {section.key: f"{section.key}.{section.usage}" for section in OPEN_SECTIONS}


def _lines(name: str) -> list[str]:
    lines = (CONF / f"{name}.yaml").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line.strip() and not line.startswith("# @")]


def summary(group: str, name: str) -> str:
    """The comment that opens the choice's file."""
    return _lines(f"./{group}/{name}")[0].removeprefix("# ")


def options(name: str, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each `key=default` of a file and of those that it includes, with its comment."""
    path: list[str] = []
    for line in _lines(name):
        text, _, comment = line.partition("  # ")
        key, _, value = (part.strip() for part in text.partition(":"))
        if key.startswith("- /"):
            yield from options(key.removeprefix("- /"))
        elif key.startswith("- override /"):
            yield f"{key.removeprefix('- override /')}={value.replace(' ', '')}", comment
        elif not key.startswith(("#", "-")):
            path[(len(text) - len(text.lstrip())) // 2 :] = [key]
            dotted = prefix + ".".join(path)
            if value == "{}":
                yield USAGES.get(dotted, f"+{dotted}.NAME=VALUE"), comment
            if value and key not in ("_target_", "name") and not value.startswith(("$", "{")):
                yield f"{dotted}={value.replace(' ', '')}", comment


def overview() -> str:
    lines = []
    for group in GROUPS:
        width = max(map(len, choices(group)))
        lines += [f"{group}="]
        lines += [f"  {name:{width}}  {summary(group, name)}" for name in choices(group)] + [""]
    return "\n".join(
        [*lines, "`gpbounds list NAME` shows the options of one, with their defaults."]
    )


def details(name: str) -> str:
    lines = []
    for group in GROUPS:
        if name in choices(group):
            listed = list(options(f"{group}/{name}", "" if group == "model" else f"{group}."))
            width = min(42, max((len(option) for option, _ in listed), default=0))
            lines += [f"{group}={name}: {summary(group, name)}"]
            lines += [f"  {option:{width}}  {comment}".rstrip() for option, comment in listed]
    return "\n".join(lines)
