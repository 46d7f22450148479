"""Edge lists as they are saved, each with the rows that it holds or the refusal that it needs."""

import bz2
import gzip
import io
import json
import lzma
import zipfile

import pyarrow as pa

NAMED = [("Zoë", "Lee, Ann", 1.5), ("Lee, Ann", 'Bo "B"', 2.0), ('Bo "B"', "Zoë", 1250.25)]
CSV = 'Source,Target,Weight\nZoë,"Lee, Ann",1.5\n"Lee, Ann","Bo ""B""",2\n"Bo ""B""",Zoë,1250.25\n'
SEMICOLONS = 'von;nach;weight\nZoë;Lee, Ann;1,5\nLee, Ann;"Bo ""B""";2\n"Bo ""B""";Zoë;1250,25\n'
TABS = 'from\tto\tWEIGHT\nZoë\tLee, Ann\t1.5\nLee, Ann\tBo "B"\t2\nBo "B"\tZoë\t1250.25\n'
JSON = "".join(json.dumps({"weight": w, "src": u, "dst": v}) + "\n" for u, v, w in NAMED)
NUMBERED = [(1, 2), (2, 3), (3, 1), (3, 10)]
SPACES = "1 2\n2 3\n3 1\n3 10\n"


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


_NAMED_FORMS = {
    "plain.csv": CSV,
    "no-header.csv": CSV.partition("\n")[2],
    "crlf.csv": CSV.replace("\n", "\r\n"),
    "cr.csv": CSV.replace("\n", "\r"),
    "doubled-ends.csv": CSV.replace("\n", "\r\r\n"),
    "no-last-end.csv": CSV.rstrip(),
    "dos-end.csv": CSV + "\x1a",
    "bom.csv": CSV.encode("utf-8-sig"),
    "utf16.txt": TABS.encode("utf-16"),
    "utf16-unmarked.csv": CSV.encode("utf-16-be"),
    "utf32.csv": CSV.encode("utf-32"),
    "cp1252.csv": CSV.encode("cp1252"),
    "stray-byte.csv": CSV.encode().replace("ë".encode(), b"\xeb", 1),
    "semicolons.csv": SEMICOLONS,
    "thousands.csv": SEMICOLONS.replace("1250", "1.250"),
    "quoted-thousands.csv": CSV.replace("1250.25", '"1,250.25"'),
    "tabs.tsv": TABS,
    "pipes.txt": TABS.replace("\t", "|"),
    "hint.csv": "sep=;\n" + SEMICOLONS,
    "title.csv": "Friends of Zoë,,\n,,\n" + CSV,
    "comments.csv": "# saved 3 May, by us\n% twice\n" + CSV.replace("1.5\n", "1.5\n# more\n"),
    "empty-rows.csv": CSV.replace("\n", "\n\n  \n,,\n"),
    "padded.csv": CSV.replace(',"', ', "').replace(",2", " , 2 "),
    "last-comma.csv": each_line(CSV, lambda line: line + ","),
    "more-columns.csv": each_line(CSV, lambda line: f"Type,{line},x"),
    "backslashes.csv": CSV.replace('""B""', '\\"B\\"'),
    "joined.csv": CSV.replace("1.5\n", "1.5\n\ufeffSource,Target,Weight\n"),
    "r.txt": '"from" "to" "weight"\n"1" "Zoë" "Lee, Ann" 1.5\n"2" "Lee, Ann" "Bo \\"B\\"" 2\n'
    '"3" "Bo \\"B\\"" "Zoë" 1250.25\n',
    "a.csv.gz": gzip.compress(CSV.encode()),
    "members.csv.gz": gzip.compress(CSV[:30].encode()) + gzip.compress(CSV[30:].encode()),
    "packed-unnamed.csv": gzip.compress(CSV.encode()),
    "unpacked.csv.gz": CSV,
    "a.csv.bz2": bz2.compress(CSV.encode()),
    "a.csv.xz": lzma.compress(CSV.encode()),
    "a.csv.zst": pa.compress(CSV.encode(), "zstd", asbytes=True),
    "a.zip": zipped(**{"edges.csv": CSV, "__MACOSX/._edges.csv": "x"}),
    "a [copy] 50%.CSV": CSV,
    "a.jsonl": JSON,
    "spaced.json": "\ufeff" + JSON.replace("\n", "\r\n\r\n"),
}
_NUMBERED_FORMS = {
    "spaces.txt": SPACES,
    "ragged.txt": " 1\t2\n2   3 \n\n3 \t 1\n3 10",
    "snap.txt": "# Nodes: 4\n# FromNodeId\tToNodeId\n" + SPACES.replace(" ", "\t"),
    "commented-out.txt": "#a graph\n" + SPACES + "#4 5\n",
    "title.txt": "The friends of Zoë\n\n" + SPACES,
    "short-title.txt": "Karate club\n" + SPACES,
    "marked-header.csv": "#source,target\n" + SPACES.replace(" ", ","),
    "node_1.csv": "node_1,node_2\n" + SPACES.replace(" ", ","),
    "unknown-names.csv": "Kunde,Lieferant\n" + SPACES.replace(" ", ","),
    "r-subset.txt": '"a" "b"\n"2" 1 2\n"5" 2 3\n"x" 3 1\n"9" 3 10\n',
    "r-unquoted.txt": "V1 V2\n1 1 2\n2 2 3\n3 3 1\n4 3 10\n",
    "r-no-header.txt": '"1" 1 2\n"2" 2 3\n"3" 3 1\n"4" 3 10\n',
    "r.csv": '"","V1","V2"\n"1",1,2\n"2",2,3\n"3",3,1\n"4",3,10\n',
    "string.tsv": "Export\n#a note\n#score\tnode1\tnode2\n"
    + each_line(SPACES, lambda line: "0.5 " + line).replace(" ", "\t"),
    "numpy.txt": "# weight_kind node_1 node_2 x\n" + each_line(SPACES, lambda x: f"0 {x} 0"),
    "index.csv": ",0,1\n0,1,2\n1,2,3\n2,3,1\n3,3,10\n",
    "reversed.csv": "Target,Source\n2,1\n3,2\n1,3\n10,3\n",
    "named-time.txt": "# src dst time\n" + each_line(SPACES, lambda line: line + " 1600000000"),
    "numbers.jsonl": "".join(f'{{"from":{u},"to":{v},"x":[{{}},{{}}]}}\n' for u, v in NUMBERED),
}
BIG = 2**63 - 1
READABLE = {
    **{name: (content, NAMED) for name, content in _NAMED_FORMS.items()},
    **{name: (content, NUMBERED) for name, content in _NUMBERED_FORMS.items()},
    "zeros.csv": ("src,dst\n7,1\n007,2\n", [("7", "1"), ("007", "2")]),
    "signs.txt": ("1 2\n1 -0\n1 +2\n", [("1", "2"), ("1", "-0"), ("1", "+2")]),
    "hex.txt": ("1 2\n1 0x2\n", [("1", "2"), ("1", "0x2")]),
    "nulls.csv": ("NA,null\n1,2\n2,3\n", [("NA", "null"), ("1", "2"), ("2", "3")]),
    "int64.txt": (f"{BIG} {-BIG - 1}\n{BIG - 1} 0\n", [(BIG, -BIG - 1), (BIG - 1, 0)]),
    "past-int64.txt": (f"1 2\n{BIG + 1} 1\n", [("1", "2"), (str(BIG + 1), "1")]),
    "past-int64.jsonl": (f'{{"src":{BIG + 2},"dst":1}}', [(str(BIG + 2), "1")]),
    "digits-as-text.jsonl": (
        '{"src":"1","dst":"2"}\n{"src":3,"dst":"2"}',
        [("1", "2"), ("3", "2")],
    ),
    "hashtags.csv": ("src,dst\n#a,#b\nc,#a\n", [("#a", "#b"), ("c", "#a")]),
    "hashtags.txt": ("# tags\n#a #b\n#b #c\n", [("#a", "#b"), ("#b", "#c")]),
    "words.txt": ("from to\nto be\nbe from\n", [("from", "to"), ("to", "be"), ("be", "from")]),
    "letters.txt": ("u v\na b\n", [("u", "v"), ("a", "b")]),
    "people.csv": ("person,friend\nAnn,Bo\n", [("Ann", "Bo")]),
    "line-break.csv": ('src,dst\n"a\n# b",c\n', [("a\n# b", "c")]),
    "inner-padding.csv": ('src,dst\n" a",a\n', [(" a", "a")]),
    "inner-quotes.tsv": ('src\tdst\n"Al" Y\t5" disk\n', [('"Al" Y', '5" disk')]),
    "dicts.txt": ("a b {'weight': 2.5, 'x': 1}\nb c {}\n", [("a", "b", 2.5), ("b", "c", 1.0)]),
    "weight-and-time.csv": ("1,2,5,1289241911\n2,3,1,1289241941\n", [(1, 2, 5.0), (2, 3, 1.0)]),
    "spaced-commas.txt": ("a b 0,5\nb c 2\n", [("a", "b", 0.5), ("b", "c", 2.0)]),
    "phrase.txt": ("Calls of 2024\n1 2 5\n2 3 1\n", [(1, 2, 5.0), (2, 3, 1.0)]),
    "units.csv": ("from,to,Weight (kg)\na,b,2\n", [("a", "b", 2.0)]),
    "pandas.csv": ("0,1,\nann,bo,\nbo,cy,\n", [("ann", "bo"), ("bo", "cy")]),
    "pandas-index.csv": (",0,1,2\n0,a,b,5\n1,b,c,7\n", [("a", "b", 5.0), ("b", "c", 7.0)]),
    "zero-one-two.csv": ("0,1,2\n1,2,1\n", [(0, 1, 2.0), (1, 2, 1.0)]),
    "spaced-names.csv": ("Ann Lee,Valid From Day To Day\n1,2\n2,3\n", [(1, 2), (2, 3)]),
    "header-only.csv": ("src,dst\n", []),
    "empty.csv": ("", []),
}

_LONG = gzip.compress("".join(f"{n},{n * 7919 % 10007}\n" for n in range(30_000)).encode())
REFUSED = {
    "short-row.csv": ("src,dst\n1,2\n3\n4,5\n", "line 3: '3' has 1 field, not 2"),
    "long-row.csv": ("src,dst,weight\na,b,1\nb,c,1,5\n", "line 3.*4 fields, not 3"),
    "short-first-row.txt": ("1\n1 2\n2 3\n", "line 1.*--skip-rows"),
    "some-weights.txt": ("1 2 1\n2 3 1\n3 4\n", "line 3"),
    "empty-id.csv": ("src,dst\n1,2\n,3\n,4\n", "line 3.*null.*2 bad rows"),
    "empty-weight.csv": ("src,dst,weight:int\n1,2,\n", "line 2.*empty.*--unweighted"),
    "word-weight.csv": ("a,b,n/a\nb,c,1\nc,a,2\n", "line 1.*'n/a'.*not a number"),
    "open-quote.csv": ('src,dst\na,"b\nc,d\n"e",f\n', "line 2.*quote"),
    "open-first-quote.csv": ('"a,b\nc,d\nd,c\n', "line 1.*quote"),
    "time.txt": ("1 2 1600000000\n2 3 1600000060\n", "looks like a time.*--unweighted.*--weight 3"),
    "date.csv": ("a,b,2020-01-02\nb,c,2020-01-03\n", "looks like a time"),
    "relation.txt": ("a likes b\nb likes c\n", "not a number.*--src and --dst"),
    "four.txt": ("1 2 3 4\n2 3 1 1\n", "may be the weight.*--weight 3"),
    "which.csv": ("ticket,buyer,seller\n1,a,b\n2,b,c\n", "which columns.*--src and --dst"),
    "twice.csv": ("src,dst,weight,weight\n1,2,3,4\n", "two columns named 'weight'"),
    "maybe-header.csv": ("Kunde,Lieferant\nAl,Bo\nBo,Cy\nCy,Al\n", "line 1.*--header yes"),
    "maybe-title.txt": ("Friends 2024\n" + SPACES, "line 1.*--header yes"),
    "maybe-comment.txt": ("a b\n#b c\nc a\nc b\n", "line 2.*--comments yes"),
    "maybe-thousands.tsv": ("src\tdst\tweight\na\tb\t1,250\n", "1.25 or 1250|1250 or 1.25"),
    "one-column.txt": ("a\nb\n", "one column.*--delimiter"),
    "binary.csv": (b"src,dst\na,b\0\n", "line 2.*NUL"),
    "cut.csv.gz": (_LONG[:-2000], "truncated or damaged"),
    "cut.csv.bz2": (bz2.compress(CSV.encode())[:-9], "truncated or damaged"),
    "cut.csv.zst": (_NAMED_FORMS["a.csv.zst"][:-9], "truncated or damaged"),
    "cut.zip": (zipped(a=CSV)[:-30], "truncated or damaged"),
    "cut-utf16.csv": (CSV.encode("utf-16")[:-1], "not utf-16-le at byte"),
    "two.zip": (zipped(a=CSV, b=CSV), "holds 2 files"),
    "book.xlsx": (zipped(**{"[Content_Types].xml": "", "a": ""}), "Save the sheet as CSV"),
    "page.csv": ("<!DOCTYPE html>\n<html lang=en>\n", "web page"),
    "cut.jsonl": (JSON[:-5], "line 3.*not a JSON object"),
    "two-objects.jsonl": (JSON + '{"src":"a","dst":"b","weight":1}' * 2, "line 4"),
    "missing.jsonl": ('{"src":1,"dst":2}\n{"src":1}\n', "line 2.*'dst' is missing"),
    "fraction.jsonl": ('{"src":1,"dst":2}\n{"src":1,"dst":2.5}\n', "line 2.*whole number"),
}
