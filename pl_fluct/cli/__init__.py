"""The `pl-fluct` command. PennyLane is imported only once the arguments have parsed."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from pl_fluct.cli.arguments import build_parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"pl-fluct: warning: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0 on success, 2 for a user's mistake, and 1 if a sweep point failed."""
    arguments = build_parser().parse_args(argv)
    try:
        # Whatever a plugin prints must not end up in the report.
        with redirect_stdout(sys.stderr), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            from pl_fluct.cli import commands

            report = getattr(commands, arguments.command)(arguments)
        encoding = sys.stdout.encoding or "utf-8"
        print(report.text.encode(encoding, "replace").decode(encoding), flush=True)
    except KeyboardInterrupt:
        print("pl-fluct: interrupted", file=sys.stderr)
        return 130  # 128 + SIGINT, as a shell reports it.
    except BrokenPipeError:
        return 141  # 128 + SIGPIPE.
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print(f"pl-fluct: error: {' '.join(cause.split()) or type(error).__name__}", file=sys.stderr)
        return 2
    return int(report.status)
