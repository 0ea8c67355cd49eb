"""Trios against their definitions, a plain jackknife and Dsuite's recorded results."""

import json
import re
import warnings
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmix
from bayesmix import BayesmixWarning, InputError, from_newick, trios
from tests.checks.drifted import ALLELES, drifted_counts, drifted_data
from tests.support.commands import call, contents, sole_error
from tests.support.genotypes import vcf_record, vcf_text
from tests.support.simulate import Simulation

NAMES = ["P1", "P2", "P3"]
BLOCK = 150
TREE = "(Out,(((A,B),(C,D)),(E,(G,F))));"


@pytest.fixture(scope="module")
def counts(graph):
    """More SNPs than are read at once, so that a block spans two chunks."""
    return drifted_counts(graph, 9000, seed=2)


def quietly(counts, totals, names, **options):
    with warnings.catch_warnings(action="ignore"):
        return bayesmix.data_from_counts(counts, totals, names, **options)


def pattern(a, b, c, d):
    """For each SNP, the chance that the first two have one allele and the others the other."""
    return a * b * (1 - c) * (1 - d) + (1 - a) * (1 - b) * c * d


def jackknife_z(statistic, *sums):
    without = statistic(*(x.sum() - x for x in sums))
    return statistic(*(x.sum() for x in sums)) / (without.std() * np.sqrt(len(without) - 1))


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("root", [["Out"], ["Out", "G"]])
def test_every_column_follows_its_definition(graph, counts, gaps, root):
    seen = np.random.default_rng(2).random(counts.shape) >= gaps
    data = quietly(counts * seen, ALLELES * seen, graph.populations, block_size=BLOCK)
    p = pd.DataFrame(np.where(seen, counts / ALLELES, np.nan), columns=graph.populations)
    table, out = trios(data, root).table, p[root].mean(axis=1).to_numpy()
    ingroup = sorted(set(graph.populations) - set(root))
    assert sorted(map(tuple, np.sort(table[NAMES]))) == list(combinations(ingroup, 3))
    for row in table.itertuples():
        a, b, c = p[[row.P1, row.P2, row.P3]].to_numpy().T
        bbaa, abba, baba = (
            np.nansum(pattern(*order, out).reshape(-1, BLOCK), 1)
            for order in ((a, b, c), (b, c, a), (a, c, b))
        )
        assert pytest.approx((bbaa.sum(), abba.sum(), baba.sum())) == (row.BBAA, row.ABBA, row.BABA)
        assert row.BBAA > row.ABBA >= row.BABA
        assert pytest.approx((abba - baba).sum() / (abba + baba).sum()) == row.D
        ratio = np.nansum((a - b) * (c - out)) / np.nansum((a - c) * (c - out) + 0 * b)
        assert row.f4_ratio == pytest.approx(ratio)
        z = jackknife_z(lambda x, y: (x - y) / (x + y), abba, baba)
        assert row.z == pytest.approx(z, rel=0.02)
        least = min(row.z, stats.ttest_1samp(abba - baba, 0).statistic)
        assert row.p_value == pytest.approx(2 * stats.t.sf(least, len(abba) - 1), rel=1e-6, abs=0)
    for row in table.itertuples():
        earlier = table.p_value[table.p_value <= row.p_value]
        holm = max(x * (table.p_value >= x).sum() for x in earlier)
        assert row.p_adjusted == pytest.approx(min(holm, 1), rel=1e-9, abs=0)


def test_a_tree_arranges_the_trios_and_a_wrong_one_is_told(data):
    assert trios(data, "Out", from_newick(TREE)).warnings == ()
    data = drifted_data(from_newick(re.sub(r"(?=[,)])", ":0.1", TREE)), seed=1)
    right = trios(data, "Out", from_newick(TREE))
    with pytest.warns(BayesmixWarning, match="tree may be wrong.*joins '[A-D]' with '[A-D]'"):
        wrong = trios(data, "Out", from_newick("(Out,(((A,C),(B,D)),(E,(G,F))));")).table
    for table, odd in (right.table, "C"), (wrong, "B"):
        assert table[table[NAMES].isin(["A", "B", "C"]).all(axis=1)].P3.item() == odd
        assert (table.D >= 0).all()


def test_the_order_of_populations_and_the_trees_root_change_nothing(graph, counts):
    def table(order, tree):
        names = [graph.populations[k] for k in order]
        data = bayesmix.data_from_counts(counts[:, order], ALLELES, names, block_size=BLOCK)
        return trios(data, "Out", from_newick(tree)).table.set_index(NAMES).sort_index()

    first = table(np.arange(8), TREE)
    for tree in "((B,A),(C,D),(Out,((F,G),E)));", "(((A,B),(C,D)),(E,(G,F)));":
        pd.testing.assert_frame_equal(table(np.arange(8)[::-1], tree), first)


def test_a_polytomy_and_extra_leaves_are_told(data):
    with pytest.warns(BayesmixWarning):
        result = trios(data, "Out", from_newick("(Out,((A,B,(C,D)),((E,Z),(G,F))));"))
    assert "lack 'Z'" in result.warnings[0] and "polytomy, so 2 of 35" in result.warnings[1]
    assert len(result.table) == 35


def test_few_informative_sites_give_no_tiny_p_value():
    """Single chromosomes with 9 ABBA and 1 BABA, or 5 and 0. The exact p is 0.021, or 0.0625."""
    for abba, baba in (9, 1), (5, 0):
        counts = np.tile([1, 1, 0, 0], (2000, 1))
        counts[::3] = [0, 1, 0, 0]
        counts[1::7] = [0, 0, 1, 0]
        counts[: 100 * abba : 100] = [0, 1, 1, 0]
        counts[1500 : 1500 + 100 * baba : 100] = [1, 0, 1, 0]
        [row] = trios(quietly(counts, 1, list("ABCO")), "O").table.itertuples()
        assert row[1:4] + row[-2:] == ("A", "B", "C", abba, baba)
        assert 1 / 3 < row.p_value / stats.binomtest(abba, abba + baba).pvalue < 3


def test_a_trio_without_shared_snps_has_no_numbers(graph, counts, tmp_path):
    totals = np.full_like(counts, ALLELES)
    for k in range(3):
        totals[k::3, k] = 0
    data = quietly(np.minimum(counts, totals), totals, graph.populations)
    with pytest.warns(BayesmixWarning, match="no p-value for 1 of 35"):
        result = trios(data, "Out", graph)
    result.save(tmp_path)
    assert "A\tB\tC\tNA\tNA\tNA\tNA\tNA\t0\t0\t0\n" in (tmp_path / "trios.tsv").read_text()


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_it_agrees_with_dsuite(shared_data):
    folder = shared_data / "scrubjay" / "dsuite"
    data = bayesmix.read_data(folder.parent / "genotypes.vcf.gz", populations=folder / "SETS.txt")
    for name, tree in ("BBAA", None), ("tree", folder / "tree.nwk"):
        result, theirs = trios(data, graph=tree), pd.read_csv(folder / f"sj_{name}.txt", sep="\t")
        ours = result.table.set_index(NAMES).loc[pd.MultiIndex.from_frame(theirs[NAMES])]
        digits = ours[["D", "BBAA", "ABBA", "BABA"]].map(lambda x: float(f"{x:.6g}"))
        assert (digits.to_numpy() == theirs[["Dstatistic", "BBAA", "ABBA", "BABA"]]).all(axis=None)
        np.testing.assert_allclose(ours.f4_ratio, theirs["f4-ratio"], atol=0.015, rtol=0)
        assert (ours.z.to_numpy() / theirs["Z-score"]).between(0.8, 1.6).all()
    theirs = pd.read_csv(folder / "fbranch.txt", sep="\t")
    pd.testing.assert_frame_equal(result.f_branch, theirs, check_dtype=False)


def test_the_command_writes_what_python_gives(graph, counts, tmp_path):
    names = ["=A", 'nan"', "C", "D", "E", "F", "G", "Out"]
    path = Simulation(names, counts, np.full_like(counts, ALLELES), 1).write_counts(tmp_path / "c")
    (tree := tmp_path / "t.nwk").write_text(TREE.replace("A", "'=A'").replace("B", "'nan\"'"))
    out = tmp_path / "out"
    outcome = call("trios", path, "--root", "Out", "--graph", tree, "-o", out)
    expected = trios(bayesmix.read_data(path), "Out", tree)
    significant = (expected.table.p_adjusted < 0.05).sum()
    assert f"significant in {significant} of 35" in outcome.stdout and significant
    for name, frame in ("trios", expected.table), ("f_branch", expected.f_branch):
        text = (out / f"{name}.tsv").read_text()
        assert "\t=A" not in text and "\n=A" not in text
        saved = pd.read_csv(out / f"{name}.tsv", sep="\t").replace("^'=", "=", regex=True)
        saved = saved.rename(columns={"'=A": "=A"})
        pd.testing.assert_frame_equal(saved, frame, check_dtype=False, rtol=1e-8, atol=0)
    record = json.loads((out / "trios.json").read_text())
    assert (record["format_version"], record["n_significant"]) == (1, significant)
    assert set(record["files"]) == set(contents(out)) > {"figures/f_branch.svg"}
    assert call("trios", path, "--root", "Out", "-o", out).returncode == 0
    assert set(contents(out)) == {"trios.json", "trios.tsv"}
    assert "=A" in expected._repr_html_()


def test_dsuites_sets_file_and_the_reads_of_pools(counts, tmp_path):
    counts, samples = counts[:1000, [0, 1, 4, 7, 2]], ["a", "b", "e", "o", "x"]
    (tmp_path / "SETS.txt").write_text("a\tA\nb\tB\ne\tE\no\tOutgroup\nx\txxx\n")
    (tmp_path / "sizes.txt").write_text("A 40\nB 40\nE 40\nOutgroup 40\n")
    cases = {
        "calls": (counts // 7 / 2, [], "GT", lambda x: ["1/1", "0/1", "0/0"][x // 7]),
        "pools": (
            counts / ALLELES,
            ["--pool-sizes", tmp_path / "sizes.txt"],
            "GT:AD",
            lambda x: f"0/1:{x},{ALLELES - x}",
        ),
    }
    for name, (p, options, keys, cell) in cases.items():
        rows = (list(map(cell, row)) for row in counts)
        records = [vcf_record("1", k, row, keys=keys) for k, row in enumerate(rows, 1)]
        (vcf := tmp_path / f"{name}.vcf").write_text(vcf_text(samples, records))
        sets = ("--populations", tmp_path / "SETS.txt")
        assert call("trios", vcf, *sets, *options, "-o", tmp_path / name).returncode == 0
        [row] = pd.read_csv(tmp_path / name / "trios.tsv", sep="\t").itertuples()
        a, b, e, out, _ = p.T
        assert (row.P1, row.P2, row.P3) == ("A", "B", "E")
        assert pytest.approx(pattern(b, e, a, out).sum()) == row.ABBA


@pytest.mark.parametrize(
    ("arguments", "tree", "message"),
    [
        ("", None, "need an outgroup. Name it with --root"),
        ("--root out", None, "Did you mean 'Out'"),
        ("--root Out --keep Out,A,B", None, "three populations besides the outgroup"),
        ("--root Out", TREE.replace("A", "a"), "lacks 'A'.*leaves 'a' are not in the data"),
        ("--root Out,A", TREE, "cannot be rooted on 'A', 'Out'"),
    ],
)
def test_a_faulty_request_gives_one_message(graph, counts, tmp_path, arguments, tree, message):
    few = Simulation(graph.populations, counts[:99], np.full((99, 8), ALLELES), 1)
    (tmp_path / "tree").write_text(tree or "")
    words = [*arguments.split(), *["--graph", tmp_path / "tree"] * bool(tree)]
    outcome = call("trios", few.write_counts(tmp_path / "c"), *words, "-o", tmp_path / "o")
    assert re.search(message, sole_error(outcome))
    assert "Reading" not in outcome.stderr and not (tmp_path / "o").exists()


def test_stored_blocks_are_refused(data, tmp_path):
    bayesmix.write_data(data, tmp_path / "blocks.npz")
    with pytest.raises(InputError, match="D needs single SNPs.*Give the counts"):
        trios(bayesmix.read_data(tmp_path / "blocks.npz"), "Out")
