"""Build a trial's model, from a table with a row for each patient. The user names every column."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._draws import categories
from .._io.cells import key
from .._io.sheet import Flags, Sheet
from .._io.source import open_table
from .._io.table import Options
from .._io.targets import quoted
from .._models.normal_model import NormalModel
from .._typing import Codes, Floats
from .layout import Layout
from .names import better, names_a_patient

_MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null"})
_IMPUTATION = re.compile(r"(?i)[._]?(?:imp(?:ut\w*)?|mi(?:_m)?)[._ ]?(?:id|no|num|number)?")
_ROOT_EXCESS = 2.5  # five standard errors of the square root of a count
_log = logging.getLogger("fastunli")


class Columns(NamedTuple):
    arm: str
    cost: str
    effect: str
    adjust: Sequence[str]
    categorical: Sequence[str]  # those of `adjust` whose numbers are only codes
    cluster: str | None
    imputation: str | None
    better: Literal["lower", "higher"] | None


def _missing(sheet: Sheet, index: int) -> NDArray[np.bool_]:
    return np.array([text.casefold() in _MISSING for text in sheet.texts(index)])


def _labels(sheet: Sheet, index: int) -> NDArray[Any]:
    """Read labels as text; or if all are whole numbers, as those, so that 2 sorts before 10."""
    values = sheet.lenient(index)
    if (values == values.round()).all() and abs(values).max() < 2**53:
        return values.astype(np.int64)
    return np.array(sheet.texts(index))


def _require_complete(sheet: Sheet, indices: Sequence[int], advice: str) -> None:
    for index in indices:
        if (missing := _missing(sheet, index)).any():
            problem = f"the value is missing, as in {missing.sum()} rows in all. {advice}"
            raise sheet.table.fault(sheet.rows[missing.argmax()], index, problem)


def _data_sets(
    sheet: Sheet, index: int, arm: int, measured: Sequence[int]
) -> tuple[Sheet, dict[Any, Flags]]:
    """Keep the rows that are used, and flag those of each completed data set.

    R's mice and Stata stack the incomplete data too, as imputation 0. In Stata's mlong layout, the
    later imputations repeat only the patients who have gaps in imputation 0.
    """
    sets = _labels(sheet, index)
    original = sheet.lenient(index) == 0
    sets = np.char.lower(sets) if sets.dtype.kind == "U" else sets
    shared = np.zeros_like(original)
    later = ~original
    if later.any() and original.sum() > np.sum(sets == sets[later][0]):
        gaps = [x for i in sheet.columns if not (x := _missing(sheet, i))[later].any()]
        shared = original & ~np.any(gaps, axis=0)
        arms = np.array(sheet.texts(arm))
        if sorted(arms[original & ~shared]) != sorted(arms[sets == sets[later][0]]):
            raise ValueError(
                f"{sheet.title}: imputation 0 has more patients than the others, as in Stata's "
                "mlong layout, but its gaps do not match them. Write every patient in each "
                "imputation; in Stata, with: mi convert flong"
            )
        _log.info("The %d complete patients of imputation 0 join each of the others.", shared.sum())
    elif later.any() and any(_missing(sheet, i)[original].any() for i in measured):
        _log.info("Imputation 0 has missing values, so it is left out as the original data.")
    else:
        later = np.ones_like(original)
    kept = later | shared
    return sheet.only(kept), {x: (shared | (sets == x))[kept] for x in np.unique(sets[later])}


class _Repeats(NamedTuple):
    """Codes that are equal for alike rows, with the number of `patients` seen several `times`."""

    codes: Codes
    times: int
    patients: int

    @classmethod
    def of(cls, codes: Codes) -> "_Repeats":
        return cls(codes, *categories.copies(codes))


def _are_one_patient(codes: Codes, outcomes: Floats) -> bool:
    """Say whether the rows of each code share an outcome far more often than other rows do."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(codes[order]) == 0
    ties = np.diff(outcomes[:, order]) == 0
    inside, usual = (ties[:, x].sum(axis=1) / max(x.sum(), 1) for x in (within, ~within))
    excess = np.sqrt(inside * within.sum()) - np.sqrt(usual * within.sum())
    return bool((excess > _ROOT_EXCESS).any())


def _refuse_stacked(
    sheet: Sheet, arms: NDArray[Any], outcomes: Floats, used: Sequence[int]
) -> None:
    """Refuse repeated patients, if some column splits their copies into whole data sets.

    Outcomes that are imputed, or have few values, cannot tell patients apart. So each other column
    is tried as an identifier, with the outcomes and in their place. Such a column may number
    households, unless the rows' outcomes agree.
    """
    others = {i: np.array(sheet.texts(i)) for i in sheet.columns if i not in used}
    others = {i: categories.alike([x]) for i, x in others.items()}
    sizes = {i: np.bincount(codes) for i, codes in others.items()}
    splits = [i for i, x in sizes.items() if 1 < len(x) < len(arms) and not np.ptp(x)]
    keys = [categories.alike([arms, *x]) for x in (outcomes, outcomes[:1], outcomes[1:])]
    keys += [categories.alike([keys[0], x]) for x in others.values()] if splits else []
    ids = {i: _Repeats.of(categories.alike([arms, x])) for i, x in others.items()}
    ids = {i: x for i, x in ids.items() if x.patients}
    sure = {i: x for i, x in ids.items() if _are_one_patient(x.codes, outcomes)}
    by_outcomes = list(map(_Repeats.of, keys)) if splits else []
    for i in splits:
        is_named = _IMPUTATION.fullmatch(sheet.names[i])
        for codes, times, count in (*by_outcomes, *(ids if is_named else sure).values()):
            if len(sizes[i]) != times:
                continue
            repeated = np.bincount(codes)[codes] == times
            if (
                categories.alike([codes[repeated], others[i][repeated]]).max()
                >= 0.9 * repeated.sum()
            ):
                raise ValueError(
                    f"{sheet.title}: {count:,} patients stand {times} times each, once for each "
                    f"value of {sheet.labels[i]!r}, and a patient must count once. If these are "
                    f"imputations, add {quoted('--imputation', sheet.table.reference(i))}"
                )
    for i in sure:
        if key(sheet.names[i]) == "id" or names_a_patient(sheet.names[i]):
            _, times, count = sure[i]
            raise ValueError(
                f"{sheet.title}: {count:,} values of {sheet.labels[i]!r} stand {times} times each, "
                "often with the same outcomes, and a patient must count once. If these are "
                "imputations, number them in a column, and give --imputation. If rows repeat for "
                f"another reason, add {quoted('--cluster', sheet.table.reference(i))}"
            )


def read_trial(path: Path, columns: Columns, options: Options) -> tuple[NormalModel, int]:
    """Read a trial, and return its model and its number of patients."""
    sheet = Sheet(open_table(path, options), options.decimal)
    arm, cost, effect = sheet.positions([columns.arm, columns.cost, columns.effect])
    adjust, coded = sheet.positions(columns.adjust), sheet.positions(columns.categorical)
    if unused := set(coded) - set(adjust):
        index = min(unused)
        raise ValueError(f"--categorical names {sheet.labels[index]!r}, but --adjust does not")
    cluster, imputation = (
        sheet.positions([x] if x else []) for x in (columns.cluster, columns.imputation)
    )
    roles = {"Arm, cost and effect": [arm, cost, effect], "Covariates": adjust}
    # A site may be both a covariate and the cluster.
    roles |= {"Clusters": [i for i in cluster if i not in adjust], "Imputations": imputation}
    for note in sheet.describe(roles):
        _log.info("%s", note)

    measured = [cost, effect, *adjust]
    _require_complete(sheet, imputation, "Every row needs one")
    sets = {0: np.ones(len(sheet.rows), bool)}
    if imputation:
        sheet, sets = _data_sets(sheet, imputation[0], arm, measured)
    _require_complete(sheet, [arm, *cluster], "Every patient needs one")
    advice = "Impute them several times, stack the completed data sets, and give --imputation"
    _require_complete(sheet, measured, advice)

    coded += [i for i in adjust if i not in coded and not sheet.is_numeric(i)]
    if coded:
        _log.info("Taken as categories: %s", ", ".join(sheet.labels[i] for i in coded))
    covariates = {
        sheet.labels[i]: _labels(sheet, i).astype(str) if i in coded else sheet.numbers(i)
        for i in adjust
    }
    arms = _labels(sheet, arm)
    outcomes = sheet.matrix([cost, effect])
    given = Layout((path,), better=columns.better)
    if better(given, sheet.title, [sheet.labels[effect]], outcomes[1:].mean(axis=1)) == "lower":
        _log.info("Less is better, so the effects were negated.")
        outcomes[1] = 0 - outcomes[1]
    sites = _labels(sheet, cluster[0]) if cluster else None

    if not imputation:
        _refuse_stacked(sheet, arms, outcomes, [arm, cost, effect, *cluster])

    first = next(iter(sets))
    models = []
    patients = np.sort(arms[sets[first]])
    for name, rows in sets.items():
        if not np.array_equal(np.sort(arms[rows]), patients):
            raise ValueError(
                f"{sheet.title}: imputations {first} and {name} differ in the sizes of their "
                "arms; each must be a whole data set, with every patient"
            )
        adjusted = {name: values[rows] for name, values in covariates.items()}
        clusters = None if sites is None else sites[rows]
        spent, gained = outcomes[:, rows]
        models.append(
            NormalModel.from_trial(spent, gained, arms[rows], covariates=adjusted, cluster=clusters)
        )
    counts = zip(*np.unique(patients, return_counts=True), strict=True)
    _log.info("Patients in each arm: %s.", ", ".join(f"{x}: {count:,}" for x, count in counts))
    if imputation:
        _log.info("Pooled %d imputations by Rubin's rules.", len(models))
    return NormalModel.pool(models) if imputation else models[0], len(patients)
