"""ANGSD's Beagle and .haplo files, and the maps that list their samples in order."""

import gzip

import pytest

from bayesmix import InputError
from bayesmix._support.views import unwrap
from tests.support.genotypes import converted, load, saved
from tests.support.reads import Sequenced

SMALL = Sequenced.random(0, 400, [10, 10, 1.5, 10, 10, 1.5], sizes=3)
BEAGLE = SMALL.beagle_text()
ORDERED = "".join(f"{x}.bam\t{y}\n" for x, y in SMALL.mapping.items())


def beagle(folder, text=BEAGLE, listed=ORDERED, **options):
    return load(saved(folder / "b", text), populations=saved(folder / "map", listed), **options)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: gzip.compress(x.encode()),
        lambda x: x.replace("\n", "\t\r\n\r\n").encode("utf-16"),
        lambda x: "# made by hand\n" + x.replace("\t", "  "),
        lambda x: x.replace("\t0\t1\t", "\tA\tC\t").replace("1.000000", "1"),
        lambda x: x.replace("\t0.333333" * 3, "\t-nan" * 3).replace("0.000001", "1e-06"),
        lambda x: x.replace("\nchr_1_201", "\n" + x.partition("\n")[0] + "\nchr_1_201"),
    ],
)
def test_a_beagle_file_gives_the_same_however_it_was_saved(tmp_path, change):
    expected, found = beagle(tmp_path), beagle(tmp_path, change(BEAGLE))
    assert found.covariance.equals(expected.covariance)
    assert unwrap(found).block_locations[0] == "chr_1:1-2"


@pytest.mark.parametrize(
    "listed",
    [
        "bam,population\n" + ORDERED.replace("\t", ","),
        "".join(f"{y}\n" for y in SMALL.labels),
        "".join(f"Ind{k + 1} {y}\n" for k, y in enumerate(SMALL.labels)),
        "".join(f"Ind{k} {SMALL.labels[k]}\n" for k in [*range(0, 18, 2), *range(1, 18, 2)]),
    ],
)
def test_a_map_lists_a_beagle_file_s_samples_in_order_or_by_its_names(tmp_path, listed):
    assert beagle(tmp_path, listed=listed).covariance.equals(beagle(tmp_path).covariance)


@pytest.mark.parametrize(
    ("text", "listed", "message"),
    [
        (BEAGLE, ORDERED.partition("\n")[2], "has 18 samples, but .* lists 17"),
        (BEAGLE[:-40] + "\n", ORDERED, "line 401: found 53 columns"),
        (BEAGLE[:-9] + "0.3x3333\n", ORDERED, "line 401, sample 's17.bam'"),
        (BEAGLE[:-9] + "7.000000\n", ORDERED, "line 401, .* between 0 and 1"),
        (BEAGLE.replace("\tInd17\n", "\n"), ORDERED, "line 1: .* three columns"),
    ],
    ids=["short map", "cut", "letter", "too great", "header"],
)
def test_a_faulty_beagle_file_or_map_is_refused(tmp_path, text, listed, message):
    with pytest.raises(InputError, match=message):
        beagle(tmp_path, text, listed)


def test_posteriors_in_a_beagle_file_get_a_warning(tmp_path):
    assert not beagle(tmp_path).warnings
    posteriors = BEAGLE.replace("\t0.333333" * 3, "\t0.640000\t0.320000\t0.040000")
    assert "look like posterior probabilities" in beagle(tmp_path, posteriors).warnings[0]


def test_the_corals_likelihoods_are_read(shared_data):
    folder = shared_data / "coral-reads"
    populations = folder / "inds2pops_noclones.txt"
    data = load(folder / "trimmed_mc.beagle.gz", populations=populations)
    assert (data.n_snps, len(data.populations)) == (9720, 8)
    assert data.populations[0] == "Banco de San Antonio"
    with pytest.raises(InputError, match="-doGlf 2"):
        load(folder / "trimmed_mc.mafs.gz", populations=populations)


def test_a_haplo_file_gives_one_allele_for_each_sample(tmp_path):
    rows = ["c 1 A A A G N", "c 5 C C T T T", "c 7 A A C G A", "c 9 T N N T T", "c 11 A N N N N"]
    text = "".join(
        f"{x} \n".replace(" ", "\t") for x in ["chr pos major ind0 ind1 ind2 ind3", *rows]
    )
    populations = dict(zip("abcd", "AABB", strict=True))
    found = converted(saved(tmp_path / "h", text), tmp_path, populations=populations)
    assert found["A"].tolist() == [[2, 0], [1, 1], [0, 0], [0, 0]]
    assert found["B"].tolist() == [[0, 1], [2, 0], [2, 0], [0, 0]]
    with pytest.raises(InputError, match="line 3: expected"):
        load(saved(tmp_path / "h", text.replace("5\tC\tC", "5\tC\t?")), populations=populations)
