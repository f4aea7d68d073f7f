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
        text = report.text.encode(sys.stdout.encoding or "utf-8", "replace").decode(
            sys.stdout.encoding or "utf-8"
        )
        print(text, flush=True)
    except KeyboardInterrupt:
        print("pl-fluct: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        cause = (
            f"{error.filename}: {error.strerror}"
            if isinstance(error, OSError) and error.filename
            else str(error)
        )
        print(f"pl-fluct: error: {' '.join(cause.split()) or type(error).__name__}", file=sys.stderr)
        return 2
    return int(report.status)
