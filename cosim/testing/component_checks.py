"""The checks that only components have."""

import contextlib
import json
from collections.abc import Callable, Mapping

import attrs

from cosim.base.schema import keys_of
from cosim.scenario.parts import explain
from cosim.studies.simulation import Simulation, run
from cosim.testing.cases import NAME, Bench
from cosim.testing.drive import Drive, Law, above
from cosim.testing.repeatable import difference
from cosim.testing.search import Broken, Unusable
from cosim.testing.signalled import Path, player_of, replaced, value_at


def keeping(law: Law) -> Callable[[Bench], None]:
    def test(bench: Bench) -> None:
        drive = Drive(bench.scenario(), [law])
        for share in bench.shares().tolist():
            drive.move(share)

    return test


def summary(bench: Bench) -> None:
    """The summary can be made and saved, of a whole run and of one that has only begun."""
    simulation = Simulation(bench.scenario(), "python")
    for steps in (5, None):
        simulation.advance(steps)
        json.dumps(simulation.result().summary, allow_nan=False)


def signals(bench: Bench, wanted: Mapping[Path, str]) -> None:
    """It does the same when a key's values come as a signal, one step at a time."""
    scenario = bench.scenario()
    keys, senders = bench.keys, {}
    for number, (path, signal) in enumerate(wanted.items()):
        column, values = signal.rpartition(".")[2], value_at(scenario.parts[NAME].model, path)
        senders[f"sender{number}"] = {"type": player_of(column), "values": values}
        keys = replaced(keys, path, {"signal": f"sender{number}.{column}"})
    try:
        signalled = run(attrs.evolve(bench, keys=keys).scenario(None, **senders), "python")
    except Unusable as refusal:
        raise Broken(
            f"the signal is refused: {refusal}",
            "read the key in offer or step alone; prepare must leave it as it is",
        ) from None
    plain = run(bench.scenario(None, **senders), "python")
    if found := difference(plain, signalled, 1e-9, ("assumptions", "notes", "warnings")):
        raise Broken(
            f"with a series and with the same values as a signal, {found}",
            "read a signal at tick.index alone: its later values are not there yet",
        )


def zero_size(bench: Bench) -> None:
    sizes = [name for name, key in keys_of(bench.cls).items() if key.size]
    if not sizes:
        raise Unusable("no key is marked as a size, with key(..., size=True)")
    given = [n for n in sizes if bench.keys.get(n, keys_of(bench.cls)[n].default) is not None]

    def without(names: list[str]) -> Bench:
        return attrs.evolve(bench, keys=bench.keys | dict.fromkeys(names, 0))

    def idle(drive: Drive) -> None:
        offer = drive.offer
        if above(offer.highest_kw, 0.0) or above(-offer.lowest_kw, 0.0):
            raise Broken(
                f"it offers {offer.lowest_kw + 0.0:g} to {offer.highest_kw:g} kW",
                "offer nothing at size zero, or mark the other keys that scale it with size=True",
            )

    names = given
    try:
        keeping(idle)(without(names))
        # Sizing also takes the sizes to zero one at a time.
        for names in (given, *([name] for name in given if len(given) > 1)):
            with contextlib.suppress(Unusable):
                run(without(names).scenario(), "python")
    except Unusable:
        raise
    except Exception as error:
        broken = error if isinstance(error, Broken) else None
        raise Broken(
            f"with {' = '.join(names)} = 0, {broken.finding if broken else explain(error)}",
            broken.remedy if broken else "let it work at size zero: sizing starts there",
        ) from None
