from bayesmix._blocks.api import convert_to_counts as convert_to_counts  # noqa: F401  # FORWARD
from bayesmix._blocks.api import refuse_overwriting as refuse_overwriting  # noqa: F401  # FORWARD
