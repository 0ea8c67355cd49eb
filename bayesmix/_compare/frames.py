from bayesmix._support.tables import frame as frame  # FORWARD
