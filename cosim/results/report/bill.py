"""Show the electricity bill beside the bill of the same loads without generators or storage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.model.metrics import MetricTable
from cosim.results.report import formatting, style
from cosim.results.report.run_series import RunSeries
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.report.tables import TextTable

_SIDES = ("Nothing built", "This plant")
_CREDITS = ("credit_eur", "virtual_battery_eur")
_NOT_LINES = ("lost_credit_eur", "credit_balance_eur")


class Bills:
    """The bill of a plant and the bill with nothing built. Without a tariff it raises `NoChart`.

    Attributes:
        built: The summary of the tariff. Its lines depend on the tariff, so it has no fixed keys.
        bare: The same for the site with nothing built.
        by_line: The EUR with nothing built and with the plant, by the label of the line. Credits
            are negative, and the total is last.
        by_month: The same, with a row for each month.
    """

    def __init__(self, summary: Mapping[str, Any]) -> None:
        tariffs = [part for part in summary["components"].values() if part["role"] == "tariff"]
        if not tariffs:
            raise NoChart("there is no bill to draw; add a tariff to the plant")
        self.built: Mapping[str, Any] = tariffs[0]
        self.bare = self.built["baseline"]
        self.months = [row["month"] for row in self.built["by_month"]]
        self.by_line, self.by_month = {}, {}
        for name in self.built["by_month"][0]:
            if name.endswith("_eur") and name not in _NOT_LINES:
                sign, monthly_eur = -1 if name in _CREDITS else 1, self._monthly(name)
                if monthly_eur.any() or name == "total_eur":
                    whole_eur = np.array([self.bare[name], self.built[name]])
                    self.by_line[self._label(name)] = sign * whole_eur + 0.0
                    self.by_month[self._label(name)] = sign * monthly_eur + 0.0

    def _monthly(self, name: str) -> Any:
        """Return a value of both bills, with a row for each month."""
        months = zip(self.bare["by_month"], self.built["by_month"], strict=True)
        return np.array([[bare[name], built[name]] for bare, built in months])

    def _label(self, line: str) -> str:
        # A tariff that has its own cash for the commodity replaces the market's price.
        if line == "commodity_eur" and "commodity" in self.built["cash_eur"]:
            return "Energy at the agreed prices"
        if line.startswith("demand_") and line != "demand_eur":
            return f"Demand charge, {line.removeprefix('demand_').removesuffix('_eur')}"
        return MetricTable().find("bill", line).label

    def _beside(self) -> dict[str, float]:
        """Return the amounts that are not part of the total, by their labels."""
        lost = "Credit lost to the monthly cap"
        if "virtual_battery_eur" in self.built:
            lost = "Left unused in the virtual battery"
        found = {lost: self.built["lost_credit_eur"]}
        found["Paid for exports, outside the bill"] = self.built.get("export_revenue_eur", 0.0)
        return {label: eur for label, eur in found.items() if abs(eur) >= formatting.HALF_A_CENT}

    def line_table(self) -> TextTable:
        """Return both bills and the saving by line. A note gives what the lines do not show."""
        notes = []
        if self.built["contracted_kw"]:
            bare, built = map(_powers, (self.bare, self.built))
            notes.append(f"Contracted power by time-of-use period: {built} kW.")
            if bare != built:
                notes.append(f"With nothing built: {bare} kW.")
        if imports_kwh := self.built.get("import_by_period_kwh"):
            periods = (f"{name} {formatting.fixed(kwh, 0)}" for name, kwh in imports_kwh.items())
            notes.append(f"Imported energy in kWh: {'; '.join(periods)}.")
        for label, eur in self._beside().items():
            notes.append(f"{label}: {formatting.fixed(eur, 2)} EUR.")
        table = _table("line", self.by_line)
        return table._replace(marked=len(table.rows) - 1, note=" ".join(notes))

    def month_table(self) -> TextTable:
        """Return both bills and the saving by month."""
        return _table("month", dict(zip(self.months, self._monthly("total_eur"), strict=True)))

    def sheets(self) -> dict[str, list[Sequence[Any]]]:
        """Return the workbook's sheets of both bills: by line, and by month and line."""
        rows: list[Sequence[Any]] = [["Line", *_SIDES, "Saved", "Unit"]]
        rows += [[label, *eur, eur[0] - eur[1], "€"] for label, eur in self.by_line.items()]
        rows += [[label, 0.0, eur, None, "€"] for label, eur in self._beside().items()]
        for name, kwh in self.built.get("import_by_period_kwh", {}).items():
            bare_kwh = self.bare["import_by_period_kwh"][name]
            rows.append([f"Imported in {name}", bare_kwh, kwh, bare_kwh - kwh, "kWh"])
        for period, kw in enumerate(self.built["contracted_kw"] or ()):
            bare_kw = self.bare["contracted_kw"][period]
            rows.append([f"Contracted in P{period + 1}", bare_kw, kw, None, "kW"])
        headers = [f"{label}, {side.lower()}, €" for label in self.by_month for side in _SIDES]
        headers += ["Saved, €", *(f"Peak import, {side.lower()}, kW" for side in _SIDES)]
        saved_eur = np.subtract(*self._monthly("total_eur").T)
        peaks_kw = self._monthly("peak_import_kw")
        table = np.column_stack([*self.by_month.values(), saved_eur, peaks_kw])
        months = [[np.datetime64(m, "M"), *row] for m, row in zip(self.months, table, strict=True)]
        return {"Bill": rows, "Bill by month": [["Month", *headers], *months]}


def by_month(run: RunSeries) -> Figure:
    """Draw two stacked bars for each month. The paler one is the bill with nothing built."""
    bills = Bills(run.summary)
    chart = Chart("€", bills.months, style.axis(type="category", nticks=13), height=400)
    for column, (side, white) in enumerate(zip(_SIDES, (0.55, 0.0), strict=True)):
        texts = [f"{side}, {month}" for month in bills.months]
        look = {"offsetgroup": side, "hovertext": texts, "showlegend": not white}
        for n, (label, eur) in enumerate(list(bills.by_month.items())[:-1]):
            colour = style.tint(style.series_colour(n), white)
            chart.add("bar", label, eur[:, column], colour, legendgroup=str(n), **look)
    return chart.figure("there is no bill to draw: nothing is charged")


def _powers(bill: Mapping[str, Any]) -> str:
    return ", ".join(f"{round(power_kw, 1):g}" for power_kw in bill["contracted_kw"])


def _table(by: str, pairs_eur: Mapping[str, Any]) -> TextTable:
    """Return a table of the amounts with nothing built and with the plant, and the saving."""
    rows = {name: [bare, built, bare - built] for name, (bare, built) in pairs_eur.items()}
    decimals = 2 if formatting.peak(*rows.values()) < 10_000 else 0
    cells = [[n, *(formatting.fixed(eur, decimals) for eur in row)] for n, row in rows.items()]
    headers = [by.capitalize(), *(f"{heading}, €" for heading in (*_SIDES, "Saved"))]
    return TextTable(f"The bill by {by}", headers, cells)
