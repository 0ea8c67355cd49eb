import csv
import json

import pytest

import bayesmix
from tests.support.commands import call
from tests.support.genotypes import Panel, assert_same_counts, parsed_counts, saved

NAMES = ["Andy's (north)", "New Guinea", "Muña", "007", "=1+1", "[x];y:z"]


@pytest.fixture
def files(tmp_path):
    panel = Panel.random(snps=400, labels=NAMES * 3)
    source = saved(tmp_path / "g.vcf", panel.vcf_text())
    return panel, (source, "--populations", saved(tmp_path / "map", panel.map_text()))


def test_convert_writes_counts_and_says_which_names_it_changed(files, tmp_path):
    panel, source = files
    done = call("convert", *source, "--drop", "007,=1+1", "-o", tmp_path / "c.gz")
    kept = {
        name.replace(" ", "_"): x for name, x in panel.counts().items() if name not in NAMES[3:5]
    }
    assert_same_counts(parsed_counts(tmp_path / "c.gz"), kept)
    assert "Read 400 SNPs" in done.stdout
    assert "'New Guinea' as 'New_Guinea'" in done.stderr


def test_a_failed_conversion_leaves_the_earlier_file_and_no_other(files, tmp_path):
    panel, source = files
    earlier = saved(tmp_path / "c.gz", "earlier")
    saved(source[0], panel.vcf_text()[:-30])
    for output, message in ((earlier, "line 414"), (source[0], "is also an input")):
        done = call("convert", *source, "-q", "-o", output)
        assert done.returncode != 0
        assert [message in line for line in done.stderr.splitlines()] == [True]
    assert earlier.read_text() == "earlier"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.gz", "g.vcf", "map"]


def test_names_survive_from_a_vcf_through_a_stored_file_to_every_output(files, tmp_path):
    assert call("convert", *files[1], "-o", tmp_path / "s.npz").returncode == 0
    out = tmp_path / "out"
    done = call("search", tmp_path / "s.npz", "--root", "007", "--jobs", 1, "-o", out)
    assert done.returncode == 0, done.stderr
    summary = json.loads((out / "summary.json").read_text("utf-8"))
    assert summary["populations"] == NAMES
    assert summary["data"]["snps_read"] == 400
    assert all(name in done.stdout for name in NAMES)
    stem = next(out.glob("*.vertices.gz"))
    for path in (out / "graph.tsv", stem):
        assert sorted(bayesmix.read_graph(path).populations) == sorted(NAMES)
    for table in out.rglob("*.tsv"):
        rows = csv.reader(table.read_text("utf-8").splitlines(), delimiter="\t")
        assert not any(cell.startswith("=") for row in rows for cell in row), table
