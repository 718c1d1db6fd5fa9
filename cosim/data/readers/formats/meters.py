"""Meter readings as Spanish distributors and Datadis export them."""

import re

import attrs

from cosim.data.readers.data import Data
from cosim.data.readers.document import Document
from cosim.data.readers.table import read_table


def read(document: Document) -> Data | None:
    if not re.search(r"\bcups\W+(fecha|dat[ae])", document.head):
        return None
    table = document.table
    # i-DE's times always end their hour, even when the file begins at midnight.
    label = "end" if table.find(r"inv ?/ ?ver") is not None else None
    data = read_table(document, "meter readings", label=label, likely_ends=True)
    if (
        method := table.find(r"metodo ?(de )?obtencion|(lectura )?real ?/ ?estimad[oa]")
    ) is not None:
        cells = zip(table.lines, table.columns[method], strict=True)
        if estimated := [line for line, cell in cells if cell.upper().startswith("E")]:
            document.warn(
                f"{len(estimated)} of {len(table.lines)} readings are the distributor's estimates, "
                f"the first on line {estimated[0]}"
            )
    return attrs.evolve(data, free_columns=True)
