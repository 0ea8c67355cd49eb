"""Block statistics in one file: NumPy's .npz, with a JSON header and no pickled objects."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bayesmix._genotypes.source import checked_names
from bayesmix._support.errors import InputError
from bayesmix._support.files import StrPath, replacing
from bayesmix._support.text import open_binary, truncated
from bayesmix._values.account import Account, PopulationSample
from bayesmix._values.dataset import Dataset
from bayesmix._values.moments import Blocks, Moments
from bayesmix._version import __version__

FORMAT_VERSION = 3

# The first member's name stands at the start of a zip file, and so marks the format.
_HEADER = "bayesmix_blocks"


def is_stored(path: StrPath) -> bool:
    try:
        if not Path(path).is_file():
            return False
    except OSError:
        return False
    with open_binary(path) as file:
        head = file.read(64)
    return head.startswith(b"PK") and _HEADER.encode() in head


def write_stored(data: Dataset, path: StrPath) -> None:
    moments = data.moments
    blocks = moments.require_blocks("A stored file")
    header = {
        "format_version": FORMAT_VERSION,
        "bayesmix_version": __version__,
        "populations": data.populations,
        "n_snps": data.n_snps,
        "merged_from": moments.merged_from,
        "by_size": blocks.by_size,
        "warnings": data.warnings,
        "account": data.account and asdict(data.account),
    }
    arrays: dict[str, Any] = {
        _HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8),
        "sums": blocks.sums,
        "counts": blocks.counts,
        "standard_errors": moments.standard_errors,
    }
    if blocks.between is not None:
        arrays["between"] = blocks.between
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read_stored(path: StrPath) -> Dataset:
    try:
        with open_binary(path) as file, np.load(file) as arrays:
            header = json.loads(arrays[_HEADER].tobytes())
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path}: has format version {header['format_version']}, and this bayesmix "
                    f"reads up to version {FORMAT_VERSION}. Upgrade bayesmix."
                )
            return _data(header, arrays, path)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, NumPy and json each have errors of their own
        raise truncated(path, f"its block statistics cannot be read: {error}") from None


def _data(header: dict[str, Any], arrays: Any, path: StrPath) -> Dataset:
    names = checked_names(header["populations"], str(path))
    sums, counts, errors = (arrays[name] for name in ("sums", "counts", "standard_errors"))
    n, size = len(names), len(sums)
    shaped = sums.shape == (size, n * (n - 1) // 2) and counts.shape in (sums.shape, (size, 1))
    if not (shaped and errors.shape == (n, n) and size > 1):
        raise ValueError("their sizes disagree")
    finite = all(np.isfinite(array).all() for array in (sums, counts, errors))
    if not (finite and (errors > 0).all() and (counts.sum(0) > 0).all()):
        raise ValueError("some are not usable numbers")
    between = arrays.get("between")
    if between is not None and not (between.shape == sums.shape and np.isfinite(between).all()):
        raise ValueError("their heterozygosities are not usable")
    blocks = Blocks(sums, counts, between, header.get("by_size", False))
    covariance = Moments.from_blocks(blocks).covariance
    moments = Moments(covariance, errors, blocks, merged_from=header["merged_from"])
    if account := header["account"]:
        samples = tuple(PopulationSample(*row) for row in account["samples"])
        listed = ("locations", "doubts", "dropped_samples")
        lists = {name: tuple(account.get(name, ())) for name in listed}
        account = Account(**account | lists | {"samples": samples})
    return Dataset(names, moments, header["n_snps"], tuple(header["warnings"]), account)
