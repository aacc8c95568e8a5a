"""The entry point. It imports nothing heavy until there is something to compute."""

import atexit
import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

from gpbounds import __version__, catalogue
from gpbounds.cli import help, listing
from gpbounds.cli.encoding import tolerate_any_encoding
from gpbounds.errors import InputError, check_choice


def _list(names: Sequence[str]) -> None:
    known = [name for group in catalogue.GROUPS for name in catalogue.choices(group)]
    names = [name.rpartition("=")[2] for name in names]
    for name in names:
        check_choice("name", name, dict.fromkeys(known))
    print("\n\n".join(map(listing.details, names)) if names else listing.overview())


def _dispatch(arguments: Sequence[str]) -> int:
    command, *rest = arguments or ["--help"]
    if command in ("-h", "--help", "help"):
        print(help.MAIN)
    elif command in ("-V", "--version"):
        print(f"gpbounds {__version__}")
    elif "=" in command:
        raise InputError(f"A command comes first: gpbounds run {' '.join(arguments)}")
    else:
        check_choice("command", command, [*help.TEXTS, *help.LOGS, *help.STUDIES])
        if {"-h", "--help"} & set(rest):
            print(help.text_of(command))
        elif command == "list":
            _list(rest)
        elif command == "examples":
            from gpbounds.cli.examples import examples

            examples(rest)
        elif command == "show":
            from gpbounds.cli.overview import overview

            overview(rest)
        elif command == "figures":
            from gpbounds.cli.figures import figures

            figures(rest)
        elif command == "simulate":
            from gpbounds.cli.simulate import simulate

            simulate(rest)
        elif command == "solve":
            from gpbounds.cli.solve import solve

            solve(rest)
        elif command in help.LOGS:
            from gpbounds.cli.logs import examine

            examine(command, rest)
        elif command in help.STUDIES:
            from gpbounds.cli.site import study

            study(command, rest)
        else:
            from gpbounds.cli.run import plot, run

            if command == "run":
                return run(rest)
            plot(rest)
    return 0


def _notes(error: BaseException) -> list[str]:
    return getattr(error, "__notes__", [])


class _Signalled(KeyboardInterrupt):
    """Another signal that asks gpbounds to stop. It is handled as Ctrl-C is."""


def _stop(number: int, _: object) -> None:
    raise _Signalled(number)


def _stop_on_signals() -> None:
    for name in "SIGTERM", "SIGHUP":
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores one of them
            signal.signal(number, _stop)


def _end(stop: KeyboardInterrupt) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    from gpbounds.processes import kill_children

    kill_children()
    with suppress(OSError):  # The terminal may be gone.
        print("Interrupted.", *_notes(stop), file=sys.stderr, flush=True)
    number = stop.args[0] if isinstance(stop, _Signalled) else signal.SIGINT
    os._exit(128 + number)  # A normal exit would wait for the blocks that are under way.


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # Imports make many objects and no garbage, so collect less.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
        _stop_on_signals()
    tolerate_any_encoding()
    try:
        code = _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # as in `gpbounds list | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OSError, MemoryError) as error:
        print(f"error: {str(error) or 'Out of memory.'}", *_notes(error), sep="\n", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        _end(stop)
    return code
