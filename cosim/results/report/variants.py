"""Charts of one figure over many variants of a plant, which sizing and sweeps share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.base.clock import Array
from cosim.results.report import facts, style, wording

MOST_MARKS = 4000


class Measure(NamedTuple):
    """A figure's name, and the unit that suits its values."""

    label: str
    divisor: float
    unit: str

    @classmethod
    def of(cls, key: str, values: Any) -> "Measure":
        return cls(wording.title(key), *wording.shared_scale([values], wording.unit(key)))

    def axis(self, **more: Any) -> dict[str, Any]:
        return style.axis(self.heading, **more)

    @property
    def heading(self) -> str:
        return style.text(facts.headed(self.label, self.unit))

    def hover(self, field: str) -> str:
        return style.hover(field, self.unit)


class Key:
    """A varied key as an axis. Numbers lie at their values; anything else at 0, 1, 2…"""

    def __init__(self, name: str, values: "pd.Series[Any]") -> None:
        self.name = name
        self.numeric = values.dtype.kind in "iuf"
        self.values: list[Any] = (
            sorted(set(values)) if self.numeric else list(dict.fromkeys(values))
        )
        self._index = {value: index for index, value in enumerate(self.values)}

    def places(self, values: Any) -> Array:
        return np.array(values if self.numeric else [self._index[v] for v in values], dtype=float)

    def axis(self) -> dict[str, Any]:
        axis = style.axis(style.text(self.name), zeroline=False)
        if self.numeric:
            return axis
        return axis | {
            "tickvals": list(range(len(self.values))),
            "ticktext": [style.text(wording.choice(value), 16) for value in self.values],
            "range": [-0.5, len(self.values) - 0.5],
        }


def thinned(table: pd.DataFrame) -> pd.DataFrame:
    """As many rows as a browser draws with ease; always the same ones."""
    return table if len(table) <= MOST_MARKS else table.sample(MOST_MARKS, random_state=0)


def thinning(table: pd.DataFrame) -> str:
    return f" Dots are a random {MOST_MARKS:,} of them." if len(table) > MOST_MARKS else ""


def described(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """Each row's values, for its hover label."""
    return [
        "<br>".join(
            style.text(f"{k} = {wording.choice(v)}") for k, v in zip(keys, row, strict=True)
        )
        for row in table[list(keys)].itertuples(index=False)
    ]


def marks(
    table: pd.DataFrame, keys: Sequence[str], x: Key, column: str, measure: Measure, **look: Any
) -> dict[str, Any]:
    """One mark per row, with `column` upwards."""
    return {
        "type": "scatter",
        "mode": "markers",
        "x": x.places(table[x.name]),
        "y": table[column].to_numpy(float) / measure.divisor,
        "text": described(table, keys),
        "hovertemplate": f"<b>{measure.hover('y')}</b><br>%{{text}}<extra></extra>",
        **look,
    }
