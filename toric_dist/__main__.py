"""The entry point of `toric-dist` and of `python -m toric_dist`."""

import sys

from toric_dist.support.signals import catch_until_exit, unwind_on_signals
from toric_dist.support.streams import replace_closed_streams


def main() -> None:
    replace_closed_streams()
    if sys.argv[1:2] == ["train"]:  # a run answers a stop signal with its own exit code, even while it is importing
        catch_until_exit()
    else:
        unwind_on_signals()
    from toric_dist.cli.group import run

    run()


if __name__ == "__main__":
    main()
