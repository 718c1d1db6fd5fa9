"""A bill's charges on imported power, in the form that the dynamic-programming solver takes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array

NO_THRESHOLD_KW = 1e15  # for the time steps on which no charge falls


class PowerCharges(NamedTuple):
    """What the imports of one planning window add to a bill's demand or excess charges.

    A cell is a set of time steps that share one charge, such as one time-of-use period of one
    month. With excess[t] = max(import[t] - threshold_kw, 0), a cell costs one of::

        eur_kw max over t of excess[t]
        eur_kw (sqrt(past_kw^2 + sum over t of excess[t]^2) - past_kw)

    Attributes:
        cell: The cell of each time step.
        threshold_kw: For each cell, the import that is free or has already been paid for.
        eur_kw: For each cell, the price with taxes.
        past_kw: For each cell, the root of the squared excesses before the window. None selects the
            first formula.
    """

    cell: NDArray[np.int64]
    threshold_kw: Array
    eur_kw: Array
    past_kw: Array | None = None


class Netting(NamedTuple):
    """Hourly netting. It saves `spread_eur_mwh` on the smaller of an hour's import and export."""

    hour: NDArray[np.int64]  # of each time step, counted from 0
    spread_eur_mwh: Array  # of each hour


class SeparableBill(NamedTuple):
    """A planning window's bill in the form that the dynamic-programming solver takes.

    This form is a lower bound on the bill, and is usually equal to it.

    Attributes:
        charges: The charges on power, if there are any.
        netting: The hourly netting, if it can change the bill.
        import_fee_eur_mwh: An addition to the outlook's import fee.
        export_fee_eur_mwh: An addition to the outlook's export fee.
        omitted_eur: A function of the net export in kW that returns by how much the bill is higher.
    """

    charges: PowerCharges | None
    netting: Netting | None
    import_fee_eur_mwh: Array | float
    export_fee_eur_mwh: Array | float
    omitted_eur: Callable[[Array], float]
