"""Check for optional dependencies, and say how to install them."""

import importlib.util

_MODULES = {
    "plot": ("matplotlib",),
    "cli": ("pyarrow", "python_calamine", "tqdm"),
    "xarray": ("xarray",),
}


def require(extra: str, purpose: str) -> None:
    """Raise ImportError, with the command that mends it, unless an extra is installed."""
    missing = [name for name in _MODULES[extra] if importlib.util.find_spec(name) is None]
    if missing:
        raise ImportError(
            f'{purpose} needs {", ".join(missing)}. Run: python -m pip install "fastunli[{extra}]"'
        )
