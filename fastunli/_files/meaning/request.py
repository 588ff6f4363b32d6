"""What the user said about a PSA's table, and how to tell them what else to say."""

import logging
import shlex
from collections.abc import Sequence
from typing import NamedTuple

log = logging.getLogger("fastunli")


class Request(NamedTuple):
    """None leaves a matter to the file."""

    costs: Sequence[str] | None = None
    effects: Sequence[str] | None = None
    net_benefits: Sequence[str] | None = None
    params: Sequence[str] | None = None
    strategy: str | None = None
    draw: str | None = None
    incremental: bool | None = None
    better: str | None = None

    def check(self) -> None:
        if self.net_benefits and (self.costs or self.effects):
            raise ValueError(
                "name either net benefit columns, or cost and effect columns, not both"
            )
        if self.better not in (None, "lower", "higher"):
            raise ValueError(f"better must be 'lower' or 'higher', not {self.better!r}")


def option(name: str, *values: str) -> str:
    """Ready to paste."""
    return f"--{name} {shlex.quote(','.join(values))}"
