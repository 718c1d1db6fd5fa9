"""A part-load curve in the optimisation model: one direction of a converter or of a storage.

The curve is piecewise linear through the points (input[k], output[k]). The first point is the
minimum load, and segment k joins the points k and k + 1::

    drawn[t] = input[0] on[t] + sum over k of segment[k, t]
    delivered[t] = output[0] on[t] + sum over k of slope[k] segment[k, t]
    segment[k, t] <= width[k] on[t]
    segment[k, t] = width[k]  or  segment[k+1, t] = 0

A curve with a constant efficiency needs no segments: delivered[t] = efficiency drawn[t].
"""

import itertools

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Curve
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import CONVERT_TIE_BREAK_EUR_MWH
from cosim.planning.program import Index, Term, at_least, is_zero
from cosim.planning.unit_commitment import OnOffVariable


class CurveModel:
    """The variables of one curve. With `switched`, it always has an on/off variable."""

    def __init__(self, program: DispatchProgram, curve: Curve[Array], *, switched: bool) -> None:
        self.curve, drawn_kw = curve, np.array(curve.drawn_kw)
        self._widths_kw = np.diff(drawn_kw, axis=0)  # [segment, step]
        self.drawn = program.per_step(drawn_kw[-1], cost=CONVERT_TIE_BREAK_EUR_MWH)
        self.idle = is_zero(self.drawn, drawn_kw[-1])
        self.switch: OnOffVariable | None = None
        self._segments: dict[int, Index] = {}
        self._proportional = not switched and _is_proportional(curve)
        if self._proportional:
            program.add_minimum_load(self.idle, drawn_kw[0])
        else:
            if switched or np.any([drawn_kw[0], curve.delivered_kw[0]]):
                self.switch = OnOffVariable(program, drawn_kw[0], drawn_kw[-1])
            self._add_segments(program)
            program.equal([(self.drawn, -1), *self.made(curve.drawn_kw)], 0.0)
        self.delivered = self.made(curve.delivered_kw)

    def made(self, points_kw: tuple[Array, ...]) -> list[Term]:
        """Return the terms of a power that takes the values `points_kw` at the curve's points."""
        if not points_kw:
            return []
        if self._proportional:
            return [(self.drawn, _ratio(points_kw[-1], self.curve.drawn_kw[-1]))]
        slopes = _ratio(np.diff(points_kw, axis=0), self._widths_kw)
        terms: list[Term] = [(segment, slopes[k]) for k, segment in self._segments.items()]
        return [*terms, self.switch.times(points_kw[0])] if self.switch else terms

    def _add_segments(self, program: DispatchProgram) -> None:
        """Add the segments, each of which must be full before the next one is used.

        Otherwise a plan would use the most efficient segments first, or the least efficient ones at
        a negative price.
        """
        widths_kw = self._widths_kw
        for k in np.flatnonzero(widths_kw.any(axis=1)).tolist():
            self._segments[k] = program.per_step(widths_kw[k])
            if self.switch is not None:
                program.at_most([(self._segments[k], 1), self.switch.times(-widths_kw[k])], 0.0)
        for (low, lower), (high, higher) in itertools.combinations(self._segments.items(), 2):
            next_to = ~widths_kw[low + 1 : high].any(axis=0)
            if (steps := np.flatnonzero(next_to & widths_kw[[low, high]].all(axis=0))).size:
                low_kw, high_kw = widths_kw[low, steps], widths_kw[high, steps]
                is_full = at_least(lower[steps], low_kw)
                program.add_disjunction(is_full, is_zero(higher[steps], high_kw))
                # Every feasible plan meets this. It keeps fractional solutions within the curve's
                # convex hull.
                program.at_most([(higher[steps], 1.0), (lower[steps], -high_kw / low_kw)], 0.0)


def _is_proportional(curve: Curve[Array]) -> bool:
    outputs = (np.array(kw) for kw in (curve.delivered_kw, curve.by_product_kw) if kw)
    shares = _ratio(np.array(curve.drawn_kw), curve.drawn_kw[-1])
    return all(np.allclose(kw, kw[-1] * shares, rtol=1e-9, atol=0) for kw in outputs)


def _ratio(made_kw: Array, drawn_kw: Array) -> Array:
    return np.asarray(made_kw / np.where(drawn_kw > 0, drawn_kw, np.inf))
