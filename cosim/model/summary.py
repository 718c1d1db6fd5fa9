"""The types of the summaries that runs and studies return, and save as `summary.json`.

A summary is a plain dict. These types let mypy check its keys where it is built and read. A key
that a saved result of an earlier release lacks is `NotRequired`.
"""

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict

from cosim.data.readers.conventions import FileConventions

# The parameters of a component or of a settings table, as the user gave them.
Parameters = dict[str, Any]


class TimeSummary(TypedDict):
    """The simulation period, in the form that `Clock` takes. The end is excluded."""

    start: str
    end: str
    step: str
    timezone: str


class BusSummary(TypedDict):
    """The entry of one bus in `summary["buses"]`."""

    carrier: str
    balance_error_kwh: NotRequired[float]


class ComponentSummary(TypedDict):
    """The entry of one component in `summary["components"]`.

    A component type adds metrics of its own, so the entry can hold more keys than these. Read such
    a key, or one whose name is in a variable, with `metric_value`.
    """

    type: str
    role: str
    injected_kwh: float
    absorbed_kwh: float
    size_kw: float | None
    size_kwh: float | None
    investments: list[Parameters]
    bus: NotRequired[str | None]
    carrier: NotRequired[str | None]
    denied_kwh: NotRequired[float]
    price_paths: NotRequired[dict[str, list[float]]]  # by item of `cash_eur`
    cash_eur: NotRequired[dict[str, float]]
    cash_kinds: NotRequired[dict[str, str]]  # by item of `cash_eur`, as its class declares
    hydrogen_made_kg: NotRequired[float]  # of a class that declares its own `hydrogen_metric`
    # Generators:
    available_kwh: NotRequired[float]
    curtailed_kwh: NotRequired[float]
    outage_kwh: NotRequired[float]
    losses_kwh: NotRequired[dict[str, float]]
    resource: NotRequired[str]
    # Loads:
    unserved_kwh: NotRequired[float]
    # Storages with a natural inflow:
    generated_kwh: NotRequired[float]
    # The grid connection:
    import_kwh: NotRequired[float]
    export_kwh: NotRequired[float]
    # A tariff. Its other lines depend on its keys:
    total_eur: NotRequired[float]
    baseline_eur: NotRequired[float]
    export_revenue_eur: NotRequired[float]
    import_by_period_kwh: NotRequired[dict[str, float]]
    # Converters:
    to_bus: NotRequired[str]
    by_product_bus: NotRequired[str | None]
    input_kwh: NotRequired[float]
    output_kwh: NotRequired[float]
    vented_kwh: NotRequired[float]
    starts: NotRequired[int]
    took_kwh: NotRequired[dict[str, float]]  # by bus
    gave_kwh: NotRequired[dict[str, float]]  # by bus


class ControllerSummary(TypedDict):
    """The type of `summary["controller"]`. It also holds the final value of each state."""

    type: str
    denied_kwh: float
    foresight: NotRequired[list[str]]  # the components whose future the controller could see


class ForecastSummary(TypedDict):
    """The type of `summary["forecasts"][NAME]`: the error of one series' forecast."""

    unit: str
    mean: float  # of the true values
    mae: float  # mean absolute error
    rmse: float  # root-mean-square error
    bias: float  # mean of forecast minus truth


class LifeSummary(TypedDict):
    """The type of `summary["life"]` and `summary["repeated_years"]`. Lists are by project year."""

    years: int
    span_years: int
    cash_eur: dict[str, list[float]]
    components: dict[str, dict[str, Any]]
    warnings: list[str]
    resilience: NotRequired[dict[str, list[float]]]
    nothing_built: NotRequired[dict[str, Any]]
    # The factors of `price_path` and `spread_path` that the totals include, if any path applies:
    price_factors: NotRequired[list[float]]
    spread_factors: NotRequired[list[float]]


class NothingBuiltSummary(TypedDict):
    """The type of `summary["nothing_built"]`: the run against which savings are measured."""

    served_kwh: dict[str, float]  # by carrier
    unserved_kwh: dict[str, float]  # by carrier
    cash_eur: dict[str, dict[str, float]]  # the components' own cash, by component and item
    bought_eur: NotRequired[float]  # the cost of imports, without a tariff
    sold_eur: NotRequired[float]


class ResilienceSummary(TypedDict):
    """The type of `summary["resilience"]`. It also holds metrics such as `survival_8h`."""

    hours: list[float]
    critical_loads: list[str]
    shed_loads: list[str]


class Appraisal(TypedDict):
    """The metrics and the cash table of a project, or of one side of its base-case comparison.

    A metric that is undefined is None, and `reasons` says why. A plant with other carriers also has
    the levelised cost of each, such as `heat_eur_mwh`. Read those with `metric_value`.
    """

    capex_eur: float
    npv_eur: float
    irr: float | None
    payback_years: float | None
    discounted_payback_years: float | None
    npc_eur: float
    lcoe_eur_mwh: float | None
    lcoe_nominal_eur_mwh: float | None
    hydrogen_eur_kg: float | None
    delivered_mwh_year: float
    unserved_share: float
    capacity_factor: float | None
    full_load_hours: float | None
    renewable_share: float | None
    co2_avoided_t: float | None
    reasons: dict[str, str]
    irr_candidates: list[float]
    life: NotRequired[Literal["simulated", "repeated"]]
    span_scale: float
    present_eur: dict[str, float]
    # One row for each year. `year` is an integer, `dscr` may be None, and all else is in EUR.
    cash_flow: list[dict[str, Any]]
    # The part of `sales_eur` from each product except the day-ahead market, in years 1 to N.
    sales_by_product_eur: NotRequired[dict[str, list[float]]]


class EconomicsSummary(Appraisal):
    """The type of `summary["economics"]`: a project with its loan, base case and assumptions.

    With a base case, the cash table and the metrics from `capex_eur` to `discounted_payback_years`
    are those of `whole_plant` minus `base_case`. The other metrics are the whole plant's.
    """

    debt_eur: NotRequired[float]
    equity_irr: NotRequired[float | None]
    equity_npv_eur: NotRequired[float]
    min_dscr: NotRequired[float | None]
    whole_plant: NotRequired[Appraisal]
    base_case: NotRequired[Appraisal]
    warnings: list[str]
    notes: list[str]
    assumptions: dict[str, Any]


class Assumptions(TypedDict):
    """The type of `summary["assumptions"]`, which holds the parameters of the scenario."""

    components: dict[str, Parameters]
    controller: NotRequired[Parameters]
    controllers: NotRequired[dict[str, Parameters]]  # in a comparison, by strategy
    time: NotRequired[TimeSummary]  # in a sweep
    economics: NotRequired[Parameters]  # in a sweep


class Summary(TypedDict):
    """The energy and cash totals of one run, which are all that economics and sizing need."""

    time: TimeSummary
    steps: int
    hours: float
    buses: NotRequired[dict[str, BusSummary]]
    components: dict[str, ComponentSummary]
    controller: ControllerSummary
    forecasts: NotRequired[dict[str, ForecastSummary]]
    cash_eur: dict[str, float]
    warnings: list[str]
    notes: list[str]
    assumptions: Assumptions
    life: NotRequired[LifeSummary]
    repeated_years: NotRequired[LifeSummary]
    nothing_built: NotRequired[NothingBuiltSummary]
    base_case: NotRequired["BaseCaseSummary"]
    dispatch_depends_on_prices: NotRequired[bool]
    economics: NotRequired[EconomicsSummary]
    resilience: NotRequired[ResilienceSummary]


class SavedSummary(TypedDict):
    """The keys that every `summary.json` has, whichever command wrote it."""

    format: int
    name: str
    warnings: list[str]
    notes: list[str]
    synthetic: list[str]
    inputs: dict[str, str]  # the SHA-256 hash of each file that was read
    input_conventions: NotRequired[list[FileConventions]]  # the unit, time zone and label of each
    versions: dict[str, str]
    assumptions: Assumptions
    metrics: NotRequired[dict[str, Parameters]]  # the fields of each `Metric` of a plug-in


class RunSummary(Summary, SavedSummary):
    """The type of `Result.summary`."""

    engine: str
    engine_reason: str
    balance_error_kwh: float
    appearance: NotRequired[dict[str, Parameters]]  # the fields of each component's `Appearance`


class BaseCaseSummary(RunSummary):
    """The type of `summary["base_case"]`: the summary of the base case's own run."""

    settings: Parameters  # the `without` and `set` from which it was made


class BestDesign(TypedDict):
    """The best design for one combination of the sizing variables that are marked `each`."""

    premise: Parameters
    best: Parameters
    objective: float
    feasible: bool


class SearchSummary(TypedDict):
    """The type of `summary["sizing"]`."""

    method: str
    options: Parameters
    objective: str
    direction: Literal["min", "max"] | None
    seed: int
    variables: dict[str, Parameters]
    constraints: dict[str, dict[str, float]]
    changes: Parameters
    feasible: bool
    on_bounds: dict[str, str]
    base_objective: float | None
    each: list[BestDesign]
    counts: dict[str, int]
    convergence: list[float | None]


class SizingSummary(RunSummary):
    """The summary of a sizing study: that of the best design's run, and that of the search."""

    best: Parameters
    objective: float
    sizing: SearchSummary


class StrategySummary(TypedDict):
    """The entry of one strategy in a comparison. Each other carrier adds its own energy totals."""

    cash_eur: dict[str, float]
    gain_eur: float  # over a rule that leaves the storage idle
    storage_gain_eur: NotRequired[float | None]  # the part of the gain that needs storage
    other_gain_eur: NotRequired[float | None]  # the rest, such as curtailment at negative prices
    share_of_perfect_gain: float | None
    foresight: NotRequired[list[str]]
    import_kwh: float
    export_kwh: float
    curtailed_kwh: float
    unserved_kwh: float
    npv_eur: NotRequired[float]


class ComparisonSummary(SavedSummary):
    """The type of `Comparison.summary`."""

    time: TimeSummary
    steps: int
    hours: float
    controllers: dict[str, StrategySummary]
    best: str
    baseline_eur: float
    perfect_foresight_eur: float | None


class Sensitivity(TypedDict):
    """The lowest and highest value of a metric as one key varies, and the key's values there."""

    key: str
    low: float
    high: float
    low_at: Any
    high_at: Any


class LenderMetrics(TypedDict, total=False):
    """The type of `summary["sweep"]["lender"]`. Its tables have the keys `p50` and `p90`."""

    delivered_mwh_year: dict[str, float]
    npv_eur: dict[str, float]
    dscr_below_1_share: float


class SweepDetails(TypedDict):
    """The type of `summary["sweep"]`. Its tables are by metric, unless a comment says otherwise."""

    method: str
    seed: int
    keys: list[str]
    variables: dict[str, Parameters]  # by varied key
    counts: dict[str, int]
    figures: list[str]
    base_values: Parameters  # by varied key
    base: dict[str, float | None]
    percentiles: dict[str, dict[str, float | None]]
    convention: str
    lender: NotRequired[LenderMetrics]
    foresight_runs: NotRequired[int]  # how many runs had perfect foresight
    sensitivity: dict[str, list[Sensitivity]]


class SweepSummary(SavedSummary):
    """The summary of a sweep."""

    sweep: SweepDetails


def metric_value(table: Mapping[str, object], name: str) -> float | None:
    """Return the number of this name in a table of a summary, or None if there is no number."""
    value = table.get(name)
    return value if isinstance(value, float | int) else None
