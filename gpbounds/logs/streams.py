"""Finding which streams a log uses: those that its keys name, and those that its model reads."""

from collections.abc import Callable, Sequence

from gpbounds.errors import InputError, check_count, quietly
from gpbounds.experiment.study import Study
from gpbounds.models.model import Model
from gpbounds.tables.names import split_index
from gpbounds.tables.streams.directory import Directory, Place
from gpbounds.tables.streams.keys import StreamKeys
from gpbounds.tables.streams.merged import OWN, MergedLog
from gpbounds.tables.streams.single import SingleLog

LogColumns = SingleLog | MergedLog
Build = Callable[[LogColumns], Model]


def tried(build: Build | None, log: LogColumns) -> Model | InputError | None:
    """The model, or why there is none. Whoever builds it for use says that."""
    if build is None:
        return None
    try:
        with quietly():
            return build(log)
    except InputError as error:
        return error


def asks_for_times(log: SingleLog, build: Build | None) -> bool:
    """Whether the model reads `time` or `dt`, and the file has no one column of that name."""
    tried(build, log)
    for name in log.used & set(OWN):
        try:
            log.full_name(name)
        except InputError:
            return True
    return False


def _is_among(place: Place, others: Sequence[Place]) -> bool:
    """Also as a part of one of them, or as the vector that one is a part of."""
    field = f"{split_index(place.field)[0]}."
    for other in others:
        whole = f"{split_index(other.field)[0]}."
        is_related = field.startswith(whole) or whole.startswith(field) or not other.field
        if other.stream == place.stream and is_related:
            return True
    return False


def merged(
    directory: Directory, in_use: Sequence[str], others: Sequence[str], keys: StreamKeys
) -> MergedLog:
    """The `others` add no steps. Nor does a whole table, once one of its parts does."""
    stepping = directory.without_wholes(in_use)
    beside = [name for name in dict.fromkeys([*in_use, *others]) if name not in stepping]
    keys.check_names(directory.names)
    log = MergedLog(directory, stepping, beside, keys)
    check_count(f"The number of steps in {directory.title}", log.steps, Study.most_steps)
    return log


def merged_for(
    directory: Directory,
    keys: StreamKeys,
    readings: Sequence[str],
    truth: Sequence[str],
    build: Build | None,
) -> tuple[MergedLog, Model | InputError | None]:
    """Return the log, and what `build` made of it.

    A stream that is new to the log changes its steps, so the model is then built again. One of
    which the model reads only true values adds no steps, so that a truth changes no estimate.
    """
    true_places = [directory.locate(name) for name in truth]
    true_streams = [place.stream for place in true_places]
    in_use = [directory.locate(name).stream for name in readings]
    in_use += [name for name in directory.named if name not in true_streams]
    while True:
        log = merged(directory, in_use, true_streams, keys)
        model = tried(build, log)
        read = [place.stream for place in log.asked.values() if not _is_among(place, true_places)]
        if set(read) <= set(in_use):
            return log, model
        in_use += read
