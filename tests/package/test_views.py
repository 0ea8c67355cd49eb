"""Results are views of inner values, and still behave as plain frozen dataclasses."""

import copy
import dataclasses
import pickle
import pydoc
import subprocess
import sys
import warnings

import pytest

import bayesmix


@pytest.fixture(scope="module")
def analysis():
    return bayesmix.run(bayesmix.example()[0], root="Out", posterior=False, seed=1, jobs=1)


def test_a_value_has_one_view_also_in_a_copy(analysis):
    for each in analysis, pickle.loads(pickle.dumps(analysis)), copy.deepcopy(analysis):
        assert each.fit is each.search.best is each.search.candidates[0]
        assert each.fit is each.comparison.fits["candidate 1"]
        assert each.search.candidates is each.search.candidates
        assert isinstance(each.fit, bayesmix.Fit) and repr(each) == repr(analysis)
        assert bayesmix.fit(each.fit.data, each.fit.graph).data is each.fit.data
    assert copy.copy(analysis) is not analysis and copy.copy(analysis).fit is analysis.fit


def test_a_view_is_a_frozen_dataclass(analysis):
    for name in "seed", "best", "anything":
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(analysis.search, name, 0)
    other = dataclasses.replace(analysis.search, seed=7, candidates=analysis.search.candidates[1:])
    assert (other.seed, analysis.search.seed) == (7, 1)
    assert other.best is analysis.search.candidates[1]


def test_help_explains_attributes_and_methods():
    text = pydoc.render_doc(bayesmix.Comparison)
    assert "One row for each graph, best first." in text and "Write comparison.json" in text


def test_a_wrong_result_is_refused_under_its_public_name(analysis):
    for call in bayesmix.samples, bayesmix.sample_graphs, lambda fit: bayesmix.bootstrap(fit, 2):
        with pytest.raises(TypeError, match=r"not Fit\."):
            call(analysis.fit)
    with pytest.raises(TypeError, match=r"not Search\."):
        bayesmix.compare(analysis.fit.data, [analysis.search])


def test_a_warning_points_to_the_callers_line(analysis):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bayesmix.compare(analysis.fit.data, analysis.search)
    assert {warning.filename for warning in caught} == {__file__}


def test_a_pickle_gives_the_view_in_a_new_process(analysis):
    script = "import pickle, sys; print(type(pickle.load(sys.stdin.buffer)).__name__)"
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(analysis))
    assert printed.strip() == b"Analysis"
