"""Ranks from the whole file: real databases' layouts, and layouts that no database has."""

import pytest

from otuclust.taxonomy.files import lineage_texts
from otuclust.taxonomy.lineages import Taxon, padded_labels, taxon_texts
from otuclust.taxonomy.parsing import header_lineages, table_lineages
from tests.support import A, B, cluster, fasta, put

VIBRIO = "Pseudomonadota;Gammaproteobacteria;Vibrionales;Vibrionaceae;Vibrio"
BACILLUS = "Bacillota;Bacilli;Bacillales;Bacillaceae;Bacillus"
SAR11 = "Pseudomonadota;Alphaproteobacteria;SAR11 clade;Clade II"


def ranked(prefixes, path):
    """A dash stands for an unranked level."""
    pairs = zip(prefixes, path.split(";"), strict=True)
    return "; ".join(name if prefix == "-" else f"{prefix}__{name}" for prefix, name in pairs)


def read(*headers, reader=header_lineages):
    notices = []
    lineages = reader(headers, notices)
    return taxon_texts(list(map(Taxon, lineages))), " ".join(notices)


FORMS = {
    "SILVA's own": lambda path: f"X1.1.1500 {path};uncultured bacterium",
    "SILVA's own, with a host": lambda path: f"X1.1.1500 {path};Oryza sativa",
    "DADA2's": lambda path: f"{path};",
    "mothur's": lambda path: f"X1.A\t100\t{path};",
    "QIIME's of SILVA 132": lambda path: (
        "X1 " + ";".join(f"D_{at}__{name}" for at, name in enumerate(path.split(";")))
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("prefixes", "tops"),
    [
        ("dpcofg", ["Bacteria"] * 3),
        (
            "dkpcofg",
            ["Bacteria;Pseudomonadati--other", "Bacteria;Bacillati", "Bacteria;Pseudomonadati"],
        ),
        ("dkpcofg", ["Bacteria;Bacteria"] * 3),  # SBDI-GTDB
    ],
)
def test_with_and_without_a_kingdom(form, prefixes, tops):
    paths = [f"{top};{rest}" for top, rest in zip(tops, (VIBRIO, BACILLUS, SAR11), strict=True)]
    texts, notices = read(*map(FORMS[form], paths))
    assert texts == [ranked(prefixes[: path.count(";") + 1], path) for path in paths]
    assert ("read as: domain, kingdom, phylum" in notices) == ("k" in prefixes)


@pytest.mark.parametrize(
    "name",
    [
        *("Pir4 lineage", "NS5 marine group", "hgcI clade", "Clostridium sensu stricto 1"),
        *("[Eubacterium] hallii group", "Family_XIII_AD3011_group", "Candidatus Actinomarina"),
        *("Termite cockroach cluster", "SAR324 clade(Marine group B)", "Sva0996_marine_group"),
        *("Enterobacter--other+Klebsiella--other", "Clade Ia", "Bacillales_Incertae Sedis XI"),
    ],
)
@pytest.mark.parametrize("end", ["", ";"])
def test_taxa_without_latin_names_are_kept(name, end):
    family = "Bacteria;Bacillota;Bacilli;Bacillales;Bacillaceae"
    order = "Bacteria;Chloroflexota;Anaerolineae"
    paths = [f"{family};{name}", f"{order};{name}", f"{family};Bacillus"]
    texts, _ = read(*(path + end for path in paths), reader=table_lineages)
    assert texts[:2] == [ranked("dpcofg", paths[0]), ranked("dpco", paths[1])]


@pytest.mark.parametrize(
    "organism",
    ["Bacteroidales bacterium Z9", "alpha proteobacterium Z7", "Chlorella", "coral mucus"],
)
def test_silvas_organism_is_never_a_rank(organism):
    texts, _ = read(f"X1.1.9 Bacteria;{SAR11};{organism}", f"X2.1.9 Bacteria;{VIBRIO};Vibrio sp.")
    assert texts[0] == ranked("dpcof", f"Bacteria;{SAR11}")


@pytest.mark.parametrize(
    "filler",
    [
        *("Incertae Sedis", "Incertae_Sedis", "Bacillaceae_gen_Incertae_sedis", "Bacillaceae_ge"),
        *("uncultured", "Bacillaceae", "Bacillaceae_X", "Bacillaceae_unclassified", ""),
    ],
)
def test_a_filler_is_no_genus_and_a_host_no_species(filler):
    family = ranked("dpcof", "Bacteria;Bacillota;Bacilli;Bacillales;Bacillaceae")
    texts, notices = read(f"{family}; g__{filler}; s__Oryza_sativa", reader=table_lineages)
    assert texts == [family]
    assert "'Oryza sativa'" in notices


@pytest.mark.parametrize(
    ("genus", "label", "species"),
    [
        ("Blautia_A_141781", "Blautia_A_141781 wexlerae_B_71358", None),
        ("Lactobacillus", "Lactobacillus gasseri_329735", None),
        ("14-2", "14-2 sp000403255", None),
        ("14-2", "14-2_sp000403255", "14-2 sp000403255"),
        ("midas_g_45", "midas_s_7", None),
        ("Bacillus", "Bacillus_subtilis_168", "Bacillus subtilis"),
        ("Bacillus--other", "Bacillus cereus", None),
        ("Escherichia-Shigella", "Shigella_flexneri", "Shigella flexneri"),
        ("Mediterraneibacter", "[Ruminococcus] gnavus", "Ruminococcus gnavus"),
    ],
)
def test_species_keep_their_whole_names(genus, label, species):
    texts, _ = read(f"g__{genus}; s__{label}", reader=table_lineages)
    assert texts == [f"g__{genus}; s__{species or label}"]


@pytest.mark.parametrize(
    ("prefixes", "path"),
    [
        ("d-------", "Bacteria;Aa;Bb;Cc;Dd;Ee;Ff;Gg"),
        ("d--", "Bacteria;Aa;Bb"),
        ("------", "Aa;Bb;Cc;Dd;Ee;Ff"),
        ("d-----", "Eukaryota;Aa;Bb;Cc;Dd;Ee"),
        ("d----gs", "Eukaryota;SAR;Alveolata;Apicomplexa;Conoidasida;Eimeria;Eimeria tenella"),
        ("d-pcofg", f"Bacteria;Terrabacteria group;{BACILLUS}"),
        ("pcofg", BACILLUS),
        (
            "kp-cofg",
            "Fungi;Ascomycota;Pezizomycotina;Eurotiomycetes;Eurotiales;Aspergillaceae;Aspergillus",
        ),
        (
            "d-k-p-c-f-gs",
            "Eukaryota;Opisthokonta;Metazoa;Bilateria;Chordata;Craniata;Mammalia;"
            "Primates;Hominidae;Homininae;Homo;Homo sapiens",
        ),
    ],
)
def test_other_layouts_get_only_the_ranks_that_the_names_show(prefixes, path):
    texts, notices = read(f"id {path}")
    assert texts == [ranked(prefixes, path)]
    assert ("unranked" in notices) == ("-" in prefixes)


def test_a_rank_that_a_list_skips_is_not_closed_up():
    others = [
        f"Bacteria;Bacillota;Bacilli;Bacillales;{a}{b}aceae"
        for a in "ABCDEFGH"
        for b in "abcdefghijk"
    ]
    texts, notices = read("Bacteria;Cyanobacteriota;Nostocales;Nostocaceae;Nostoc", *others)
    assert texts[0] == ranked("dpcofg", "Bacteria;Cyanobacteriota;;Nostocales;Nostocaceae;Nostoc")
    assert "does not fit 1 lineage" in notices


def test_two_releases_in_one_file():
    texts, _ = read(f"Bacteria;{VIBRIO};", f"Bacteria;Bacillati;{BACILLUS};")
    assert texts == [
        ranked("dkpcofg", f"Bacteria;;{VIBRIO}"),
        ranked("dkpcofg", f"Bacteria;Bacillati;{BACILLUS}"),
    ]


def test_a_taxon_has_one_rank_in_all_its_lineages():
    path = "Eukaryota;SAR;Diatomea;Navicula"
    with_species, without = header_lineages([f"a {path};Navicula alba", f"b {path};Navicula sp."])
    assert with_species[:-1] == without and without[-1].rank == "genus"


def test_unranked_eukaryotes_do_not_move_the_ranks_of_bacteria():
    lineages = header_lineages([f"Bacteria;{VIBRIO};", "Eukaryota;Amorphea;A;B;Fungi;C;D;E;F;"])
    bacterium, fungus = padded_labels(list(map(Taxon, lineages)))
    assert bacterium[5] == "g__Vibrio" and len(bacterium) == len(fungus)


def test_columns_that_dada2_has_mistitled():
    """`assignTaxonomy` gives its seven titles to whatever levels the reference has."""
    titles = ["Kingdom", "Phylum", "Class", "Order", "Family", "Genus", "Species"]
    paths = [f"Bacteria;Pseudomonadati;{VIBRIO}", f"Bacteria;Bacillati;{BACILLUS}"]
    columns = dict(zip(titles, zip(*(path.split(";") for path in paths), strict=True), strict=True))
    texts, notices = read(*lineage_texts(columns), reader=table_lineages)
    assert texts == [ranked("dkpcofg", path) for path in paths]
    assert "do not fit its names" in notices


def test_pr2_keeps_its_own_levels():
    texts, notices = read(
        "Eukaryota;Archaeplastida;Chlorophyta;Chlorophyta_X;Mamiellophyceae;Mamiellales;"
        "Mamiellales_X;Micromonas;Micromonas_pusilla;",
        "Eukaryota;Obazoa;Opisthokonta;Fungi;Ascomycota;Pezizomycotina;Eurotiomycetes;"
        "Eurotiomycetes_X;Eurotiomycetes_X_sp.;",
    )
    assert texts[0].split("; ")[3:] == [
        *("Chlorophyta_X", "c__Mamiellophyceae", "o__Mamiellales", "f__", "g__Micromonas"),
        "s__Micromonas pusilla",
    ]
    assert texts[1].endswith("f__Eurotiomycetes") and "PR2" in notices


def test_genbanks_descriptions_give_only_their_organisms():
    texts, _ = read(
        "X1.1 Fusarium sp. isolate Z1 spacer 1, partial sequence; 5.8S ribosomal RNA gene",
        "X2.1 Diptera sp. Z2 voucher Z2 (COI) gene, partial cds; mitochondrial",
        "X3.1 UNVERIFIED: Fusarium solani ITS region; from TYPE material",
        "X4.1 Uncultured fungus clone 7 spacer 1; 5.8S",
    )
    assert texts == ["g__Fusarium", "Diptera", "g__Fusarium; s__Fusarium solani", "Unassigned"]


@pytest.mark.parametrize("mark", ",;")
def test_sintax_with_either_separator(mark):
    text = mark.join(["d:Bacteria", "p:Bacillota", "g:Bacillus"])
    assert read(f"a;tax={text};size=3;")[0] == [ranked("dpcofg", "Bacteria;Bacillota;;;;Bacillus")]


def test_a_run_says_which_layout_it_took():
    paths = [f"Bacteria;Pseudomonadati;{VIBRIO}", f"Bacteria;Bacillati;{BACILLUS}"]
    headers = map(FORMS["SILVA's own"], paths)
    reference = put("ref.fa", fasta(*zip(headers, (A, B), strict=True)))
    reads = put("x.fa", fasta(("a;size=9", A), ("b", B)))
    done = cluster(reads, "--reference", reference, "--min-confidence", 0.1)
    assert [row["Taxon"] for row in done.rows("taxonomy.tsv")] == [
        ranked("dkpcofg", path) for path in paths
    ]
    assert "ref.fa: Its lineages of prokaryotes" in done.stderr
