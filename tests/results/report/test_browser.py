"""Each kind of report in headless Chromium, whose own clock is in another zone."""

import contextlib
import os
import shutil

import networks
import numpy as np
import plants
import pytest

import cosim
from cosim.results.recording import Recording
from cosim.results.report.run import page as run_page

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="no chromium on PATH: reports are not opened")

FACTORS = {"k€": 1e3, "M€": 1e6, "MWh": 1e3, "GWh": 1e6, "%": 0.01}
MARKS = ".scatterlayer path, .barlayer path, .heatmaplayer image, .sankey-link"
DISPATCH = "document.querySelector('#dispatch .chart')"
TITLES_AMONG_TICKS = """() => [...document.querySelectorAll(".chart")].flatMap((chart) =>
    ["x", "y", "y2"].filter((axis) => {
        const title = chart.querySelector(`.${axis}title`)?.getBoundingClientRect();
        return title?.width && [...chart.querySelectorAll(`.${axis}tick text`)].some((label) => {
            const tick = label.getBoundingClientRect();
            const gaps = {
                x: title.top - tick.bottom, y: tick.left - title.right, y2: title.left - tick.right
            };
            return tick.width && gaps[axis] < 2;
        });
    }).map((axis) => `${chart.parentElement.id}: ${axis}`))"""


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        root = hasattr(os, "geteuid") and os.geteuid() == 0  # Root cannot have the sandbox.
        yield playwright.chromium.launch(executable_path=CHROMIUM, chromium_sandbox=not root)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a report, and on leaving checks that nothing went wrong or was fetched."""

    @contextlib.contextmanager
    def open_report(outcome=None, width=1200):
        if outcome is not None:
            outcome.save(tmp_path)
        address, faults = (tmp_path / "report.html").as_uri(), []
        window = {"viewport": {"width": width, "height": 900}, "timezone_id": "America/New_York"}
        with browser.new_context(offline=True, **window) as context:
            page = context.new_page()
            page.on("console", lambda line: line.type == "error" and faults.append(line.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("dialog", lambda dialog: (faults.append("a dialog"), dialog.dismiss()))
            own = (address, "data:", "blob:")
            page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
            page.goto(address, timeout=120_000)
            page.wait_for_selector("body[data-ready]", timeout=120_000)
            yield page
            assert page.evaluate(TITLES_AMONG_TICKS) == []
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert faults == []

    return open_report


def drawn(page):
    """The sections with a chart, after drawing each of their choices and finding marks in it."""
    return page.evaluate(
        """async (marks) => {
            const found = [];
            for (const section of document.querySelectorAll("[data-charts]")) {
                let drawn = Boolean(section.querySelector(marks));
                for (const button of [...section.querySelectorAll(".choices button")].slice(1)) {
                    button.click();
                    await new Promise((resume) => setTimeout(resume));
                    drawn &&= Boolean(section.querySelector(marks));
                }
                if (drawn) found.push(section.id);
            }
            return found;
        }""",
        MARKS,
    )


def figures(page):
    """The key figures as a reader would take them, in the summary's units."""
    texts = page.eval_on_selector_all(
        "[data-key]", "all => all.map(e => [e.dataset.key, e.innerText])"
    )
    return {
        key: float(number.replace(",", "").replace("−", "-")) * FACTORS.get(unit, 1)
        for key, text in texts
        for number, _, unit in [text.replace("\xa0", " ").partition(" ")]
        if number[-1].isdigit()
    }


def test_a_run(opened, project, heater, markup):
    changes = {
        "name": markup,
        "time": plants.clock(24 * 12, start=plants.START.replace(month=10, day=20)),
        "pv.available_kw": {"daily": [0] * 8 + [90] * 8 + [0] * 8},
        "grid.export_limit_kw": 40,
    }
    base = project.replace(changes)
    parts = {**base.components, markup: plants.storage(100, 30, 0.9), "tank": heater}
    settings = {name: getattr(base, name) for name in ("name", "time", "controller", "economics")}
    result = cosim.run(cosim.Scenario(components=parts, **settings), "python")
    summary, totals = result.summary, result.summary["components"]
    with opened(result) as page:
        economic = ("npv_eur", "irr", "payback_years", "lcoe_eur_mwh", "capex_eur")
        expected = {f"economics.{name}": summary["economics"][name] for name in economic} | {
            "cash_eur.total": summary["cash_eur"]["total"],
            "generator.injected_kwh": totals["pv"]["injected_kwh"],
            "generator.curtailed_kwh": totals["pv"]["curtailed_kwh"],
            "load.absorbed_kwh": totals["tank"]["absorbed_kwh"],
            "grid.export_kwh": totals["grid"]["export_kwh"],
            "grid.import_kwh": totals["grid"]["import_kwh"],
        }
        expected["economics.payback_years"] = round(expected["economics.payback_years"], 1)
        expected["self_consumption_share"] = (
            1 - totals["grid"]["export_kwh"] / totals["pv"]["injected_kwh"]
        )
        expected["self_sufficiency_share"] = 1 - totals["grid"]["import_kwh"] / (2 * 24 * 12)
        assert figures(page) == pytest.approx(expected, rel=0.005)  # three digits are shown
        charts = [
            "dispatch",
            "heat-map",
            "monthly",
            "flow",
            "duration",
            "cash",
            "cash-flow",
            "income",
        ]
        assert drawn(page) == [*charts, "states"]

        assert page.title() == page.inner_text("h1") == markup
        assert markup in page.text_content("#dispatch .infolayer")
        assert page.locator("main img, main script, main a:not(.modebar-btn)").count() == 0
        assert page.locator("[data-title*='Share'], [data-title*='loud']").count() == 0

        page.click("#dispatch [data-days='1']")
        page.fill("#dispatch input", "2024-10-27")
        trace = page.evaluate(f"{DISPATCH}.data[0]")
        day = result.timeseries.loc["2024-10-27", "pv.power_kw"]
        assert len(day) == 25
        assert trace["y"][:-1] == pytest.approx(day.tolist(), abs=1e-3)
        assert trace["x"][0] == "2024-10-27T00:00:00"
        assert page.input_value("#states input") == "2024-10-27"
        page.locator("#dispatch .nsewdrag").first.hover(force=True)
        label = page.wait_for_selector("#dispatch .hoverlayer .legend").text_content()
        assert "27 Oct 2024, 12:00" in label
        assert "<img src=x" in label

        page.click("summary:text('More metrics')")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert page.locator("details:not([open])").count() == 0
        for node in page.locator("#flow .node-rect").all():
            assert node.bounding_box()["x"] < page.locator("#flow").bounding_box()["x"] + 680
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert page.locator("details[open] > summary").all_text_contents() == ["More metrics"]


def test_ten_quarter_hourly_years(opened, small, tmp_path):
    """The columns are noise, which compresses worst, with one step far above the rest."""
    clock = cosim.Clock("2020-01-01", "2030-01-01", "15min", "Europe/Madrid")
    random = np.random.default_rng(0)
    columns = {name: random.uniform(0, 50, clock.steps) for name in small.timeseries}
    columns["site.power_kw"] *= -1
    columns["pv.power_kw"][int(clock.position("2028-02-10T12:15"))] = 900
    time = {name: getattr(clock, name) for name in small.summary["time"]}
    summary = small.summary | {"time": time, "steps": clock.steps, "hours": clock.steps / 4}
    file = tmp_path / "report.html"
    file.write_text(run_page(Recording(summary, clock, columns, small.ledger.head(0))), "utf-8")
    assert file.stat().st_size < 15e6
    with opened() as page:
        page.click("#dispatch [data-days='0']")
        assert "mean of each day" in page.inner_text("#dispatch .level")
        assert page.evaluate(f"{DISPATCH}.data[0].y.length") == 3653 + 1
        assert page.evaluate(f"{DISPATCH}.layout.yaxis.range[1]") > 900
        page.fill("#dispatch input", "2028-02-10")
        assert page.evaluate(f"{DISPATCH}.data[0].y[12 * 4 + 1]") == pytest.approx(900)
        page.locator("#dispatch .nsewdrag").first.scroll_into_view_if_needed()
        box = page.locator("#dispatch .nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 0.26 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.74 * box["width"], box["y"] + 50, steps=2)
        page.mouse.up()
        page.wait_for_function(f"() => {DISPATCH}.data[0].x[0].startsWith('2028-02-10T06')")


def test_a_comparison_on_a_phone(opened):
    scenario = plants.scenario(
        72,
        site=plants.load(5),
        battery=plants.storage(100, 50, 0.9),
        grid=plants.grid(),
        market=plants.market({"daily": [10] * 12 + [110] * 12}),
    )
    compared = cosim.compare(scenario, ["self_consumption", "optimal"], engine="python")
    best = compared.summary["controllers"]["optimal"]
    with opened(compared, width=390) as page:
        expected = {name: best[name] for name in ("gain_eur", "share_of_perfect_gain")}
        expected["cash_eur.total"] = best["cash_eur"]["total"]
        assert figures(page) == pytest.approx(expected, rel=0.005)
        page.click("#dispatch .choices [aria-pressed='false']")
        assert page.inner_text("#monthly [aria-pressed='true']") == "Self-consumption"
        assert "battery discharge" not in page.text_content("#dispatch .legend")
        page.click("#dispatch .choices [aria-pressed='false']")
        assert "battery discharge" in page.text_content("#dispatch .legend")
        assert drawn(page)[:4] == ["gain", "markets", "lead", "dispatch"]


def test_a_sizing_on_a_phone(opened, project, markup):
    cases = {markup: {"grid.export_limit_kw": 15}, "wide": {"grid.export_limit_kw": 40}}
    found = cosim.size(
        project,
        "python",
        method="genetic",
        objective="npv_eur",
        variables={"pv.available_kw": {"min": 0, "max": 30, "step": 5}, "line": {"cases": cases}},
        options={"population": 8, "generations": 3},
        workers=1,
    )
    with opened(found, width=390) as page:
        shown = figures(page)
        first_row = page.locator("#answer tbody tr").first.locator("td").all_inner_texts()
        assert float(first_row[1]) == found.summary["best"]["pv.available_kw"]
        assert shown["economics.npv_eur"] == pytest.approx(found.summary["objective"], rel=0.005)
        assert drawn(page)[:4] == ["map", "objective", "convergence", "dispatch"]
        assert "</script>" in page.text_content("#map .yaxislayer-above")


@pytest.mark.parametrize(
    ("keys", "charts"),
    [
        ({"method": "one_at_a_time"}, ["tornado"]),
        ({"method": "monte_carlo", "draws": 20}, ["distribution", "keys"]),
    ],
    ids=["tornado", "distribution"],
)
def test_a_sweep(opened, project, keys, charts):
    variables = {"pv.costs.capex_eur": {"min": 10_000, "max": 30_000}}
    swept = cosim.sweep(project, "python", variables=variables, workers=1, **keys)
    with opened(swept) as page:
        expected = {f"sweep.base.{k}": v for k, v in swept.summary["sweep"]["base"].items()}
        for name, levels in swept.summary["sweep"].get("lender", {}).items():
            expected |= {f"sweep.lender.{name}.{level}": v for level, v in levels.items()}
        assert figures(page) == pytest.approx(expected, rel=0.005)
        assert drawn(page) == charts


def test_several_buses_on_a_phone(opened, markup):
    """10 kW of heat take 4 kW from the grid, for a day."""
    parts = {
        "W" * 40: plants.load(10, bus=markup),
        markup: networks.converter("main", markup, 2.5, input_kw=5),
        "grid": plants.grid(),
    }
    plant = cosim.Scenario(
        time=plants.clock(24),
        buses={markup: "heat"},
        components=parts,
        controller={"type": "self_consumption"},
    )
    with opened(cosim.run(plant, "python"), width=390) as page:
        assert figures(page) == {"grid.import_kwh": 96, "heat_load.absorbed_kwh": 240}
        assert drawn(page) == ["dispatch", "dispatch-1", "flow", "flow-1", "duration"]
        assert markup in page.inner_text("#dispatch-1 h2")
        assert page.locator("#diagram .part").count() == 3
        assert page.locator("main img, main script").count() == 0
