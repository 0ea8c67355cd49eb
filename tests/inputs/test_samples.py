"""Samples' names in tables, and leaving samples out."""

import numpy as np
import pytest

import bayesmix
from bayesmix import InputError
from tests.support.commands import call, sole_error
from tests.support.genotypes import (
    Panel,
    assert_same_counts,
    converted,
    counts_text,
    load,
    random_counts,
    saved,
)
from tests.support.reads import Sequenced

PANEL = Panel.random()


def without(*dropped):
    labels = [label for k, label in enumerate(PANEL.labels) if k not in dropped]
    return Panel(np.delete(PANEL.calls, dropped, 1), labels, PANEL.chromosomes).counts()


@pytest.mark.parametrize("form", ["vcf", "bed", "eigenstrat"])
def test_dropped_samples_are_left_out_by_name_or_by_file(tmp_path, form):
    path = {
        "vcf": lambda: saved(tmp_path / "g", PANEL.vcf_text()),
        "bed": lambda: PANEL.write_bed(tmp_path / "b"),
        "eigenstrat": lambda: PANEL.write_eigenstrat(tmp_path / "e"),
    }[form]()
    listed = saved(tmp_path / "list", "\ufeff# suspects\r\ns1\r\n\r\n s10 \r\n")
    for given in ("s1,s10", ["s10", "s1"], listed, str(listed)):
        found = converted(path, tmp_path, populations=PANEL.mapping, drop_samples=given)
        assert_same_counts(found, without(1, 10))


def test_a_family_may_come_with_the_name_and_a_population_goes_with_its_samples(tmp_path):
    listed = saved(tmp_path / "list", "S s1\nS\ts5\nS_s7\n")
    found = converted(PANEL.write_bed(tmp_path / "b"), tmp_path, drop_samples=listed)
    assert_same_counts(found, without(1, 5, 7))
    assert "S" not in found


def test_a_beagle_file_s_samples_go_by_the_map_s_names(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Sequenced.random(0, 400, 20, sizes=2)
    path = saved(tmp_path / "b", study.beagle_text())
    saved(tmp_path / "s2", "the BAM file of that name")
    data = bayesmix.read_data(path, populations=study.mapping, drop_samples="s2")
    assert data.samples.alleles.tolist() == [4, 2, 4, 4, 4, 4]
    assert "without 1 dropped sample;" in str(data)
    bayesmix.write_data(data, "s.npz")
    assert load("s.npz").summary()["dropped_samples"] == ["s2"]
    with pytest.raises(InputError, match="--drop-samples cannot be applied"):
        load("s.npz", drop_samples="s3")


def test_what_cannot_be_dropped_is_refused(tmp_path):
    bed, output = PANEL.write_bed(tmp_path / "b"), tmp_path / "c.gz"
    message = sole_error(call("convert", bed, "--drop-samples", "s1,s100", "-o", output))
    assert "names 's100', which is neither" in message and "Did you mean 's10'" in message
    listed = saved(tmp_path / "list", "s1\n")
    assert call("convert", bed, "--drop-samples", listed, "-o", listed).returncode
    assert listed.read_text() == "s1\n"
    with pytest.raises(InputError, match="holds no samples"):
        load(saved(tmp_path / "c", counts_text(*random_counts())), drop_samples="s1")


@pytest.mark.parametrize("form", ["ped", "fam", "ind"])
def test_names_may_hold_spaces_where_tabs_separate_them(tmp_path, form):
    people = [(f"Salix {label}", name) for name, label in PANEL.mapping.items()]
    fam = [f"{family}\t{name}\t0\t0\t0\t0" for family, name in people]
    if form == "ped":
        letters = np.array(["A\tA", "A\tG", "G\tG", "0\t0"])[PANEL.calls.T]
        lines = ("\t".join([x, *row]) + "\n" for x, row in zip(fam, letters, strict=True))
        path = saved(tmp_path / "p.ped", "# exported\n" + "".join(lines))
        saved(tmp_path / "p.map", "".join(f"1\tr{k}\t0\t{k + 1}\n" for k in range(60)))
    elif form == "fam":
        path = PANEL.write_bed(tmp_path / "b")
        saved(tmp_path / "b.fam", "\n".join([*fam, ""]))
    else:
        path = PANEL.write_eigenstrat(tmp_path / "e")
        saved(tmp_path / "e.ind", "".join(f"{name}\tU\t{family}\n" for family, name in people))
    found, expected = load(path), load(PANEL.write_bed(tmp_path / "plain"))
    assert found.populations == ("Salix N", "Salix S", "Salix E")
    np.testing.assert_allclose(found.covariance, expected.covariance)
