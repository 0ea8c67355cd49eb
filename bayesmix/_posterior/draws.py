"""Labelled draws, and the file that holds them."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesmix._fit.design import Design
from bayesmix._fit.fitted import FittedGraph
from bayesmix._support.errors import InputError, quoted
from bayesmix._support.files import StrPath, replacing

if TYPE_CHECKING:
    import h5py
    import xarray as xr

Groups = dict[str, "xr.Dataset"]

FORMAT_VERSION = 1
SAMPLE = ("chain", "draw")
PAIR = ("population_1", "population_2")
DIMENSIONS = {"drift": "branch", "weight": "migration"}
# netCDF knows a dimension without coordinates by these words.
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable.{:10}"


def coordinates(design: Design) -> dict[str, Sequence[str]]:
    names = dict.fromkeys(PAIR, design.populations)
    return {"branch": design.drift_labels, "migration": design.weight_labels, **names}


def labelled(design: Design, **variables: tuple[tuple[str, ...], np.ndarray]) -> "xr.Dataset":
    """Variables given as (dimensions, values), with coordinates on each dimension."""
    import xarray as xr

    dataset, names = xr.Dataset(variables), coordinates(design)
    return dataset.assign_coords(
        {
            name: np.array(names[name], dtype=str) if name in names else np.arange(size)
            for name, size in dataset.sizes.items()
        }
    )


def parameters(design: Design, values: np.ndarray) -> "xr.Dataset":
    """``weight`` and ``drift``, from values of shape (chain, draw, drifts + weights)."""
    drift, weight = np.split(values, [len(design.drift)], axis=-1)
    return labelled(
        design, weight=((*SAMPLE, "migration"), weight), drift=((*SAMPLE, "branch"), drift)
    )


def observed(fit: FittedGraph) -> "xr.Dataset":
    return labelled(fit.design, covariance=(PAIR, fit.data.moments.covariance.copy()))


def values_of(design: Design, posterior: "xr.Dataset") -> np.ndarray:
    """The inverse of `parameters`, for any sampler's draws. Unlabelled ones go by position."""
    parts = []
    for name, dimension in DIMENSIONS.items():
        labels = list(coordinates(design)[dimension])
        if not labels:
            continue
        if name not in posterior or posterior[name].dims[:2] != SAMPLE:
            raise InputError(f"The draws have no variable '{name}' by chain and draw.")
        variable = posterior[name]
        given = variable[variable.dims[-1]].values.tolist()
        if variable.ndim == 3 and set(given) == set(labels):
            variable = variable.sel({variable.dims[-1]: labels})
        elif variable.ndim != 3 or given != list(range(len(labels))):
            raise InputError(
                f"The draws of '{name}' are of another graph: they are for {quoted(given)}, and "
                f"this graph has {quoted(labels)}."
            )
        parts.append(variable.values)
    return np.ascontiguousarray(np.concatenate(parts, axis=-1), float)


def read_draws(path: StrPath) -> "xr.DataTree":
    import xarray as xr

    try:
        Path(path).open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    try:
        with xr.open_datatree(path, engine="h5netcdf") as stored:
            tree = stored.load()
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path}: this is not a netCDF file of draws, or it is damaged.") from None
    if (version := tree.attrs.get("format_version", 0)) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this bayesmix knows only up to "
            f"{FORMAT_VERSION}. Upgrade bayesmix."
        )
    return tree


def write_draws(groups: Groups, attributes: dict[str, Any], path: StrPath) -> None:
    """As netCDF-4, which is HDF5 with a scale for each dimension.

    xarray's own writer takes ten times as long, half a second for the five posteriors of a run.
    """
    import h5py

    content = io.BytesIO()  # HDF5 reports a full disk obscurely.
    with h5py.File(content, "w", track_order=True) as file:
        file.attrs.update(attributes)
        for name, dataset in groups.items():
            _fill(file.create_group(name, track_order=True), dataset)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getvalue())


def _fill(group: "h5py.Group", dataset: "xr.Dataset") -> None:
    import xarray as xr

    variables, attributes = xr.conventions.cf_encoder(
        *xr.conventions.encode_dataset_coordinates(dataset.drop_encoding())
    )
    group.attrs.update(attributes)
    for name, variable in variables.items():
        _add(group, str(name), variable.values).attrs.update(variable.attrs)
    for name, size in dataset.sizes.items():
        if name in variables:
            group[name].make_scale(name)
        else:
            _add(group, str(name), np.zeros(size, "f4")).make_scale(_BARE_DIMENSION.format(size))
    for name, variable in variables.items():
        if name not in dataset.sizes:
            for axis, dimension in zip(group[name].dims, variable.dims, strict=True):
                axis.attach_scale(group[dimension])


def _add(group: "h5py.Group", name: str, values: np.ndarray) -> "h5py.Dataset":
    import h5py

    if values.dtype.kind in "UO":
        values = values.astype(h5py.string_dtype())
    # In netCDF only a dimension that can grow may be empty.
    most = tuple(size or None for size in values.shape) if not values.size else None
    return group.create_dataset(name, data=values, maxshape=most, track_order=True)
