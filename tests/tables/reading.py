"""Reading a log from text or bytes, as `gpbounds check` does."""

from gpbounds.logs.files import LogFiles

KEYS = {
    "truth": {},
    "valid": None,
    "missing": None,
    "first_step": 1,
    "sheet": None,
    "encoding": None,
}


def read_log(path, content=None, y=("level",), **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    (log,) = LogFiles(str(path), y and list(y), **KEYS | keys).read()
    return log


def lines(header, *columns, separator=","):
    rows = [header, *(separator.join(map(str, row)) for row in zip(*columns, strict=True))]
    return "".join(f"{row}\n" for row in rows)
