"""The report's verdicts follow the numbers."""

import pytest

import bayesmix
from bayesmix._report.findings import migration_findings, verdicts
from bayesmix._support.views import unwrap
from tests.support.figures import exact_fit


def said(findings):
    return " ".join(f"{finding.lead} {finding.text}" for finding in findings)


@pytest.mark.parametrize(
    ("checks", "phrase"),
    [
        ({"p_value": 0.01, "worst_populations": ["Hill"]}, "does not fit the data"),
        ({"p_value": 0.3, "worst_populations": ["Hill"]}, "than chance explains at Hill"),
        ({"p_value": 0.3, "n_groups": 4}, "too few blocks"),
        ({"p_value": None}, "cannot be tested"),
    ],
)
def test_a_fit_is_not_praised_where_it_failed_or_had_no_test(analysis, checks, phrase):
    summary = analysis.summary
    summary["checks"] |= checks
    assert phrase in said(verdicts(summary))
    assert "nothing wrong" not in said(verdicts(summary))


@pytest.mark.parametrize(
    ("tied", "phrase"),
    [
        ("1", "No runner-up ties"),
        ("13", "cannot tell candidates 1 and 3 apart"),
        ("2", "clearly behind candidate 2"),
    ],
)
def test_ties(analysis, tied, phrase):
    summary = analysis.summary
    for row in summary["comparison"]["graphs"]:
        row["tied"] = row["name"][-1] in tied
    assert phrase in said(verdicts(summary))


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        ({"p_value": 0.2}, "consistent with no such migration"),
        ({"weight_ml": 0.0}, "fits as well without"),
        ({"lower": 0.001}, "down to almost nothing"),
        ({"support": 0.4}, "only 40% of bootstrap"),
        ({"two_modes": True}, "two peaks"),
        ({"straddles_half": True}, "either could be the migration"),
        ({"prior_dominated": True}, "prior"),
    ],
)
def test_a_doubt_stands_beside_its_migration_alone(analysis, change, phrase):
    summary = analysis.summary
    for row in summary["migrations"]:
        row["support"] = 1.0
    summary["migrations"][0] |= change
    first, second = migration_findings(summary, unwrap(analysis.fit), None)
    assert phrase in first.text
    assert (first.tone, second.tone) == ("care", "plain")


def test_poor_convergence_is_a_finding(analysis):
    assert "did not converge" in said(verdicts(analysis.summary, converged=False))
    assert "converge" not in said(verdicts(analysis.summary))


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_the_earlier_of_two_migrations_into_one_population_is_said_to_be_diluted():
    edges = (
        "r O .02, r x .02, x a .01, a A .01, x y .01, y b .01, b B .01, y z .01, z C .01, "
        "z m 0 .7, a m 0 .3, m n 0 .8, b n 0 .2, n M .01"
    )
    fit = exact_fit(bayesmix.Graph(edge.split() for edge in edges.split(", ")))
    analysis = bayesmix.run(fit.data, graph=fit.graph, posterior=False)
    from_a, from_b = migration_findings(analysis.summary, unwrap(analysis.fit), None)
    assert "before M2" in from_a.text
    assert "before" not in from_b.text


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_a_migration_that_the_best_graph_lacks_is_named(analysis):
    graphs = {
        "candidate 2": analysis.search.by_migrations[1],
        "candidate 3": analysis.search.by_migrations[0],
    }
    comparison = bayesmix.compare(analysis.fit.data, graphs)
    into_delta, into_lake = migration_findings(
        analysis.summary, unwrap(analysis.fit), unwrap(comparison)
    )
    assert "missing from candidate 2" in into_delta.text
    assert "missing" not in into_lake.text
