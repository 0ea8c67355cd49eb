from bayesmix._support.errors import counted as counted  # FORWARD
from bayesmix._support.errors import joined as joined  # FORWARD
from bayesmix._support.errors import listed as listed  # FORWARD
