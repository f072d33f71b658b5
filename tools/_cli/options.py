"""How a command declares its parameters, and the flags that several commands share."""

from typing import Annotated, Any


class Option:
    """Holds what `typer.Option` takes, so that a plain command line need not import Typer."""

    def __init__(self, *flags: str, **settings: Any) -> None:
        self.flags, self.settings = flags, settings


class Argument(Option):
    """The same for `typer.Argument`."""


Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print no progress and no summary.")]
AsGiven = Annotated[
    bool, Option("--as-given", help="Use just that bank: do not repeat it on its lowest band.")
]
Force = Annotated[bool, Option("--force", "-f", help="Replace an output that exists.")]
Threads = Annotated[
    int | None, Option(min=1, metavar="N", help="Cores to use.  [default: all]", show_default=False)
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the files of a folder on this Dask scheduler.")
]
MaxSamples = Annotated[
    int,
    Option(
        min=1,
        metavar="N",
        help="Refuse to hold more samples than this in one array.  [default: 2^30]",
        show_default=False,
    ),
]
Page = Annotated[
    int | None, Option(min=1, metavar="N", help="The page or frame to read, counted from 1.")
]
Nodata = Annotated[
    str | None, Option(metavar="VALUE", help="The value that marks gaps, which are kept exactly.")
]
SampleRate = Annotated[
    int | None, Option(min=1, metavar="HZ", help="Take a .npy file for sound at this rate.")
]
Medium = Annotated[
    str | None,
    Option(metavar="image|audio|array", help="What the input is taken for, where it could be two."),
]
