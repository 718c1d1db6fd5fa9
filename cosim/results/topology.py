"""Read a plant's buses, ports and signals from its summary, and its totals and metrics by name.

The summaries of the first release name no bus. They are read as one electric bus.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from cosim.base.schema import NUMBER
from cosim.model.step import MAIN, Role
from cosim.model.summary import Summary, metric_value
from cosim.scenario.topology import ELECTRICITY

PORT_METRICS = ("injected_kwh", "absorbed_kwh", "curtailed_kwh", "unserved_kwh")
_PLANT_TOTALS = ("unserved_kwh", "curtailed_kwh", "import_kwh", "export_kwh")
FORESIGHT_METRIC = "controller.foreseen_components"  # Only a run with perfect foresight has it.


class PortEnergy(NamedTuple):
    """The energy that one component exchanged with one bus, in the carrier of that bus.

    None means that the metric does not apply. A vented by-product counts as curtailed.
    """

    owner: str
    bus: str
    injected_kwh: float
    absorbed_kwh: float
    curtailed_kwh: float | None = None
    unserved_kwh: float | None = None


class SignalLink(NamedTuple):
    """A signal, by which the `column` of `source` sets the parameter `key` of `reader`."""

    source: str
    column: str
    reader: str
    key: str


def carriers(summary: Summary) -> dict[str, str]:
    """Return the carrier of each bus, with `main` first."""
    if "buses" not in summary:
        return {MAIN: ELECTRICITY}
    return {name: bus["carrier"] for name, bus in summary["buses"].items()}


def other_carriers(summary: Summary) -> list[str]:
    """Return the carriers of the plant other than electricity."""
    return [c for c in dict.fromkeys(carriers(summary).values()) if c != ELECTRICITY]


def has_buses(summary: Summary) -> bool:
    """Return whether the plant has more than one bus."""
    return len(summary.get("buses", ())) > 1


def bus_title(summary: Summary, bus: str) -> str:
    """Return the name of a bus for readers, with its carrier."""
    carrier = carriers(summary)[bus]
    return bus if bus == carrier else f"{bus} ({carrier})"


def bus_of(summary: Summary, name: str) -> str:
    """Return the bus at which a component's `power_kw` is measured."""
    if not has_buses(summary):  # A plug-in may then use the name "bus" for a metric of its own.
        return MAIN
    return summary["components"][name].get("bus") or MAIN


def carrier_of(summary: Summary, name: str) -> str:
    """Return the carrier of a component's `power_kw`."""
    return carriers(summary).get(bus_of(summary, name), ELECTRICITY)


def with_role(summary: Summary, role: str) -> list[str]:
    """Return the names of the components that have this role."""
    return [name for name, part in summary["components"].items() if part["role"] == role]


def ports(summary: Summary) -> list[PortEnergy]:
    """Return all ports in file order. A converter has two, or three with a by-product."""
    found = []
    for name, part in summary["components"].items():
        role = Role(part["role"])
        if role is Role.CONVERTER:
            for bus, gave_kwh in part["gave_kwh"].items():
                vented_kwh = part["vented_kwh"] if bus == part["by_product_bus"] else None
                found.append(PortEnergy(name, bus, gave_kwh, part["took_kwh"][bus], vented_kwh))
        elif role.steps and role is not Role.PORTLESS:
            energies_kwh: list[Any] = [part.get(metric) for metric in PORT_METRICS]
            found.append(PortEnergy(name, bus_of(summary, name), *energies_kwh))
    return found


def ports_by_bus(summary: Summary) -> list[PortEnergy]:
    """Return all ports, in the order of their buses."""
    return sorted(ports(summary), key=lambda port: list(carriers(summary)).index(port.bus))


def carrier_totals(summary: Summary, metrics: Iterable[str]) -> dict[str, float]:
    """Return the sum of each metric over the electric components.

    Each other carrier has totals of its own, with names such as `heat_unserved_kwh`.
    """
    totals = dict.fromkeys(metrics, 0.0)
    names, on_buses = tuple(totals), has_buses(summary)
    for part in summary["components"].values():
        carrier = (part.get("carrier") if on_buses else None) or ELECTRICITY
        prefix = "" if carrier == ELECTRICITY else f"{carrier}_"
        for name in filter(part.__contains__, names):
            value = metric_value(part, name) or 0.0
            totals[prefix + name] = totals.get(prefix + name, 0.0) + value
    return totals


def site_shares(summary: Summary) -> dict[str, float | None]:
    """Return the self-consumption and the self-sufficiency of a plant that has a demand.

    All energies are of electricity, in kWh::

        self_consumption_share = 1 - exported / generated
        self_sufficiency_share = 1 - (imported + unserved) / demand

    A converter from another carrier, such as a combined heat and power unit, adds to the
    generation. A converter to another carrier, such as a heat pump, adds to the demand. Exchanges
    count like the grid. Neither share is below 0, and a share is None if there is nothing to divide
    by.
    """
    generated_kwh = demand_kwh = exported_kwh = not_own_kwh = 0.0
    carrier = carriers(summary)
    for port in ports(summary):
        part = summary["components"][port.owner]
        if carrier[port.bus] != ELECTRICITY:
            continue
        if part["role"] == "generator":
            generated_kwh += port.injected_kwh
        elif part["role"] == "storage":
            generated_kwh += part.get("generated_kwh", 0.0)
        elif part["role"] == "load":
            demand_kwh += port.absorbed_kwh + (port.unserved_kwh or 0.0)
            not_own_kwh += port.unserved_kwh or 0.0
        elif part["role"] in ("grid", "exchange"):
            exported_kwh += port.absorbed_kwh
            not_own_kwh += port.injected_kwh
        elif part["role"] == "converter" and part["carrier"] != carrier[part["to_bus"]]:
            generated_kwh += port.injected_kwh
            demand_kwh += port.absorbed_kwh

    def rest_share(part_kwh: float, whole_kwh: float) -> float | None:
        return max(1 - part_kwh / whole_kwh, 0.0) if whole_kwh and demand_kwh else None

    return {
        "self_consumption_share": rest_share(exported_kwh, generated_kwh),
        "self_sufficiency_share": rest_share(not_own_kwh, demand_kwh),
    }


def signal_links(summary: Summary) -> list[SignalLink]:
    """Return every signal between the components and the controller."""
    given = summary["assumptions"]
    readers = {**given["components"], "controller": given.get("controller", {})}
    found = []
    for reader, table in readers.items():
        for path, value in flatten(table):
            if path.endswith(".signal") and (column := split_column(str(value), readers)):
                found.append(SignalLink(*column, reader, path.removesuffix(".signal")))
    return found


def split_column(name: str, owners: Iterable[str]) -> tuple[str, str] | None:
    """Split the name of a column into its owner and the rest, or return None if it has no owner."""
    # A component's name may itself contain a dot, so the longest match is the owner.
    owner = max((owner for owner in owners if name.startswith(f"{owner}.")), key=len, default=None)
    return None if owner is None else (owner, name[len(owner) + 1 :])


def flatten(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the values of nested tables, each with its dotted path."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from flatten(item, f"{path}.{name}" if path else str(name))
    elif isinstance(value, list) and any(isinstance(item, Mapping) for item in value):
        for index, item in enumerate(value):
            yield from flatten(item, f"{path}[{index}]")
    elif value != []:
        yield path, value


def flat_metrics(summary: Summary) -> dict[str, float]:
    """Return the numbers of a summary by short names, such as `npv_eur` or `pv.curtailed_kwh`."""
    parts, resilience = summary["components"], summary.get("resilience", {})
    tables: list[tuple[str, Mapping[str, Any]]] = [
        ("", summary.get("economics", {})),
        # Years that are repeated are all alike, so the simulated one is also the worst.
        ("", {f"{name}_worst_year": share for name, share in resilience.items()}),
        ("", resilience),
        ("", carrier_totals(summary, _PLANT_TOTALS)),
        ("", site_shares(summary)),
        ("cash_eur.", summary["cash_eur"]),
    ]
    foresight = summary["controller"].get("foresight")
    if foresight and isinstance(foresight, list):
        tables.append(("", {FORESIGHT_METRIC: len(foresight)}))
    tables += [(f"{name}.", part) for name, part in parts.items()]
    return {
        prefix + name: math.nan if value is None else value
        for prefix, table in [*tables, ("controller.", summary["controller"])]
        for name, value in table.items()
        if value is None or isinstance(value, NUMBER)
    }
