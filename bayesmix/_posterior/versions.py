"""Importing the sampling libraries no sooner than needed, and every difference between PyMC 5 with
ArviZ 0 and PyMC 6 with ArviZ 1.

The rest of the package holds draws as a dict of xarray Datasets, one for each of ArviZ's groups.
"""

import inspect
import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from bayesmix._support.errors import InputError
from bayesmix._support.process import is_own_process

if TYPE_CHECKING:
    import xarray as xr

    from bayesmix._posterior.draws import Groups


@cache
def load(name: str) -> Any:
    """ArviZ or PyTensor. Each writes below the user's home folder while it is imported."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0 announces ArviZ 1 once a day
        try:
            try:
                return import_module(name)
            except FileNotFoundError:  # Another job has just written the same file.
                return import_module(name)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{name} cannot be imported ({error}). If your home folder cannot be written, "
                "start Python with XDG_CACHE_HOME=FOLDER PYTENSOR_FLAGS=base_compiledir=FOLDER."
            ) from error


def load_pymc() -> None:
    """Call it before importing a module that imports PyMC."""
    load("arviz")
    load("pytensor")


@cache
def load_nutpie() -> Any:
    """nutpie imports ArviZ at once, which takes longer than sampling a small graph does, and needs
    a home folder. So in a process of our own, it gets a stand-in that imports ArviZ when used."""
    if is_own_process() and "arviz" not in sys.modules:
        sys.modules["arviz"] = stand_in = ModuleType("arviz")
        vars(stand_in)["InferenceData"] = Any  # For nutpie's annotations.
        try:
            with suppress(AttributeError, ImportError):
                return import_module("nutpie")
        finally:
            del sys.modules["arviz"], vars(stand_in)["InferenceData"]
            vars(stand_in)["__getattr__"] = lambda name: getattr(load("arviz"), name)
    load("arviz")
    return import_module("nutpie")


def _has_inference_data() -> bool:
    return load("arviz").__version__.startswith("0.")


def to_arviz(groups: "Groups", attributes: dict[str, Any]) -> Any:
    """An InferenceData under ArviZ 0, and a DataTree under ArviZ 1."""
    import xarray as xr

    if _has_inference_data():
        return load("arviz").InferenceData(attrs=dict(attributes), **groups)
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})


def groups_of(draws: Any) -> "Groups":
    """Of either type, under either version. Anything else has no groups."""
    import xarray as xr

    if isinstance(draws, xr.DataTree):
        return {name: node.to_dataset() for name, node in draws.children.items()}
    if _has_inference_data() and isinstance(draws, load("arviz").InferenceData):
        return {name: draws[name] for name in draws.groups()}
    return {}


def power_scaling(groups: "Groups", component: str) -> "xr.Dataset":
    """How far each posterior moves when the "prior" or the "likelihood" is raised to a power."""
    draws = to_arviz(groups, {})
    if _has_inference_data():
        names = list(groups[f"log_{component}"].data_vars)
        return load("arviz").psens(draws, component=component, component_var_names=names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # from xarray, about ArviZ's own code
        return load("arviz").psense(draws, group=component)


def low_rank_option() -> dict[str, Any]:
    if "adaptation" in inspect.signature(load_nutpie().sample).parameters:
        return {"adaptation": "low_rank"}
    return {"low_rank_modified_mass_matrix": True}


def gradient_method() -> str:
    """The name of the method through which a PyTensor Op gives its gradient."""
    from pytensor.graph.op import Op

    return "pullback" if hasattr(Op, "pullback") else "L_op"
