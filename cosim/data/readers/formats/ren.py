"""Market prices from REN's data hub."""

import re

import attrs

from cosim.data.readers.data import Data
from cosim.data.readers.document import Document
from cosim.data.readers.table import read_table


def read(document: Document) -> Data | None:
    if "portugal" not in document.head or not re.search("spain|espanha", document.head):
        return None
    if any(document.table.find(name) is None for name in ("dat[ae]", "hour|hora", "spain|espanha")):
        return None
    # The hours are the market's, so Spanish; and the title's "€/MW" stands for EUR/MWh.
    data = read_table(document, "REN market prices", zone="Europe/Madrid")
    columns = [
        attrs.evolve(column, unit="EUR/MWh") if column.unit == "EUR/MW" else column
        for column in data.columns
    ]
    return attrs.evolve(data, columns=columns)
