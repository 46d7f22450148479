"""A helper that reads tables as the public functions do, to show what an engine would get."""

from commspark.options import AUTO, PAIR_RULES, Options
from commspark.read.inputs import Inputs


def inputs(edges, vertices=None, src="src", dst="dst", weight=AUTO, read_options=None, **kind):
    pairs = {name: kind.pop(name) for name in PAIR_RULES if name in kind}
    options = Options.for_measuring(kind)
    return Inputs.from_arguments(edges, vertices, (src, dst, weight), read_options, options, pairs)
