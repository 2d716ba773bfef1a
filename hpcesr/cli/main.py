"""From arguments to a command, and from its end to an exit status."""

import atexit
import gc
import io
import os
import signal
import sys

from ..errors import BAD_INPUT, STOPPED, InputError, NoProgress, Stopped
from ..job import early_signal

_LONGEST_EXIT = 300  # seconds. MPI_Finalize waits for every rank, and no watchdog is left by then


def main(argv: list[str] | None = None) -> int:
    if argv is None and sys.argv[1:2] == ["run"]:  # before any slow import: a scheduler's warning can come at once
        early_signal.keep_until_exit()
    from ..job.threads import libraries_on_one_thread

    if argv is None:  # the collector would walk numba's and scipy's objects over and over, and again at exit
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        atexit.register(signal.alarm, _LONGEST_EXIT)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may have no Å
        sys.stdout.reconfigure(errors="backslashreplace")
    with libraries_on_one_thread():
        return _exit_status(argv)


def _exit_status(argv: list[str] | None) -> int:
    from ..job.report import in_plain_words
    from ..parallel.world import is_first_process
    from .arguments import parser

    try:
        arguments = parser().parse_args(argv)
        if arguments.command in ("run", "doctor") or is_first_process():
            with in_plain_words(lambda line: print(line, file=sys.stderr, flush=True)):
                from . import commands

                getattr(commands, arguments.command)(arguments)
        return 0
    except (InputError, Stopped) as end:
        if is_first_process():
            print(f"hpcesr: {end}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(end, InputError | NoProgress) else STOPPED
    except MemoryError:
        print("hpcesr: the memory ran out. Split the scan, or see what `hpcesr plan` asks for.", file=sys.stderr)
        return 1
    except BrokenPipeError:  # the reader of our output, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OSError, KeyboardInterrupt) as error:
        print(f"hpcesr: {error or 'interrupted'}", file=sys.stderr)
        return 1
