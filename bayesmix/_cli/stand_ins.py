from bayesmix._treemix import STAND_INS as STAND_INS  # FORWARD
