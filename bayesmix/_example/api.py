"""The packaged example. tests/example/make_example.py simulates it."""

import gzip
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesmix._blocks.api import read_data
from bayesmix._graph_files.api import read_graph
from bayesmix._support.views import unwrap, wrap
from bayesmix._values.dataset import Data, Dataset
from bayesmix._values.graph import Graph

COUNTS = Path(__file__).with_name("counts.gz")
TRUTH = Path(__file__).with_name("truth.tsv")
OUTGROUP = "Out"
MIGRATIONS = 2

_INDIVIDUALS, _SNPS_OF_A_CHROMOSOME, _SPACING = 10, 5000, 10_000
_WRONG_LABEL = {"S17": "Valley"}  # It is from Coast.


def example() -> tuple[Data, Graph]:
    """A small data set that was simulated with msprime, and its true graph.

    There are 8 populations of 10 diploid individuals, and 100,000 SNPs. The outgroup is 'Out'.
    Lake has 30% of its ancestry from Island, and Delta has 15% from Forest.

    Returns
    -------
    data : Data
    graph : Graph
        Its weights are exact. Its drifts are generations / 2N, which is not the data's scale.

    Examples
    --------
    >>> data, truth = bayesmix.example()
    >>> [(migration.label, migration.weight) for migration in truth.migrations]
    [('Forest -> Delta', 0.15), ('Island -> Lake', 0.3)]
    """
    return wrap(named_as_example(unwrap(read_data(COUNTS)))), read_graph(TRUTH)


def named_as_example(data: Dataset) -> Dataset:
    """The data with an account that says what they are, not where the package is installed."""
    account = data.account and replace(data.account, source="the simulated example")
    return replace(data, account=account)


def example_files(genotypes: bool) -> dict[str, bytes]:
    files = {source.name: source.read_bytes() for source in (COUNTS, TRUTH)}
    return files | _as_genotypes() if genotypes else files


def _as_genotypes() -> dict[str, bytes]:
    """A VCF with each population's alleles dealt to its individuals, and a map with one fault."""
    header, _, body = gzip.decompress(COUNTS.read_bytes()).decode().partition("\n")
    populations = header.split()
    counts = np.array(body.replace(",", " ").split()[1::2], np.int8).reshape(-1, len(populations))
    alleles = counts[:, :, None] > np.arange(2 * _INDIVIDUALS)
    dealt = np.random.default_rng(1).permuted(alleles, axis=2).reshape(len(counts), -1, 2)
    calls = np.array([b"\t0/0", b"\t0/1", b"\t1/1"])[dealt.sum(2)]
    labels = {f"S{k + 1:02}": x for k, x in enumerate(np.repeat(populations, _INDIVIDUALS))}
    columns = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT", *labels]
    lines = [
        b"##fileformat=VCFv4.2",
        b'##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
        "\t".join(columns).encode(),
    ]
    for k, row in enumerate(calls):
        chromosome, place = divmod(k, _SNPS_OF_A_CHROMOSOME)
        site = b"%d\t%d\t.\tA\tC\t.\tPASS\t.\tGT" % (chromosome + 1, (place + 1) * _SPACING)
        lines.append(site + row.tobytes())
    rows = (f"{sample}\t{label}\n" for sample, label in (labels | _WRONG_LABEL).items())
    return {
        "genotypes.vcf.gz": gzip.compress(b"\n".join([*lines, b""]), 1, mtime=0),
        "populations.txt": "".join(rows).encode(),
    }
