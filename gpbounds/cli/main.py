"""The entry point. It imports nothing heavy until there is something to compute."""

import atexit
import gc
import os
import sys
from collections.abc import Sequence

from gpbounds import __version__, catalogue
from gpbounds.cli import help, listing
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
        check_choice("command", command, ["run", *help.STUDIES, "plot", "figures", "list"])
        if {"-h", "--help"} & set(rest):
            print(help.of(command))
        elif command == "list":
            _list(rest)
        elif command == "figures":
            from gpbounds.cli.figures import figures

            figures(rest)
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


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # Imports make many objects and no garbage, so collect less.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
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
        print("Interrupted.", *_notes(stop), file=sys.stderr, flush=True)
        os._exit(130)  # A normal exit would wait for the blocks that are under way.
    return code
