"""From files to the command's folder, to `run`, and beside plink2."""

import json
import shlex
import warnings
from collections import Counter
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayesmix
from bayesmix._analysis.graphs import _check_carriers
from bayesmix._analysis.output import _event_cells
from bayesmix._analysis.samples import check_samples
from bayesmix._analysis.work import Work
from bayesmix._genotypes import kept
from bayesmix._report.claims import things_to_do
from bayesmix._support.views import unwrap
from tests.support.commands import call, sole_error
from tests.support.genotypes import Panel, load, plink, saved
from tests.support.individuals import Cohort
from tests.support.reads import Sequenced
from tests.support.resources import SHARED_DATA, unavailable


def checked(source, **options):
    return check_samples(load(source, individuals=True, mend_gaps=False, **options))


def written(cohort, folder):
    path, mapping = cohort.write_vcf(folder / "g.vcf"), cohort.write_map(folder / "map.txt")
    return path, "--populations", mapping


def flagged(result):
    return dict(result.table.query("finding != ''")[["sample", "finding"]].to_numpy())


def real(folder, genotypes, mapping):
    if not (SHARED_DATA / folder).is_dir():
        unavailable(f"{SHARED_DATA / folder} is missing")
    return checked(SHARED_DATA / folder / genotypes, populations=SHARED_DATA / folder / mapping)


def test_one_wrong_label_comes_first_and_without_it_there_is_no_migration(tmp_path):
    cohort = Cohort.random(1, 6000, size=5).child("A_0", "C", "C")
    search = "search", *written(cohort, tmp_path), "--root", "Out", "-m", "auto", "--jobs", 1
    search += "--max-migrations", 1, "--seed", 1, "-o", tmp_path / "out"
    assert call(*search).returncode == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    first = things_to_do(summary)[0][0]
    assert (first.kind, first.severity, str(first)) == (
        "samples",
        "serious",
        summary["warnings"][0],
    )
    assert "A_0, labelled A, belongs with C" in first.text and summary["n_migrations"] == 1
    assert summary["samples"]["suspects"] == ["A_0"]
    assert len(pd.read_table(tmp_path / "out" / "individuals" / "samples.tsv")) == 30

    assert call(*search, *first.remedy.split()[-2:]).returncode == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["n_migrations"] == 0 and not summary["samples"]["flagged"]


def test_a_sample_twice_names_the_pair_and_the_misplaced_one(tmp_path):
    cohort = Cohort.random(2, size=5).copy("A_0", "C_0")
    outcome = call("samples", *written(cohort, tmp_path), "-o", tmp_path / "out")
    assert outcome.returncode == 0 and outcome.stderr.rstrip().endswith("--drop-samples A_0")
    table = pd.read_table(tmp_path / "out" / "samples.tsv", index_col="sample")
    assert table.finding.dropna().to_dict() == {"A_0": "mislabelled,duplicate", "C_0": "duplicate"}
    assert table.nearest.tolist() == ["C" if x == "A_0" else x[:-2] for x in cohort.names]
    np.testing.assert_allclose(table.heterozygosity, (cohort.calls == 1).mean(1), atol=1e-6)
    (pair,) = pd.read_table(tmp_path / "out" / "pairs.tsv").itertuples()
    assert (pair.first, pair.second, pair.finding) == ("A_0", "C_0", "duplicate")


def test_a_sure_event_that_one_individual_carries(tmp_path):
    cohort = Cohort.random(3, size=5).child("A_0", "C", "C")
    data = bayesmix.read_data(cohort.write_vcf(tmp_path / "g.vcf"), populations=cohort.mapping)
    with pytest.warns(bayesmix.BayesmixWarning) as issued:
        work = Work(unwrap(bayesmix.run(data, root="Out", posterior=False, seed=1, jobs=1)), None)
    assert "A_0" in str(issued[0].message)
    share = {"probability": 0.95, "mean": 0.2, "lower": 0.1, "upper": 0.3}
    event = {
        "label": "E1",
        "probability": 0.95,
        "alternatives": [{"source": ["C"], "target": ["A"], "probability": 0.95}],
        "recipients": [{"populations": ["A"], **share}],
    }
    doubtful = event | {"label": "E2", "probability": 0.5}
    _check_carriers(work, SimpleNamespace(event_rows=[event, doubtful]))
    ((label, carriers),) = unwrap(work.analysis).carriers.items()
    assert label == "E1" and "E1 into A rests on A_0" in work.analysis.warnings[1]
    assert _event_cells(event | {"carriers": carriers.entry()})["carriers"] == "few: A_0"
    assert _event_cells(doubtful)["carriers"] == ""
    ax = bayesmix.plot.pca(work.analysis, components=(2, 3), ax=Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["A_0"]


def test_names_stay_text_and_the_option_works_as_typed(tmp_path):
    cohort = Cohort.random(4, 2000, size=5, fst=0.2).child("A_0", "C", "C").child("B_0", "E", "E")
    odd = {"A_0": "=1+$x$<b>&'", "B_0": "_a, b"}
    cohort.names = [odd.get(name, name) for name in cohort.names]
    cohort.labels = ["_$A$" if label == "A" else label for label in cohort.labels]
    arguments = "samples", *written(cohort, tmp_path), "-o", tmp_path / "out"
    assert call(*arguments).returncode == 0
    assert "'=1+$x$<b>&'" in pd.read_table(tmp_path / "out" / "samples.tsv")["sample"].tolist()
    figure = ElementTree.parse(tmp_path / "out" / "figures" / "pca.svg")
    assert {*odd.values(), "_$A$"} <= set(figure.getroot().itertext())
    (warning,) = json.loads((tmp_path / "out" / "samples.json").read_text())["warnings"]
    outcome = call(*arguments, *shlex.split(warning[warning.index("--drop-samples") :]))
    assert "Checked 28 individuals at 2,000 SNPs, and found no" in outcome.stdout


def test_counts_have_no_individuals(tmp_path):
    path = saved(
        tmp_path / "counts.txt", "A B C\n" + "1,5 2,4 3,3\n5,1 0,6 1,5\n4,2 4,2 6,0\n" * 99
    )
    assert "not in counts" in sole_error(call("samples", path, "-o", tmp_path / "out"))


@pytest.mark.parametrize("keys", ["GT:AD", "GT:PL"])
def test_reads_at_unequal_low_depths(tmp_path, keys):
    study = Sequenced.random(5, 6000, [4, 1, 2, 4, 1.5, 2], uneven=0.3)
    study.genotypes[:, 7] = study.genotypes[:, 6]
    study.labels[20] = study.labels[0]
    path = saved(tmp_path / "reads.vcf", study.vcf_text(keys))
    result = checked(path, populations=study.mapping, use="reads")
    assert flagged(result) == {"s20": "mislabelled", "s6": "duplicate", "s7": "duplicate"}
    if keys == "GT:AD":
        table = result.table.set_index("sample").loc[list(study.mapping)]
        np.testing.assert_allclose(table.depth, study.depths, rtol=0.06)
        assert abs(table.heterozygosity - (study.genotypes == 1).mean(0)).mean() < 0.02


def test_the_snps_are_bounded_and_evenly_spread_in_any_format(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "_MOST_SNPS", 300)
    cohort = Cohort.random(6, 2000, size=8).with_gaps(0.4)
    panel = Panel(cohort.calls.T, cohort.labels, [1] * 2000)
    cells = np.array([1200, 600, 0, -(2**15)], np.int16)[cohort.calls]
    places = {column.tobytes(): k for k, column in enumerate(cells.T)}

    def chosen(source, **options):
        found = load(source, individuals=True, **options).panel
        assert found.names == tuple(cohort.names if options else panel.samples)
        snps = [places[column.tobytes()] for column in found.shares.T]
        assert 200 < len(snps) <= 300 and 0 < np.diff(snps).min() <= np.diff(snps).max() < 30
        return snps

    whole = chosen(cohort.write_vcf(tmp_path / "g.vcf"), populations=cohort.mapping)
    assert whole == chosen(panel.write_bed(tmp_path / "g"))
    assert whole == chosen(panel.write_eigenstrat(tmp_path / "g"))
    parts = [cohort.write_vcf(tmp_path / f"{k}.vcf", slice(k, k + 1000)) for k in (0, 1000)]
    one, two = (chosen(parts, populations=cohort.mapping, jobs=jobs) for jobs in (1, 2))
    assert one == two


def test_too_many_individuals_are_not_kept_and_the_run_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(kept, "MOST_INDIVIDUALS", 10)
    cohort = Cohort.random(7, 1000, size=3)
    data = bayesmix.read_data(cohort.write_vcf(tmp_path / "g.vcf"), populations=cohort.mapping)
    with warnings.catch_warnings(action="ignore"):
        analysis = bayesmix.run(data, root="Out", posterior=False, seed=1, jobs=1)
    assert analysis.samples is None and "were not checked" in " ".join(analysis.summary["notes"])


def test_kinship_and_pca_are_plink2s(tmp_path):
    cohort = Cohort.random(8, 2000, size=10).copy("A_0", "A_1").child("B_0", "B_1", "B")
    cohort.calls = cohort.calls[:, np.ptp(cohort.calls, axis=0) > 0]
    path = cohort.write_vcf(tmp_path / "g.vcf")
    plink("plink2", tmp_path / "p", "--vcf", path, "--make-king-table", "--pca", 4)
    result = checked(path, populations=cohort.mapping)
    theirs = {
        frozenset([a, b]): kinship
        for a, b, kinship in pd.read_table(tmp_path / "p.kin0")[["#IID1", "IID2", "KINSHIP"]].values
    }
    assert len(result.pairs) == 2
    for pair in result.pairs.itertuples():
        assert pair.kinship == pytest.approx(theirs[frozenset([pair.first, pair.second])], abs=1e-5)
    for names, kinship in list(theirs.items())[::10]:
        ours = unwrap(result).survey.likeness.king(*map(cohort.names.index, names))[0]
        assert ours == pytest.approx(kinship, abs=1e-5)
    vectors = pd.read_table(tmp_path / "p.eigenvec").filter(like="PC").to_numpy()
    ours = result.table.filter(like="PC").to_numpy()
    np.testing.assert_allclose(ours * np.sign((ours * vectors).sum(0)), vectors, atol=1e-4)
    values = np.loadtxt(tmp_path / "p.eigenval")
    np.testing.assert_allclose(unwrap(result).survey.components.eigenvalues, values, rtol=1e-4)


def test_the_corals_clones_are_the_authors():
    pairs = real("coral-clones", "genotypes.vcf.gz", "popmap.txt").pairs
    groups = "6868 6856 6854", "6823 6808 6801", "6619 6618", "6857 6871", "6982 6981"
    expected = {frozenset([a, b]) for x in groups for a in x.split() for b in x.split() if a != b}
    found = pairs.query("finding == 'duplicate'")[["first", "second"]].to_numpy()
    assert {frozenset(name[5:9] for name in pair) for pair in found} == expected


def test_the_europeans_get_no_warning():
    assert real("hgdp-europe", "genotypes.bed", "clusters.txt").warnings == ()


def test_the_tui_chubs_get_few():
    result = real("tuichub", "genotypes.vcf.gz", "clusters.txt")
    assert Counter(result.pairs.finding) == {"duplicate": 3} and result.pairs.kinship.min() > 0.4
    assert len(result.warnings) <= 3 and len(flagged(result)) < 0.04 * len(result.table)
