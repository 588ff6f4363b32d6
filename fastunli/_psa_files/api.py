"""Define the public reader."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from .._arrays.checks import counted
from .._models.psa import PSA
from .._optional import require
from .layout import Layout

Names = str | Iterable[str] | None
File = str | PathLike[str]


def read_psa(
    path: File | Sequence[File],
    effects: File | None = None,
    params: File | None = None,
    *,
    cost_columns: Names = None,
    effect_columns: Names = None,
    nb: Names = None,
    param_columns: Names = None,
    strategy_column: str | None = None,
    draw_column: Names = None,
    replicate: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | Sequence[int | None] | None = None,
    range: Names = None,
    effects_sheet: str | None = None,
    params_sheet: str | None = None,
    strategy_sheets: Names = None,
    incremental: bool | None = None,
    better: Literal["lower", "higher"] | None = None,
    per_strategy: bool = False,
    only: Mapping[str, Any] | Names = None,
    strategies: Names = None,
    accept: Names = None,
    detect: bool = True,
    by: Names = None,
) -> PSA:
    r"""Read PSA draws from text, workbooks, Parquet or R's files. Needs the ``cli`` extra.

    What was taken and what was left out goes to the ``fastunli`` logger, at level INFO, with
    the command that repeats the reading. Each keyword is the option of ``fastunli psa`` with
    the same name.

    Parameters
    ----------
    path : path, or sequence of paths
        A wide or long table; with `effects`, a table of costs; or a file for each strategy. An
        .rds, .rda or .RData file may hold an object of dampack, hesim, BCEA, heemod or voi.
    effects, params : path, optional
        Separate tables of effects and of parameters. Either may come without the other.
    cost_columns, effect_columns : sequence of str, optional
        Each strategy's columns, in one order. By default they are told from their names.
        Wherever a column is named, its spreadsheet letter will do.
    nb : sequence of str, optional
        Columns of net benefit, in place of costs and effects.
    param_columns : sequence of str, optional
        By default, every other column of numbers that was not computed from the outcomes; or
        none, if their place in the table leaves doubt.
    strategy_column, draw_column : str, optional
        In a long table, the columns that say which strategy and draw a row is.
    replicate : str, optional
        The column that numbers the runs of each draw, whose noise `PSA.from_replicates` removes.
    sheet, encoding, decimal, header_row : optional
        The worksheet or R object, the text encoding, the decimal mark ("." or ","), and the
        header's row counting from 1, or 0 for none. Text is UTF-8 by default, and the rest is
        detected.
    range : str, optional
        The cells to read, such as "A6:K1005", or the rows, such as "6:1005". The header may be
        in them or above them. This, `header_row` and `draw_column` may have one entry for each
        table, with that of the parameters last.
    effects_sheet, params_sheet : str, optional
        Other worksheets, with the effects and the parameters.
    strategy_sheets : sequence of str, optional
        Worksheets or R objects that each hold one strategy.
    incremental : bool, optional
        Whether the outcomes are increments over a comparator, which is then added as a
        strategy. By default the names tell.
    better : {"lower", "higher"}, optional
        Which effects are better. Losses, such as DALYs, are negated. By default the names tell,
        if they plainly can.
    per_strategy : bool, default False
        Each file holds one strategy, which is named by the file's stem.
    only : mapping, or "COLUMN=VALUE" texts, optional
        Keep the rows that have these values, such as ``{"scenario": "base"}``.
    strategies : sequence of str, optional
        Their names, with the comparator of increments first. The file's own names in another
        order reorder them. In a long table, those to keep.
    accept : str or sequence of str, optional
        Faults to overrule, such as "unfinished", by the names that their refusals give.
    detect : bool, default True
        If false, no column is guessed: what is not named is not read.
    by : str or sequence of str, optional
        Columns that name stacked scenarios. Each becomes a dimension of a named sweep, which needs
        xarray. The scenarios must have the same strategies, and equally many draws.

    Returns
    -------
    PSA

    Raises
    ------
    ValueError
        If a file is wrong or ambiguous. The message names the file, row and column, and ends
        with a command for each reading that could be right.

    Examples
    --------
    >>> with open("draws.csv", "w") as file:
    ...     print("Old_Cost;Old_QALY;New_Cost;New_QALY", "10;0,5;90;0,75", sep="\n", file=file)
    >>> fu.read_psa("draws.csv").strategies
    ('Old', 'New')
    """
    files = [*(_each(path) or ()), *(_each(effects) or ())]
    if per_strategy and effects and params:
        raise TypeError("with per_strategy, pass the strategies' files as one list")
    pairs = only.items() if isinstance(only, Mapping) else map(condition, _each(only) or ())
    layout = Layout(
        files=tuple(map(Path, files)),
        per_strategy=per_strategy,
        params=None if params is None else Path(params),
        sheet=sheet,
        effects_sheet=effects_sheet,
        params_sheet=params_sheet,
        strategy_sheets=_each(strategy_sheets) or (),
        encoding=encoding,
        decimal=decimal,
        header_row=tuple(counted("header_row", x) for x in _each(header_row) or ()),
        range=_each(range) or (),
        only=tuple((str(column), str(value)) for column, value in pairs),
        strategy_column=strategy_column,
        draw_column=_each(draw_column) or (),
        replicate=replicate,
        cost_columns=_each(cost_columns),
        effect_columns=_each(effect_columns),
        nb=_each(nb),
        param_columns=_each(param_columns),
        strategies=tuple(map(str, _each(strategies) or ())) or None,
        incremental=incremental,
        better=better,
        accept=_each(accept) or (),
        no_detect=not detect,
    )
    require("cli", "Reading files")
    from . import reading, scenarios

    if columns := _each(by):
        require("xarray", "A named sweep")
        return scenarios.read_stack(layout, columns, {}).named_sweep()
    return reading.read_single(layout, {})[0]


def _each(value: Any) -> tuple[Any, ...] | None:
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return tuple(value) if several else None if value is None else (value,)


def condition(text: str) -> tuple[str, str]:
    column, equals, value = text.partition("=")
    if not (equals and column.strip()):
        raise ValueError(f"a condition is COLUMN=VALUE, such as scenario=base, not {text!r}")
    return column.strip(), value.strip()
