"""Choose ridge penalties by restricted likelihood.

The iteration is that of Fellner and Schall (Wood and Fasiolo, 2017).
"""

import numpy as np
from numpy.typing import NDArray

from .._typing import Floats


def smoothed(
    gram: Floats, cross: Floats, roughness: Floats, terms: NDArray[np.intp], draws: int
) -> tuple[Floats, Floats]:
    """Find each column's coefficient and degrees of freedom, for each response in `cross`.

    The responses have unit sums of squares, and each has penalties of its own. A column's is
    its `roughness` times the weight of its term. Straight lines are penalised too, so that an
    unrelated parameter drops out altogether.
    """
    members = np.eye(terms.max() + 1)[terms]
    weights = np.ones((len(cross), members.shape[1]))
    coefficients, freedom = np.zeros_like(cross), np.zeros_like(cross)
    moving, eye = np.arange(len(cross)), np.eye(len(gram))
    for _ in range(100):
        penalty, given = weights[moving][:, terms] * roughness, cross[moving]
        inverse = np.linalg.inv(gram + penalty[:, :, None] * eye)
        fitted = (inverse @ given[:, :, None])[..., 0]
        used = np.maximum(1 - np.diagonal(inverse, axis1=1, axis2=2) * penalty, 0)
        change = abs(used - freedom[moving]).sum(axis=1)
        coefficients[moving], freedom[moving] = fitted, used

        residual = 1 - np.sum(fitted * (2 * given - fitted @ gram), axis=1)
        noise = np.maximum(residual, 0) / np.maximum(draws - 1 - used.sum(axis=1), 1)
        wiggle = np.maximum((roughness * fitted**2) @ members, 1e-200)
        spent = np.maximum(used @ members, 1e-100)
        weights[moving] = (noise[:, None] * spent / wiggle).clip(1e-10 * draws, 1e8 * draws)
        moving = moving[change > 2e-3 * members.shape[1]]
        if not moving.size:
            break
    return coefficients, freedom
