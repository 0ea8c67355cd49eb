"""The compiled parser against htslib and against the plain one, and the same result on threads."""

import gzip
from random import Random

import cyvcf2
import numpy as np
import pytest

from bayesmix import InputError
from bayesmix._genotypes import choices, detect, grouping, vcf
from bayesmix._genotypes.rows import end_to_end, taken
from bayesmix._genotypes.variants import USED
from bayesmix._genotypes.vcf_lines import Layout
from bayesmix._support.views import unwrap
from tests.support.damage import EXAMPLES, damaged, damages
from tests.support.genotypes import Panel, bgzf, load, saved, vcf_record, vcf_text

PARSERS = vcf._parse_compiled, vcf._parse_plainly
SAMPLES = "abcde"
CHOSEN = np.array([True, True, False, True, True])
DEPTH = ["0", "0", "0", "7", "10", "100", "20304", "."]
ALT = ["G", "G", "G", "t", ".", "<*>", "G,<*>", "C,<NON_REF>", "G,T", "GT", "*", "<DEL>", "G,T,<*>"]
PL = ["0,0,0", ".", "0,30,255", "17,0,17", "0,0,9", "30,0", "9,0,3,7,7,7", "1000,2000,0," * 3 + "0"]
GL = ["-0.00,0.00,-0.00", "-0.48,-0.48,-0.48", ".", "-1.2e-05,-0.3,-4.55", "-5,0,-31.25", "0,.,."]
FORMATS = [
    "GT",
    "GT",
    "GT:DP",
    "GT:AD",
    "GT:AD:DP:PL",
    "GT:PL:DP:AD",
    "GT:DP:RD:AD",
    "GT:PL",
    "AD:DP",
    "GT:DP:RO:AO",
    "GT:GL",
    "PL",
]


def random_column(rng, keys, alleles, ploidies):
    called = rng.choices([*"00.", *map(str, range(alleles))], k=rng.choice(ploidies))
    fields = {
        "GT": rng.choice("/|").join(called),
        "AD": ",".join(rng.choices(DEPTH, k=1 if "RD" in keys else alleles)),
        "AO": ",".join(rng.choices(DEPTH, k=max(alleles - 1, 1))),
        **{key: rng.choice(DEPTH) for key in ("RD", "RO", "DP")},
        "PL": rng.choice(PL),
        "GL": rng.choice(GL),
    }
    return ":".join(fields[key] for key in keys[: rng.choice([9, 9, 9, 1, 2])])


def random_file(seed):
    rng, records = Random(seed), []
    for position in range(1, rng.randint(2, 5)):
        alt, keys = rng.choice(ALT), rng.choice(FORMATS)
        alleles = 1 if alt == "." else alt.count(",") + 2
        ploidies = rng.choice([[2], [2, 2, 2, 1, 3, 20]])
        calls = [random_column(rng, keys.split(":"), alleles, ploidies) for _ in SAMPLES]
        ref, mark = rng.choice(["A", "A", "A", "AC"]), rng.choice([".", *["PASS"] * 3, "q10"])
        chromosome = rng.choice(["1", "1", "2", "scaffold_" * 5])
        records.append(vcf_record(chromosome, 7**position, calls, ref, alt, mark, keys))
    return vcf_text(SAMPLES, records, ["1", "2", "scaffold_" * 5])


def parsed(parse, content, pooled, reads=False):
    """The rows that are used, as lists, after every row's kind."""
    layout = Layout("g", list(SAMPLES), CHOSEN, pooled, not pooled, reads and not pooled)
    lines, pieces = parse(content, 1, layout)
    whole = end_to_end(pieces)
    used = taken(whole, whole.kinds[:, 0] == USED)
    rows = zip(*(x.tolist() for x in (*used.sites[:2], *used.values) if x is not None), strict=True)
    return lines, whole.kinds.tolist(), list(rows)


def by_htslib(path, pooled):
    """The documented rules, one sample at a time, on what htslib makes of the file."""
    rows = []
    for record in cyvcf2.VCF(str(path)):
        named = [allele for allele in record.ALT if allele not in ("<*>", "<NON_REF>")]
        is_snp = all(x.upper() in tuple("ACGT") for x in (record.REF, *named)) and len(named) < 2
        if (
            record.FILTER
            or not is_snp
            or not ({"AD", "AO"} if pooled else {"GT"}) & {*record.FORMAT}
        ):
            continue
        fields = {key: record.format(key) for key in record.FORMAT if key != "GT"}
        cells = []
        for k in range(len(SAMPLES)):
            own = {key: [x for x in v[k] if x != -(2**31) + 1] for key, v in fields.items()}
            depths = [x for key in ("RD", "AD", "RO", "AO") for x in own.get(key, [])]
            if pooled:
                depths = depths[: 1 + len(named)]
                cells.append((depths[0], sum(depths), 0, 0) if min(depths) >= 0 else (0, 0, 0, 0))
                continue
            call = [allele for allele in record.genotype.array()[k, :-1] if allele >= 0]
            unread = own.get("DP") == [0] or (set(depths) == {0} and len(depths) > len(named))
            likelihoods = own.get("PL") or own.get("GL", [])
            unread |= len(likelihoods) > 1 and all(x == likelihoods[0] for x in likelihoods)
            counts = (0, 0, bool(call)) if unread else (call.count(0), len(call), 0)
            cells.append((*counts, max(call, default=0)))
        reference, called, unread, highest = np.array(cells).T
        if highest.max() <= len(named):
            values = (reference.tolist(), called.tolist(), unread[CHOSEN].sum())
            rows.append((record.CHROM, record.POS, *values))
    return rows


@pytest.mark.parametrize("pooled", [False, True])
def test_both_parsers_read_what_htslib_reads(tmp_path, pooled):
    for text in map(random_file, range(2 * EXAMPLES)):
        fast, plain = (parsed(parse, text.encode(), pooled) for parse in PARSERS)
        assert [row[:5] for row in fast[2]] == by_htslib(saved(tmp_path / "g", text), pooled), text
        assert fast == plain, text


def outcome(parse, content, *use):
    try:
        return parsed(parse, content, *use)
    except InputError as error:
        return str(error)


def test_both_parsers_read_the_same_evidence():
    for text in map(random_file, range(2 * EXAMPLES)):
        fast, plain = (outcome(parse, text.encode(), False, True) for parse in PARSERS)
        assert fast == plain, text


RECORDS = "".join(
    vcf_record(1, k + 1, [*calls.split(), "./.", calls.split()[0]], alt=alt, keys=keys) + "\n"
    for k, (alt, keys, calls) in enumerate(
        [
            ("G", "GT:AD:DP", "0/1:3,4:7 0|0:0,0:2 1/1:0,9:0"),
            ("G,<*>", "GT:AD", "0/1/1:3,4,0 0:0,0,0 ./1:.,."),
            ("T", "GT:RD:AD", "0/0:5:0 0/1:0:0 1/1:0:10"),
            ("G", "GT:PL", "0/1:17,0,17 0/0:0,0,0 1:30,0"),
            ("G", "GT:RO:AO:GL", "0/1:1:12:-9.5,0,-1e1 0/0:.:.:-0.00,-0.3,-3 1/1:0:0:."),
            ("TA", "GT", "0/0 0/1 1/1"),
            ("C", "GT", "0|0 ./1 1/1"),
            (".", "GT:AD", "0/0:0 0/0:8 0/0:."),
        ]
    )
).encode()


@pytest.mark.parametrize("use", [(False, False), (False, True), (True, False)])
def test_the_compiled_parser_does_what_the_plain_one_does_with_damage(use):
    for damage in damages(str(use), 5 * EXAMPLES):
        content = damaged(RECORDS, damage).replace(b"\r", b"") + b"\n"
        fast, plain = (outcome(parse, content, *use) for parse in PARSERS)
        assert fast == plain, damage


def test_ordinary_records_never_reach_the_plain_parser(monkeypatch):
    monkeypatch.setattr(vcf, "parse_lines", None)
    for pooled, reads in ((False, False), (True, False), (False, True)):
        assert len(parsed(vcf._parse_compiled, RECORDS, pooled, reads)[2]) == 7 - 2 * pooled


PANEL = Panel.random(snps=900)


@pytest.fixture
def in_small_parts(monkeypatch):
    monkeypatch.setattr(choices, "_COMPILED_FROM_BYTES", 0)
    monkeypatch.setattr(grouping, "_PART_BYTES", 4500)
    monkeypatch.setattr(vcf, "_PLAIN_BYTES", 100)
    monkeypatch.setattr(detect, "_THREADS_FROM_BYTES", 0)
    monkeypatch.setattr(detect, "_WAITING_BYTES", 100)


def gapped(rows=None):
    return PANEL.vcf_text(rows).replace("\tGT\t", "\tGT:DP\t").replace("./.", "0/0:0").encode()


SPREAD = {
    "bgzf": lambda: [bgzf(gapped(), 700)],
    "members shorter than a line": lambda: [bgzf(gapped(), 29)],
    "crlf": lambda: [bgzf(gapped().replace(b"\n", b"\r\n"), 333)],
    "cr": lambda: [bgzf(gapped().replace(b"\n", b"\r"), 333)],
    "gzip": lambda: [gzip.compress(gapped())],
    "gzip amid bgzf": lambda: [
        bgzf(gapped(range(300)), 700)
        + gzip.compress(gapped(range(300, 600)))
        + bgzf(gapped(range(600, 900)), 700)
    ],
    "files": lambda: [gzip.compress(gapped(range(k, k + 100))) for k in range(0, 900, 100)],
    "unequal files": lambda: [bgzf(gapped(rows), 700) for rows in (range(9), range(9, 900))],
}


@pytest.mark.parametrize("form", SPREAD)
def test_threads_change_nothing(tmp_path, request, form):
    expected = load(saved(tmp_path / "g", gapped()), populations=PANEL.mapping)
    request.getfixturevalue("in_small_parts")
    paths = [saved(tmp_path / f"{k}", content) for k, content in enumerate(SPREAD[form]())]
    for jobs in (1, 3):
        found = load(paths, populations=PANEL.mapping, jobs=jobs)
        assert found.covariance.equals(expected.covariance)
        assert found.standard_errors.equals(expected.standard_errors)
        assert unwrap(found).account.calls_without_reads == np.sum(PANEL.calls < 0)
        assert found.warnings == expected.warnings


@pytest.mark.parametrize("size", [29, 700])
@pytest.mark.usefixtures("in_small_parts")
def test_threads_report_the_first_fault_with_its_line(tmp_path, size):
    lines = gapped().split(b"\n")
    lines[500], lines[510] = lines[500].replace(b"\t0|1", b"\t0|7"), b"short"
    path = saved(tmp_path / "g", bgzf(b"\r\n".join(lines), size))
    with pytest.raises(InputError, match="line 501, sample"):
        load(path, populations=PANEL.mapping, jobs=3)
