"""Check for optional dependencies, and say how to install them."""

import importlib.util

_MODULES = {
    "plot": ("matplotlib",),
    "cli": ("pyarrow", "python_calamine", "tqdm", "xlsxwriter"),
    "xarray": ("xarray",),
}


def require(extra: str, purpose: str, *rare: str) -> None:
    """Raise ImportError, with the command that mends it, unless an extra is installed.

    `rare` are modules of the extra that only this purpose needs.
    """
    missing = [x for x in (*_MODULES[extra], *rare) if importlib.util.find_spec(x) is None]
    if missing:
        raise ImportError(
            f'{purpose} needs {", ".join(missing)}. Run: python -m pip install "fastunli[{extra}]"'
        )
