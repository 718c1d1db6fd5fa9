"""Lay out the plant's diagram, with a vertical bar for each bus and a box for each component.

The boxes stand in a grid. Column k is left of bus k, and the last column is right of all buses. A
converter reserves every column of its row that its lines cross, so no line ever meets a box.
"""

import itertools
import re
import textwrap
from typing import NamedTuple

from cosim.model.summary import RunSummary
from cosim.results import topology
from cosim.results.report import formatting, style
from cosim.results.topology import PortEnergy

_BOX_WIDTH, _BOX_HEIGHT, _LINE, _ROW, _TOP, _MARGIN = 120, 50, 80, 72, 58, 14
_PITCH = _BOX_WIDTH + 2 * _LINE  # from one bus to the next
_MAX_REORDERED_BUSES = 6  # More buses than this stay in file order.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e]")
_BY_CARRIER = {"electricity": style.INK, "heat": "#c8672f", "hydrogen": style.series_colour(3)}
_OTHER_CARRIERS = ("#8c6d46", "#1d7387", style.GAIN, "#c2569b")


class Node(NamedTuple):
    """The bar of a bus, or the box of a component. `x` and `y` give its upper left corner."""

    x: int
    y: int
    name: list[str]  # in lines
    kind: str  # the carrier, or the type
    colour: str
    hint: str  # the text that appears under the pointer
    portless: bool = False


class PowerLine(NamedTuple):
    """The line between a box and a bus. Each label has its y position and its text."""

    box_x: int
    bus_x: int
    y: int
    colour: str
    feeds: bool  # whether power flows into the bus
    draws: bool  # whether power flows out of it
    labels: list[tuple[int, str]]


class Diagram:
    """Everything that the template `diagram.svg` draws. Positions are in pixels."""

    box_size = (_BOX_WIDTH, _BOX_HEIGHT)

    def __init__(self, summary: RunSummary) -> None:
        parts, carriers = summary["components"], topology.carriers(summary)
        ports: dict[str, list[PortEnergy]] = {}
        for port in topology.ports(summary):
            ports.setdefault(port.owner, []).append(port)
        signals = dict.fromkeys((s.source, s.reader) for s in topology.signal_links(summary))
        names = [*ports, *topology.with_role(summary, "portless"), *itertools.chain(*signals)]
        buses_of = {name: [port.bus for port in ports.get(name, ())] for name in names}
        buses = _order_buses(list(carriers), buses_of)
        cells = _place_boxes(summary, buses, buses_of)

        rows, columns = zip((0, 1), *cells.values(), strict=True)
        left = _MARGIN if 0 in columns else _MARGIN - _BOX_WIDTH
        others = [c for c in topology.other_carriers(summary) if c not in _BY_CARRIER]
        colours = _BY_CARRIER | dict(zip(others, itertools.cycle(_OTHER_CARRIERS)))
        bars, boxes, box_colours = {}, {}, style.colours(summary)
        for n, bus in enumerate(buses):
            x, carrier = left + n * _PITCH + _BOX_WIDTH + _LINE, carriers[bus]
            hint = topology.bus_title(summary, bus)
            bars[bus] = _node(x, 0, bus, carrier, colours[carrier], hint)
        for name, (row, column) in cells.items():
            x, y = left + column * _PITCH, _TOP + row * _ROW
            kind = parts.get(name, summary["controller"])["type"]
            box = _node(x, y, name, kind, box_colours.get(name, style.MUTED), f"{name}: {kind}")
            boxes[name] = box._replace(portless=name not in ports)
        self.bars, self.boxes = list(bars.values()), list(boxes.values())
        self.lines = [_line(own, p, boxes[n], bars[p.bus]) for n, own in ports.items() for p in own]
        self.arrows = [
            (_route(boxes[source], boxes[reader], n), _printable(f"{source} to {reader}"))
            for n, (source, reader) in enumerate(signals)
        ]
        self.width = max(node.x for node in (*self.bars, *self.boxes)) + _BOX_WIDTH + _MARGIN
        self.height = _TOP + _ROW * (1 + max(rows))


def _order_buses(buses: list[str], buses_of: dict[str, list[str]]) -> list[str]:
    """Order the buses so that the converters' lines are short and run from left to right."""
    joins = [(own[0], bus) for own in buses_of.values() for bus in own[1:]]

    def line_length(order: tuple[str, ...]) -> int:
        spans = [order.index(sink) - order.index(source) for source, sink in joins]
        return sum(span if span > 0 else 2 - span for span in spans)

    if len(buses) > _MAX_REORDERED_BUSES:
        return buses
    return list(min(itertools.permutations(buses), key=line_length))


def _place_boxes(
    summary: RunSummary, buses: list[str], buses_of: dict[str, list[str]]
) -> dict[str, tuple[int, int]]:
    """Return the row and the column of each box. Converters come first, and portless boxes last."""
    consumers = topology.with_role(summary, "load") + topology.with_role(summary, "storage")
    taken: set[tuple[int, int]] = set()
    cells: dict[str, tuple[int, int]] = {}
    for name in sorted(buses_of, key=lambda name: -len(buses_of[name])):
        at = [buses.index(bus) for bus in buses_of[name]]
        crossed = range(min(at) + 1, max(at) + 1) if at else ()
        if len(at) > 1:  # A converter stands beside its input bus, on the side of its output.
            columns = [at[0] + 1 if at[1] > at[0] else at[0]]
        elif at:
            columns = [at[0] + 1, at[0]] if name in consumers else [at[0], at[0] + 1]
        else:
            columns = sorted({column for _, column in cells.values()}, reverse=True) or [0]
        for row, column in itertools.product(range(len(buses_of)), columns):
            if taken.isdisjoint(needed := {(row, c) for c in (column, *crossed)}):
                cells[name] = row, column
                taken |= needed
                break
    return cells


def _node(x: int, y: int, name: str, kind: str, colour: str, hint: str) -> Node:
    lines = textwrap.wrap(_printable(name), 15)
    lines = lines if len(lines) <= 2 else [lines[0], lines[1][:14] + "…"]
    kind = _printable(kind if len(kind) <= 18 else kind[:17] + "…")
    return Node(x, y, lines, kind, colour, _printable(hint))


def _line(ports: list[PortEnergy], port: PortEnergy, box: Node, bar: Node) -> PowerLine:
    """Return the line of one of a box's ports. The third is a by-product, which leaves lowest."""
    y, is_by_product = box.y + _BOX_HEIGHT // 2, ports.index(port) == 2
    if len(ports) > 2:
        y += 18 if is_by_product else -9
    feeds, draws = port.injected_kwh > 0, port.absorbed_kwh > 0
    to_bus, from_bus = "→←" if bar.x > box.x else "←→"
    fed, drawn = (formatting.quantity(kwh, "kWh") for kwh in (port.injected_kwh, port.absorbed_kwh))
    labels = [(y + 14 if is_by_product else y - 6, fed if feeds else drawn)]
    if feeds and draws:
        labels = [(y - 6, to_bus + fed), (y + 14, from_bus + drawn)]
    box_x = box.x + _BOX_WIDTH if bar.x > box.x else box.x
    return PowerLine(box_x, bar.x, y, bar.colour, feeds, draws, labels)


def _route(source: Node, reader: Node, number: int) -> list[tuple[int, int]]:
    """Return a signal's path from below its source to above its reader, through the boxes' gaps.

    Each `number` runs a little apart from the others.
    """
    aside, along = 4 * (number % 3), 22 + 19 * (number % 5)
    start_x, end_x, lane_x = source.x + along, reader.x + along, reader.x - 3 - aside // 2
    start_y, end_y = (y + _BOX_HEIGHT + 7 + aside for y in (source.y, reader.y - _ROW))
    turns = [] if start_y == end_y else [(lane_x, start_y), (lane_x, end_y)]
    start, end = (start_x, source.y + _BOX_HEIGHT), (end_x, reader.y)
    return [start, (start_x, start_y), *turns, (end_x, end_y), end]


def _printable(words: str) -> str:
    return _UNPRINTABLE.sub("\N{REPLACEMENT CHARACTER}", words)
