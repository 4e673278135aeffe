"""The ``tvdeblur`` command. It needs no Qt."""

import codecs
import io
import sys
from collections.abc import Sequence

_PLAINER = {"µ": "u", "×": "x", "σ": "sigma", "…": "...", "°": " deg"}


def _print_anything() -> None:
    """A console or a pipe may have an encoding that lacks some characters of a name or a unit."""

    def plainer(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        character = error.object[error.start]
        return _PLAINER.get(character) or character.encode("ascii", "backslashreplace").decode(), error.start + 1

    codecs.register_error("tvdeblur", plainer)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="tvdeblur")


def main(arguments: Sequence[str] | None = None) -> int:
    _print_anything()
    # Imported here, so that Ctrl-C is clean even while the libraries load.
    try:
        from napari_tvdeblur._cli.commands import run_command
        from napari_tvdeblur._cli.parser import parser

        return run_command(parser().parse_args(arguments))
    except (ValueError, OSError, MemoryError) as error:
        print(
            f"tvdeblur: error: {str(error) or 'Out of memory. Give a lower --memory.'}",
            file=sys.stderr,
        )
        return 1
    except KeyboardInterrupt:
        print("\ntvdeblur: interrupted. The same command resumes an OME-Zarr output.", file=sys.stderr)
        return 130
