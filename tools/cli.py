"""The entry points. A command's module offers `add_arguments(parser)` and `run(args) -> int`."""

import importlib
import itertools
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from .endpoints import drain
from .errors import CommandError, UsageError

if TYPE_CHECKING:
    from .options import Parser

COMMANDS = {
    "tx": ("tools.commands.tx", "send the test pattern, a file or standard input as IQ samples"),
    "chan": ("tools.commands.chan", "put IQ samples through a fading channel with noise"),
    "rx": ("tools.commands.rx.command", "find and decode frames in IQ samples, and count the errors"),
    "link": ("tools.commands.link.command", "run tx, chan and rx together and show the live BER"),
    "control": ("tools.commands.control", "change the channel of a running link, or reset its counts"),
    "sweep": ("tools.commands.sweep", "Monte Carlo curves, with ideal timing or the streaming receiver"),
    "paper": ("tools.commands.paper.command", "redraw the paper's figures"),
    "compare": ("tools.commands.compare.command", "Zak-OTFS beside OFDM, over Doppler and delay spread"),
    "dataset": ("tools.commands.dataset.command", "write frames with their true channels to HDF5, for training"),
    "inspect": ("tools.commands.inspect.command", "say what a recording holds"),
    "monitor": ("tools.commands.monitor.command", "show a running link in a browser"),
    "bench": ("tools.commands.bench.command", "speed, stage by stage and beside peers"),
    "soak": ("tools.commands.soak.command", "run a long link with random restarts, and account for every frame"),
}
_DAEMONS = ("tx", "chan", "rx")
_SAMPLE_READERS = ("chan", "rx")
_SIGNAL_TAKERS = (*_DAEMONS, "link", "soak")
_KERNEL_USERS = ("sweep", "paper", "compare", "dataset", "inspect", "bench")  # the daemons announce for themselves
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


def main() -> NoReturn:
    name, *argv = sys.argv[1:] or ["--help"]
    if name in ("-h", "--help", "help"):
        jobs = "\n".join(f"  {command:9}{job}" for command, (_, job) in COMMANDS.items())
        print(f"usage: zak COMMAND [flags]\n\n{jobs}\n\nzak COMMAND --help lists its flags.")
        sys.exit(0)
    if name == "--version":
        from importlib.metadata import version

        print(f"zak-modem {version('zak-modem')}")
        sys.exit(0)
    sys.exit(_guarded(name, argv))


def tx() -> NoReturn:
    sys.exit(_guarded("tx", sys.argv[1:]))


def chan() -> NoReturn:
    sys.exit(_guarded("chan", sys.argv[1:]))


def rx() -> NoReturn:
    sys.exit(_guarded("rx", sys.argv[1:]))


def _guarded(name: str, argv: list[str]) -> int:
    """Run a command, and turn each expected failure into one line and an exit status."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    try:
        if name in _SIGNAL_TAKERS and not {"-h", "--help"} & set(argv):
            _start_early(name, argv)
        return _run(name, argv)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (CommandError, OSError) as error:
        from modem.plugins import is_from_part

        from .report import one_line

        if is_from_part(error):
            raise
        if isinstance(error, BrokenPipeError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        program = name if name in _DAEMONS else f"zak {name}" if name in COMMANDS else "zak"
        print(f"{program}: {one_line(str(error))}", file=sys.stderr)
        return getattr(error, "exit_status", 1)


def _start_early(name: str, argv: list[str]) -> None:
    """What cannot wait for the imports, which take seconds."""
    if not hasattr(signal, "pthread_sigmask"):
        raise UsageError("this needs POSIX signals and pipes: run it on Linux or macOS, or on Windows under WSL")
    signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)  # held until the command can print its summary
    if name in _SAMPLE_READERS and (address := _input_among(argv)):
        drain.start(address)


def _input_among(argv: list[str]) -> str | None:
    """The last --in, or else a first word that is no flag."""
    address = argv[0] if argv and not argv[0].startswith("--") else None
    for before, word in itertools.pairwise(["", *argv]):
        if before == "--in" or word.startswith("--in="):
            address = word.removeprefix("--in=")
    return address


def _run(name: str, argv: list[str]) -> int:
    from . import options

    if name not in COMMANDS:
        raise UsageError(f"there is no command {name!r}{options.suggestion(name, COMMANDS)}; see zak --help")
    parser = make_parser(name)
    args = parser.parse(argv)
    if args.config:
        known = {flag for command in (*_DAEMONS, "link") for flag in make_parser(command).flags()}
        tables = {command: command == name or (name == "link" and command in _DAEMONS) for command in COMMANDS}
        options.apply_config(args, parser, options.read_config(Path(args.config)), tables, known)
    if name in _SAMPLE_READERS and isinstance(address := getattr(args, "in_", None), str):
        drain.start(address)  # one that only the parser or the TOML file shows
    if name in _KERNEL_USERS:
        from .compiling import announce_compiling, interrupt
        from .report import remark

        announce_compiling(remark)
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, interrupt)
    return importlib.import_module(COMMANDS[name][0]).run(args)


def make_parser(name: str) -> "Parser":
    from .options import Parser, add_common

    module, job = COMMANDS[name]
    program = name if name in _DAEMONS else f"zak {name}"
    parser = Parser(prog=program, description=f"{job[0].upper()}{job[1:]}.")
    add_common(parser)
    importlib.import_module(module).add_arguments(parser)
    parser.usage = " ".join(["%(prog)s [flags]", *(str(a.metavar or a.dest) for a in parser._get_positional_actions())])
    return parser
