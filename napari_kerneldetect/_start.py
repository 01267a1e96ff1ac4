"""The installed commands. Nothing heavy is imported yet, so Ctrl-C is clean from the start."""

import sys
from importlib import import_module


def _run(module: str) -> int:
    try:
        return int(import_module(module, __package__).main())
    except (KeyboardInterrupt, ImportError) as error:
        # A compiled module that is interrupted while it loads reports a failed import.
        cause: BaseException | None = error
        while cause and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        print("kerneldetect: interrupted.", file=sys.stderr)
        return 130


def command() -> int:
    """Run `kerneldetect`."""
    return _run(".cli")


def demo() -> int:
    """Run `kerneldetect-demo`."""
    return _run(".plugin.contributions._demo")
