"""Rules that must hold, on Spark. ``core.rules`` defines bundles, marks and clashes.

Rounds of moves act on old news, and so could not keep to a rule. Instead, the communities are first
found without the rules (``tables`` holds those, and finds the communities that break one). Tasks
then solve the broken ones again with the local engine, which does keep to them (``regions``).
"""
