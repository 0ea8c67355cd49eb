from bayesmix._support.tasks import resolve_seed as resolve_seed  # FORWARD
from bayesmix._support.tasks import task_seed as task_seed  # FORWARD
