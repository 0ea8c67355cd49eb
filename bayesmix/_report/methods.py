"""A paragraph of methods for a paper, and the settings behind it."""

from collections.abc import Iterator
from typing import Any

from bayesmix._report.findings import Summary
from bayesmix._support.errors import counted, joined

_CORRECTIONS = {
    "individuals": "corrected for sample size from the spread between individuals at each SNP",
    "per-snp": "corrected for sample size at each SNP",
    "treemix": "corrected for sample size as in TreeMix",
    "none": "with no correction for sample size",
}
_LIBRARIES = {"python": "Python", "numpy": "NumPy", "pymc": "PyMC", "arviz": "ArviZ"}


def methods(summary: Summary) -> str:
    parts = (_model, _search, _uncertainty, _comparison, _over_graphs, _provenance)
    return " ".join(sentence for part in parts for sentence in part(summary))


def settings(summary: Summary) -> dict[str, str]:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            value = [f"{key}: {text(item)}" for key, item in value.items()]
        if isinstance(value, list):
            return ", ".join(map(text, value)) or "none"
        if isinstance(value, bool):
            return "yes" if value else "no"
        return "not set" if value is None else str(value)

    options = ("block_size", "block_length", "correction", "max_missing", "use")
    reading = {name: summary["data"][name] for name in options if name in summary["data"]}
    chosen = {"seed": summary["seed"], **reading, **summary["settings"]}
    return {name.replace("_", " "): text(value) for name, value in chosen.items()}


def _model(summary: Summary) -> Iterator[str]:
    yield (
        f"We fitted an admixture graph to {len(summary['populations'])} populations with bayesmix "
        f"{summary['versions']['bayesmix']}, under the Gaussian drift model and composite "
        "likelihood of Pickrell and Pritchard (2012, PLoS Genetics 8(11))."
    )
    if not summary["n_blocks"]:
        yield "The input was a matrix of f2 statistics with their standard errors."
        return
    correction = _CORRECTIONS.get(summary["data"].get("correction"))
    yield (
        f"The covariance between populations and its standard errors were estimated from "
        f"{summary['n_snps']:,} loci in {summary['n_blocks']:,} blocks"
        f"{f', {correction}' if correction else ''}."
    )
    if fields := summary["data"].get("reads_from"):
        yield (
            f"Allele frequencies were estimated from the individuals' reads ({fields}) without "
            "calling genotypes, with weights by depth and a correction for sequencing error."
        )
    if dropped := summary["data"].get("dropped_samples"):
        yield f"We left out {counted(len(dropped), 'sample')}: {joined(dropped)}."
    if haploid := summary["data"].get("pseudo_haploid_samples"):
        yield f"Samples without heterozygotes in {joined(list(haploid))} counted as one allele."
    if correction != _CORRECTIONS["none"] and summary["data"].get("pool_sizes"):
        yield "The counts were reads of pools, and both stages of sampling were corrected."
    if summary["data"].get("gaps") == "avoided":
        yield "SNPs whose gaps were related to allele frequency were left out."


def _search(summary: Summary) -> Iterator[str]:
    chosen, migrations = summary["settings"], counted(summary["n_migrations"], "migration")
    if "choice" in summary:
        yield (
            f"The number of migrations was chosen by {summary['choice']['folds']}-fold "
            "cross-validation over blocks, with the search repeated in each fold."
        )
    if "search" in summary:
        origin = ", beginning from a given graph" if chosen["graph_given"] else ""
        yield (
            f"We searched for the graph with {migrations} from "
            f"{counted(summary['search']['starts'], 'start')} (effort {chosen['effort']:g}){origin}"
            f"; {summary['search']['starts_at_best']} reached the best graph, with ln L = "
            f"{summary['log_likelihood']:.2f}."
        )
    else:
        yield f"The graph, with {migrations}, was given (ln L = {summary['log_likelihood']:.2f})."
    if "pruned" in summary:
        yield f"The given graph was pruned of {joined(summary['pruned']['populations'])}."
    if placed := list(dict.fromkeys(row["population"] for row in summary.get("placements", ()))):
        rest = "" if chosen["rearrange"] else ", with the rest of the graph fixed"
        yield f"We added {joined(placed)} to it, on one branch or as a mixture of two{rest}."
    if chosen["root"]:
        yield f"It was rooted on {joined(chosen['root'])}."
    elif not chosen["graph_given"]:
        yield "It was rooted at its midpoint."
    if chosen["required"]:
        yield f"The search had to include {joined(chosen['required'])}."
    if chosen["unadmixed"]:
        yield f"No migration was allowed into {joined(chosen['unadmixed'])}."


def _uncertainty(summary: Summary) -> Iterator[str]:
    chosen = summary["settings"]
    if summary["n_blocks"] and summary["migrations"]:
        yield "Standard errors and one-sided Wald tests of the weights are from a block jackknife."
    if "diagnostics" in summary:
        calibrated = chosen["likelihood"] == "calibrated" and summary["n_blocks"]
        likelihood = (
            "the composite likelihood with its curvature calibrated on the blocks"
            if calibrated
            else "the uncalibrated composite likelihood, whose intervals may be too narrow"
        )
        yield (
            "Conditional on the graph, we sampled the posterior of drifts and weights by the "
            f"No-U-Turn sampler ({counted(chosen['chains'], 'chain')} of {chosen['draws']:,} draws)"
            f", under {likelihood}. Priors: {chosen['priors']}."
        )
    if summary["checks"].get("p_value") is not None:
        yield (
            "The fit was tested by flipping the signs of the residuals of "
            f"{summary['checks']['n_groups']} stretches of the genome."
        )


def _comparison(summary: Summary) -> Iterator[str]:
    if "comparison" in summary:
        count = len(summary["comparison"]["graphs"])
        yield f"The best {count} graphs were compared by their scores on held-out blocks."
    if "bootstrap" in summary:
        searches = summary["bootstrap"]["replicates"]
        yield f"Support is the frequency over {searches:,} searches on bootstrapped blocks."


def _over_graphs(summary: Summary) -> Iterator[str]:
    if found := summary.get("graph_posterior"):
        yield (
            "Probabilities of clades and migrations are from a Markov chain Monte Carlo sample of "
            "graphs with any number of migrations, at prior odds of "
            f"{found['migration_odds']:g} for each further one, under a Gaussian likelihood of the "
            "whitened covariance, whose variance along the migrations was estimated from the "
            "blocks. Migrations that explain the same signal were joined into events, each with "
            f"a 95% credible set. {found['chains']} chains from different graphs gave "
            f"{found['draws']:,} draws each, and differed by up to {found['disagreement']:.2f} in "
            f"any probability{'' if found['converged'] else '; they had not converged'}."
        )


def _provenance(summary: Summary) -> Iterator[str]:
    libraries = [
        f"{_LIBRARIES.get(name, name)} {version}"
        for name, version in summary["versions"].items()
        if name != "bayesmix"
    ]
    yield f"The random seed was {summary['seed']}, and we used {joined(libraries)}."
