"""qpAdm and qpWave against ADMIXTOOLS 2, a plain implementation, and known mixtures."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bayesmix
from bayesmix import BayesmixWarning, InputError, qpadm, qpadm_rotation, qpwave
from tests.checks.drifted import ALLELES, drifted_counts
from tests.support.commands import call, sole_error
from tests.support.mixtures import MODELS, REFERENCES
from tests.support.simulate import Simulation

FRENCH = ("French", ["Sardinian", "Orcadian"], ["Adygei", "Basque", "Italian"])
BLOCK = 200


@pytest.fixture(scope="module")
def counts(graph):
    return drifted_counts(graph, 20_000, seed=1)


@pytest.fixture(scope="module")
def counts_file(graph, counts, tmp_path_factory):
    simulation = Simulation(graph.populations, counts, np.full_like(counts, ALLELES), BLOCK)
    return simulation.write_counts(tmp_path_factory.mktemp("mixtures") / "counts.txt")


def plain_f4(graph, counts, left, right):
    """The matrix of f4 from the frequencies, and the precision of its entries over blocks."""
    p = dict(zip(graph.populations, counts.T / ALLELES, strict=True))
    terms = [(p[left[0]] - p[a]) * (p[right[0]] - p[b]) for a in left[1:] for b in right[1:]]
    blocks = np.reshape(terms, (len(terms), -1, BLOCK)).mean(2)
    return blocks.mean(1).reshape(len(left) - 1, -1), np.linalg.inv(
        np.cov(blocks) / blocks.shape[1]
    )


def plain_fit(f4, precision, rank):
    """The nearest matrix A B of that rank, by a general optimiser."""
    u, s, v = np.linalg.svd(f4)
    start = np.concatenate([u[:, :rank].ravel(), (s[:rank, None] * v[:rank]).ravel()])

    def product(x):
        a, b = np.split(x, [len(f4) * rank])
        return a.reshape(len(f4), rank) @ b.reshape(rank, f4.shape[1])

    def misfit(x):
        residual = (f4 - product(x)).ravel()
        return residual @ precision @ residual

    best = minimize(misfit, start, jac="3-point").x if rank else start
    return misfit(best), product(best)


def test_it_agrees_with_admixtools(admixtools, europe):
    def table(name):
        return pd.read_csv(admixtools / f"{name}.tsv", sep="\t")

    model, weights = qpadm(europe, *FRENCH), table("qpadm-weights")
    np.testing.assert_allclose(model.weights.weight, weights.weight, atol=1e-5)
    np.testing.assert_allclose(model.weights.standard_error, weights.se, atol=1e-4)
    waves = qpwave(europe, [FRENCH[0], *FRENCH[1]], FRENCH[2])
    for found, expected in (model.ranks, table("qpadm-ranks")), (waves, table("qpwave")):
        assert list(found.degrees_of_freedom) == list(expected.dof)
        np.testing.assert_allclose(found.chi_squared, expected.chisq, rtol=1e-3)
        np.testing.assert_allclose(found.p_value, expected.p, atol=1e-3)
        # Tiny p-values are less tiny here, and its p_nested stands one row up.
        assert expected.p[1] < found.p_value[0] < 1e-20
        assert expected.p_nested[0] < found.p_nested[0] < 1e-20
        assert found.p_nested[1] == pytest.approx(found.p_value[1])
    dropped = table("qpadm-popdrop")[1:]
    assert list(model.nested.degrees_of_freedom) == list(dropped.dof)
    np.testing.assert_allclose(model.nested.chi_squared, dropped.chisq, rtol=0.08)


@pytest.mark.parametrize("target", MODELS)
def test_it_equals_a_plain_implementation_and_finds_the_truth(graph, counts, data, target):
    truth = MODELS[target]
    model = qpadm(data, target, truth, REFERENCES)
    f4, precision = plain_f4(graph, counts, [target, *truth], REFERENCES)
    for rank, found in model.ranks.chi_squared.items():
        assert found == pytest.approx(plain_fit(f4, precision, rank)[0], rel=1e-4)
    null = np.linalg.svd(plain_fit(f4, precision, len(truth) - 1)[1]).U[:, -1]
    weights = model.weights
    np.testing.assert_allclose(weights.weight, null / null.sum(), atol=1e-4)
    assert (abs(weights.weight - list(truth.values())) < 3 * weights.standard_error).all()
    assert model.warnings == ()
    assert len(model.nested) == 2 ** len(truth) - 2
    assert (model.nested[["p_value", "p_nested"]] < 1e-3).all(axis=None)


def test_the_order_of_populations_changes_nothing(data):
    one = qpadm(data, "Three", "A,B,C", REFERENCES)
    other = qpadm(data, "Three", "C,A,B", REFERENCES[::-1])
    assert one.p_value == pytest.approx(other.p_value, abs=1e-6)
    columns = ["weight", "standard_error"]
    np.testing.assert_allclose(one.weights[columns], other.weights.sort_index()[columns], atol=1e-4)
    left = ["Two", "Three", "A", "B"]
    pd.testing.assert_frame_equal(qpwave(data, left, REFERENCES), qpwave(data, REFERENCES, left))


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_the_posterior_at_a_bound_equals_a_sum_over_a_grid(graph, counts, data):
    """'Two' has nothing from C, so the posterior lies against one side of the triangle."""
    model = qpadm(data, "Two", "A,B,C", REFERENCES)
    f4, precision = plain_f4(graph, counts, ["Two", "A", "B", "C"], REFERENCES)
    covariance = np.linalg.inv(precision).reshape(*f4.shape, *f4.shape)
    a, c = (x.ravel() for x in np.meshgrid(np.arange(0.1, 0.5, 0.002), np.arange(5e-4, 0.2, 0.001)))
    w = np.column_stack([a, 1 - a - c, c])
    spread = np.einsum("gi,ijkl,gk->gjl", w, covariance, w)
    distance = np.einsum("gj,gjl,gl->g", w @ f4, np.linalg.inv(spread), w @ f4)
    mass = (1 + distance / 99) ** -49
    mean = mass @ w / mass.sum()
    sd = np.sqrt(mass @ (w - mean) ** 2 / mass.sum())
    assert (abs(model.weights["mean"] - mean) < 0.06 * sd).all()
    np.testing.assert_allclose(model.draws.std(), sd, rtol=0.06)
    assert (model.draws >= 0).all(axis=None)
    np.testing.assert_allclose(model.draws.sum(axis=1), 1)


def test_one_source_is_a_test_of_a_clade(data):
    model = qpadm(data, "RA", "A", ["Out", "RB", "RC"])
    assert model.p_value > 0.01
    assert model.weights.loc["A", ["weight", "standard_error", "lower"]].tolist() == [1, 0, 1]
    assert model.nested.empty


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (("Three", "A,B", REFERENCES), "is rejected"),
        (("A", "Two,B", REFERENCES), "'B' is -.*clearly below 0"),
        (("Two", "A,RA,B", ["Out", "RB", "RC", "RAB"]), "sources 'A', 'RA' cannot be told apart"),
        (("Three", "A,B,Two", ["Out", "RA", "RB", "RAB"]), "one were a mixture of the others"),
    ],
)
def test_a_doubtful_model_gives_one_warning(data, model, message):
    with pytest.warns(BayesmixWarning, match=message):
        result = qpadm(data, *model)
    assert len(result.warnings) == 1
    assert result.weights.identified.all() == ("told apart" not in result.warnings[0])


def test_a_copy_is_refused(graph, counts):
    doubled = np.column_stack([counts, counts[:, graph.populations.index("A")]])
    with pytest.warns(BayesmixWarning):
        data = bayesmix.data_from_counts(doubled, ALLELES, [*graph.populations, "Copy"])
    with pytest.raises(InputError, match="populations 'A', 'Copy' cannot be told apart"):
        qpadm(data, "Two", "A,B,Copy", REFERENCES)


def test_a_rotation_finds_the_true_model_and_warns(data):
    with pytest.warns(BayesmixWarning, match="of 14 models passed.*false discoveries"):
        table = qpadm_rotation(data, "Two", "A,B,C,RAB", ["Out", "RA", "RB"])
    assert table.sources[0] == ("A", "B")
    assert all({"A", "B"} <= set(sources) for sources in table.sources[table.passes])
    alone = qpadm(data, "Two", "A,B", ["Out", "RA", "RB", "C", "RAB"])
    assert table.p_value[0] == pytest.approx(alone.p_value)
    assert table.standard_error_2[0] == pytest.approx(alone.weights.standard_error["B"])


def test_the_commands_write_what_python_gives(counts_file, data, tmp_path):
    references = ",".join(REFERENCES)
    common = (counts_file, "--block-size", BLOCK, "-o", tmp_path)
    model = ("--target", "Two", "--sources", "A", "--sources", "B", "--references", references)
    assert "is not rejected" in call("qpadm", *common, *model).stdout
    alike = call("qpadm", *common[:-1], tmp_path / "alike", *model[:-1], "Out,C,RC")
    assert alike.stdout.count("not determined") == 4 and "cannot be told apart" in alike.stderr
    assert "false discoveries" in call("qpadm", *common, *model, "--rotate").stderr
    waves = call("qpwave", *common, "--left", "Two,A,B", "--right", references)
    assert "At least 2 streams" in waves.stdout

    expected = qpadm(data, "Two", "A,B", REFERENCES)
    saved = json.loads((tmp_path / "qpadm.json").read_text())
    assert saved["format_version"] == 1
    assert saved["p_value"] == pytest.approx(expected.p_value)
    table = pd.read_csv(tmp_path / "qpadm-weights.tsv", sep="\t")
    for found in pd.DataFrame(saved["weights"]), table:
        pd.testing.assert_frame_equal(found.set_index("source"), expected.weights, atol=2e-3)
    assert pd.read_csv(tmp_path / "rotation.tsv", sep="\t").sources[0] == "A,B"
    assert json.loads((tmp_path / "qpwave.json").read_text())["ranks"] == saved["ranks"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sources A,B --references Out,RA", "too few references: a model with 2 sources needs"),
        ("--sources A,B", "too few references"),
        ("--sources A,B --references Out,RA,B", "'B' is given both as a source and as a reference"),
        ("--sources A,Two --references Out,RA,RB", "'Two' is given both as a target and as a"),
        ("--sources A,A --references Out,RA,RB", "'A' is given twice"),
        ("--sources A,B --references Out,RA,rb", "reference 'rb' is not among.*mean 'RB'"),
        ("--sources A,B --references Out,RA,RB --block-size 5000", "too few blocks"),
        ("--sources A, B --references Out,RA,RB", "B: no such file.*commas and no spaces"),
        ("--sources A,B --rotate", "too few references"),
        ("--sources A,B,C --rotate --max-sources 0", "--max-sources must be"),
        ("--sources A,B,C --max-sources 2", "only with --rotate"),
    ],
)
def test_a_faulty_request_gives_one_message(counts_file, tmp_path, arguments, message):
    outcome = call(
        "qpadm", counts_file, "--target", "Two", *arguments.split(), "-o", tmp_path / "o"
    )
    assert re.search(message, sole_error(outcome))
    assert not (tmp_path / "o").exists()


def test_names_may_be_listed_in_a_file(data, tmp_path):
    right = tmp_path / "right.txt"
    right.write_text("# references\r\n" + " \r\n".join(REFERENCES) + "\r\n\r\n", "utf-8-sig")
    assert qpadm(data, "Two", "A,B", str(right)).p_value == (
        qpadm(data, "Two", "A,B", REFERENCES).p_value
    )
    right.write_text("Out\nRX\n")
    with pytest.raises(InputError, match=r"right\.txt, line 2: The reference 'RX' is not among"):
        qpadm(data, "Two", "A,B", [right])


def test_qpwave_needs_two_on_each_side(data):
    with pytest.raises(InputError, match="too few populations on the right"):
        qpwave(data, "A,B", "Out")


def test_with_gaps_it_rests_on_shared_snps(graph, counts, tmp_path):
    """A and RB are typed only at common SNPs, which makes a true model fail on pairs' SNPs."""
    names, common = graph.populations, abs(counts.mean(1) / ALLELES - 0.5) < 0.25
    totals = ALLELES * (common[:, None] | ~np.isin(names, ["A", "RB"]))
    path = Simulation(names, counts * (totals > 0), totals, BLOCK).write_counts(tmp_path / "gaps")
    model = ("--target", "Two", "--sources", "A,B", "--references", ",".join(REFERENCES))
    assert call("qpadm", path, *model, "-o", tmp_path).returncode == 0
    saved = json.loads((tmp_path / "qpadm.json").read_text())
    complete = qpadm(
        bayesmix.data_from_counts(counts[common], ALLELES, names), "Two", "A,B", REFERENCES
    )
    assert saved["n_snps"] == common.sum()
    assert saved["weights"][0]["weight"] == pytest.approx(complete.weights.weight["A"], abs=0.005)

    with pytest.warns(BayesmixWarning):
        gappy = bayesmix.read_data(path, max_missing=1)
    assert qpadm(gappy, "Two", "A,B", REFERENCES).p_value == pytest.approx(saved["p_value"])
    with pytest.warns(BayesmixWarning) as caught:
        assert qpadm(gappy, "Two", "A,B", REFERENCES, all_snps=True).p_value < 0.001
    assert "probably biased" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_few_shared_snps_name_the_sparsest_population(graph, counts):
    def thinned(share):
        seen = np.random.default_rng(1).random(counts.shape) < share
        seen[::2, graph.populations.index("RC")] = False
        return bayesmix.data_from_counts(counts * seen, ALLELES * seen, graph.populations)

    [loss, *_] = qpadm(thinned(0.8), "Two", "A,B", REFERENCES).warnings
    assert re.match("Only .* SNPs have data in all.*'RC' has most gaps.*--all-snps", loss)
    with pytest.raises(InputError, match="Next to no SNP.*--all-snps"):
        qpadm(thinned(0.15), "Two", "A,B", REFERENCES)
