from bayesmix._fstats.f_branch import SpeciesTree as SpeciesTree  # FORWARD
