from bayesmix._individuals.groups import FEWEST_SNPS as FEWEST_SNPS  # noqa: F401  # FORWARD
