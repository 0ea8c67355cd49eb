import pytest

import bayesmix
from tests.support.commands import call


@pytest.mark.filterwarnings("ignore::bayesmix.BayesmixWarning")
def test_the_tutorials_vcf_has_the_examples_counts_and_one_wrong_label(tmp_path):
    assert call("example", "--vcf", "-o", tmp_path).returncode == 0
    vcf, labels = tmp_path / "genotypes.vcf.gz", tmp_path / "populations.txt"
    found = bayesmix.samples(bayesmix.read_data(vcf, populations=labels)).table
    [suspect] = found.query("finding != ''").reset_index().itertuples()
    assert (suspect.sample, suspect.finding, suspect.nearest) == ("S17", "mislabelled", "Coast")

    labels.write_text(labels.read_text().replace("S17\tValley", "S17\tCoast"))
    mended = bayesmix.read_data(vcf, populations=labels, correction="per-snp").covariance
    assert mended.to_numpy() == pytest.approx(bayesmix.example()[0].covariance.to_numpy())
