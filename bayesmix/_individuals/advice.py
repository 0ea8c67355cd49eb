from bayesmix._individuals.survey import SAMPLES as SAMPLES  # noqa: F401  # FORWARD
from bayesmix._individuals.survey import findings_of as findings_of  # noqa: F401  # FORWARD
from bayesmix._individuals.survey import suspects as suspects  # noqa: F401  # FORWARD
