"""Warn of sizing variables that have no cost, since a search then chooses the largest size."""

import contextlib
from collections.abc import Iterator, Sequence

from cosim.base.errors import CosimError
from cosim.base.schema import keys_of
from cosim.model.step import Role
from cosim.scenario.overrides import split_key_path
from cosim.scenario.scenario import Scenario, variant_of
from cosim.studies.batch.axes import Axis, Design, changes_of


def zero_cost_warnings(scenario: Scenario, axes: Sequence[Axis], premise: Design) -> Iterator[str]:
    """Yield a warning for each size that varies while the cost of its component does not."""
    middle = {axis.name: axis.at(0.5) for axis in axes} | dict(premise)
    for axis in axes:
        sizes = {path: name for path in axis.paths if (name := _sized_component(scenario, path))}
        if scenario.economics is None or axis.name in premise or not sizes:
            continue
        variants = []
        for value in axis.choices or (axis.at(0), axis.at(0.5), axis.at(1)):
            with contextlib.suppress(CosimError):  # The search has recorded such designs as failed.
                variant = variant_of(scenario, changes_of(axes, middle | {axis.name: value}))
                variants.append((axis.changes(value), variant))
        for path, name in sizes.items():
            found = [(c.get(path), _cost_eur(v, name)) for c, v in variants if name in v.parts]
            # At size zero not even a fixed cost is paid.
            built = {repr(size) for size, cost_eur in found if size != 0 or not any(cost_eur)}
            if len(built) > 1 and len({cost_eur for _, cost_eur in found}) == 1:
                cause = "costs the same at any size" if any(found[0][1]) else "has no cost"
                yield (
                    f"{path} is a variable, but {name} {cause}, so the search takes more of it "
                    f"for free; add a cost for that size to {name}.costs"
                )


def _sized_component(scenario: Scenario, path: str) -> str | None:
    """Return the component whose size the path sets, or None. The size of a load has no cost."""
    table, *keys = split_key_path(path, scenario.parts)
    if table != "components" or len(keys) < 2 or keys[0] not in scenario.parts:
        return None
    model = scenario.parts[keys[0]].model
    cls: type = type(model)
    key = keys_of(cls).get(keys[1])
    # A plug-in need not mark its sizes. These are the keys that `rating` reads by default.
    rated = keys[1] in ("peak_kw", "rated_kw", "discharge_kw", "power_kw", "capacity_kwh")
    return keys[0] if key and (key.size or rated) and model.role is not Role.LOAD else None


def _cost_eur(scenario: Scenario, name: str) -> tuple[float, float]:
    items = scenario.parts[name].model.investments({})
    return sum(item.capex_eur for item in items), sum(item.opex_eur_year for item in items)
