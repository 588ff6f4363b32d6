"""Define how detection says that it cannot settle a matter."""

from collections.abc import Sequence

from ..layout import Layout, command


class Doubt(ValueError):
    """This says that several layouts could be right.

    Each of the `alternatives` settles this doubt, and may leave other things to detection.
    """

    def __init__(self, text: str, *alternatives: Layout) -> None:
        super().__init__(text)
        self.alternatives = alternatives


class Refusal(ValueError):
    """This error ends in whole commands.

    Each is a heading, and the words that follow ``fastunli``.
    """

    def __init__(self, text: str, commands: Sequence[tuple[str, list[str]]]) -> None:
        super().__init__(text, commands)
        self.text, self.commands = text, commands

    def message(self, others: Sequence[str] = ()) -> str:
        """Write the message, with the `others` of the user's options in each command."""
        lines = (f"\n{title}:\n  {command([*words, *others])}" for title, words in self.commands)
        return self.text + "".join(lines)

    def __str__(self) -> str:
        return self.message()
