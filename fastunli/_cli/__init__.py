"""This package holds the commands of the ``fastunli`` program."""
