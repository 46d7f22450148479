"""The cures that errors name. Each is the words of a message, and the change that they ask for."""

import math
import re
from dataclasses import replace

import numpy as np

from tests.laws.draw import TABLES, is_signed, vertices_of


def without(case, *names):
    """Return the case with these left out. Its tables and ``weight`` may be among them."""
    case = replace(case, **{name: None for name in TABLES if name in names})
    if "weight" in names:
        case = replace(case, rows=case.rows.drop(columns="weight"))
    if "bipartite" in names:
        case = replace(case, vertices=_one_sided(case.vertices), initial=_one_sided(case.initial))
    return case.given(**dict.fromkeys(names))


def _one_sided(table):
    return table if table is None else table[table["side"] == "src"].drop(columns="side")


def _one_of(names, option, case):
    return [case.given(**{option: name}) for name in re.split(", | or ", names)]


def _named(words):
    """Return the options that a message means by some words."""
    if words.startswith("the objective"):
        return ["objective"]
    return words.partition("=")[0].split(" or ")


def _leave_out_one(case, *both):
    """Return the case without each in turn. An algorithm's own objective cannot be left out."""
    given = [
        words for words in both if _named(words) != ["objective"] or "objective" in case.options
    ]
    return [without(case, *_named(words)) for words in given]


def _without_bad_weights(case):
    weights = case.rows["weight"]
    return replace(case, rows=case.rows[np.isfinite(weights) & (is_signed(case) | (weights >= 0))])


def _with_scores(case):
    return replace(case, rows=case.rows.assign(weight=np.arange(len(case.rows)) % 9 / 8))


def _number(text):
    return int(text.replace(",", ""))


_LIMITS = ("max_community_size", "min_community_size")

# Each function takes the case and the pattern's groups, and returns a case for each cure named.
CURES = {
    r"(\w+)(?:='finest')? does not apply to the algorithm \S+ Leave it out, or use (.*)\.": (
        lambda case, name, takers: [without(case, name), *_one_of(takers, "algorithm", case)]
    ),
    r"(\w+)\S* (?:does not apply|is for) .* Leave it out, or use the objective (.*)\.": (
        lambda case, name, takers: [without(case, name), *_one_of(takers, "objective", case)]
    ),
    r"cannot maximise .* Use the objective (.*), or the algorithm (.*)\.": (
        lambda case, aims, able: _one_of(aims, "objective", case) + _one_of(able, "algorithm", case)
    ),
    r"(\S+) is for modularity, (?:and )?not (?:for )?(.*)\. Leave out one": _leave_out_one,
    r"(\w+) and (\w+) exclude each other.* Leave out one": _leave_out_one,
    r"contradict .* Drop (?:one|some) of those pairs(, or raise the cap)?": lambda case, cap: [
        replace(case, must_link=case.must_link[: len(case.must_link) // 2]),
        *[case.given(max_community_size=10**6)] * bool(cap),
    ],
    r"cannot_link parts .* from itself. Drop that pair": lambda case: [
        replace(case, cannot_link=case.cannot_link.query("src != dst"))
    ],
    r"Leave out (directed)\.": _leave_out_one,
    r"The (objective) \w+ has no meaning with negative .* Leave it out": _leave_out_one,
    r"Set resolution to .* such as ([\d.]*\d)": (
        lambda case, number: [case.given(resolution=float(number))]
    ),
    r"Leave out initial, or use (.*)\.": (
        lambda case, takers: [without(case, "initial"), *_one_of(takers, "algorithm", case)]
    ),
    r"(\w+) compares with an earlier run. Give initial too(, or leave it out)?": (
        lambda case, name, may: [_with_initial(case), *[without(case, name)] * bool(may)]
    ),
    r"Lower the first, or raise the second": lambda case: [
        case.given(**dict.fromkeys(_LIMITS, case.options[name])) for name in _LIMITS
    ],
    r"null id.* Mend them, or .*skip_empty_ids=True": lambda case: [
        replace(case, rows=case.rows.query("src >= 0 and dst >= 0")),
        case.given(skip_empty_ids=True),
    ],
    r"a weight that is .* Drop or mend those rows, or ignore the weights with weight=None": (
        lambda case: [_without_bad_weights(case), without(case, "weight")]
    ),
    r"needs a .* Name (its|their) column with weight=": lambda case, _: [_with_scores(case)],
    r"over the ([\d,]+) vertices. Lower it": (
        lambda case, most: [case.given(n_communities=_number(most))]
    ),
    r"has ([\d,]+) components .* Raise it, or use resolution='auto'": lambda case, count: [
        case.given(n_communities=_number(count)),
        case.given(n_communities=None, resolution="auto"),
    ],
    r"Instead, use resolution='auto'": (
        lambda case: [case.given(n_communities=None, resolution="auto")]
    ),
    r"large components make only ([\d,]+)\. Change it": (
        lambda case, most: [case.given(n_communities=_number(most))]
    ),
    r"Change it, or the size limits": lambda case: [without(case, *_LIMITS)],
    r"one has ([\d,]+) edges.* Use the algorithm (\S+), .* or raise local_edge_limit": (
        lambda case, edges, other: [
            case.given(algorithm=other),
            case.given(local_edge_limit=_number(edges)),
        ]
    ),
    r"Modularity is (\S+), under min_modularity .* lower the floor": (
        lambda case, found: [case.given(min_modularity=math.floor(float(found)) - 1)]
    ),
    r"over max_changed_share .* raise the ceiling": lambda case: [case.given(max_changed_share=1)],
    r"has no vertex of this graph.* leave out initial": lambda case: [
        without(case, "initial", "max_changed_share")
    ],
}


def _with_initial(case):
    return replace(case, initial=vertices_of(case).query("id >= 0").assign(community=0))


def cured(case, error, times):
    """Return the case after one of the cures that the error names, which has come so many times.

    The first is chosen at random. It may call up another error, whose cure undoes it, so each
    further time takes the next.
    """
    for pattern, cures in CURES.items():
        if match := re.search(pattern, str(error)):
            named = cures(case, *match.groups())
            return named[(case.random(pattern).randrange(len(named)) + times) % len(named)]
    raise AssertionError(f"No cure is known for: {error}") from error
