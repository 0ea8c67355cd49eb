from bayesmix._support.process import handling_stops as handling_stops  # FORWARD
from bayesmix._support.process import signals_held as signals_held  # FORWARD
