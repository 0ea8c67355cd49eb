from bayesmix._checks.summary import negative_tips as negative_tips  # FORWARD
