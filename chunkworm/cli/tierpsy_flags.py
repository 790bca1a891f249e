"""The flags of `tierpsy_process`, so that a script needs only its command changed.

They are read by argparse, as there: that takes several steps after one flag, and gives them a section of the help.
"""

import argparse
from pathlib import Path
from typing import Any, NoReturn

from chunkworm.cli.wildcards import Command
from chunkworm.core.errors import UsageError

_VALUES = {
    "video_dir_root": ("DIR", "Tree to search, and to mirror."),
    "mask_dir_root": ("DIR", "Tree for the masked videos; searched if nothing else is given."),
    "results_dir_root": ("DIR", "Tree for the other files."),
    "videos_list": ("FILE", "One recording a line, in place of the search."),
    "json_file": ("FILE", "As --params."),
    "force_start_point": ("STEP", "As --start."),
    "end_point": ("STEP", "As --end."),
}
_SWITCHES = {
    "only_summary": "Show each recording's state, and run nothing.",
    "unmet_requirements": "Show the recordings that cannot run and why, and run nothing.",
    "is_debug": "Show every stage of every recording, and tracebacks.",
}
_WITHOUT_EFFECT = {
    "tmp_dir_root": "work is kept beside the results",
    "is_copy_video": "videos are read where they are",
    "copy_unfinished": "unfinished work stays beside the results, and the same command carries on",
}
_KEY = "chunkworm.tierpsy_flags"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message[0].upper()}{message[1:]}. See chunkworm run --help.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        usage=argparse.SUPPRESS,
        add_help=False,
        allow_abbrev=False,
        formatter_class=lambda prog: argparse.HelpFormatter(prog, max_help_position=32),
    )
    add = parser.add_argument_group("Flags of tierpsy_process").add_argument
    for name, (metavar, meaning) in _VALUES.items():
        add(f"--{name}", metavar=metavar, help=meaning)
    add("--pattern_include", metavar="PATTERN", action="append", default=[], help="As --include. Default: *.hdf5.")
    add("--pattern_exclude", metavar="PATTERN", action="append", default=[], help="As --exclude.")
    add("--max_num_process", metavar="N", type=int, help="As --workers.")
    add("--analysis_checkpoints", metavar="STEP", nargs="+", help="The steps to run.")
    add("--refresh_time", metavar="SECONDS", type=float, default=10, help="Between lines of progress in a log.")
    for name, meaning in _SWITCHES.items():
        add(f"--{name}", action="store_true", help=meaning)
    add("--tmp_dir_root", metavar="DIR", help="Accepted, with no effect.")
    for name in ("is_copy_video", "copy_unfinished"):
        add(f"--{name}", action="store_true", help="Accepted, with no effect.")
    return parser


class CommandWithTierpsyFlags(Command):
    """Takes Tierpsy's flags off the command line, and keeps them for `tierpsy_flags`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.meta[_KEY], others = _parser().parse_known_args(args[:end])
        self.no_args_is_help = not args
        return super().parse_args(ctx, others + args[end:])

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{_parser().format_help()}")


def tierpsy_flags(context: Any) -> argparse.Namespace:
    return context.meta[_KEY]


def flags_without_effect(flags: argparse.Namespace) -> list[str]:
    """A line for each that was given."""
    return [f"--{name} has no effect: {why}." for name, why in _WITHOUT_EFFECT.items() if getattr(flags, name)]


def either(flags: argparse.Namespace, name: str, own_flag: str, own_value: Any) -> Any:
    """The value of a setting that has two spellings. Scripts pass empty text for one that they leave open."""
    value = getattr(flags, name)
    if value in (None, ""):
        return own_value
    if own_value is not None and str(own_value) != str(value):
        raise UsageError(f"--{name} and {own_flag} are one setting, and are given different values. Leave one out.")
    return value


def check_json_file(flags: argparse.Namespace) -> None:
    name = flags.json_file
    if name and Path(name).name == name and not Path(name).exists():
        raise UsageError(
            f"--json_file {name} does not exist. If it is one that comes with Tierpsy, give its full path there."
        )
