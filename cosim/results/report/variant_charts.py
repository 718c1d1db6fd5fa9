"""Charts of one metric over many variants, for sizing and for sweeps."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from cosim.results.report import formatting, style

MAX_MARKERS = 4000


def parameter_axis(title: str, values: "pd.Series[Any]") -> tuple[Any, dict[str, Any]]:
    """Return each row's position on the axis of a varied parameter, and that axis.

    Numbers lie at their values, and other choices at 0, 1, 2 and so on.
    """
    if values.dtype.kind in "iuf":
        # Plotly pads an axis, which must not suggest that a size can be negative.
        mode = "nonnegative" if values.min() >= 0 else "normal"
        return values.astype(float), style.axis(style.text(title), zeroline=False, rangemode=mode)
    places, choices = pd.factorize(values, use_na_sentinel=False)
    labels = [style.text(formatting.choice(choice), 16) for choice in choices]
    axis = style.named_axis(style.text(title), labels, range=[-0.5, len(labels) - 0.5])
    return pd.Series(places, values.index, float), axis


def sample_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return no more rows than a browser draws easily. The sample is always the same."""
    return table if len(table) <= MAX_MARKERS else table.sample(MAX_MARKERS, random_state=0)


def sampling_note(table: pd.DataFrame) -> str:
    """Return a sentence for the caption if only a sample of the rows is drawn."""
    return f" The dots are a sample of {MAX_MARKERS:,}." if len(table) > MAX_MARKERS else ""


def points(rows: pd.DataFrame, keys: Sequence[str], places: Any) -> dict[str, Any]:
    """Return the positions of some rows, and the parameters that appear under the pointer."""
    columns = [[style.text(f"{k} = {formatting.choice(v)}") for v in rows[k]] for k in keys]
    texts = ["<br>".join(lines) for lines in zip(*columns, strict=True)]
    return {"x": places[rows.index].to_numpy(), "hovertext": texts}
