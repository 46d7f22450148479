"""Each rule that guesses has a case here that is read rightly with it, and wrongly without."""

import pytest

from commspark import InputError
from commspark.read.columns import choice, ends
from commspark.read.columns.names import EDGES, MEMBERSHIP, VERTICES
from commspark.read.options import ReadOptions
from commspark.read.text import header, sniff

NUMBERS = "/5,6/6,7/7,5"

# For each rule: a text with / between its lines, what is found, and perhaps how it is read.
HEADER = {
    header.the_user_says: ("Al,Bo/Bo,Cy", True, {"header": "yes"}),
    header.usual_letters: ("u,v/a,b", False, {}),
    header.usual_names: ("from_uid,to_uid,relation/ann,bo,pupil", True),
    header.a_column_named_weight: ("Al,Bo,weight:float/Bo,Cy,2", True),
    header.a_pandas_series: (",0/Al,3", True, {"roles": MEMBERSHIP}),
    header.a_pandas_index: (",0,1/0,5,6/1,6,0", True),
    header.names_made_up_by_a_library: ("0,1/Al,Bo", True),
    header.an_id_that_recurs: ("Al,Bo/Bo,Cy", False),
    header.a_missing_value: ("NA,null" + NUMBERS, False),
    header.a_number: ("Al,7/5,8/6,9", False),
    header.a_word_above_numbers: ("Kunde,Ort" + NUMBERS, True),
    header.a_word_above_dates: ("Kunde,Ort,Tag/Al,Rom,1.5.2024/Bo,Ulm,2.5.2024", True),
    header.words_for_columns: ("person,friend/Al,Bo", True),
    header.nothing_to_doubt: ("Al,Bo", False),
    header.numbered_names: ("protein1,protein2/TP53,MDM2", True),
    header.shaped_as_the_ids: ("n17,n3/n4,n5", False),
}
ENDS = {
    ends.declared_by_a_database: ("a:START_ID(P),b:END_ID(P),source,target/1,2,3,4", (0, 1)),
    ends.the_only_pair_of_a_narrow_table: ("note,from,to/x,2.5,3.5", (1, 2)),
    ends.usual_names: ("a1,a2,Source,Target/1,2,3,4", (2, 3)),
    ends.linked_records: ("match_weight,key_l,key_r,name_l,name_r/2.5,1,2,a,b", (1, 2)),
    ends.two_parties: ("tx,nonce,from_address,to_address/1,1,a,b/2,3,c,d", (2, 3)),
    ends.account_and_counterparty: ("Name,Account,Counterparty/x,a,b", (1, 2)),
    ends.one_name_twice: ("kind,Person.id,Person.id.1/x,1,2", (1, 2)),
    ends.vague_names: ("round,note,team1,team2/1,x,a,b", (2, 3)),
    ends.the_only_two_columns: ("id,date,Kunde,Ort/1,2020,a,b", (2, 3)),
    ends.first_two_that_share_values: ("Kunde,Ort,note,more/a,b,x,1/b,c,x,2", (0, 1)),
    ends.two_ids_among_measures: ("creationDate,PersonId,PostId/2020-01-01,1,7", (1, 2)),
    ends.marked_names: ("minutes,from_station_id,to_station_id,bike/9,1,2,77", (1, 2)),
}
CHOICE = {
    choice.named_by_the_user: ("a,b,c/1,2,3", {"src": 2, "dst": 0}, {"src": "C", "dst": "1"}),
    choice.refuse_ends_of_unequal_length: ("a,b,c/1,2,3", "as many", {"src": "a+b", "dst": "c"}),
    choice.side_by_and_rule_columns: (
        "id,side/1,src", {"id": 0, "side": 1}, {"bipartite": True}
    ),
    choice.refuse_a_key_with_another_role: ("a,b,c/1,2,3", "its own", {"src": "a", "by": ("a",)}),
    choice.exact_names: ("from,to,src,dst/1,2,3,4", {"src": 2, "dst": 3}),
    choice.the_names_that_the_edges_have: (
        "note,b,a/x,1,2", {"src": 2, "dst": 1}, {"holds_pairs": True, "ends_of_edges": ("a", "b")}
    ),
    choice.a_usual_name_for_the_weight: ("u,v,Weights/1,2,3", {"src": 0, "dst": 1, "weight": 2}),
    choice.the_first_columns_of_a_table_without_names: ("1,2/2,3", {"src": 0, "dst": 1}),
    choice.the_ends_that_the_names_suggest: ("to,from/1,2", {"src": 1, "dst": 0}),
    choice.the_parts_that_the_edges_ids_have: (
        "id,bank/1,x", {"id": 0, "id1": 1}, {"ends_of_edges": ("bank_1+id_1", "bank_2+id_2")}
    ),
    choice.the_id_of_a_record_rather_than_its_name: (
        "name,unique_id,source/Al,1,crm", {"id": 1, "value1": 2}, {"values": ("source",)}
    ),
    choice.usual_names_for_vertices: ("age,personId:ID(P),:LABEL/3,1,P", {"id": 1}),
    choice.a_membership_saved_from_a_series: (",group/a,1", {"id": 0, "community": 1}),
    choice.the_only_columns_for_vertices: ("cluster,who/1,2", {"id": 1, "community": 0}),
    choice.refuse_one_column_in_two_roles: ("a,b/1,2", "different", {"src": "a", "dst": "1"}),
    choice.refuse_open_roles: ("ticket,buyer,seller/1,a,b", "does not say"),
    choice.the_weight_of_a_table_without_names: ("1,2,3/2,3,1", {"src": 0, "dst": 1, "weight": 2}),
    choice.the_score_of_linked_records: (
        "match_probability,unique_id_l,unique_id_r/0.9,1,2",
        {"src": 1, "dst": 2, "weight": 0},
    ),
    choice.refuse_signs_without_weights: ("u,v,sign/1,2,-1", "needs", {"needs_weights": "signed"}),
    choice.refuse_a_name_that_two_columns_have: ("src,dst,weight,weight/1,2,3,4", "two columns"),
}  # fmt: skip
COMMENTS = {  # what is found is the number of lines above the first row
    sniff.comments_as_the_user_says: ("#1,5" + NUMBERS, 0, {"comments": "no"}),
    sniff.comments_among_numbers: ("#1,2/#2,3" + NUMBERS, 2),
    sniff.comments_above_all_rows: ("#a,b/a,b/b,c", 1),
    sniff.refuse_a_stray_mark_among_edges: ("a,b/#b,c/c,a/c,b", "--comments yes"),
    sniff.hashtags_are_rows: ("#a,#b/#b,#c", 0),
}
TOP = {
    sniff.a_header_over_row_names: ('"a","b"/"1","a","x"/"2","b","x"', 1),
    sniff.a_header_with_usual_names: ("Account,123/Period,May/from,to/a,b", 3),
    sniff.a_header_under_a_banner: (",,Look/Vertex 1,Vertex 2,Color/a,b,red", 2),
    sniff.a_first_row_that_shows_what_it_is: ("My friends,/Kunde,Ort" + NUMBERS, 2),
    sniff.refuse_a_first_row_of_unseen_ids: ("Kunde,Ort/Al,Bo/Bo,Cy/Cy,Al", "--header yes"),
    sniff.a_doubtful_row_is_an_edge: ("Al,Bo/Cy,Di", 0),
}
NAMES = {
    sniff.numbers_are_no_names: ("0,1/Al,Bo", ("", "")),
    sniff.names_in_the_header: ("from,to,/Al,Bo,", ("from", "to")),
    sniff.names_in_the_last_comment: ("# x/# FromNodeId,ToNodeId/1,2", ("FromNodeId", "ToNodeId")),
    sniff.no_names: ("1,2", ("", "")),
}


def has_header(lines, roles, options):
    first, *rest = (line.split(",") for line in lines)
    return header.has_header(first, rest, roles, options)


def layout(lines, roles, options):
    return sniff.sniff(lines, roles, options, "the file")


LISTS = [
    (header, "RULES", HEADER, has_header),
    (ends, "RULES", ENDS, lambda *text: tuple(layout(*text).columns.values())[:2]),
    (choice, "RULES", CHOICE, lambda *text: layout(*text).columns),
    (sniff, "COMMENT_RULES", COMMENTS, lambda *text: len(layout(*text).above)),
    (sniff, "TOP_RULES", TOP, lambda *text: len(layout(*text).above)),
    (sniff, "NAME_RULES", NAMES, lambda *text: layout(*text).names),
]


def outcome(read, text, expected, options=()):
    """What is found, or the message. The keys of an expected table of columns give the roles."""
    options, roles = dict(options), EDGES
    if isinstance(expected, dict) and "id" in expected:
        roles = MEMBERSHIP if "community" in expected else VERTICES
    roles = options.pop("roles", roles)
    try:
        return read(text.split("/"), roles, ReadOptions(**options))
    except InputError as error:
        return expected if isinstance(expected, str) and expected in str(error) else str(error)
    except StopIteration:
        return "no rule answers"


@pytest.mark.parametrize(("module", "name", "cases", "read"), LISTS, ids=range(len(LISTS)))
def test_every_rule_has_its_case(module, name, cases, read):
    assert tuple(cases) == getattr(module, name)


@pytest.mark.parametrize(
    ("module", "name", "read", "rule", "case"),
    [
        pytest.param(module, name, read, rule, case, id=rule.__name__)
        for module, name, cases, read in LISTS
        for rule, case in cases.items()
    ],
)
def test_a_case_is_read_rightly_and_not_without_its_rule(
    module, name, read, rule, case, monkeypatch
):
    assert outcome(read, *case) == case[1]
    monkeypatch.setattr(module, name, [x for x in getattr(module, name) if x is not rule])
    assert outcome(read, *case) != case[1]
