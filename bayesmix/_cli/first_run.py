"""The first run after an installation compiles: saying so, and sharing that with an idle core."""

from contextlib import closing, suppress

import click
from numba.core import event

from bayesmix._cli.terminal import print_progress
from bayesmix._support.process import Helper, is_own_process
from bayesmix._support.tasks import worker_count


class _Notice(event.Listener):
    given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given:
            self.given = True
            print_progress("Compiling numerical code, which later runs will reuse ...")

    def on_end(self, ended: event.Event) -> None:
        pass


def announce_compiling() -> None:
    """For the rest of the command, unless it is quiet. Code from the cache goes unannounced.

    While a first ``run`` reads and searches, a helper compiles what its later steps will need.
    """
    context = click.get_current_context()
    if not context.meta["quiet"]:
        context.with_resource(event.install_listener("numba:compile", _Notice()))
    if context.command.name == "run" and is_own_process():
        from bayesmix._posterior.kernel import density_at

        if not density_at.is_kept and worker_count(context.params["jobs"]) > 1:
            with suppress(OSError):
                helper = context.with_resource(closing(Helper()))
                helper.send(_rehearse, context.params["graph_effort"] != 0)


def _rehearse(chains: bool) -> None:
    """Do a little of each later step on the example, which leaves its code in the cache."""
    from bayesmix._example.api import OUTGROUP, example
    from bayesmix._fit.fitted import fit_graph
    from bayesmix._graph_posterior.api import posterior_over_graphs
    from bayesmix._graph_posterior.schedule import ChainOptions
    from bayesmix._posterior.api import sample_posterior
    from bayesmix._posterior.kernel import density_at
    from bayesmix._posterior.settings import Sampling
    from bayesmix._search.found import FoundGraphs
    from bayesmix._search.settings import Settings
    from bayesmix._support.views import unwrap

    _ = density_at.code  # Meanwhile the command compiles the fit, which both need next.
    data, graph = example()
    fit = fit_graph(unwrap(data), graph)
    if chains:
        found = FoundGraphs((fit,), (fit,), 1, 1, 1, (), Settings(OUTGROUP))
        posterior_over_graphs(found, ChainOptions(effort=0.01), 1)
    sample_posterior(fit, Sampling(draws=20, chains=2), 1, 1)
