from bayesmix._support.tasks import in_order as in_order  # FORWARD
