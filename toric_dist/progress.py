"""Progress and messages, on stderr: a live bar on a terminal, plain lines in a log."""

import sys
import time
from typing import Self

from tqdm import tqdm

LOG_EVERY = 10.0


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
    sys.stderr.flush()


class Progress:
    """Shows nothing for work that ends within a second on a terminal, or within ten in a log."""

    def __init__(self, title: str, total: float | None, unit: str, *, quiet: bool = False) -> None:
        self._title, self._total, self._unit = title, total, unit
        self._done = 0.0
        self._logs = not quiet and not sys.stderr.isatty()
        self._logged = time.monotonic()
        self._bar = tqdm(
            desc=title,
            total=total,
            unit=f" {unit}",
            disable=quiet or self._logs,
            leave=False,
            delay=1,
            dynamic_ncols=True,
        )

    def advance(self, amount: float, note: str = "") -> None:
        self._done += amount
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(amount)
        if self._logs and time.monotonic() - self._logged >= LOG_EVERY:
            self._logged = time.monotonic()
            total = f" of {self._total:,.0f}" if self._total else ""
            say(f"{self._title}: {self._done:,.0f}{total} {self._unit}{', ' if note else ''}{note}")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._bar.close()
