from bayesmix._analysis.parts import summarise as summarise  # FORWARD
