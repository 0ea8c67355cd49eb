"""Telling a file's format from its content: those that are read, and how to convert the others."""

import re
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from bayesmix._genotypes.choices import Choices
from bayesmix._genotypes.grouping import ReadVariants, genotype_source
from bayesmix._genotypes.population_map import Individual
from bayesmix._genotypes.source import ReadChunks, Source
from bayesmix._support.errors import InputError
from bayesmix._support.text import TextFile, is_comment, open_binary

# Each reader is a function of an `InputFile`, in a module that is imported when its turn comes.
# A binary format is known by its first bytes.
_BINARY = {
    b"BCF\x02": "vcf:open_bcf",
    b"\x6c\x1b": "plink:open_plink",
    rb"T?GENO +\d+ +\d+ [^\n]*\0": "eigenstrat:open_eigenstrat",
    b"\x89KAS": "in_memory:open_trees_file",
}
# These are tried in order, and return None for a file that is not theirs. Any other is counts.
_TEXT = (
    "vcf:open_vcf",
    "eigenstrat:open_text",
    "angsd:open_beagle",
    "angsd:open_haplo",
    "sync:open_sync",
    "plink:open_ped",
    "plink:open_frq_strat",
)
_TELLING_BYTES, _TELLING_LINES = 2**18, 100

_TO_BED = "--make-bed --out NEW'"
_FREQUENCIES = (
    "which holds one population. Give the genotypes that it was made from, or the .frq.strat of "
    "'plink --bfile PREFIX --freq --within CLUSTERS'"
)
_BY_PGDSPIDER = "Convert it to VCF with PGDSpider, or export a VCF from the program that made it"
_TO_BEAGLE = (
    "Write a Beagle file of all samples with 'angsd -bam LIST -GL 1 -doGlf 2 -doMajorMinor 1 "
    "-doMaf 1 -SNP_pval 1e-6', and give that"
)
_MPILEUP = "'bcftools mpileup -a AD -f REFERENCE FILES | bcftools call -mv'"
_READS = f"sequence reads. Call genotypes, and keep their depths, with {_MPILEUP}"

# What the first lines match, and what to say.
_FORMATS = {
    rb"#CHROM\t[^\n]*\tOBS_CT": f"PLINK 2's .acount or .afreq, {_FREQUENCIES}",
    rb"\s*CHR\s+SNP\s+A1\s+A2\s+(MAF|C1|C\(HOM)": f"PLINK's .frq, {_FREQUENCIES}",
    rb"CHROM\tPOS\tN_ALLELES\tN_CHR": f"VCFtools' .frq, {_FREQUENCIES}",
    rb"FID\s+IID\s+PAT\s+MAT\s+SEX\s+PHENOTYPE\s": (
        "PLINK's .raw, which has no positions. Give the .bed or .pgen that it was made from"
    ),
    rb"CHR\s+SNP\s+\(C\)M\s+POS\s+COUNTED": (
        "PLINK's .traw. Convert it with 'plink2 --import-dosage FILE skip0=1 skip1=2 id-delim=_ "
        f"chr-col-num=1 pos-col-num=4 ref-first --fam SAMPLES.fam {_TO_BED}"
    ),
    # Calls as numbers or bases, or their probabilities, with or without the two alleles first.
    rb"\S+\t\d+(\t[ACGT]\t[ACGT])?(\t(-1|[012]|[ACGTN]{2}|[01]\.\d{6})){4,}\t?\r?\n": (
        "ANGSD's .geno, whose calls lean on a prior from all samples, which at low depth causes "
        f"false migrations. {_TO_BEAGLE}"
    ),
    rb"\S+\s+\S+\s+[-\d.e]+\s+-?\d+([ \t]+[ACGT0-4][ \t]+[ACGT0-4]){2,}\s*\n": (
        f"PLINK's .tped. Convert it with 'plink --tfile PREFIX {_TO_BED}"
    ),
    rb"(?s:.{16})bgen": (
        f"BGEN. Convert it with 'plink2 --bgen FILE ref-first --sample SAMPLES {_TO_BED}"
    ),
    rb"(\S+ ){2,3}\d+ [ACGT]+ [ACGT]+( [\d.]+ [\d.]+ [\d.]+)+\s*\n": (
        f"Oxford's .gen. Convert it with 'plink2 --gen FILE ref-first --sample SAMPLES {_TO_BED}"
    ),
    rb"(\s*\S+[ \t]+\S+[ \t]+(-1|[012])[ \t]*\r?\n){3}": (
        "EIGENSOFT's ANCESTRYMAP. Convert it with convertf and 'outputformat: PACKEDANCESTRYMAP'"
    ),
    rb"rs#?\s+alleles\s+chrom\s": (
        "HapMap. Convert it with TASSEL's 'run_pipeline.pl -h FILE -export NEW -exportType VCF'"
    ),
    rb"chromo\s+position\s+major\s+minor\s": (
        f"ANGSD's .mafs, whose frequencies do not tell their sampling noise. {_TO_BEAGLE}"
    ),
    rb"chr\s+pos\s+major\s+minor\s+ind0\s": f"ANGSD's .ibs. {_TO_BEAGLE}",
    rb'("?\*"?[,;\t][^\n]*\n)*[^\n]*\b(AlleleID|CloneID)"?[,;\t]': (
        "a DArT report. Read it in R with 'dartR::gl.read.dart', and write a VCF with "
        "'dartR::gl2vcf'"
    ),
    rb'[^\n]+\n([^\n,;\t]+([,;\t][^\n,;\t]+)??([,;\t ]("?[012]"?|NA|-9|-1)){10,}\r?\n){2}': (
        "a table of genotypes as 0, 1 and 2, such as a genlight object's. Write a VCF from that "
        "object in R with 'dartR::gl2vcf'. For a table from elsewhere, first make one with "
        "'new(\"genlight\", TABLE)' of adegenet, with a row for each sample"
    ),
    rb"BAM\x01|CRAM[\x01-\x04]|@(HD|SQ)\t|@[^\n]+\n[ACGTN]+\r?\n\+": _READS,
    rb"\S+\t\d+\t[ACGTNacgtn]\t\d+\t[.,ACGTNacgtn^$*]\S*\t\S+": (
        "a pileup. For pools, convert it with PoPoolation2's 'mpileup2sync.jar'. Otherwise call "
        f"genotypes with {_MPILEUP}"
    ),
    rb">[^\n]*\n[A-Za-z?-]+\r?\n": "FASTA. Convert it with 'snp-sites -v -o NEW.vcf FILE'",
    rb"\s*\d+[ \t]+\d+\s*\n\S+\s+[A-Z?-]{10}": f"PHYLIP. {_BY_PGDSPIDER}",
    rb"(?i:#NEXUS)": f"NEXUS. {_BY_PGDSPIDER}",
    rb"(?is:.*\n\s*pop\s*\n[^\n]*,\s+\d{4,6}\s)": f"Genepop. {_BY_PGDSPIDER}",
    rb"(?i:\s*\[Profile\])": f"Arlequin's format. {_BY_PGDSPIDER}",
    rb"COREARRAY": "a GDS file. Convert it in R with 'SeqArray::seqGDS2VCF'",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": (
        "an R object. Export its genotypes as VCF or PLINK files, as with 'dartR::gl2vcf'"
    ),
    rb"TBI\x01|CSI\x01": "an index. Give the VCF or BCF that it belongs to",
}
_BY_SUFFIX = dict.fromkeys((".str", ".stru", ".structure"), f"STRUCTURE's format. {_BY_PGDSPIDER}")


class InputFile(NamedTuple):
    """What a reader is given. The ``content`` is the first bytes; of text, whole lines."""

    path: Path
    content: bytes
    choices: Choices

    @property
    def lines(self) -> list[str]:
        return self.content.decode(errors="replace").split("\n", _TELLING_LINES)[:_TELLING_LINES]

    @property
    def first_row(self) -> str:
        """The first line that is no comment, however long."""
        return next((line for line in self.lines if not is_comment(line)), "")

    def of_samples(
        self, samples: Sequence[Individual], variants: ReadVariants, **options: Any
    ) -> Source:
        """What a reader of samples returns; see `genotype_source`.

        By default the size is the file's bytes, as `Log.text` counts them.
        """
        options.setdefault("size", self.path.stat().st_size)
        return genotype_source(str(self.path), samples, self.choices, variants, **options)

    def of_counts(
        self, names: tuple[str, ...], read: ReadChunks, *warnings: str, **traits: Any
    ) -> Source:
        """What a reader of populations' counts returns. The ``traits`` are fields of `Source`."""
        if self.choices.population_map is not None:
            unused = "holds populations' counts already, so the population map was not used"
            warnings += (f"{self.path} {unused}.",)
        return Source(str(self.path), names, read, self.path.stat().st_size, warnings, **traits)

    def refuse_other_format(self) -> None:
        """Name the format, if it is a known one that is not read."""
        head = self.content[:_TELLING_BYTES]
        found = (text for pattern, text in _FORMATS.items() if re.match(pattern, head))
        if text := next(found, _BY_SUFFIX.get(self.path.suffix.lower())):
            raise InputError(f"{self.path}: cannot be read, since it is {text}.") from None


def open_file(path: Path, choices: Choices) -> Source:
    def opened(reader: str, content: bytes) -> Any:
        return resolve_name(f"bayesmix._genotypes.{reader}")(InputFile(path, content, choices))

    if path.is_fifo():
        raise InputError(f"{path}: is a pipe, which can be read only once. Save it to a file.")
    head = TextFile(path).head()
    for reader in (reader for magic, reader in _BINARY.items() if re.match(magic, head)):
        with open_binary(path) as file:
            if not head.startswith(b"BCF") and file.read(2) != head[:2]:
                raise InputError(
                    f"{path}: a binary file is not read in compressed form. Unpack it first, "
                    "with gunzip or unzstd."
                )
        return opened(reader, head)
    run = next((run for _, run in TextFile(path).runs() if run.strip()), b"").lstrip()
    if not run:
        raise InputError(f"{path}: the file is empty.")
    found = filter(None, (opened(reader, run) for reader in _TEXT))
    return next(found, None) or opened("counts:open_counts", run)
