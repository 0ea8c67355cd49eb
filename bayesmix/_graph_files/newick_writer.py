from bayesmix._graph_files.newick import to_newick as to_newick  # FORWARD
