"""The commands of the ``fastunli`` program."""
