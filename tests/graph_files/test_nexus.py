"""NEXUS trees, in the layouts of the programs that write them."""

import pytest

from bayesmix import InputError, from_newick, read_graph
from bayesmix._example.api import COUNTS
from tests.support.commands import call

TREE = from_newick("(Out:0.1,(Ash:0.02,Birch:0.03):0.04,(Cedar:0.02,Dune:0.05):0.06);")
SUMTREES = """#NEXUS
[ Summarised from 100 trees; it's [nested], and tree x = (A,B); is no command. ]
BEGIN TAXA;
    DIMENSIONS NTAX=5;
    TAXLABELS Out Ash Birch Cedar Dune;
END;
BEGIN TREES;
    TREE 1 = [&U] (Out:0.1[&support=1.0,length_range={0.1,0.2}],(Ash:0.02,Birch:0.03)0.98:0.04,
        (Cedar:0.02,Dune:0.05)1.0:0.06[&support=1.0]);
END;
"""
BEAST = """#NEXUS

Begin taxa;
\tDimensions ntax=5;
\t\tTaxlabels
\t\t\tAsh
\t\t\tBirch
\t\t\tCedar
\t\t\tDune
\t\t\tOut
\t\t\t;
End;
Begin trees;
\tTranslate
\t\t   1 Ash,
\t\t   2 'Birch',
\t\t   3 Cedar,
\t\t   4 Dune,
\t\t   5 Out
;
tree STATE_0 [&lnP=-1.5] = [&R] (5[&height=0]:0.1,(1:[&rate=1]0.02,2:0.03)1[&x={1,2}]:4E-2,
(3:0.02,4:0.05)[&posterior=1.0]:0.06)[&height=1]:0.0;
End;
begin figtree;
\tset appearance.fontName="a;b";
end;
"""
IQTREE = """#nexus
[ This file is best viewed in FigTree. ]
begin trees;
  tree tree_1 = (Out:0.1,(Ash:0.02,Birch:0.03)[&label="98/50",gCF="50"]:0.04,
  (Cedar:0.02,Dune:0.05)[&label="100/70"]:0.06);
end;
"""
NUMBERED = """#NEXUS
begin taxa; taxlabels Out Ash Birch Cedar Dune; end;
begin trees; utree * 'a = b' = (1:0.1,(2:0.02,3:0.03):0.04,(4:0.02,5:0.05):0.06); end;
"""
TWICE = IQTREE.replace("end;", "tree bare = (Out,(Birch,Ash),(Cedar,Dune));\nend;")


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "t.nex").write_text(text, encoding)
        return read_graph(tmp_path / "t.nex")

    return read


@pytest.mark.parametrize("text", [SUMTREES, BEAST, IQTREE, NUMBERED, TWICE])
def test_each_programs_file_gives_the_tree(read, text):
    assert read(text) == TREE
    assert read("\n" + text.replace("\n", "\r\n"), "utf-16") == TREE


def test_names_stay_as_they_are(read):
    table = "1 'San Juan; [old]', 2 Andy's_Place, 3 'it''s', 4 n1, 5 1"
    graph = read(f"#NEXUS\nbegin trees; translate {table};\ntree t = (1,(2,3),(4,5)); end;")
    assert graph.clades == (("1", "n1"), ("Andy's_Place", "it's"))
    assert "San Juan; [old]" in graph.populations
    numbers = read("#NEXUS begin taxa; taxlabels 3 1 2; end; begin trees; tree t = (3,(1,2));")
    assert numbers.clades == (("1", "2"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SUMTREES[: SUMTREES.index("BEGIN TREES")], "holds no tree"),
        (TWICE.replace("Ash),(Cedar", "Cedar),(Ash"), "several different trees.*consensus"),
        (SUMTREES.replace("Birch:0.03", "Birch:x"), "line 8, character 81: expected a number"),
        (SUMTREES[: SUMTREES.index("Dune:")], "line 9, character 9: the bracket .* never closed"),
        (SUMTREES.replace("command. ]", ""), "line 2: the comment .* never closed"),
        (BEAST.replace("3 Cedar,", "3 Cedar"), "line 17: each entry of TRANSLATE"),
        (BEAST.replace("4 Dune", "4 Cedar"), "'Cedar' is given twice"),
        (IQTREE.replace(" = ", " "), "line 4: expected 'TREE name = "),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, message):
    with pytest.raises(InputError, match=f"t.nex.*{message}"):
        read(text)


def test_a_search_takes_a_consensus_tree(tmp_path):
    newick = "(Out,((Coast,Delta),Island),((Hill,Lake),(Forest,Valley)));"
    (tmp_path / "c.tre").write_text(f"#NEXUS\nBEGIN TREES;\n TREE 1 = [&U] {newick}\nEND;\n")
    outcome = call("search", COUNTS, "--graph", tmp_path / "c.tre", "-o", tmp_path / "out")
    assert outcome.returncode == 0
    assert {*from_newick(newick).clades} <= {*read_graph(tmp_path / "out/graph.tsv").clades}
