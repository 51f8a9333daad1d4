"""A packed file reads as the plain one does, and any other format is refused."""

import bz2
import gzip
import io
import lzma
import pickle
import zipfile

import pandas as pd
import pytest
from cases import refusal, towns, write

import epinet

REGIONS = pd.DataFrame({"region": ["01", "NA"], "population": [1200, 3400], "icu_beds": [5, 6]})
TEXT = REGIONS.to_csv(index=False).encode()
NO_TEXT = "is not a text file; unpack it, or save it as xlsx or CSV"


def zipped(**files):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def populations(name, content):
    return {r.id: r.population for r in epinet.load_network(str(write(name, content)))}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("r.csv.gz", gzip.compress(TEXT)),
        ("r.csv", gzip.compress(TEXT[:30]) + gzip.compress(TEXT[30:])),
        ("r.zip", zipped(**{"in/r.csv": TEXT, "__MACOSX/in/._r.csv": b"\0"})),
        ("r.parquet", REGIONS.to_parquet()),
        ("r.parquet", REGIONS.set_index("region").to_parquet()),
    ],
    ids=["gzip", "gzip in parts", "zip", "parquet", "parquet with an index"],
)
def test_a_packed_table_reads_as_the_plain_one(name, content):
    assert populations(name, content) == {"01": 1200, "NA": 3400}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (REGIONS.to_json(orient="records").encode(), "is a JSON file; save its table as CSV"),
        (REGIONS.to_json().encode("utf-16"), "is a JSON file"),
        (b"<!DOCTYPE html><p>Not found", "is a web page"),
        (bz2.compress(TEXT), NO_TEXT),
        (lzma.compress(TEXT), NO_TEXT),
        (pickle.dumps(REGIONS), NO_TEXT),
        (gzip.compress(b"X\n\0\0\0\3"), NO_TEXT),
        (
            zipped(mimetype="application/vnd.oasis", content=""),
            "or save what is needed as xlsx or CSV",
        ),
        (zipped(a=TEXT, b=TEXT), "is a zip archive of 2 files (a, b); unpack it"),
        (gzip.compress(TEXT)[:-9], "is not a readable gzip file"),
        (zipped(a=TEXT)[:-30], "or zip archive"),
        (REGIONS.to_parquet()[:-20], "Parquet file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_any_other_format_is_refused_with_what_to_do(content, expected):
    assert expected in refusal(populations, "r.csv", content)


def test_a_shapefile_is_refused_for_geojson():
    write("towns.zip", zipped(**{"towns.shp": b"\0\0'\n", "towns.dbf": b""}))
    write("towns.shp", b"\0\0'\n" + bytes(96))
    for file in ("towns.zip", "towns.shp"):
        message = refusal(epinet.load_network, extends=towns(), outlines=file)
        assert "as GeoJSON" in message


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(a=data), None])
def test_a_small_file_that_unpacks_past_the_limit_is_refused(pack, monkeypatch):
    monkeypatch.setattr("epinet.limits.TABLE_BYTES", 10**6)
    content = pack(bytes(2 * 10**6)) if pack else pd.DataFrame({"a": [0] * 200_000}).to_parquet()
    assert "unpacks to over the limit of 1 MB" in refusal(populations, "r.csv", content)


@pytest.mark.parametrize("text", [",gamma\n0,0.1\n1,0.2\n", '"","gamma"\n"1",0.1\n"2",0.2\n'])
def test_one_column_of_samples_may_have_the_index_of_pandas_or_r(text):
    scenario = epinet.load_scenario("examples/sir", {"ensemble": None})
    sampled = epinet.load_scenario(scenario, {"ensemble.samples": str(write("s.csv", text))})
    assert sampled.ensemble.samples == {"gamma": (0.1, 0.2)}


@pytest.mark.parametrize(
    "rows",
    [
        "01;A;600 000|02;B;400 000|03;C;250 000|Main;;1 250 000|91;D;30 000|92;E;20 000|Isles;;50 000|All of it;;1 300 000",
        "North;North;1 000 000|01;A;600 000|02;B;400 000|South;South;300 000|03;C;250 000|91;D;30 000|92;E;20 000",
    ],
    ids=["below their parts", "above their parts"],
)
def test_rows_of_subtotals_are_no_regions(rows):
    write("r.csv", "region;name;population\n" + rows.replace("|", "\n"))
    network = epinet.load_network(regions="r.csv", model="sir")
    assert network.ids == ("01", "02", "03", "91", "92")
    assert "as totals of other rows" in network.notes[0]


def test_a_sum_that_is_labelled_like_a_region_is_kept_but_not_run():
    write("r.csv", "region,population\nAsh,61234\nElm,40001\nEast,101235\nOak,5000\n")
    network = epinet.load_network(regions="r.csv", model="sir")
    assert len(network) == 4
    assert "'East' has as many people as 2 other" in refusal(epinet.run, epinet.Scenario(network))


GOOGLE = {"region": "sub_region_1", "change": "workplaces_percent_change_from_baseline"}


def test_a_mobility_report_has_rows_for_the_nation_and_for_districts():
    rows = ["XX,,,2020-01-01,-20", "XX,a,,2020-01-01,-30", "XX,a,North a,2020-01-01,-90"]
    write("g.csv", "\n".join([f"country,sub_region_1,sub_region_2,date,{GOOGLE['change']}", *rows]))

    def load(**stated):
        return epinet.load_network(
            extends=towns(), mobility={"file": "g.csv", "columns": GOOGLE, **stated}
        )

    assert "where: {sub_region_2" in refusal(load)
    assert "did you mean 'sub_region_2'" in refusal(
        load, where={"subregion2_": "", "sub_regio_2": ""}
    )
    network = load(where={"sub_region_2": ""})
    assert [list(each.values()) for each in network.mobility.values()] == [[0.7]]
    assert "1 row without a sub_region_1" in network.notes[0]


def test_googles_report_for_france_is_read_as_published(public):
    file = public / "measures/2020_FR_Region_Mobility_Report.csv"
    rows = pd.read_csv(file).dropna(subset="sub_region_1").query("sub_region_2.isna()")
    regions = pd.DataFrame({"region": rows["sub_region_1"].unique(), "population": 1e6})
    mobility = {"file": file, "columns": GOOGLE, "where": {"sub_region_2": ""}}
    network = epinet.load_network(regions=regions, model="sir", mobility=mobility)
    indices = [index for dated in network.mobility.values() for index in dated.values()]
    assert indices == pytest.approx(list(1 + rows[GOOGLE["change"]].dropna() / 100))
