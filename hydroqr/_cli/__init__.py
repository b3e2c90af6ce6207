"""The ``hydroqr`` command."""

import os
import sys
from collections.abc import Sequence

from hydroqr._cli.arguments import make_parser
from hydroqr._cli.console import ON_A_BASIN, Exit, complain, plain_warnings
from hydroqr._service.destination import RunError

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    args = make_parser().parse_args(argv)
    ON_A_BASIN.set("basin" in args)
    for stream in (sys.stdout, sys.stderr):
        # A scheduled job's locale may be unable to spell a gauge's name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with plain_warnings():
            code = int(args.run(args))
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        # The summary's reader has left, as `head` does. Python would try to flush to it once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(Exit.BROKEN_PIPE)
    except KeyboardInterrupt:
        return complain("interrupted. Run the same command to go on from here.", Exit.INTERRUPTED)
    except (ValueError, ImportError, FileNotFoundError) as error:
        return complain(error, Exit.BAD_INPUT)
    except (RunError, OSError) as error:
        return complain(error, Exit.RUN_FAILED)
    except MemoryError:
        return complain(
            "out of memory. Use fewer --workers, or NetCDF or Zarr input, which is read a few gauges at a time. One "
            "gauge's archive of forecasts is held whole, so keep fewer issues or members of a large one.",
            Exit.RUN_FAILED,
        )
