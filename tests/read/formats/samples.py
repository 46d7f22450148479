"""A small file in each format, with its edges and its vertices."""

import io

GRAPHML = """<?xml version="1.0"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
<key id="w" for="edge" attr.name="Weight" attr.type="double"><default>2</default></key>
<key id="y" for="edge" yfiles.type="edgegraphics"/>
<graph edgedefault="undirected"><node id="a"/><node id="alone"/>
<node id="b"><graph><node id="c"/><edge id="e" source="a" target="c"/></graph></node>
<edge id="e" source="a" target="b"><data key="w">0.5</data><data key="y"><y:Line/></data></edge>
<edge id="e" source="a" target="b" directed="true"/>
</graph></graphml>"""
GEXF = """<gexf xmlns="http://gexf.net/1.3" version="1.3"><graph defaultedgetype="mutual">
<attributes class="edge"><attribute id="0" title="calls" type="integer"/></attributes>
<nodes><node id="1" label="A"><viz:size value="x"/></node><node id="2"/><node id="3"/></nodes>
<edges><edge source="1" target="2" weight="3"><attvalues><attvalue for="0" value="7"/></attvalues>
</edge><edge source="2" target="1"/></edges></graph></gexf>"""
GML = """Creator "us" graph [ directed 0
node [ id 5 label "Zo&#235; &amp; co" ] node [ id 6 label "é" ] node [ id 7 label "alone" ]
edge [ source 5 target 6 value 2.5 ] edge [ source 5 target 6 ] ]"""
PAJEK = """% ours
*Network n
*Vertices 4
1 "a b" 0.1 0.2
2 "c"
3 d
4 "alone"
*Arcs
1 2 2.5
*Edges
2 3
*Arcslist
3 1 2
"""
METIS = "% all kinds of weight\n4 2 111 2\n1 1 1 2 3\n1 1 1 1 3 4 5\n1 1 1\n1 1 1 2 5\n"
MATRIX = "%%MatrixMarket matrix coordinate real symmetric\n% ours\n4 4 2\n2 1 0.5\n3 3 2\n"
KONECT = "% bip positive\n% 2 2 3\n1 1 2 1246360340\n2 1 1 1246360341\n"

SAMPLES = {
    "a.graphml": (
        GRAPHML,
        [("a", "b", 0.5), ("a", "b", 2), ("a", "c", 2)],
        ["a", "b", "c", "alone"],
    ),
    "a.gexf": (GEXF, [(1, 2, 3), (2, 1, 1)], [1, 2, 3]),
    "a.gml": (GML, [("Zoë & co", "é", 2.5), ("Zoë & co", "é", 1)], ["Zoë & co", "é", "alone"]),
    "a.net": (
        PAJEK,
        [("a b", "c", 2.5), ("c", "d", 1), ("d", "a b", 1), ("d", "c", 1)],
        ["a b", "c", "d", "alone"],
    ),
    "a.graph": (METIS, [(1, 2, 3), (2, 4, 5)], [1, 2, 3, 4]),
    "a.mtx": (MATRIX, [(2, 1, 0.5), (3, 3, 2)], [1, 2, 3, 4]),
    "out.a": (KONECT, [("L1", "R1", 2), ("L2", "R1", 1)], ["L1", "L2", "R1", "R2", "R3"]),
}


def workbook(**sheets):
    """Return the bytes of an Excel workbook with these rows."""
    import openpyxl

    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()
