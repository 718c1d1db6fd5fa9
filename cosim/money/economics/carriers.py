"""What a unit of each carrier costs: every cost follows the energy that it makes possible.

A bus's suppliers share their costs among its users by energy. Imports are the exception: whoever
took power in a step bears that step's purchases, so no user carries another's dear hours.
"""

from typing import NamedTuple

import numpy as np

from cosim.money.economics.cash import Project
from cosim.money.economics.year import Years

MAIN = "main"
NOTHING = 1e-9


class Link(NamedTuple):
    """What turns one bus's energy into another's. Amounts are present values."""

    name: str
    source: str
    input_kwh: float
    made: dict[str, float]  # by the bus that gets it
    own_eur: float


class Costing:
    """Present values, with energy discounted at the real rate."""

    def __init__(self, years: Years, project: Project) -> None:
        self._years, self._project, timeline = years, project, project.timeline
        self._real = timeline.discount * timeline.inflation
        self.chains = [n for n in years.named("storage") if years.of(n, "produced_kg").any()]

    def kwh(self, name: str, figure: str) -> float:
        return float(self._years.of(name, figure) @ self._real)

    def own_eur(self, name: str, without: str | None = None) -> float:
        """Owning and running a component."""
        project = self._project
        things = [t for t in project.owned if t.component == name and t.item.part != without]
        owning_eur = sum(t.rows_eur.sum(axis=0) @ project.timeline.discount for t in things)
        return float(self._years.spent_eur(name) @ self._real - owning_eur)

    def hydrogen_eur_kg(self) -> float:
        years, project = self._years, self._project
        discount = project.timeline.discount
        users = [*years.named("load"), *self.chains]
        used_kwh = {name: self.kwh(name, "absorbed_kwh") for name in users}
        bought = {name: self._bought(name, used_kwh) for name in users}
        bought_kwh, bought_eur = np.sum(list(bought.values()), axis=0)
        returned_kwh = sum(self.kwh(name, "injected_kwh") for name in self.chains)
        all_kwh = sum(used_kwh.values()) + float(years.export_kwh @ self._real) - returned_kwh
        all_kwh = max(all_kwh, sum(used_kwh[name] for name in self.chains))
        makers = [n for r in ("generator", "storage") for n in years.named(r) if n not in users]
        supply_eur = sum(map(self.own_eur, makers))
        supply_eur -= float(project.columns["purchases_eur"] @ discount) + bought_eur
        shared_eur = sum(self.own_eur(n) for n in years.parts if n not in (*users, *makers))
        if all_kwh - bought_kwh <= NOTHING * all_kwh:
            supply_eur, shared_eur = 0.0, shared_eur + supply_eur
        cost_eur = 0.0
        for name in self.chains:
            own_kwh = used_kwh[name] - bought[name][0]
            cost_eur += self.own_eur(name, without="fuel_cell") + bought[name][1]
            cost_eur += supply_eur * own_kwh / max(all_kwh - bought_kwh, own_kwh, NOTHING)
            cost_eur += shared_eur * used_kwh[name] / all_kwh
        left = 1 - project.decline.lost
        made_kg = sum(float((years.of(n, "produced_kg") * left) @ self._real) for n in self.chains)
        return float(cost_eur / made_kg)

    def _bought(self, name: str, used_kwh: dict[str, float]) -> tuple[float, float]:
        """The imports that a user took, and what they cost."""
        years, timeline = self._years, self._project.timeline
        kwh = years.of_market("bought_for_kwh", name)
        eur = years.of_market("bought_for_eur", name)
        return float(kwh @ self._real), float((eur * timeline.prices) @ timeline.discount)
