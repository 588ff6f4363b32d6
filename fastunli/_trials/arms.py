"""Find the sampling distribution of arm means, from patient-level data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import matching, opening, parsing, rule
from .._arrays.array import Array, is_missing, with_gaps
from .._draws import categories, covariances, tables
from .._typing import Codes, Floats
from .adjustment import adjusted_means

_IMPUTE = (
    "Impute them several times, call from_trial on each completed data set, and combine the "
    "models with NormalModel.pool"
)


def _groups(given: Array) -> tuple[list[Any], Codes]:
    """Return the labels, sorted or as declared; and each patient's position among them."""
    name = given.title
    labels = given.values.astype(object)
    declared = given.categories
    missing = is_missing(given.values) | [isinstance(x, str) and not x.strip() for x in labels]
    if missing.any():
        raise ValueError(f"{name} is missing in row {missing.argmax()}; every patient needs one")
    present = dict.fromkeys(labels)
    try:
        order = [x for x in declared if x in present] if declared else sorted(present)
    except TypeError:
        raise TypeError(f"the labels in {name} must be of one kind, not {[*present][:6]}") from None
    code = {label: i for i, label in enumerate(order)}
    return order, np.array([code[label] for label in labels])


def _arms(given: Array) -> tuple[list[Any], Codes]:
    """Group the patients by arm. Spellings that differ in case or outer spaces are one arm."""
    labels, codes = _groups(given)
    keys = list(map(matching.folded, labels))
    commonest: dict[Any, int] = {}
    for i in np.argsort(-np.bincount(codes), kind="stable").tolist():
        commonest.setdefault(keys[i], i)
    kept = sorted(commonest.values())
    labels = [labels[i] for i in kept]
    codes = np.searchsorted(kept, [commonest[key] for key in keys])[codes]
    categories.refuse_misspelling("arm", labels, codes)
    return labels, codes


def _complete(name: str, values: Any) -> Floats:
    if (missing := np.isnan(values)).any():
        raise ValueError(
            f"{name} is missing for {missing.sum()} of {missing.size} patients, first in row "
            f"{missing.argmax()}. {_IMPUTE}"
        )
    return np.asarray(parsing.numbers(Array(name, values)).values)


def _covariates(table: tables.Table, orders: dict[str, matching.Order]) -> dict[str, NDArray[Any]]:
    """Return each covariate by name, as doubles, or for a category as integer codes."""
    found = {}
    for i, values in enumerate(table.columns):
        name = table.label(i)
        values = _complete(f"the covariate {name}", values)[orders[table.row_key(i)]]
        if i in table.categories:
            categories.refuse_misspelling(f"the covariate {name}", table.categories[i], values)
        found[name] = values.astype(np.intp) if i in table.categories else values
    return found


def _refuse_copies(data: Floats, arm: Codes, clusters: Codes | None) -> None:
    """Refuse patients who seem to be repeated.

    One outcome may have been imputed for nearly everyone, so each is also tried alone.
    """
    cells = None if clusters is None else categories.alike([clusters, arm])
    for columns in (data, data[:1], data[1:]):
        codes = categories.alike([arm, *columns])
        if cells is not None and categories.alike([cells, codes]).max() == cells.max():
            continue  # a value shared by a whole cluster is no copy
        times, count = categories.copies(codes)
        if count:
            raise ValueError(
                f"{count:,} patients seem to stand {times} times each, as in stacked imputations, "
                "and a patient must count once. Fit each imputation alone, and combine the models "
                "with NormalModel.pool. If rows repeat for another reason, give the patients' "
                "identifiers as the cluster"
            )


def arm_moments(
    costs: Any, effects: Any, arm: Any, covariates: Any, cluster: Any
) -> tuple[parsing.Names, Floats, Floats, Floats]:
    """Return the arms, their means, the means' covariance, and that of one patient in each arm."""
    if isinstance(arm, list | tuple) and all(isinstance(x, int | float) for x in arm):
        arm = np.array(arm, object)  # so that the arms keep their names as written
    columns = {"costs": costs, "effects": effects, "arm": arm}
    columns |= {} if cluster is None else {"cluster": cluster}
    opened = opening.tables(columns | {"covariates": {} if covariates is None else covariates})
    table = tables.table(opened.pop("covariates"), parameters=True)
    given = {k: x if isinstance(x, Array) else x.joined() for k, x in opened.items()}
    outcomes = {name: with_gaps(name, given[name].values) for name in ("costs", "effects")}
    shapes = {name: x.shape for name, x in given.items()}
    if table.width:
        shapes["covariates"] = max((x.shape for x in table.columns), key=len)
    if len(set(shapes.values())) > 1 or len(shapes["arm"]) != 1 or not shapes["arm"][0]:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(f"each needs one value for each patient, but the shapes are {listed}")
    rows = {k: x.axes[0] for k, x in given.items()} | table.rows
    orders = rule.align_rows({k: x.labels for k, x in rows.items()})
    data = np.array([_complete(name, x)[orders[name]] for name, x in outcomes.items()])

    labels, codes = _arms(given["arm"])
    arms = parsing.distinct("arms", labels)
    codes = codes[orders["arm"]]
    sizes = np.bincount(codes)
    clusters = None
    if sizes.min() < 2:
        raise ValueError(f"arm {arms[sizes.argmin()]!r} has 1 patient; a variance needs at least 2")
    if cluster is not None:
        sites, clusters = _groups(given["cluster"])
        categories.refuse_misspelling("cluster", sites, clusters)
        clusters = clusters[orders["cluster"]]
        for i, name in enumerate(arms):
            if len(present := np.unique(clusters[codes == i])) < 2:
                raise ValueError(
                    f"arm {name!r} has 1 cluster, {sites[present[0]]}; a variance needs at least 2"
                )
    _refuse_copies(data, codes, clusters)
    with np.errstate(over="ignore", invalid="ignore"):
        mean, cov = adjusted_means(data, codes, _covariates(table, orders), clusters)
    if not np.isfinite(cov).all():
        raise ValueError(f"values as large as {abs(data).max():.0e} overflow their variance")
    return arms, mean, cov, covariances.observation(cov, np.tile(sizes, 2))
