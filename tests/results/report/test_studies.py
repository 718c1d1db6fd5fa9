"""The charts and verdicts of comparisons, sizings and sweeps."""

import numpy as np
import plants
import pytest

import cosim

POWER, LIMIT, CAPEX = "pv.available_kw", "grid.export_limit_kw", "pv.costs.capex_eur"


def npv_keur(kw, capex_eur=20_000):
    return (5 * 876 * kw - capex_eur) / 1000


def size(project, **keys):
    keys = {"method": "grid", "objective": "npv_eur", "workers": 1} | keys
    return cosim.size(project, "python", **keys)


def sweep(project, **keys):
    return cosim.sweep(project, "python", workers=1, **keys)


def words(outcome):
    return outcome._repr_html_().replace("\xa0", " ")


def test_the_objective_over_the_designs(project):
    constraints = {"export_kwh": {"max": 4 * 25}}
    found = size(project, variables={POWER: [10, 20, 30], LIMIT: [15, 40]}, constraints=constraints)
    cells, star = found.plot.map().data
    expected = [npv_keur(np.array([10, 15, 15])), npv_keur(np.array([10, 20, np.nan]))]
    np.testing.assert_allclose(cells.z, expected)
    assert (star.x[0], star.y[0]) == (20, 40)
    traces = {trace.name: trace for trace in found.plot.objective(POWER).data}
    assert traces["Best at each value"].y == pytest.approx(npv_keur(np.array([10, 20, 15])))
    assert list(traces["Breaks a constraint"].x) == [30]
    assert "highest net present value (NPV) within the constraints: 67.6 k€" in words(found)
    with pytest.raises(cosim.InputError, match="several rounds"):
        found.plot.convergence()
    with pytest.raises(cosim.InputError, match=f"did you mean '{POWER}'"):
        found.plot.objective("pv.available")


def test_convergence_never_falls_and_ends_at_the_best(project):
    variables = {POWER: {"min": 0, "max": 20}, LIMIT: {"min": 0, "max": 20}}
    options = {"population": 20, "generations": 8}
    found = size(project, method="genetic", variables=variables, options=options)
    best = found.plot.convergence().data[0].y
    assert (np.diff(best) >= 0).all()
    assert best[-1] == pytest.approx(npv_keur(min(found.summary["best"].values())))
    assert found.plot.map().data[0].type == "scatter"


def test_an_infeasible_design_is_not_called_the_best(project, tmp_path):
    found = size(project, variables={POWER: [10, 20]}, constraints={"export_kwh": {"max": 1}})
    found.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "No design meets the constraints. Of 2 designs tried" in page
    assert "The best design" not in page


def test_a_sizing_with_premises_lists_each(project):
    found = size(project, variables={POWER: [10, 20], LIMIT: {"choices": [40, 15], "each": True}})
    assert f"With {LIMIT} = 40, this design has the highest" in words(found)
    assert f'<td class="number">{npv_keur(15):.2f}</td>' in words(found)


def test_a_tornado_bar_spans_its_own_ends(project):
    variables = {CAPEX: [25_000, 30_000], POWER: [5, 20]}  # both costs are above the base's
    swept = sweep(project, method="one_at_a_time", variables=variables)
    figure = swept.plot.tornado()
    low, high = (trace for trace in figure.data if trace.type == "bar")
    assert [text.replace("<br>", "") for text in figure.layout.yaxis.ticktext] == [POWER, CAPEX]
    assert low.base + low.x == pytest.approx([npv_keur(5), npv_keur(10, 30_000)])
    assert high.base + high.x == pytest.approx([npv_keur(20), npv_keur(10, 25_000)])
    assert low.base == pytest.approx([npv_keur(10), npv_keur(10, 25_000)])
    assert f"moves most with {POWER}: from 1,900 € to 67.6 k€" in words(swept)
    assert swept.plot.curves(key=POWER).data[0].y == pytest.approx([npv_keur(5), npv_keur(20)])


def test_the_distribution_counts_every_run(project):
    variables = {CAPEX: {"min": 10_000, "max": 30_000}}
    swept = sweep(project, method="monte_carlo", draws=50, variables=variables)
    figure = swept.plot.distribution()
    assert figure.data[0].y.sum() == 50
    expected = [npv_keur(10, eur) for eur in (28_000, 20_000, 12_000)]
    assert [line.x[0] for line in figure.data[1:]] == pytest.approx(expected, abs=0.8)
    with pytest.raises(cosim.InputError, match="one_at_a_time"):
        swept.plot.tornado()
    with pytest.raises(cosim.InputError, match="the same in every run"):
        swept.plot.distribution("export_kwh")


def test_a_grid_has_a_line_for_each_value_of_the_other_key(project):
    swept = sweep(project, variables={CAPEX: [0, 20_000], POWER: [30, 10, 20]})
    free, dear = swept.plot.curves().data
    assert (free.name, list(free.x)) == (f"{CAPEX} = 0", [10, 20, 30])
    assert dear.y == pytest.approx(npv_keur(np.array([10, 20, 30])))


def test_a_comparison():
    """Each day 10 kWh can be stored at 10 EUR/MWh and sold at 110: 1 EUR, if it is planned."""
    scenario = plants.scenario(
        72,
        battery=plants.storage(10, 10),
        grid=plants.grid(),
        market=plants.market({"daily": [10] * 12 + [110] * 12}),
    )
    compared = cosim.compare(scenario, ["self_consumption", "optimal"], engine="python")
    gain = compared.plot.gain()
    assert gain.data[0].x == pytest.approx([0, 3])
    assert gain.data[1].x == pytest.approx([3, 3])
    assert compared.plot.cash().data[-1].x == pytest.approx([0, 3])
    assert compared.plot.lead().data[1].y == pytest.approx([1, 2, 3])
    assert "Optimal does best, with 3.00 € more cash than Self-consumption" in words(compared)
