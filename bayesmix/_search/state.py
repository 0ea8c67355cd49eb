"""Moved to _values/arrays.py and rules.py."""

from bayesmix._search.rules import carrier as carrier  # FORWARD
from bayesmix._search.rules import fingerprint as fingerprint  # FORWARD
from bayesmix._values.arrays import ArrayGraph  # FORWARD
from bayesmix._values.arrays import scramble as scramble  # FORWARD

State = ArrayGraph  # FORWARD
