"""Define how detection says that it cannot settle a matter."""

from collections.abc import Sequence

from ..advice import Others, command
from ..layout import Layout


class Doubt(ValueError):
    """A choice among `alternatives`, each of which may leave other things to detection."""

    def __init__(self, text: str, *alternatives: Layout) -> None:
        super().__init__(text)
        self.alternatives = alternatives


class Refusal(ValueError):
    """An error that ends in `commands`: each a heading, and the words after ``fastunli``."""

    def __init__(self, text: str, commands: Sequence[tuple[str, list[str]]]) -> None:
        super().__init__(text, commands)
        self.text, self.commands = text, commands

    def message(self, others: Others | None = None) -> str:
        """Write the message, with the `others` of the user's options in each command."""
        lines = (f"\n{title}:\n  {command(words, others)}" for title, words in self.commands)
        return self.text + "".join(lines)

    def __str__(self) -> str:
        return self.message()
