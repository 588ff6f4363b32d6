"""The public reader."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from .._decisions.psa import PSA
from .._extras import require

Names = str | Iterable[str] | None


def read_psa(
    path: str | PathLike[str],
    effects: str | PathLike[str] | None = None,
    params: str | PathLike[str] | None = None,
    *,
    cost_columns: Names = None,
    effect_columns: Names = None,
    nb: Names = None,
    param_columns: Names = None,
    strategy_column: str | None = None,
    draw_column: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
) -> PSA:
    """Read PSA draws from CSV, TSV, Excel or Parquet files. Needs the ``cli`` extra.

    The role given to each column goes to the ``fastunli`` logger, at level INFO. Each
    keyword is the option of ``fastunli psa`` with the same name.

    Parameters
    ----------
    path : path
        A wide or long table; or, with `effects`, a table of costs alone.
    effects, params : path, optional
        Separate tables of effects and of parameters, paired with the costs by position.
    cost_columns, effect_columns : sequence of str, optional
        Each strategy's columns, in one order. By default they are told from their names.
    nb : sequence of str, optional
        Columns of net benefit, in place of costs and effects.
    param_columns : sequence of str, optional
        By default, every other column of numbers.
    strategy_column, draw_column : str, optional
        In a long table, the columns that say which strategy and draw a row is.
    sheet, encoding, decimal, header_row : optional
        The worksheet, the text encoding, the decimal mark ("." or ","), and the header's row
        counting from 1. Each is detected by default.

    Returns
    -------
    PSA

    Raises
    ------
    ValueError
        If a file is wrong or ambiguous. The message names the file, row and column.

    Examples
    --------
    >>> with open("draws.csv", "w") as file:
    ...     print("Old_Cost;Old_QALY;New_Cost;New_QALY", "10;0,5;90;0,75", sep="\\n", file=file)
    >>> fu.read_psa("draws.csv").strategies
    ('Old', 'New')
    """
    require("cli", "Reading files")
    from . import layouts, table

    costs, gains, net, inputs = (
        None if names is None else [names] if isinstance(names, str) else list(names)
        for names in (cost_columns, effect_columns, nb, param_columns)
    )
    columns = layouts.Columns(costs, gains, net, inputs, strategy_column, draw_column)
    options = table.Options(sheet, encoding, decimal, header_row)
    if effects is None:
        if params is not None:
            raise ValueError("a parameters file goes with separate files of costs and effects")
        return layouts.read_one(Path(path), columns, options)
    paths = [Path(each) for each in (path, effects, params) if each is not None]
    return layouts.read_separate(paths, columns, options)
