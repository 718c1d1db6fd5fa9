"""Convert charts to the JSON that the page's script reads, within a limit on the file size."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.results.report.formatting import peak
from cosim.results.report.style import Figure
from cosim.results.report.timeline import TimeChart

BUDGET_BYTES = 9_000_000  # With plotly.js and the text, a page then stays under 15 MB.
_MAX_STEP_VALUES = 20_000_000  # the most values of single steps, however well they compress
_MAX_UNCOMPRESSED_VALUES = 5000  # A shorter array is written out exactly.
_LONG_STEPS = 100_000  # A longer series keeps four digits of its peak, and not six.


def pack_charts(charts: Sequence[Figure | TimeChart], view: Sequence[int] | None) -> str:
    """Return all charts as JSON. `view` holds the first and the stop step that are shown first."""
    timelines = [chart for chart in charts if isinstance(chart, TimeChart)]
    curves = sum(len(panel.curves) for timeline in timelines for panel in timeline.panels)
    held = min(timelines[0].clock.steps, _MAX_STEP_VALUES // curves) if timelines else 0
    while True:
        encoder = _ChartEncoder(held)
        text = json.dumps(charts, default=encoder.json_value)
        size = sum(map(len, encoder.arrays))
        if size <= BUDGET_BYTES or held <= 1:
            break
        held = int(held * BUDGET_BYTES / size * 0.9) or 1
    whole = {"charts": json.loads(text), "arrays": list(encoder.arrays)}
    if timelines and view:
        whole["span"] = timelines[0].axis_s[[0, -1]].tolist()
        whole["view"] = timelines[0].axis_s[list(view)].tolist()
    # Without "<", no name can end the script element or open a comment in it.
    return json.dumps(whole, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


class _ChartEncoder:
    """A converter of arrays and time charts. Single time steps are kept up to the step `held`."""

    def __init__(self, held: int) -> None:
        self.held = held
        self.arrays: dict[str, int] = {}  # Each is stored once, as text that `report.js` decodes.

    def json_value(self, value: Any) -> Any:
        """Return a time chart or a numpy value in a form that JSON can hold."""
        if isinstance(value, TimeChart):
            return self._timeline(value)
        if value.size > _MAX_UNCOMPRESSED_VALUES:
            return self._compress(value)
        return np.where(np.isfinite(value), value, np.array(None)).tolist()

    def _timeline(self, chart: TimeChart) -> dict[str, Any]:
        """Pack each level of detail of a time chart. The coarsest always covers the whole run."""
        levels = []
        for level in chart.levels:
            edges = level.edges if level is chart.levels[-1] else level.between(0, self.held)
            traces = chart.traces(level, edges)
            for trace in traces:
                trace |= {k: self._compress(trace[k]) for k in ("y", "customdata") if k in trace}
            lengths = self._compress(np.diff(chart.axis_s[edges]))
            levels.append(level._asdict() | {"edges": None, "lengths": lengths, "traces": traces})
        whole = {"layout": chart.layout(), "levels": levels, "marks": chart.repeated_hours()}
        if self.held < chart.clock.steps and len(levels) > 1:
            whole["cut"] = chart.clock.label(self.held)[:10]
        return whole

    def _compress(self, values: NDArray[Any]) -> dict[str, int]:
        """Store an array, and return the reference that stands for it in the JSON.

        The values are rounded to multiples of a power of ten. Their bytes are then grouped by
        position, which compresses far better.
        """
        exponent = 0
        if values.dtype.kind == "f":
            digits = 4 if values.size > _LONG_STEPS else 6
            exponent = max(math.floor(math.log10(peak(values) or 1.0)) + 1 - digits, -30)
        whole = (np.rint(values / 10.0**exponent) + 0.0).astype("<f4").ravel()
        planes = whole.view(np.uint8).reshape(-1, 4).T.tobytes()
        text = base64.b64encode(zlib.compress(planes, 1)).decode()
        index = self.arrays.setdefault(text, len(self.arrays))
        return {"packed": index, "exponent": exponent, "rows": len(values) * (values.ndim - 1)}
