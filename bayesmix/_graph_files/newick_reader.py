from bayesmix._graph_files.newick import from_newick as from_newick  # FORWARD
