"""The methods that search by simulating designs: a grid, a swarm and a genetic algorithm."""

import itertools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.schema import key
from cosim.studies.batch.axes import combinations
from cosim.studies.sizing.problem import Score, SizingProblem

_PARENTS = 3
_GENE_BITS = 16
_MAX_SUBPOPULATIONS = 24  # With more combinations of choices, the choices become genes too.
_CHOICE_MUTATION_RATE = 0.2  # The probability that a mutation draws a new choice.
_MUTATION_STEP_RANGE = (0.003, 0.3)  # The smallest and largest step, as shares of a gene's range.
_MAX_BREEDING_ATTEMPTS = 20  # Attempts to breed a child that has not been tried before.
_ACCELERATION = 2.0  # The cognitive and social coefficients, c1 and c2.
_INERTIA = (0.9, 0.4)  # The inertia weight in the first and in the last round.
_MAX_VELOCITY = 0.1  # As a share of each variable's range, per round.


@attrs.frozen
class GridSearch:
    """Exhaustive search. It tries every combination of values, so it cannot miss the best one."""

    def search(self, problem: SizingProblem) -> None:
        """Try every combination of the variables' values."""
        designs = combinations(problem.variables, "sizing.variables")
        problem.expect(len(designs))
        problem.try_designs(designs)


@attrs.frozen(kw_only=True)
class Mapso:
    """A particle swarm whose agents also compete with their four neighbours on a lattice.

    The lattice wraps around at its edges. In each round, an agent whose best neighbour has a better
    score first moves close to that neighbour. All agents then take a particle swarm step::

        velocity = inertia * velocity + c1 * r1 * (own_best - x) + c2 * r2 * (swarm_best - x)

    where x is the agent's position, and r1 and r2 are random numbers from 0 to 1.
    """

    side: int = key("Number of agents along each side of the lattice.", default=5, ge=2, le=100)
    rounds: int = key("Number of rounds. Each round tries one design per agent.", default=100, ge=1)

    def search(self, problem: SizingProblem) -> None:
        """Run the search."""
        agents, random = self.side**2, problem.random
        problem.expect(agents * self.rounds)
        lattice = np.arange(agents).reshape(self.side, self.side)
        around = [np.roll(lattice, shift, axis).ravel() for axis in (0, 1) for shift in (1, -1)]
        neighbours = np.array(around).T.tolist()
        shape = (agents, len(problem.variables))
        position = random.random(shape)
        speed = random.uniform(-_MAX_VELOCITY, _MAX_VELOCITY, shape)
        own_best, own_scores = position.copy(), [Score(np.inf, np.inf)] * agents
        for inertia in np.linspace(*_INERTIA, self.rounds):
            scores = problem.evaluate(position)
            for agent, score in enumerate(scores):
                if score < own_scores[agent]:
                    own_best[agent], own_scores[agent] = position[agent], score
            swarm_best = own_best[min(range(agents), key=own_scores.__getitem__)]

            rivals = [min(four, key=scores.__getitem__) for four in neighbours]
            beaten = np.array([scores[rival] < scores[a] for a, rival in enumerate(rivals)])
            moved = position[rivals] + random.uniform(-1, 1, shape) * (position - position[rivals])
            position = np.where(beaten[:, None], moved, position).clip(0, 1)

            speed = inertia * speed + _ACCELERATION * random.random(shape) * (own_best - position)
            speed += _ACCELERATION * random.random(shape) * (swarm_best - position)
            speed = speed.clip(-_MAX_VELOCITY, _MAX_VELOCITY)
            position = (position + speed).clip(0, 1)


@attrs.frozen(kw_only=True)
class Genetic:
    """A genetic algorithm with elitism, one-point crossover in each variable, and mutation.

    Each generation keeps the three best designs as parents, and adds one random design. Each
    combination of choices has its own subpopulation, because the best sizes for one technology say
    little about those for another.
    """

    population: int = key(
        "Size of each subpopulation: three parents, their children and one random design.",
        default=15,
        ge=5,
        le=1000,
    )
    generations: int = key("Maximum number of generations.", default=60, ge=1)
    patience: int = key(
        "Number of generations without improvement after which a subpopulation stops.",
        default=10,
        ge=1,
    )

    def search(self, problem: SizingProblem, known: Sequence[Sequence[float]] = ()) -> None:
        """Run the search. The points in `known` join the first generation."""
        listed = {i: len(axis.choices) for i, axis in enumerate(problem.variables) if axis.choices}
        if math.prod(listed.values()) > _MAX_SUBPOPULATIONS:
            listed = {}
        middles = [(np.arange(count) + 0.5) / count for count in listed.values()]
        groups = [
            _Subpopulation(problem, dict(zip(listed, shares, strict=True)))
            for shares in itertools.product(*middles)
        ]
        offspring = [group.first_generation(self.population, known) for group in groups]
        births = self.population - _PARENTS
        for generations_left in reversed(range(self.generations)):
            later_designs = generations_left * births * len(groups)
            problem.expect(problem.asked + sum(map(len, offspring)) + later_designs)
            pairs = list(zip(groups, offspring, strict=True))
            points = [group.point(genes) for group, children in pairs for genes in children]
            scores = iter(problem.evaluate(points))
            for group, children in pairs:
                group.select([(next(scores), genes) for genes in children])
            groups = [group for group in groups if group.stalled < self.patience]
            if not groups:
                return
            offspring = [group.breed(births) for group in groups]


class _Subpopulation:
    """The designs that share the choices in `fixed`. Each gene is a number from 0 to 1."""

    def __init__(self, problem: SizingProblem, fixed: Mapping[int, float]) -> None:
        self.problem, self.fixed, self.random = problem, fixed, problem.random
        self.listed = np.array([bool(axis.choices) for axis in problem.variables])
        # A size's order of magnitude is unknown, so its gene is squared to favour small sizes.
        sizes = [not axis.choices and axis.low == 0 for axis in problem.variables]
        self.powers = np.where(sizes, 2.0, 1.0)
        self.best: list[tuple[Score, Array]] = []
        self.stalled = 0

    def point(self, genes: Array) -> Array:
        """Return the point of the search space that these genes encode."""
        point = genes**self.powers
        point[list(self.fixed)] = list(self.fixed.values())
        return np.asarray(point)

    def first_generation(self, count: int, known: Sequence[Sequence[float]]) -> list[Array]:
        """Return the known points of this subpopulation, and a Latin hypercube of `count` more."""
        ranks = self.random.permuted(np.tile(np.arange(count), (len(self.powers), 1)), axis=1).T
        ours = [p for p in known if all(math.isclose(p[i], at) for i, at in self.fixed.items())]
        drawn = (ranks + self.random.random(ranks.shape)) / count
        return [*(np.array(point) ** (1 / self.powers) for point in ours), *drawn]

    def select(self, children: list[tuple[Score, Array]]) -> None:
        """Keep the best of the parents and children as the next parents."""
        before = self.best[0][0] if self.best else None
        # Designs with equal scores are usually the same design, so only one of them is kept.
        by_score = dict(reversed([*self.best, *children]))
        self.best = [(score, by_score[score]) for score in sorted(by_score)[:_PARENTS]]
        self.stalled = self.stalled + 1 if self.best[0][0] == before else 0

    def breed(self, count: int) -> list[Array]:
        """Return the genes of one random design and `count - 1` children of the parents."""
        parents = np.array([genes for _, genes in self.best])
        children, designs = [self.random.random(len(self.powers))], []
        for _ in range(count - 1):
            for _ in range(_MAX_BREEDING_ATTEMPTS):
                child = self._mutate(self._cross(parents), parents)
                design = self.problem.design_at(self.point(child))
                if self.problem.is_new(design) and design not in designs:
                    break
            children.append(child)
            designs.append(design)
        return children

    def _cross(self, parents: Array) -> Array:
        """Return a child. Each gene has one parent's leading bits and another's trailing bits."""
        top = 2**_GENE_BITS - 1
        first, second = np.rint(self.random.permutation(parents)[[0, -1]] * top).astype(np.int64)
        tail = 2 ** self.random.integers(0, _GENE_BITS + 1, len(first)) - 1
        return np.asarray((first & ~tail | second & tail) / top)

    def _mutate(self, child: Array, parents: Array) -> Array:
        """Return a mutated child. Step sizes are log-uniform, to both explore and converge."""
        random, count = self.random, len(child)
        step = np.exp(random.uniform(*np.log(_MUTATION_STEP_RANGE))) * random.standard_normal(count)
        if random.random() < 0.5:
            # Good values of related sizes, such as energy and power, lie near one line. The
            # difference between two parents points along it.
            step = step / 4 + random.normal() * (parents[0] - parents[-1])
        drawn = np.where(random.random(count) < _CHOICE_MUTATION_RATE, random.random(count), child)
        return np.where(self.listed, drawn, child + step).clip(0, 1)
