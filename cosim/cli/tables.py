"""Summaries as short tables for the terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.terminal import printable
from cosim.model.step import Role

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
    parts = {name: part for name, part in summary["components"].items() if Role(part["role"]).steps}
    unit, scale = _energy_unit(p.get(f"{e}_kwh", 0) for p in parts.values() for e in _ENERGIES)
    rows = [
        [name, part["type"]]
        + [number(part[k] / scale, 1) if (k := f"{e}_kwh") in part else "" for e in _ENERGIES]
        for name, part in parts.items()
    ]
    print_table(["Component", "Type", *(f"{e.capitalize()} {unit}" for e in _ENERGIES)], rows, 2)
    cash = {name: eur for name, eur in summary["cash_eur"].items() if eur or name == "total"}
    if len(cash) > 1:
        labels = {name: name.replace("_", " ") for name in cash} | {"bill": "rest of the bill"}
        print_table(["Cash", "EUR"], [[labels[n], number(eur, 2)] for n, eur in cash.items()])
    _show_bill(summary)
    if "economics" in summary:
        _show_economics(summary["economics"])
    print_remarks(summary)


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


def _show_economics(economics: Mapping[str, Any]) -> None:
    rows, notes = [], []
    for name, (label, scale, decimals) in _ECONOMICS.items():
        if (value := economics.get(name)) is not None:
            rows.append([label, number(value * scale, decimals)])
        elif name in ("irr", "payback_years", "lcoe_eur_mwh", "equity_irr") and name in economics:
            rows.append([label, "-"])
            notes.append(f"{label.split(',')[0]}: {economics['reasons'][name]}.")
    settings = economics["assumptions"]
    years = "simulated years" if economics.get("life") == "simulated" else "years"
    title = f"Over {settings['years']} {years} at {settings['discount_rate'] * 100:g} %"
    print_table([title, ""], rows)
    if notes:
        print("", *notes, sep="\n")


def show_comparison(summary: Mapping[str, Any]) -> None:
    rows = summary["controllers"]
    energies = [f"{name}_kwh" for name in ("import", "export", "curtailed", "unserved")]
    energies = [name for name in energies if any(row[name] >= 0.05 for row in rows.values())]
    unit, scale = _energy_unit(row[name] for row in rows.values() for name in energies)
    costed = any("npv_eur" in row for row in rows.values())
    headers = ["Controller", "Cash EUR", "Gain EUR", "Share"]
    headers += [f"{name[:-4].capitalize()} {unit}" for name in energies] + ["NPV EUR"] * costed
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
