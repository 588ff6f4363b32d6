"""Hold one table while its layout is being guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ..layout import Layout
from ..sheet import Sheet


@dataclass
class Search:
    given: Layout
    place: int  # among the layout's tables
    sheet: Sheet  # its rows narrow to the draws
    is_users: bool  # `given` is what the user said, and no alternative of ours
    taken: set[int] = field(default_factory=set)  # columns that are no parameters
    draw: int | None = None  # the column that numbers the draws
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # these become warnings

    def __post_init__(self) -> None:
        lookup, name = self.sheet.table.lookup, self.given.each("draw_column")[self.place]
        self.draw = lookup(name) if name else None
        columns = filter(None, [self.given.replicate, *(column for column, _ in self.given.only)])
        named = [self.draw, *map(lookup, columns)]
        named += [
            i
            for i in self.unclaimed
            if self.given.replicate and "seed" in self.sheet.names[i].lower()
        ]
        self.taken |= {i for i in named if i is not None}

    @property
    def free(self) -> list[int]:
        return [i for i in self.sheet.columns if i not in self.taken]

    @property
    def unclaimed(self) -> list[int]:
        """The free columns, less those that the user calls parameters."""
        declared = {self.sheet.table.lookup(name) for name in self.given.param_columns or ()}
        return [i for i in self.free if i not in declared]

    def set_aside(self, reason: str, columns: Sequence[int]) -> None:
        self.taken.update(columns)
        if columns:
            self.notes.append(f"{reason}: {', '.join(self.sheet.labels[i] for i in columns)}")
