"""The tables that databases, ledgers and Splink export, under the headers that they really have.

The rows are made up. In a row, ``{a}`` and ``{b}`` are the ends, ``{w}`` is the weight, and ``{n}``
counts the rows.
"""

import io
import re
from collections import Counter

import networkx as nx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import commspark
from commspark import InputError
from commspark.cli import main
from commspark.read import streaming
from tests.read.doors import inputs
from tests.read.reading import edges, rows, saved

EDGES = [(1, 2, 0.75), (2, 3, 0.5), (3, 1, 0.875), (3, 4, 0.625)]
NUMBERED = list(enumerate(EDGES, 1))
DAY = "2020-01-0{n}T11:05:56"
EXPORTS = {
    "neo4j": (":START_ID,role,:END_ID,:TYPE", "{a},Neo,{b},ACTED_IN"),
    "neo4j-spaces": (":START_ID(Ref-ID),:END_ID(Ref-ID),weight:double", "{a},{b},{w}"),
    "neo4j-named": ("t:TYPE,b:END_ID(Offshore),a:START_ID(Offshore),since:int", "K,{b},{a},{n}"),
    "neo4j-one-name": ("ENTITY_ID:START_ID,role,ENTITY_ID:END_ID,KIND:TYPE", "{a},x,{b},K"),
    "neo4j-options": (":START_ID(P){id-type:long}|:END_ID(P){id-type:long}|n:int", "{a}|{b}|{n}"),
    "neo4j-ignored": (":START_ID,:END_ID,weight:IGNORE,source:string,target", "{a},{b},9,x,y"),
    "apoc": ("_id,_labels,name,_start,_end,_type,weight", ",,,{a},{b},KNOWS,{w}"),
    "neptune": ("~id,~from,~to,~label,weight:Double(single)", "{n},{a},{b},knows,{w}"),
    "neptune-dump": ("~id,~label,~from,~to,~fromLabels,~toLabels,dist:int", "{n},r,{a},{b},x,x,9"),
    "neptune-cypher": (":ID,:START_ID,:END_ID,:TYPE,weight:Float", "e{n},{a},{b},K,{w}"),
    "ldbc": ("Person.id|Person.id|creationDate", "{a}|{b}|127877789224{n}"),
    "ldbc-raw": (
        "creationDate|deletionDate|explicitlyDeleted|Person.id|Person.id",
        f"{DAY}|{DAY}|false|{{a}}|{{b}}",
    ),
    "ldbc-bi": (
        "creationDate|deletionDate|explicitlyDeleted|Person1Id|Person2Id",
        f"{DAY}|{DAY}|false|{{a}}|{{b}}",
    ),
    "ldbc-bi-short": ("creationDate|Person1Id|Person2Id", "127877789224{n}|{a}|{b}"),
    "ldbc-finbench": ("fromId|toId|amount|createTime|orderNum", f"{{a}}|{{b}}|9.5|{DAY}|{{n}}"),
    "ethereum": (
        "hash,nonce,block_hash,block_number,transaction_index,from_address,to_address,value,gas",
        "0xf{n},{n},0xb,46147,{n},{a},{b},100000000000000000000,21000",
    ),
    "ethereum-tokens": (
        "token_address,from_address,to_address,value,transaction_hash,log_index,block_number",
        "0xd,{a},{b},5,0xf{n},{n},46147",
    ),
    "etherscan": ("Txhash,Blockno,From,From_Nametag,To,To_Nametag,Value", "0x{n},7,{a},,{b},x,0.5"),
    "paysim": (
        "step,type,amount,nameOrig,oldbalanceOrg,newbalanceOrig,nameDest,oldbalanceDest,"
        "newbalanceDest,isFraud,isFlaggedFraud",
        "1,PAYMENT,9839.64,{a},170136.0,160296.36,{b},0.0,0.0,0,0",
    ),
    "amlsim": (
        "tran_id,orig_acct,bene_acct,tx_type,base_amt,tran_timestamp,is_sar,alert_id",
        f"{{n}},{{a}},{{b}},TRANSFER,150.5,{DAY},False,-1",
    ),
    "amlsim-sample": (
        "TXN_ID,ACCOUNT_ID,COUNTER_PARTY_ACCOUNT_NUM,TXN_SOURCE_TYPE_CODE,tx_count,start,end",
        "{n},{a},{b},CHECK,1,{n},{n}",
    ),
    "amlsim-capitals": (
        "TX_ID,SENDER_ACCOUNT_ID,RECEIVER_ACCOUNT_ID,TX_TYPE,TX_AMOUNT,TIMESTAMP,ALERT_ID",
        "{n},{a},{b},TRANSFER,9.5,0,-1",
    ),
    "aml-banks": (
        "Timestamp,From Bank,Account,To Bank,Account,Amount Received,Receiving Currency",
        f"{DAY},1{{a}},{{a}},1{{b}},{{b}},100.5,Euro",
    ),
    "saml-d": (
        "Time,Date,Sender_account,Receiver_account,Sender_bank_location,Receiver_bank_location",
        "00:00:07,2023-04-05,{a},{b},UK,UK",
    ),
    "elliptic": ("txId1,txId2", "{a},{b}"),
    "elliptic-addresses": ("input_address,output_address", "{a},{b}"),
    "elliptic-2": ("clId1,clId2,txId,feat#1,feat#2", "{a},{b},{n}00,4{n},5{n}"),
    "statement": ("Date,Name / Description,Account,Counterparty,Amount", "20240501,x,{a},{b},9"),
    "ledger": ("entry,debit,credit,debit_account,credit_account", "{n},9,9,{a},{b}"),
    "sepa": ("Ref;Debtor Name;Debtor IBAN;Creditor Name;Creditor IBAN", "r{n};x;{a};y;{b}"),
    "flows": ("version,srcaddr,dstaddr,srcport,dstport,bytes", "2,{a},{b},80,44{n},9"),
    "splink": (
        "match_weight,match_probability,unique_id_l,unique_id_r,first_name_l,first_name_r,"
        "gamma_first_name,address1_l,address1_r,address2_l,address2_r,match_key",
        "2.5,{w},{a},{b},Al,Al,2,x,x,y,y,0",
    ),
    "splink-own-id": ("match_probability,rec_l,rec_r,ni_id_l,ni_id_r", "{w},{a},{b},7,7"),
}  # fmt: skip


def text_of(header, row, prefix=""):
    lines = (row.format(a=f"{prefix}{a}", b=f"{prefix}{b}", w=w, n=n) for n, (a, b, w) in NUMBERED)
    return "\n".join([header, *lines])


def frame_of(text):
    return pd.read_csv(io.StringIO(text), sep=re.search("[,|;]", text)[0])


def expected(name, prefix=""):
    ends = [(f"{prefix}{a}", f"{prefix}{b}") if prefix else (a, b) for a, b, _ in EDGES]
    is_weighted = "{w}" in EXPORTS[name][1]
    return Counter((*pair, edge[2])[: 2 + is_weighted] for pair, edge in zip(ends, EDGES))


@pytest.mark.parametrize("prefix", ["", "C"], ids=["numbers", "names"])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_with_no_flag_and_no_warning(name, prefix, tmp_path, caplog):
    text = text_of(*EXPORTS[name], prefix)
    frame = frame_of(text)
    assert edges(saved(tmp_path, text)) == expected(name, prefix)
    assert rows(inputs(frame).source.edges) == expected(name, prefix)
    lines = frame.to_json(orient="records", lines=True)
    assert edges(saved(tmp_path, lines, "edges.jsonl")) == expected(name, prefix)
    assert not caplog.text


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_read_after_a_catalogue_has_changed_the_case_of_its_names(name):
    frame = frame_of(text_of(*EXPORTS[name]))
    for spelling in (str.lower, str.upper):
        assert rows(inputs(frame.rename(columns=spelling)).source.edges) == expected(name)


@pytest.mark.parametrize(
    "name",
    [x if x in ("ldbc", "splink") else pytest.param(x, marks=pytest.mark.slow) for x in EXPORTS],
)
def test_an_export_that_spark_has_read_gives_the_same(name, spark, tmp_path):
    text = text_of(*EXPORTS[name])
    reader = spark.read.options(header=True, inferSchema=True, sep=re.search("[,|;]", text)[0])
    assert rows(inputs(reader.csv(str(saved(tmp_path, text)))).source.edges) == expected(name)


def test_parquet_may_have_one_name_at_both_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "LEAST_ROWS", 1)
    pq.write_table(pa.table([[1, 2], [2, 3]], ["Person.id"] * 2), tmp_path / "knows.parquet")
    assert commspark.detect(tmp_path / "knows.parquet").to_sets() == [{1, 2, 3}]


def test_scores_are_no_ends_though_a_stray_word_is_in_both(tmp_path):
    text = text_of("match_weight,match_score,unique_id_l,unique_id_r", "2.5,0.5,{a},{b}")
    assert edges(saved(tmp_path, text + "\n-,-,1,2")) == expected("elliptic") + Counter([(1, 2)])


def test_a_header_may_be_in_a_file_of_its_own(tmp_path):
    header, _, body = text_of(*EXPORTS["neo4j-spaces"]).partition("\n")
    saved(tmp_path, header, "roles-header.csv"), saved(tmp_path, body, "roles-part000.csv")
    assert edges(tmp_path) == expected("neo4j-spaces")


DOUBTFUL = {
    "TXN_ID,ACCOUNT_ID,OTHER,start,end": "{n},{a},{b},{n},{n}",
    "tx_id,holder,peer,amount": "{n},{a},{b},9.5",
    "p,q,holder,peer": "0.{a},0.{b},{a},{b}",
    "step,holder,age,peer,amount": "{n},{a},4,{b},9.5",
    "ref,from_ip,to_ip,from_wallet,to_wallet": "r{n},{a},{b},x,y",
    "holder,note,peer,from_city,to_city": "{a},x,{b},Rome,Oslo",
    "holder,kind,holder": "{a},x,{b}",
}


@pytest.mark.parametrize("header", DOUBTFUL)
def test_a_refusal_lists_every_column_and_its_cure_works(header, tmp_path):
    row, names = DOUBTFUL[header], header.split(",")
    path = saved(tmp_path, text_of(header, row))
    with pytest.raises(InputError, match="--src and --dst") as refusal:
        edges(path)
    assert ", ".join(map(repr, names)) in str(refusal.value)
    src, dst = (row.split(",").index(end) for end in ("{a}", "{b}"))
    assert edges(path, src=src + 1, dst=dst + 1) == expected("elliptic")
    if names[src] != names[dst]:
        assert edges(path, src=names[src], dst=names[dst]) == expected("elliptic")


@pytest.mark.parametrize(
    ("text", "cures"),
    [
        ("src,dst,weight,weight\n1,2,3,4", [{"weight": 3}]),
        ("1,2,2020-01-02\n2,3,2020-01-03", [{"weight": None}]),
        ("1,2,1600000000\n2,3,1600000060", [{"weight": None}, {"weight": 3}]),
    ],
)
def test_a_refusal_of_the_weight_names_just_the_cures_that_work(text, cures, tmp_path):
    with pytest.raises(InputError, match="It (has|starts): '") as refusal:
        edges(saved(tmp_path, text))
    named = re.findall(r"--unweighted|--weight (\d)", str(refusal.value))
    assert [{"weight": int(x) if x else None} for x in named] == cures
    assert all(edges(saved(tmp_path, text), **cure) for cure in cures)


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [
        (":START_ID(User),:END_ID(Movie)", "User", "Movie"),
        (":START_ID(review_id),:END_ID", "review_id", ""),
        ("Person.id,Organisation.id", "Person", "Organisation"),
    ],
)
def test_two_declared_sets_of_ids_stay_apart(header, one, other, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(streaming, "LEAST_ROWS", 1)
    text = f"{header}\n1,7\n7,8"
    apart = {(f"{one}:1", f"{other}:7"): 1, (f"{one}:7", f"{other}:8"): 1}
    for graph in (saved(tmp_path, text), saved(tmp_path, frame_of(text).to_parquet(), "a.pq")):
        assert rows(inputs(graph).source.edges) == apart
    assert rows(inputs(frame_of(text)).source.edges) == apart
    assert caplog.text.count("--bipartite") == 3
    assert edges(saved(tmp_path, text), bipartite=True) == {(1, 7): 1, (7, 8): 1}
    assert edges(saved(tmp_path, f"{header}\n1,7\n2,8")) == {(1, 7): 1, (2, 8): 1}
    assert caplog.text.count("--bipartite") == 3


def test_two_declared_sets_of_ids_stay_apart_on_spark(spark):
    names = [":START_ID(User)", ":END_ID(Movie)"]
    found = inputs(spark.createDataFrame([(1, 7), (7, 8)], names)).source.edges
    assert rows(found) == {("User:1", "Movie:7"): 1, ("User:7", "Movie:8"): 1}
    assert rows(inputs(spark.createDataFrame([(1, 7)], names)).source.edges) == {(1, 7): 1}


def test_parts_that_declare_other_sets_of_ids_get_a_warning(tmp_path, caplog):
    saved(tmp_path, ":START_ID(User),:END_ID(User)\n1,2", "knows.csv")
    saved(tmp_path, ":START_ID(User),:END_ID(Movie)\n1,2", "rated.csv")
    edges(tmp_path)
    assert "rated.csv declares other sets of ids" in caplog.text


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("userId,movieId,rating,timestamp\n1,2,4,964982703\n2,3,4,964982703", True),
        ("creationDate,PersonId,UniversityId,classYear\n2020-01-01,1,1,2008", True),
        ("user,item\n1,2\n2,3", True),
        ("user,item\n" + "1,900\n" * 600, True),
        ("user,item\n1,900\n2,901", False),
        ("user_id,friend_id\n1,2\n2,3", False),
        ("employee_id,manager_id\n1,2\n2,3", False),
        ("product_id,related_product_id\n1,2\n2,3", False),
        ("a.id,b.id\n1,2\n2,3", False),
    ],
    ids=lambda value: str(value).partition("\n")[0],
)
def test_ends_named_as_two_kinds_of_thing_get_a_warning(text, warns, tmp_path, caplog):
    edges(saved(tmp_path, text))
    edges(saved(tmp_path, text), bipartite=True)
    assert caplog.text.count("--bipartite") == warns


LINKED = pd.DataFrame(
    {
        "match_weight": [5.0, -3.0],
        "match_probability": [0.97, 0.11],
        "source_dataset_l": ["crm", "crm"],
        "source_dataset_r": ["web", "web"],
        "unique_id_l": [1, 2],
        "unique_id_r": [2, 3],
    }
)
IDS = {"src": "unique_id_l", "dst": "unique_id_r"}


def test_records_of_two_tables_never_merge_in_silence(caplog):
    with pytest.raises(InputError, match="'2' of 'crm' and of 'web'.*--src .* --dst.*--bipartite"):
        commspark.detect(LINKED)
    for table, options in ((LINKED, IDS), (LINKED[:1], {})):
        caplog.clear()
        commspark.detect(table, **options)
        assert "'source_dataset_l' and 'source_dataset_r'" in caplog.text


def test_both_cures_keep_the_records_of_two_tables_apart(caplog):
    ids = {x: LINKED[f"source_dataset_{x}"] + ":" + LINKED[f"unique_id_{x}"].map(str) for x in "lr"}
    joined = commspark.detect(LINKED.assign(**ids), src="l", dst="r", threshold=0.5)
    assert joined.to_sets() == [{"crm:1", "web:2"}, {"crm:2"}, {"web:3"}] and not caplog.text
    assert commspark.detect(LINKED, bipartite=True).summary["vertices"] == 4


def test_one_account_number_at_two_banks_gets_a_warning(tmp_path, caplog):
    edges(saved(tmp_path, "From Bank,Account,To Bank,Account\n10,A1,20,B1\n30,B1,10,A1"))
    assert "'B1' of '20' and of '30'" in caplog.text


@pytest.mark.parametrize(
    ("options", "weights", "warns"),
    [
        ({}, [0.97, 0.11], True),
        ({"threshold": 0.5}, [0.97, 0.11], False),
        ({"threshold": 0.5, **IDS}, [0.97, 0.11], False),
        ({"threshold": 4}, [5, -3], False),
        ({"signed": True}, [5, -3], False),
        (IDS, None, True),
    ],
)
def test_splinks_score_is_the_weight(options, weights, warns, caplog):
    source = inputs(LINKED.filter(regex="match|unique"), **options).source
    assert (source.weight and source.edges[source.weight].to_pylist()) == weights
    assert ("--threshold" in caplog.text) == warns


def test_splinks_clusters_are_a_membership():
    clusters = pd.DataFrame({"cluster_id": [7], "unique_id": [1], "surname": ["Lee"]})
    assert rows(inputs([(1, 2)]).read_membership(clusters, "truth").membership) == {(1, 7): 1}


SIGNS = pd.DataFrame({"source": [1, 2], "target": [2, 3], "sign": [1, -1]})


def test_signed_edges_whose_weight_is_not_found_are_refused(tmp_path, capsys):
    path = saved(tmp_path, SIGNS.to_csv(index=False))
    graph = nx.from_pandas_edgelist(SIGNS, edge_attr=True)
    nx.write_graphml(nx.relabel_nodes(graph, str), tmp_path / "signs.graphml")
    for given in (SIGNS, path, graph, tmp_path / "signs.graphml"):
        with pytest.raises(InputError, match="signed needs a weight.*'sign'.*--weight"):
            commspark.detect(given, signed=True)
        assert commspark.detect(given, signed=True, weight="sign").to_sets() == [{1, 2}, {3}]
    assert main(["detect", str(path), "--signed", "-o", str(tmp_path / "out.csv")]) == 2
    assert "'source', 'target', 'sign'" in capsys.readouterr().err


def test_signed_edges_whose_weight_is_not_found_are_refused_on_spark(spark):
    with pytest.raises(InputError, match="signed needs a weight"):
        commspark.detect(spark.createDataFrame(SIGNS), signed=True)
