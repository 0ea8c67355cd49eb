"""Posterior intervals beside the weights that a simulation used."""

from bayesmix._fit.design import Design
from bayesmix._posterior.api import sample_posterior
from bayesmix._posterior.settings import Sampling
from bayesmix._support.views import unwrap


def true_weights(history, fit):
    """For a fit of the true graph. The fit may take the other parent for the migration."""
    graph = Design.of(history.graph, history.populations).graph
    shares = {(edge.parent, edge.child): edge.weight for edge in graph.edges}
    return [shares[migration.parent, migration.child] for migration in fit.graph.migrations]


def intervals(fit, truth, seed, *, likelihood="calibrated", draws=500):
    """One record for each weight, flagged or not. Two short chains are enough for a rate."""
    sampling = Sampling(likelihood=likelihood, draws=draws, chains=2)
    table = sample_posterior(unwrap(fit), sampling, seed, jobs=1).migrations
    columns = ["weight_ml", "jackknife_se", "mean", "sd", "lower", "upper", "identified"]
    return table[columns].assign(truth=truth).to_dict("records")
