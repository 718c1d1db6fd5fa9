"""The list of public names and of their public members.

The API pages show exactly these, and a release promises to keep them.
"""

import functools
import inspect
import pkgutil
import re

import attrs

import cosim
import cosim.testing

# Constants and annotations cannot hold a docstring, so reference/python.md has a table of them.
VALUES = ("Array", "DAY_S", "HOUR_S", "Moment", "Series", "hookimpl")
# These classes are not exported, because users never create them, but public functions return them.
RETURNED_CLASSES = (
    "cosim.data.readers.weather.Weather",
    "cosim.model.outlook.Jobs",
    "cosim.model.view.Commitments",
    "cosim.results.report.plots.ComparisonPlots",
    "cosim.results.report.plots.RunPlots",
    "cosim.results.report.plots.SizingPlots",
    "cosim.results.report.plots.SweepPlots",
    "cosim.studies.sizing.outcome.SizingResult",
    "cosim.studies.sizing.problem.Score",
    "cosim.studies.sweeps.sweep.SweepResult",
)
# Members that only cosim itself uses. They are not promised, so the API pages leave them out.
INTERNAL = {
    "Column": "take bases warning",
    "Context": "provenance branch series forecaster_class steps_before before",
    "Contract": "export_share",
    "Daily": "fill values",
    "Document": "default_zone alone warnings notes grid table",
    "Expression": "places columns factors",
    "Outlook": "authors offer_ranges bill paying floors shed_weight batteries",
    "Reservoir": "ready_soc is_basic can_spill ceiling_kwh",
    "Scenario": "registry origin parts controller_part plant provenance",
    "SyntheticWeather": "values",
    "Terms": "contracts sessions published_steps prices_eur_mwh gate "
    "earlier_prices mean_calls auctions",
}


@functools.cache
def exported():
    """Return each function and class of `cosim` and `cosim.testing`, by its full name."""
    found = {
        f"{package.__name__}.{name}": getattr(package, name)
        for package in (cosim, cosim.testing)
        for name in package.__all__
        if name not in VALUES
    }
    return {name: item for name, item in found.items() if not inspect.ismodule(item)}


@functools.cache
def documented():
    """Return each function and class that has an API page, by its full name."""
    return exported() | {name: pkgutil.resolve_name(name) for name in RETURNED_CLASSES}


def anchors():
    """Return the full name for each anchor in a link such as `reference/python.md#offer`."""
    short_names = {name: name.removeprefix("cosim.") for name in exported()}
    short_names |= {name: name.rpartition(".")[2] for name in RETURNED_CLASSES}
    return {short.lower().replace(".", ""): name for name, short in short_names.items()}


def is_public(cls, member):
    """Return whether a member of this name is promised to users."""
    return not member.startswith("_") and member not in INTERNAL.get(cls.__name__, "").split()


def own_classes(cls):
    """Return the class, after those of its bases that have no API page of their own."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("cosim.")]
    listed = [base for base in own[1:] if base in documented().values()]
    return [base for base in reversed(own) if not any(issubclass(b, base) for b in listed)]


def methods(cls):
    """Return the public methods and properties of a class, by name."""
    kinds = property | functools.cached_property | classmethod | staticmethod
    return {
        name: member
        for base in own_classes(cls)
        for name, member in vars(base).items()
        if is_public(cls, name) and (inspect.isfunction(member) or isinstance(member, kinds))
    }


def fields(cls):
    """Return the description of each public field, by name. It is empty if there is none.

    The description is under `Attributes:` or `Args:` in the docstring, or in its `cosim.key`.
    """
    declared = attrs.fields_dict(cls) if attrs.has(cls) else {}
    found = {}
    for base in own_classes(cls):
        for name in inspect.get_annotations(base):
            found[name] = declared[name].metadata.get("doc", "") if name in declared else ""
        for name, inner in vars(base).items():
            if inspect.isclass(inner) and is_public(cls, name):
                found[name] = " ".join((inner.__doc__ or "").split())
        arguments = section_entries(base, "Args")
        found |= {name: arguments[name] for name in found if name in arguments}
        found |= section_entries(base, "Attributes")
    return {name: text for name, text in found.items() if is_public(cls, name)}


def section_entries(item, title):
    """Return the entries of one section of a Google-style docstring, by name."""
    docstring = inspect.cleandoc(item.__doc__ or "")
    section = "".join(re.findall(rf"^{title}:\n((?:    .*\n?)+)", docstring, re.M))
    entries = re.findall(r"^    \**(\w+): (.*(?:\n {8}.*)*)", section, re.M)
    return {name: " ".join(text.split()) for name, text in entries}


def has_public_constructor(cls):
    """Return whether the API page shows how to create an instance."""
    if cls not in exported().values():
        return False
    is_plain = issubclass(cls, tuple | list | Exception)
    return attrs.has(cls) or is_plain or cls in (cosim.Scenario, cosim.Simulation)
