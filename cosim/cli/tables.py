"""Summaries as short tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.terminal import printable
from cosim.results import layout

_ENERGIES = ("injected", "absorbed", "curtailed", "unserved")
_ECONOMICS = {  # label, scale, decimals
    "capex_eur": ("Capital, EUR", 1, 0),
    "npv_eur": ("NPV, EUR", 1, 0),
    "irr": ("IRR, %", 100, 2),
    "payback_years": ("Payback, years", 1, 1),
    "lcoe_eur_mwh": ("LCOE, EUR/MWh", 1, 2),
    "hydrogen_eur_kg": ("Hydrogen, EUR/kg", 1, 2),
    "debt_eur": ("Debt, EUR", 1, 0),
    "equity_npv_eur": ("Equity NPV, EUR", 1, 0),
    "equity_irr": ("Equity IRR, %", 100, 2),
    "min_dscr": ("Lowest debt cover", 1, 2),
    "capacity_factor": ("Capacity factor, %", 100, 1),
    "co2_avoided_t": ("CO2 avoided, t", 1, 0),
}


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """The first columns are text, and the others numbers. Nothing is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, header in enumerate(headers):
        justify: Any = "left" if number < text_columns else "right"
        table.add_column(Text(printable(header)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 120
    console.print()
    console.print(table)


def number(value: float | None, decimals: int = 0) -> str:
    return "-" if value is None else f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _energy_unit(energies_kwh: Iterable[float]) -> tuple[str, float]:
    return ("MWh", 1000) if max(energies_kwh, default=0) >= 1e5 else ("kWh", 1)


def print_remarks(summary: Mapping[str, Any]) -> None:
    lines = [f"Note: {line}" for line in summary.get("notes", ())]
    lines += [f"Synthetic data: {line}" for line in summary.get("synthetic", ())]
    if lines:
        print("", *lines, sep="\n")


def show_run(summary: Mapping[str, Any]) -> None:
    time = summary["time"]
    start, end = (
        time[edge][:16].replace("T", " ").removesuffix(" 00:00") for edge in ("start", "end")
    )
    if summary["name"]:
        print(summary["name"])
    print(
        f"{start} to {end}, {summary['steps']:,} steps of {time['step']}, "
        f"{summary['controller']['type']} control, {summary['engine']} engine"
    )
    _show_energies(summary)
    cash = {name: eur for name, eur in summary["cash_eur"].items() if eur or name == "total"}
    if len(cash) > 1:
        labels = {name: name.replace("_", " ") for name in cash} | {"bill": "rest of the bill"}
        print_table(["Cash", "EUR"], [[labels[n], number(eur, 2)] for n, eur in cash.items()])
    _show_bill(summary)
    if "economics" in summary:
        _show_economics(summary)
    print_remarks(summary)


def _show_energies(summary: Mapping[str, Any]) -> None:
    """A table for each bus, whose carrier its figures are in."""
    ports, parts = layout.ports(summary), summary["components"]
    unit, scale = _energy_unit(kwh or 0.0 for port in ports for kwh in port[2:])
    energies = [f"{name.capitalize()} {unit}" for name in _ENERGIES]
    for bus in layout.carriers(summary):
        rows = [
            [port.owner, parts[port.owner]["type"]]
            + ["" if kwh is None else number(kwh / scale, 1) for kwh in port[2:]]
            for port in ports
            if port.bus == bus
        ]
        first = f"On {layout.bus_title(summary, bus)}" if layout.has_buses(summary) else "Component"
        if rows:
            print_table([first, "Type", *energies], rows, 2)
    if portless := [name for name, part in parts.items() if part["role"] == "portless"]:
        print(f"\nOn no bus: {', '.join(portless)}")


def _show_bill(summary: Mapping[str, Any]) -> None:
    from cosim.results.report import bill

    if (billed := bill.find(summary)) is None:
        return
    lines = {
        line: bill.side_by_side(billed["baseline"], billed, line) for line in bill.lines(billed)
    }
    rows = [[bill.title(line), *(number(eur, 2) for eur in row)] for line, row in lines.items()]
    print_table(["Bill, EUR", bill.BARE, bill.BUILT, "Saved"], rows)
    if note := bill.line_table(billed).note:
        print("", note, sep="\n")


def _show_economics(summary: Mapping[str, Any]) -> None:
    from cosim.results.report.facts import carrier_costs

    economics, rows, notes = summary["economics"], [], []
    for name, (label, scale, decimals) in _ECONOMICS.items():
        if (value := economics.get(name)) is not None:
            rows.append([label, number(value * scale, decimals)])
        elif name in ("irr", "payback_years", "lcoe_eur_mwh", "equity_irr") and name in economics:
            rows.append([label, "-"])
            notes.append(f"{label.split(',')[0]}: {economics['reasons'][name]}.")
    for carrier, eur_mwh in carrier_costs(summary).items():
        rows.append([f"Cost of {carrier}, EUR/MWh", number(eur_mwh, 2)])
    settings = economics["assumptions"]
    years = "simulated years" if economics.get("life") == "simulated" else "years"
    title = f"Over {settings['years']} {years} at {settings['discount_rate'] * 100:g} %"
    print_table([title, ""], rows)
    if notes:
        print("", *notes, sep="\n")


def show_comparison(summary: Mapping[str, Any]) -> None:
    rows = summary["controllers"]
    energies = [name for name in rows[summary["best"]] if name.endswith("_kwh")]
    energies = [name for name in energies if any(row[name] >= 0.05 for row in rows.values())]
    unit, scale = _energy_unit(row[name] for row in rows.values() for name in energies)
    costed = any("npv_eur" in row for row in rows.values())
    headers = ["Controller", "Cash EUR", "Gain EUR", "Share"]
    headers += [f"{name[:-4].replace('_', ' ').capitalize()} {unit}" for name in energies]
    headers += ["NPV EUR"] * costed
    lines = []
    for label, row in rows.items():
        share = row["share_of_perfect_gain"]
        line = [label, number(row["cash_eur"]["total"]), number(row["gain_eur"])]
        line += ["-" if share is None else f"{number(100 * share, 1)} %"]
        line += [number(row[name] / scale, 1) for name in energies]
        lines.append(line + [number(row.get("npv_eur"))] * costed)
    if summary["name"]:
        print(summary["name"])
    print_table(headers, lines)
    print(
        f"\nBest: {summary['best']}. Gain is over idle storage ({number(summary['baseline_eur'])} "
        f"EUR); share is of the gain with perfect foresight "
        f"({number(summary['perfect_foresight_eur'])} EUR)."
    )
    print_remarks(summary)
