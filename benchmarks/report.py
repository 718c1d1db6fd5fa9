"""How long a report takes to write, how large it is, and how a browser copes with it."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from common import best_s, report

import cosim
from cosim.results.report.run import page as run_page
from cosim.results.report.workbook import write_workbook


def plant(years, step):
    """Synthetic, and noisy in every step: that compresses worst."""
    clock = cosim.Clock("2024-01-01", f"{2024 + years}-01-01", step, "Europe/Madrid")
    random = np.random.default_rng(0)
    sun = np.maximum(np.sin((clock.times.hour.to_numpy() - 6) * np.pi / 12), 0)
    store = {"type": "storage", "capacity_kwh": 2000, "c_rate": 0.5, "technology": "lithium_ion"}
    components = {
        "pv": {"type": "generator", "available_kw": 2000 * sun * random.random(clock.steps)},
        "wind": {"type": "generator", "available_kw": 900 * random.random(clock.steps)},
        "site": {"type": "load", "demand_kw": random.uniform(200, 1200, clock.steps)},
        "battery": store,
        "grid": {"type": "grid", "export_limit_kw": 600},
        "market": {"type": "market", "day_ahead_eur_mwh": random.normal(60, 30, clock.steps)},
    }
    return cosim.Scenario(
        time=clock,
        components=components,
        controller={"type": "self_consumption"},
        economics={"years": 25, "discount_rate": 0.06},
    )


def browse(file):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        root = getattr(os, "geteuid", lambda: 1)() == 0
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), chromium_sandbox=not root
        )
        page = browser.new_page()
        start = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        report("  open it in Chromium, all charts drawn", time.perf_counter() - start, "s")
        for label in ("All", "Month", "Day"):
            click = """async (button) => {
                const start = performance.now();
                button.click();
                await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
                return performance.now() - start;
            }"""
            taken_ms = page.locator("#dispatch").get_by_text(label, exact=True).evaluate(click)
            report(f"  redraw the dispatch for '{label}'", taken_ms, "ms")


def main():
    with tempfile.TemporaryDirectory() as folder:
        page, book = Path(folder, "report.html"), Path(folder, "report.xlsx")
        for what, years, step in (("an hourly year", 1, "1h"), ("ten years of 15min", 10, "15min")):
            result = cosim.run(plant(years, step))

            def write(result=result):
                page.write_text(run_page(result), encoding="utf-8")
                write_workbook(result, book)

            target = {"at_most": 1} if years == 1 else {}
            report(f"Report and workbook of {what}", best_s(write, 3), "s", **target)
            report("  size of the page", page.stat().st_size / 1e6, "MB", at_most=15)
            if shutil.which("chromium"):
                browse(page)
            else:
                print("  not opened: there is no chromium on PATH")


if __name__ == "__main__":
    main()
