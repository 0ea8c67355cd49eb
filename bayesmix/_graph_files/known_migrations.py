from bayesmix._graph_files.fields import split_names as split_names  # FORWARD
