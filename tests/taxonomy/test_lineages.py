import random

import pytest

from otuclust.errors import InputError
from otuclust.taxonomy.files import read_labels, read_reference
from otuclust.taxonomy.lineages import species_of
from otuclust.taxonomy.nomenclature import species_name
from otuclust.taxonomy.parsing import header_lineages, table_lineages

PATH = "Bacteria;Firmicutes;Bacilli;Bacillales;Bacillaceae;Bacillus"
UPPER = "d__Bacteria p__Firmicutes c__Bacilli o__Bacillales f__Bacillaceae g__Bacillus".split()  # noqa: SIM905
SUBTILIS = "s__Bacillus subtilis"


def header_lineage(header):
    return header_lineages([header])[0]


def table_lineage(text):
    return table_lineages([text])[0]


def labels(lineage):
    return [level.label for level in lineage]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (
            "a;tax=d:Bacteria,g:Bacillus,s:Bacillus_subtilis;",
            ["d__Bacteria", "g__Bacillus", SUBTILIS],
        ),
        ('a;size=2;tax=d:Bacteria,p:"Firmicutes"', UPPER[:2]),
        (f"X1.1.1500 {PATH};Bacillus subtilis subsp. spizizenii W23", [*UPPER, SUBTILIS]),
        (f"X1.1.1500 {PATH};uncultured bacterium", UPPER),
        (f"X1.1.1500 {PATH};Bacillus sp. 12", UPPER),
        (f"X1.1.1500 {PATH};Zea mays", UPPER),
        (f"X1.1.1500 {PATH};metagenome", UPPER),
        (f"X1.1.1500 {PATH};bacterium", UPPER),
        (
            "X1 Eukaryota;SAR;Diatomea;Navicula;Navicula alba",
            ["d__Eukaryota", "SAR", "Diatomea", "g__Navicula", "s__Navicula alba"],
        ),
        (
            f"RS_GCF_1.1~NZ_1 {';'.join(UPPER)};{SUBTILIS} [location=1..9] [ssu_len=9]",
            [*UPPER, SUBTILIS],
        ),
        (
            "7 k__Bacteria; p__Firmicutes; g__Bacillus; s__subtilis",
            ["k__Bacteria", *UPPER[1::4], SUBTILIS],
        ),
        ("7 k__Bacteria; p__Firmicutes; c__; g__; s__", ["k__Bacteria", "p__Firmicutes"]),
        (
            "Amanita_alba|A1|SH1.07FU|refs|k__Fungi;g__Amanita;s__Amanita_alba",
            ["k__Fungi", "g__Amanita", "s__Amanita alba"],
        ),
        ("Fungi_sp|A1|SH1.07FU|reps|k__Fungi;g__unidentified;s__Fungi_sp", ["k__Fungi"]),
        (
            "S1 Bacillus subtilis (T); 168\tLineage=Root;rootrank;Bacteria;domain;Bacillus;genus",
            ["d__Bacteria", "g__Bacillus", SUBTILIS],
        ),
        (f"{PATH};", UPPER),
        (f"{PATH};subtilis;", [*UPPER, SUBTILIS]),
        (f"{PATH};Bacillus_subtilis(RS_GCF_1.1)", [*UPPER, SUBTILIS]),
        ("Bacteria;Firmicutes;Incertae Sedis;", UPPER[:2]),
        ("S1 Bacillus subtilis", ["g__Bacillus", SUBTILIS]),
        ("9 d__Bacteria; g__Chloroplast; s__Zea_mays", ["d__Bacteria", "g__Chloroplast"]),
        ("read1;size=4;", []),
        ("", []),
    ],
)
def test_header_conventions(header, expected):
    assert labels(header_lineage(header)) == expected


@pytest.mark.parametrize(
    "label",
    [
        *("uncultured Bacillus subtilis", "Bacillus sp.", "Bacillus_sp", "Bacillus spp.", ""),
        *("Bacillus cf. cereus", "gut metagenome", "Lachnospiraceae bacterium A4", "Bacillus"),
        *("Wolbachia endosymbiont of flies", "Gamma proteobacterium B1", "Unknown_organism"),
        *("Bacillus cereus group", "Lachnospiraceae_ge"),
    ],
)
def test_labels_that_name_no_species(label):
    assert species_name(label) is None


@pytest.mark.parametrize(
    ("label", "species"),
    [
        ("Escherichia coli O157:H7", "Escherichia coli"),
        ("Escherichia_coli_K-12", "Escherichia coli"),
        ("Candidatus Pelagibacter ubique", "Pelagibacter ubique"),
        ("[Clostridium] scindens", "Clostridium scindens"),
        ("Bacillus_A cereus_B", "Bacillus_A cereus_B"),
        ("UBA123 sp002491335", "UBA123 sp002491335"),
        ("Clostridium sporogenes", "Clostridium sporogenes"),
    ],
)
def test_species_are_reduced_to_binomials(label, species):
    assert species_name(label) == species


def test_mothur_confidences_are_dropped():
    assert (
        labels(table_lineage("Bacteria(100);Firmicutes(98);Firmicutes_unclassified(98);"))
        == UPPER[:2]
    )


FISH = "p__Chordata c__Pisces o__Oformes f__Fidae g__Fictus".split()  # noqa: SIM905
ANIMAL = [*FISH, "s__Fictus primus"]
NUMBERED = "Chordata_7711;Pisces_1;Oformes_2;Fidae_3;Fictus_4;Fictus primus_5"
PR2 = "Eukaryota;TSAR;Alveolata;Dinoflagellata;Pisces;Oformes;Fidae;Fictus;Fictus_primus"
PR2_LABELS = ["d__Eukaryota", "TSAR", "p__Alveolata", "Dinoflagellata", *ANIMAL[1:]]


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (f"X1.1.<1.>120\troot_1;Eukaryota_2759;{NUMBERED}", ["d__Eukaryota", *ANIMAL]),
        (
            f"X1.1.<1.>120###root_1;Eukaryota_2759;{NUMBERED.replace(' ', '_')}",
            ["d__Eukaryota", *ANIMAL],
        ),
        (
            f"X1\troot_1;Eukaryota_2759;{NUMBERED.replace('Oformes_2', 'order_Fidae_3')}",
            ["d__Eukaryota", *ANIMAL[:2], *ANIMAL[3:]],
        ),
        (
            "X1;tax=k:Eukaryota_2759,p:Chordata_7711,g:Fictus_4,s:Fictus primus_5;",
            ["k__Eukaryota", "p__Chordata", *ANIMAL[-2:]],
        ),
        (
            "X1 root_1;superkingdom_Eukaryota_2759;clade_Bilateria_9;phylum_Chordata_7711;"
            "genus_Fictus_4;species_Fictus primus_5",
            ["d__Eukaryota", "p__Chordata", *ANIMAL[-2:]],
        ),
        (
            f"X1_1 cellularOrganisms;Eukaryota_2759;Metazoa_33208;{NUMBERED}",
            ["d__Eukaryota", "k__Metazoa", *ANIMAL],
        ),
        (f"{PR2};", PR2_LABELS),
        (f"AB1.1.1740_U|18S_rRNA|nucleus||{PR2.replace(';', '|')}", PR2_LABELS),
        (
            "AB1;tax=k:Eukaryota,d:TSAR,p:Chordata,g:Fictus,s:Fictus_primus",
            ["d__Eukaryota", "k__TSAR", "p__Chordata", *ANIMAL[-2:]],
        ),
        (
            "A1|COI-5P||Animalia,Chordata,Pisces,Oformes,Fidae,Finae,Fictus,Fictus primus,None",
            ["k__Animalia", *ANIMAL],
        ),
        (
            "A1|COI-5P|Peru|Animalia,Chordata,Pisces,Oformes,Fidae,None,Fictini,Fictus,None",
            ["k__Animalia", *FISH],
        ),
        ("A1-10|Fictus primus|COI-5P|KU1", ANIMAL[-2:]),
        ("NR_1.1 Fictus primus CBS 7 ITS region; from TYPE material", ANIMAL[-2:]),
        ("A1 count=2; species_name=Fictus primus; genus_name=Fictus; taxid=5;", ANIMAL[-2:]),
        ("U1|k__Fungi;g__Fictus;s__Fictus_primus|SH1.10FU", ["k__Fungi", *ANIMAL[-2:]]),
        ("U1 sk__Eukaryota;k__Metazoa;p__Chordata", ["d__Eukaryota", "k__Metazoa", FISH[0]]),
        ("U1 k__Bacteria|p__Firmicutes", ["k__Bacteria", "p__Firmicutes"]),
        (f"A1|S1\tRoot;{PATH.replace('Bacillales', 'Bacillidae;Bacillales;Bacillineae')}", UPPER),
        (f"A1.B\t100\t{PATH};", UPPER),
        (f"A1;{PATH}", UPPER),
        ("A1 D_0__Bacteria;D_1__Firmicutes;D_2__", UPPER[:2]),
        (
            "A1 d__Bacteria; g__Blautia_A_14; s__Blautia_A_14 obeum",
            [UPPER[0], "g__Blautia_A_14", "s__Blautia_A_14 obeum"],
        ),
    ],
)
def test_dialects(header, expected):
    assert labels(header_lineage(header)) == expected


@pytest.mark.parametrize("text", ["k__", "k__;p__", "Unassigned", "No blast hit", "NA", "unknown;"])
def test_cells_that_name_nothing(text):
    assert table_lineage(text) == ()


def test_places_give_ranks_only_if_the_whole_file_agrees():
    cut = PR2.rsplit(";", 4)[0]
    assert labels(table_lineages([PR2, cut])[1]) == PR2_LABELS[:5]
    silva = ["Eukaryota;A;B;C;D;Fictus;Fictus primus", "Eukaryota;A;Navicula;Navicula alba"]
    assert labels(table_lineages(silva)[0])[:3] == ["d__Eukaryota", "A", "B"]


def test_mangled_headers_never_raise():
    generator = random.Random(1)
    pieces = [*";;,:|= \t_([", "tax=", "s:", "g__", "s__", "Lineage=", "genus", "Aa bb", "cc"]
    for _ in range(5000):
        text = "".join(generator.choices(pieces, k=generator.randint(0, 10)))
        assert all(level.name for level in header_lineage(text) + table_lineage(text))


@pytest.mark.parametrize(
    "text",
    [
        "01\t{0}; s__subtilis\n2\t{0}; s__\n",
        "Feature ID\tTaxon\n01\t{0}; s__subtilis\n2\t{0}\n",
        "\ufeffTaxonomy,Seq_ID\r\n{0}; s__subtilis,01\r\n{0},2\r\n",
    ],
)
def test_lineages_from_a_table(tmp_path, text):
    (tmp_path / "r.fasta").write_text(">01 note\nACGU\n>2~contig\nAC-GA\n")
    (tmp_path / "t.txt").write_text(text.format("; ".join(UPPER)), encoding="utf-8")
    reference = read_reference(tmp_path / "r.fasta", tmp_path / "t.txt")
    assert reference.sequences == [b"ACGT", b"ACGA"]
    assert [labels(lineage) for lineage in reference.lineages] == [[*UPPER, SUBTILIS], UPPER]


def test_a_label_called_species_is_no_header(tmp_path):
    (tmp_path / "t.tsv").write_text("a\tx\nb\tspecies\n")
    assert read_labels(tmp_path / "t.tsv") == ({"a": "x", "b": "species"}, [])


def test_missing_lineages_are_errors(tmp_path):
    (tmp_path / "r.fasta").write_text(">a\nACGT\n>b\nACGA\n")
    (tmp_path / "t.tsv").write_text(f"a\t{PATH}\n")
    with pytest.raises(InputError, match="--reference-taxonomy"):
        read_reference(tmp_path / "r.fasta")
    with pytest.raises(InputError, match="have no row, such as 'b'"):
        read_reference(tmp_path / "r.fasta", tmp_path / "t.tsv")


@pytest.mark.parametrize(
    ("fasta", "table", "named"),
    [
        ("dada2_example_species_assignment.fa.gz", None, 14),
        ("dada2_example_train_set.fa.gz", None, 0),
        ("gg_seq_example.fa.gz", "gg_tax_example.txt.gz", 7),
        ("gtdb-seqs.fasta.gz", "gtdb-tax.tsv.gz", 4),
        ("rdp_example.fa.gz", None, 3),  # a fourth is not of its lineage's genus
        ("silva_example.fa.gz", None, 0),  # these records all name the host
        ("sintax_first50.fa.gz", None, 0),
        ("unite_general.fa.gz", None, 22),
    ],
)
def test_real_databases(real_data, fasta, table, named):
    folder = real_data / "formats/taxonomy"
    reference = read_reference(folder / fasta, table and folder / table)
    assert all(reference.lineages)
    assert sum(bool(species_of(lineage)) for lineage in reference.lineages) == named
