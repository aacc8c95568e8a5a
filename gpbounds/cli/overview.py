"""`gpbounds show`."""

import re
from collections.abc import Sequence

from gpbounds.cli.arguments import parse_single
from gpbounds.cli.config import configure
from gpbounds.cli.terminal import messages
from gpbounds.errors import InputError
from gpbounds.logs.files import LogFiles
from gpbounds.logs.listing import listing
from gpbounds.logs.overview import overview_of

KEY = re.compile(r"\+*log\.[^=]+=")


def overview(words: Sequence[str]) -> None:
    given = [word for word in words if KEY.match(word)]
    files = [word for word in words if not KEY.match(word)]
    keys = LogFiles(None)
    if given:
        keys = LogFiles(**configure(parse_single("show", given).points[0], None, "check")["log"])
    files += filter(None, [keys.file, *keys.streams.values()])
    if not files:
        raise InputError("Name the files to show: gpbounds show FILE...")
    given = [word for word in given if not re.match(r"\+*log\.(file|streams|y)\b", word)]
    with messages([]):
        print(*listing(overview_of(files, keys), given), sep="\n")
