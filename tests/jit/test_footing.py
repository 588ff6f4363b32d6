"""The compiled entry reads objects by offset. It must notice where it cannot."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastunli._elementwise.definition import DEFINITIONS
from fastunli._jit import entry

NAMES = list(vars(entry))
FIELDS = NAMES[NAMES.index("HEADER") : NAMES.index("_read")]


@pytest.fixture(autouse=True)
def _checked_afresh():
    entry.are_as_assumed.cache_clear()
    yield
    entry.are_as_assumed.cache_clear()


def test_the_layouts_hold_here():
    assert entry.are_as_assumed(entry._FUNCTIONS)
    assert not entry.are_as_assumed(("PyNo_SuchFunction",))


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("shift", [-1, 1, 2, 4096])
def test_any_field_that_has_moved_is_noticed(field, shift, monkeypatch):
    monkeypatch.setattr(entry, field, getattr(entry, field) + shift)
    assert not entry.are_as_assumed(())


def test_the_general_path_then_gives_the_same_bits(case, monkeypatch):
    function, arguments = case
    formula = DEFINITIONS[function.__name__].double
    calls = [[float(x[0]) for x in arguments], [x[:50] for x in arguments]]
    monkeypatch.setattr(formula, "enter", formula.new_entry())
    assert formula.enter is not entry.decline
    expected = [function(*call) for call in calls]

    entry.are_as_assumed.cache_clear()
    monkeypatch.setattr(entry, "DTYPE", entry.DTYPE + 1)
    monkeypatch.setattr(formula, "enter", formula.new_entry())
    assert formula.enter is entry.decline
    for call, wanted in zip(calls, expected, strict=True):
        found = function(*call)
        assert type(found) is type(wanted)
        assert_array_equal(np.array(found), wanted)
