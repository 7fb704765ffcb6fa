"""A run's notices, warnings, progress and timings. Reports keep them; only commands print."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from otuclust.runtime.machine import give_back_memory
from otuclust.wording import printable

# Called with the stage's name, the work done and the total (0 when unknown).
Progress = Callable[[str, int, int], None]


def silent(stage: str, done: int, total: int) -> None:
    """Show no progress."""


def _unprinted(text: str) -> None:
    """Show nothing."""


@dataclass
class Log:
    progress: Progress = silent
    on_notice: Callable[[str], None] = _unprinted
    on_warning: Callable[[str], None] = _unprinted
    command: list[str] | None = None  # as typed, where the run is a command
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)  # seconds by stage

    def tell(self, notices: Iterable[str | None] = (), warnings: Iterable[str] = ()) -> None:
        for text in filter(None, notices):
            self.on_notice(text)
            self.notices.append(printable(text))
        for text in warnings:
            self.on_warning(text)
            self.warnings.append(printable(text))

    @contextmanager
    def timed(self, stage: str, description: str = "") -> Iterator[None]:
        if description:
            self.progress(description, 0, 0)
        start, counted = time.perf_counter(), sum(self.timings.values())
        yield
        nested = sum(self.timings.values()) - counted  # those stages keep their own time
        give_back_memory()
        self.timings[stage] = self.timings.get(stage, 0.0) + time.perf_counter() - start - nested
