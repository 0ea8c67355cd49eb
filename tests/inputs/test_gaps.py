"""Gaps that are related to allele frequency, and gaps that are not."""

import numpy as np
import pytest

import bayesmix
from bayesmix._support.views import unwrap
from tests.support.blemishes import NAMES, frequencies, harmless_gaps, study
from tests.support.commands import call, printed
from tests.support.genotypes import counts_text, load, saved

SNPS = 6000


@pytest.fixture(scope="module")
def panels(tmp_path_factory):
    """A and C are typed only at common SNPs, and Out has gaps at random. NaN marks a gap."""
    rng = np.random.default_rng(1)
    root, p = frequencies(rng, SNPS, rare=True)
    gaps = (abs(root - 0.5) > 0.35)[:, None] & np.isin(NAMES, ["A", "C"])
    gaps[:, 0] = rng.random(SNPS) < 0.2
    counts = rng.binomial(20 * ~gaps, p)
    path = saved(tmp_path_factory.mktemp("panels") / "c", counts_text(counts, 20 * ~gaps, NAMES))
    return path, dict(zip(NAMES, np.where(gaps, np.nan, counts / 20).T, strict=True))


def mean_and_error(terms):
    """Over the SNPs that have a term, by leaving out each block of 100."""
    blocks = terms.reshape(-1, 100)
    left_out = [np.nanmean(np.delete(blocks, k, 0)) for k in range(len(blocks))]
    return np.nanmean(terms), np.std(left_out) * np.sqrt(len(blocks) - 1)


def test_f3_and_f4_rest_on_the_snps_that_their_populations_share(panels):
    path, p = panels
    data = load(path, block_size=100)
    for a, b, c, d in (("A", "B", "C", "E"), ("Out", "B", "D", "E"), ("B", "D", "B", "E")):
        terms = (p[a] - p[b]) * (p[c] - p[d]) - (a == c) * p[a] * (1 - p[a]) / 19
        table = bayesmix.f3(data, a, b, d) if a == c else bayesmix.f4(data, a, b, c, d)
        assert tuple(table.iloc[0, -3:-1]) == pytest.approx(mean_and_error(terms), rel=0.01)
        assert table.iloc[0, -3] == pytest.approx(np.nanmean(terms))


def test_an_f4_ratio_rests_on_the_snps_that_all_five_share(panels):
    path, p = panels
    top, bottom = ((p["Out"] - p["D"]) * (p[x] - p["B"]) for x in ("E", "C"))
    table = bayesmix.f4_ratio(load(path), "Out", "D", "C", "B", "E")
    assert table.f4_ratio[0] == pytest.approx(np.nansum(top + 0 * bottom) / np.nansum(bottom))


def test_fourpop_uses_complete_snps_or_on_request_each_quartet_s_own(panels):
    path, p = panels
    terms = (p["A"] - p["B"]) * (p["C"] - p["E"])
    outcome = call("fourpop", "-i", path, "-k", 100)
    value, error, z = printed(outcome, "A,B;C,E")
    expected = mean_and_error(terms + 0 * p["Out"])
    assert (value, error) == pytest.approx(expected, abs=expected[1] / 100)
    assert abs(z) < 3 and "-allsnps" in outcome.stderr
    own = printed(call("fourpop", "-i", path, "-k", 100, "-allsnps"), "A,B;C,E")
    assert own[0] == pytest.approx(np.nanmean(terms), rel=1e-5)


def test_fourpop_prints_what_treemix_printed_for_sticklebacks(shared_data):
    lines = call("fourpop", "-i", shared_data / "stickleback" / "counts20.gz", "-k", 500).stdout
    assert "\ntotal_nsnp 11950 nsnp 14240\n" in lines
    assert "\nAL_cmn,CL_cmn;CL_wht,CP_cmn -0.000739665 0.000139253 -5.31168\n" in lines
    assert "\nAL_cmn,DK_dk;CL_cmn,CL_wht 0.00107187 0.000363345 2.95001\n" in lines


def test_only_the_snps_whose_gaps_do_harm_are_set_aside(panels):
    path, p = panels
    data = load(path)
    assert (data.n_snps, unwrap(data).summary()["gaps"]) == (np.isfinite(p["A"]).sum(), "avoided")
    assert data.warnings[0].startswith("The gaps in 'A', 'C' are related to allele frequency")
    assert data.samples.missing["Out"] > 0.15


def test_keeping_the_harmful_gaps_is_blamed_for_the_misfit(panels, tmp_path):
    outcome = call("search", panels[0], "--max-missing", 1, "--root", "Out", "-o", tmp_path / "o")
    [misfit] = [line for line in outcome.stderr.splitlines() if "does not explain" in line]
    assert f"kept {SNPS:,}" in outcome.stdout and "more migrations" not in outcome.stderr
    assert "artefact" in misfit and "--max-missing" in misfit


def test_harmless_gaps_cost_no_snp(tmp_path):
    data = load(study(harmless_gaps, tmp_path, snps=SNPS).path)
    assert (data.n_snps, data.warnings, unwrap(data).summary()["gaps"]) == (SNPS, (), "harmless")


def test_a_file_stored_without_the_test_says_so(panels, tmp_path):
    bayesmix.write_data(load(panels[0], mend_gaps=False), tmp_path / "old.npz")
    text = call("search", tmp_path / "old.npz", "--root", "Out", "-o", tmp_path / "o").stderr
    assert "did not test whether its gaps" in text and "more migrations" not in text


def test_statistics_without_the_snps_say_so(panels, tmp_path):
    path = saved(tmp_path / "c", panels[0].read_bytes())
    data = load(path, max_missing=1)
    bayesmix.write_data(data, tmp_path / "s.npz")
    with pytest.warns(bayesmix.BayesmixWarning, match="their own pair.*probably biased"):
        bayesmix.f4(load(tmp_path / "s.npz"), "A", "B", "C", "E")
    assert "their own pair" in call("fourpop", "-i", tmp_path / "s.npz").stderr
    saved(path, path.read_text().replace("20,0", "19,1"))
    with pytest.warns(bayesmix.BayesmixWarning, match="has changed since it was read"):
        bayesmix.f4(data, "A", "B", "C", "E")
