"""The entry point of `toric-dist` and of `python -m toric_dist`."""

import sys
from contextlib import nullcontext

from toric_dist.signals import stop_requests


def main() -> None:
    # A training run must answer a stop signal with its own exit code even while it is still importing.
    with stop_requests() if sys.argv[1:2] == ["train"] else nullcontext():
        from toric_dist.cli.group import run

        run()


if __name__ == "__main__":
    main()
