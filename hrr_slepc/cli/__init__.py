"""The `hrr-slepc` command: parse, call the library, print.

Each command is a module here with `add_arguments(parser)` and `run(arguments, job) -> Outcome`.
"""

from hrr_slepc.cli.main import main

__all__ = ["main"]
