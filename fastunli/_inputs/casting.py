"""Cast: give each axis of an opened argument its role.

A name settles a role. Position settles the rest, and the axes that remain are scenarios. An axis
whose name speaks of another role, or that is merely left over, does not take one in silence.
"""

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace

from .._labels import rule
from .._labels.axes import Axis
from .._warning import InputWarning, warn
from .array import Array, Columns

DRAW, RUN, STRATEGY, PARAMETER = "draw", "replicate", "strategy", "parameter"
SCENARIO, CHAIN, BATCH = "scenario", "chain", "batch"

# The names that settle a role, best first. ArviZ calls its stacked chains and draws "sample".
_SETTLING = {DRAW: (DRAW, "sample"), RUN: (RUN,), STRATEGY: (STRATEGY,), PARAMETER: (PARAMETER,)}
# Words that suit a role. They move no axis, but tell whether its position is to be believed.
_ARMS = "strategy strategie arm treatment intervention option alternative comparator group variable"
_WORDS = {
    DRAW: "draw sample sim simulation iteration iter run replicate row",
    RUN: "replicate rep run seed iteration",
    STRATEGY: _ARMS,
    PARAMETER: f"parameter param par input {_ARMS}",
    SCENARIO: "scenario subgroup group grp country countrie region price wtp chain",
    BATCH: "chain batch batche part worker",
}
_SUITED = {role: frozenset(words.split()) for role, words in _WORDS.items()}
_PLURALS = {DRAW: "draws", RUN: "replicates", STRATEGY: "strategies", PARAMETER: "parameters"}
POOLING = "To pool the chains, pass x.stack(sample=['chain', 'draw']) for each input x"


def suited(name: Hashable | None) -> set[str]:
    """List the roles that a name suggests, such as "draw" for ``Sims`` or ``draw_id``."""
    word = re.sub(r"(_id|s)$", "", name.lower()) if isinstance(name, str) else None
    return {role for role, words in _SUITED.items() if word in words}


class Cast:
    """The roles that names have taken so far, among the arguments of one call."""

    def __init__(self, known: Mapping[Hashable, str]) -> None:
        self._roles = dict(known)
        self._scenarios: set[Hashable] = set()

    def table(self, value: Array | Columns, roles: Sequence[str]) -> Array | Columns:
        """Move the axes of these roles to the end. The columns take the last role."""
        if isinstance(value, Array):
            if not value.labelled:
                return value
            order, taken = self._order(value.title, value.labelled, roles)
            value = value.transposed(order)
            if taken == len(roles):
                return value
            return Columns(value.title, None if value.name is None else [value.name], [value])
        if not value.is_table:
            return replace(value, arrays=[self._column(x, roles[:-1]) for x in value.arrays])
        axes = [*(x.axes[0] for x in value.arrays[:1]), Axis.of(value.names)]
        if self._order(value.title, axes, roles)[0] != [1, 0]:
            return value
        turned = value.joined().transposed([1, 0])
        columns = [Array(value.title, x, turned.axes[:1]) for x in turned.values.T]
        return Columns(value.title, turned.labels(1), columns, True)

    def _column(self, array: Array, roles: Sequence[str]) -> Array:
        if not array.labelled:
            return array
        return array.transposed(self._order(array.title, array.labelled, roles)[0])

    def _order(
        self, title: str, axes: Sequence[Axis], roles: Sequence[str]
    ) -> tuple[list[int], int]:
        """Return the order that puts the roles last, and how many roles that fills."""
        names, places = [axis.name for axis in axes], dict[str, int]()
        for role in roles:
            learned = (name for name, own in self._roles.items() if own == role)
            for name in (x for x in (*_SETTLING[role], *learned) if x in names):
                if names.index(name) not in places.values():
                    places.setdefault(role, names.index(name))
        left = [i for i in range(len(axes)) if i not in places.values()]
        wanted = [role for role in roles if role not in places]
        if PARAMETER in wanted:  # which one parameter alone has no axis for
            left = [i for i in left if names[i] not in self._scenarios] or left * (DRAW in wanted)
            wanted = wanted[:-1] if len(left) < len(wanted) else wanted
        if len(left) < len(wanted):
            return list(range(len(axes))), len(roles)  # the caller refuses the shape
        if wanted and sum(axes[i].dimension is not None for i in left) > len(wanted):
            needed = " and ".join(map(repr, roles))
            raise ValueError(
                f"{title} has the dimensions {tuple(names)}, and a sweep needs {needed} among "
                "them, to tell which are the scenarios; use rename, or pass its plain values"
            )

        places |= zip(wanted, left[len(left) - len(wanted) :], strict=True)
        inner = [places[role] for role in roles if role in places]
        order = [*(i for i in range(len(axes)) if i not in inner), *inner]
        for role in wanted:
            _doubt(title, axes[places[role]], role, order[places[role]] != places[role])
            if (dimension := axes[places[role]].dimension) is not None:
                self._roles.setdefault(dimension, role)
        self._scenarios.update(axes[i].dimension for i in order[: -len(inner)])
        self._scenarios.discard(None)
        return order, len(inner)


def _doubt(title: str, axis: Axis, role: str, has_moved: bool) -> None:
    """Speak up if an axis takes a role that its name does not suggest."""
    if axis.name == CHAIN and role != DRAW:
        raise ValueError(
            f"the axis 'chain' of {title} is left to stand for the {_PLURALS[role]}, but chains "
            f"are more draws. {POOLING}; and name the axis of the {_PLURALS[role]} {role!r}"
        )
    roles = suited(axis.name) - {BATCH}
    if role not in roles and (roles or (has_moved and axis.dimension is not None)):
        text = (
            f"the axis {axis.name!r} of {title} is taken for the {_PLURALS[role]}, as no other is "
            f"left for them. If that is right, rename it {role!r}; if not, transpose {title} or "
            "give it that axis"
        )
        warn(InputWarning(text, f"the axis {axis.name!r}"))


def with_last(array: Array, names: Sequence[Hashable]) -> Array:
    """Move the dimensions with these names to the end."""
    own = [axis.dimension for axis in array.axes]
    last = [own.index(name) for name in names if name in own]
    return array.transposed([*(i for i in range(len(own)) if i not in last), *last])


def one_each(
    array: Array, names: Sequence[Hashable], scenarios: Collection[Hashable] = ()
) -> rule.Order:
    """Return the order that matches a flat array with some parameters, of which it has as many."""
    (axis,), title = array.axes, array.title
    if axis.name in scenarios:
        raise ValueError(
            f"{title} runs along the scenarios' dimension {axis.name!r}, but it takes one value "
            "for each parameter; pick each scenario, and give it its own"
        )
    # Arms have names of their own. Any other labels should be the parameters'.
    roles = suited(axis.name)
    is_foreign = axis.dimension is not None and PARAMETER not in roles
    is_foreign |= SCENARIO in roles or (STRATEGY not in roles and Axis(axis.labels).is_telling)
    if is_foreign and not rule.are_the_same(names, axis.labels):
        text = (
            f"{title} is paired by position with the parameters {', '.join(map(repr, names))}, "
            "though it is labelled otherwise. Label it with their names, or pass its plain "
            f"values. A scenario cannot have its own {title}"
        )
        warn(InputWarning(text, f"the labels of {title}"))
        return rule.AS_GIVEN
    return rule.align("parameter", {"the parameters": names, title: axis.labels})[title]
