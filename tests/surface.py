"""Everything public, by name, found from `__all__`."""

import inspect

import fastunli as fu


def public_objects():
    found = {name: getattr(fu, name) for name in fu.__all__}
    for module in ("designs", "plot"):
        inside = found.pop(module)
        found |= {f"{module}.{name}": getattr(inside, name) for name in inside.__all__}
    for cls in (fu.PSA, fu.NormalModel, fu.StudySize):
        methods = inspect.getmembers(cls, inspect.isroutine)
        found |= {f"{cls.__name__}.{name}": x for name, x in methods if not name.startswith("_")}
    return found
