"""Each fault is named, with the right word, and nothing else is."""

import numpy as np
import pytest

from bayesmix._individuals.carriers import carriers, carriers_of
from bayesmix._individuals.survey import findings_of
from tests.support.individuals import Cohort, drifted

KINDS = {
    "calls": lambda cohort: cohort,
    "gaps": lambda cohort: cohort.with_gaps(0.6),
    "pseudo-haploid": lambda cohort: cohort.inbreed(cohort.names),
    "partly pseudo-haploid": lambda cohort: cohort.inbreed(cohort.names[::2]).with_gaps(0.3),
}


def details(cohort):
    return {row["sample"]: row["detail"] for row in cohort.survey().rows() if row["finding"]}


@pytest.mark.parametrize("kind", KINDS)
def test_a_clean_study_has_no_finding(kind):
    survey = KINDS[kind](Cohort.random(1, size=(1, 2, 3, 5, 8, 12))).survey()
    assert not survey.verdicts and not list(findings_of(survey))
    assert survey.assignment.nearest.tolist() == survey.panel.labels.tolist()


@pytest.mark.parametrize("kind", KINDS)
def test_faults_side_by_side(kind):
    cohort = Cohort.random(2, 10_000, size=7).child("A_0", "B", "B").child("D_0", "D", "E")
    cohort.copy("C_0", "C_1").child("Out_0", "Out_1", "Out")
    assert KINDS[kind](cohort).found() == {
        "A_0": "mislabelled",
        "D_0": "hybrid",
        **dict.fromkeys(["C_0", "C_1"], "duplicate"),
        **dict.fromkeys(["Out_0", "Out_1"], "relative"),
    }


@pytest.mark.parametrize(("size", "wrong"), [(2, 1), (3, 1), (4, 2), (13, 5), (8, 5)])
def test_wrong_labels_do_not_hide_each_other(size, wrong):
    cohort = Cohort.random(3, size=(6, size, 6, 6, 6, 6))
    for k in range(wrong):
        cohort.child(f"A_{k}", "C", "C")
    assert details(cohort) == {f"A_{k}": "belongs with C" for k in range(wrong)}


def test_a_hybrids_label_may_be_that_of_neither_parent():
    (text,) = details(Cohort.random(4).child("A_0", "C", "E")).values()
    assert "hybrid of C and E" in text or "hybrid of E and C" in text


def test_a_member_of_a_population_in_between_is_no_hybrid():
    cohort = Cohort.random(5, fst=0.3)
    p = cohort.frequencies
    p["lost"] = drifted(cohort.rng, (p["A"] + p["C"]) / 2, 0.35)
    assert cohort.child("A_0", "lost", "lost").found() == {"A_0": "outlier"}


def test_siblings_are_relatives_and_half_siblings_are_not():
    cohort = Cohort.random(6, size=8).child("A_0", "A_2", "A_3").child("A_1", "A_2", "A_3")
    cohort.child("B_0", "B_2", "B").child("B_1", "B_2", "B")
    for parent in "A_2", "A_3", "B_2":
        cohort.child(parent, parent[0], parent[0])
    (pair,) = cohort.survey().pair_rows()
    assert (pair["first"], pair["second"], pair["finding"]) == ("A_0", "A_1", "relative")
    assert pair["kinship"] == pytest.approx(0.25, abs=0.03)
    assert pair["adjusted_kinship"] == pytest.approx(0.25, abs=0.03)


@pytest.mark.parametrize("parents", [("A_2", "A_2"), ("A_2", "A")])
def test_a_family_does_not_make_its_neighbour_a_hybrid(parents):
    cohort = Cohort.random(7, 20_000, size=(6, 3, 6, 6, 6, 6), fst=0.05)
    cohort.child("A_0", *parents).child("A_1", *parents).child("A_2", "A", "A")
    assert "A_2" not in cohort.found()


def test_paralogs_make_no_relatives_and_hide_no_duplicate():
    cohort = Cohort.random(8).copy("A_0", "A_1")
    cohort.calls[:, ::4] = 1
    survey = cohort.survey()
    assert survey.likeness.king(0, 1)[0] > 0.177
    assert [survey.panel.names[i] for i in survey.verdicts] == ["A_0", "A_1"]


def test_selfers_are_not_misfits_and_their_duplicates_are_found():
    cohort = Cohort.random(9, size=(2, 6, 3, 2, 6, 6))
    cohort.inbreed(cohort.names, 0.97)
    assert not cohort.found()
    assert cohort.copy("A_0", "A_1").found() == dict.fromkeys(["A_0", "A_1"], "duplicate")


def test_a_population_of_one_clone():
    cohort = Cohort.random(10, size=3).copy("A_1", "A_0", 0.002).copy("A_2", "A_0", 0.002)
    assert cohort.found() == dict.fromkeys(["A_0", "A_1", "A_2"], "duplicate")


@pytest.mark.parametrize("stranger", ["A", "C"])
def test_contamination(stranger):
    assert Cohort.random(11).contaminate("A_0", stranger).found() == {"A_0": "contaminated"}


@pytest.mark.parametrize(("merged", "severity"), [("B", "caution"), ("D", "serious")])
def test_two_groups_are_serious_unless_they_are_sisters(merged, severity):
    cohort = Cohort.random(12, 8000)
    cohort.labels = ["A" if label == merged else label for label in cohort.labels]
    survey = cohort.survey()
    (finding,) = findings_of(survey)
    assert finding.severity == severity
    assert {survey.panel.names[i][0] for i in survey.verdicts} in ({"A"}, {merged})


def test_shallow_calls_make_no_hybrids():
    """Most of A is shallow, and has rare alleles called as the common one."""
    cohort = Cohort.random(13, 20_000, size=(6, 20, 6, 6, 6, 6), fst=0.02)
    common = 2 * (cohort.calls.mean(0) > 1)
    for k, gaps in enumerate([0.002, 0.002, *np.linspace(0.01, 0.1, 18)]):
        calls = cohort[f"A_{k}"]
        np.copyto(calls, common, where=cohort.rng.random(len(calls)) < 1.5 * gaps, casting="unsafe")
        calls[cohort.rng.random(len(calls)) < gaps] = -1
    assert not cohort.found()


def test_individuals_with_few_or_no_data():
    cohort = Cohort.random(14)
    cohort["A_0"][:], cohort["B_0"][20:], cohort["C_0"][400:] = -1, -1, -1
    rows = {row["sample"]: row for row in cohort.survey().rows()}
    assert not any(row["finding"] for row in rows.values())
    assert (rows["A_0"]["missing"], rows["A_0"]["nearest"]) == (1, "")
    places = {name: np.array([row["PC1"], row["PC2"], row["PC3"]]) for name, row in rows.items()}
    others = [name for name in rows if name[-1] != "0"]
    assert min(others, key=lambda x: np.linalg.norm(places[x] - places["C_0"]))[0] == "C"


def test_pseudo_haploid_samples_lie_with_their_population_in_the_pca():
    cohort = Cohort.random(15, fst=0.03)
    places = cohort.inbreed(["A_0", "D_0"]).survey().components.places
    assert (places**2).max() < 0.25


def test_an_old_pulse_is_carried_by_all():
    found = carriers(Cohort.random(16, 10_000, pulse=0.3).survey(), ["C"], ("A",), 0.3)
    assert (found.verdict, found.individuals, found.samples) == ("all", 6, ())


def test_a_migrant_beside_an_old_pulse_does_not_explain_it():
    cohort = Cohort.random(17, 10_000, size=10, pulse=0.3).child("A_0", "C", "C")
    assert carriers(cohort.survey(), ["C"], ("A",), 0.37).verdict == "uneven"


def test_one_individual_cannot_tell():
    cohort = Cohort.random(18, size=(6, 1, 6, 6, 6, 6), pulse=0.3)
    assert carriers(cohort.survey(), ["C"], ("A",), 0.3).verdict == "unknown"


def test_recent_hybrids_are_the_few_whichever_way_the_event_is_drawn():
    survey = Cohort.random(19, size=8).child("A_2", "A", "C").child("A_5", "A", "C").survey()
    event = {
        "alternatives": [{"source": ["A"], "target": ["C"]}, {"source": ["C"], "target": ["A"]}],
        "recipients": [
            {"populations": ["C"], "probability": 0.6, "mean": 0.1},
            {"populations": ["A"], "probability": 0.4, "mean": 0.125},
        ],
    }
    found = carriers_of(survey, event)
    assert (found.verdict, found.recipient, found.samples) == ("few", ("A",), ("A_2", "A_5"))
    assert found.finding("E1").remedy.endswith("--drop-samples A_2,A_5")
