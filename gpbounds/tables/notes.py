"""What was dropped or assumed in reading, for the summary."""

from collections import Counter
from dataclasses import dataclass, field

CUT_OFF = "{} is cut off, as by a crash, and was read as far as it goes"


@dataclass
class Notes:
    dropped: Counter[str] = field(default_factory=Counter)
    assumed: dict[str, None] = field(default_factory=dict)

    def assume(self, line: str) -> None:
        self.assumed[line] = None

    def lines(self) -> list[str]:
        """The first says what was dropped, even if nothing was."""
        dropped = ", ".join(f"{count:,} {what}" for what, count in (+self.dropped).items())
        return [f"dropped: {dropped or 'nothing'}", *self.assumed]

    def remarks(self) -> list[str]:
        """None for a file that was read as it stands."""
        return self.lines() if any(self.dropped.values()) else list(self.assumed)


def some(names: list[str], most: int = 8) -> str:
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(name[:40] for name in names[:most]) + rest
