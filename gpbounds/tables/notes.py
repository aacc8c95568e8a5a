"""What was dropped or assumed in reading, for the summary."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Notes:
    dropped: Counter[str] = field(default_factory=Counter)
    assumed: dict[str, None] = field(default_factory=dict)
    section: str = "survey"  # of the keys that say how to read the file

    def assume(self, line: str) -> None:
        self.assumed[line] = None

    def lines(self) -> list[str]:
        dropped = ", ".join(f"{count:,} {what}" for what, count in (+self.dropped).items())
        return [f"dropped: {dropped or 'nothing'}", *self.assumed]


def some(names: list[str], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:40] for name in names[:most]) + rest
