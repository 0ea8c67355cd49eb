from bayesmix._report.findings import placement_findings as placement_findings  # FORWARD
from bayesmix._report.tables import placement_table as placement_table  # FORWARD
