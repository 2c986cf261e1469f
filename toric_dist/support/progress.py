"""Progress and messages, on stderr: a live bar on a terminal, plain lines in a log."""

import sys
import threading
import time
from contextlib import suppress
from typing import Never, Self

from tqdm import tqdm

LOG_EVERY = 10.0
_BAR = "{desc}: {percentage:3.0f}%|{bar}| {n:,.0f} of {total:,.0f} {unit}, {remaining} left"

tqdm.set_lock(threading.RLock())  # tqdm's own lock is a named semaphore, which a killed process would leave behind


def say(message: str) -> None:
    """A terminal that has hung up must not keep a run from its last checkpoint."""
    if sys.stderr:
        with suppress(OSError):
            tqdm.write(message, file=sys.stderr)
            sys.stderr.flush()


class Progress:
    """Shows nothing for work that ends within a second on a terminal, or within ten in a log."""

    def __init__(self, title: str, total: float | None, unit: str, *, done: float = 0, quiet: bool = False) -> None:
        self._title = title
        self._total = total
        self._unit = unit
        self._done = done
        self._first: tuple[float, float] | None = None
        """The time and the count at the first advance. What came before it, such as compiling, sets no pace."""
        self._started = self._logged = time.monotonic()
        self._live = not quiet and sys.stderr is not None and sys.stderr.isatty()
        self._logs = not quiet and not self._live
        self._lines: list[tqdm[Never]] = []

    def advance(self, amount: float, *notes: str) -> None:
        self.reach(self._done + amount, *notes)

    def reach(self, done: float, *notes: str) -> None:
        """On a terminal, each note has a line of its own under the bar."""
        advanced = done > self._done
        self._done = min(done, self._total or done)
        now = time.monotonic()
        if not self._first and advanced:
            self._first = (now, self._done)
        if self._live and now - self._started >= 1:
            self._draw(notes)
        elif self._logs and now - self._logged >= LOG_EVERY:
            self._logged = now
            count = f"{self._done:,.0f} {self._unit}"
            if self._total:
                count = f"{self._done:,.0f} of {self._total:,.0f} {self._unit}"
            if self._total and self._first and self._done > self._first[1]:
                left = (self._total - self._done) * (now - self._first[0]) / (self._done - self._first[1])
                count += f", {tqdm.format_interval(left)} left"
            say("; ".join([f"{self._title}: {count}", *notes]))

    def _draw(self, notes: tuple[str, ...]) -> None:
        while len(self._lines) <= len(notes):
            layout = "{desc}" if self._lines else _BAR if self._total else "{desc}: {n:,.0f} {unit}"
            self._lines.append(
                tqdm(
                    total=self._total,
                    initial=self._done,
                    unit=self._unit,
                    bar_format=layout,
                    leave=False,
                    dynamic_ncols=True,
                )
            )
        texts = [self._title, *notes, *[""] * len(self._lines)]  # a note that is gone leaves its line blank
        for line, text in zip(self._lines, texts, strict=False):
            line.set_description_str(text, refresh=False)
            line.update(self._done - line.n)

    def close(self) -> None:
        while self._lines:
            self._lines.pop().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
