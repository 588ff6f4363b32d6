"""Tell PyInstaller where our hook is. It finds this function by the package's entry point."""

from pathlib import Path


def hook_folders() -> list[str]:
    return [str(Path(__file__).parent)]
