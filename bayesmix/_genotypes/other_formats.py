"""Formats that are not read, each with a way to convert it."""

import re
from pathlib import Path

from bayesmix._support.errors import InputError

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


def refuse_other_format(path: Path, head: bytes) -> None:
    """Name the format, if it is a known one."""
    found = (text for pattern, text in _FORMATS.items() if re.match(pattern, head))
    if text := next(found, _BY_SUFFIX.get(path.suffix.lower())):
        raise InputError(f"{path}: cannot be read, since it is {text}.") from None
