from bayesmix._graph_files.api import to_dot as to_dot  # FORWARD
