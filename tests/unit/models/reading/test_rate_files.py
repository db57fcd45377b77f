"""A file of rates, as people save it."""

import codecs
from fractions import Fraction

import pytest

import abtasep as ab

RATES = [Fraction(9, 5), Fraction(3, 2), Fraction(2), Fraction(7, 5)]


@pytest.fixture
def read(tmp_path):
    def rates_in(content, **column):
        path = tmp_path / "rates.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(ab.load_model("tasep", {"mu": {"file": path, **column}}).parameters["mu"])

    return rates_in


SAVED = {
    "plain": "1.8\n1.5\n2\n1.4\n",
    "no last line end": "1.8\n1.5\n2\n1.4",
    "CRLF": "1.8\r\n1.5\r\n2\r\n1.4\r\n",
    "CR": "1.8\r1.5\r2\r1.4\r",
    "byte-order mark": codecs.BOM_UTF8 + b"1.8\n1.5\n2\n1.4\n",
    "UTF-16": "codon\trate\r\nAUG\t1.8\r\nGCU\t1.5\r\nAAA\t2\r\nUAA\t1.4\r\n".encode("utf-16"),
    "header in cp1252": "débit (µs)\n1.8\n1.5\n2\n1.4\n".encode("cp1252"),
    "header": "rate\n1.8\n1.5\n2\n1.4\n",
    "header with a unit": "rate (1/s)\n1.8\n1.5\n2\n1.4\n",
    "title with a number": "Table 1\nrate\n1.8\n1.5\n2\n1.4\n",
    "title above names": "Rates of gene 42\ncodon rate\nAUG 1.8\nGCU 1.5\nAAA 2\nUAA 1.4\n",
    "title in a spreadsheet": "Gene 42,\ncodon,rate\nAUG,1.8\nGCU,1.5\nAAA,2\nUAA,1.4\n",
    "decimal commas alone": "1,8\n1,5\n2\n1,4\n",
    "decimal commas under a header": "rate\n1,8\n1,5\n2,0\n1,4\n",
    "names": "AUG 1.8\nGCU   1.5\nAAA 2\nUAA 1.4\n",
    "names of several words": "old bridge 1.8\ntunnel 1.5\nthe long hill 2\nexit 1.4\n",
    "a name that looks like no value": "NA,1.8\ninf,1.5\nx,2\ny,1.4\n",
    "names last": "1.8,AUG\n1.5,GCU\n2,AAA\n1.4,UAA\n",
    "blank lines": "\n\n1.8\n\n1.5\n  \n2\n1.4\n\n\n",
    "copied from a page": "```csv\nAUG,1.8\nGCU,1.5\nAAA,2\nUAA,1.4\n```\n",
    "comments with no space": "1.8 #codon 1\n1.5# codon 2\n2 #3\n1.4\n",
    "from Fortran": "1 1.8D+00\n2 1.5D+00\n3 2.0d0\n4 0.14D+01\n",
    "comments": "# made by a script\n1.8 # fast\n1.5\n#2.5\n2\n1.4\n",
    "commas": "site,codon,rate\n0,AUG,1.8\n1,GCU,1.5\n2,AAA,2\n3,UAA,1.4\n",
    "commas and spaces": "0, 1.8\n1, 1.5\n2, 2\n3, 1.4\n",
    "trailing commas": "AUG,1.8,\nGCU,1.5,\nAAA,2,\nUAA,1.4,\n,,\n",
    "semicolons": "sep=;\ncodon;rate\nAUG;1.8\nGCU;1.5\nAAA;2\nUAA;1.4\n",
    "decimal commas": "codon;rate\nAUG;1,8\nGCU;1,5\nAAA;2\nUAA;1,4\n",
    "decimal commas and tabs": "AUG\t1,8\nGCU\t1,5\nAAA\t2\nUAA\t1,4\n",
    "decimal commas and spaces": "AUG 1,8\nGCU 1,5\nAAA 2\nUAA 1,4\n",
    "quoted decimal commas": 'AUG,"1,8"\nGCU,"1,5"\nAAA,2\nUAA,"1,4"\n',
    "quotes": '"name","rate"\n"a, b","1.8"\n"c",1.5\n"d",2\n"e",1.4\n',
    "tabs and spaces": "AUG\t1.8\nGCU 1.5\nAAA \t 2\nUAA\t\t1.4\n",
    "from numpy": "1.800000000000000000e+00\n1.5e+00\n2.E0\n+1.4\n",
    "from pandas": ",0\n0,1.8\n1,1.5\n2,2.0\n3,1.4\n",
    "from pandas, with no index": "rate\n1.8\n1.5\n2.0\n1.4\n",
    "from R": '"x"\n"1" 1.8\n"2" 1.5\n"3" 2\n"4" 1.4\n',
    "fractions": "9/5\n3/2\n200%\n1.4\n",
    "one line": "1.8, 1.5, 2, 1.4\n",
    "one line with a name": "w 1.8 1.5 2 1.4\n",
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_is_read_as_it_was_saved(read, content):
    assert read(content) == RATES


@pytest.mark.parametrize("column", [2, "2", "rate"])
def test_a_column_is_chosen_by_number_or_name(read, column):
    assert read("codon,rate,error\nAUG,1.8,9\nGCU,1.5,9\nAAA,2,9\nUAA,1.4,9\n", column=column) == RATES


def test_whole_numbers_beside_their_sites_are_two_columns(read):
    assert read("1,5\n2,7\n3,5\n") == read("site,rate\n4,5\n1,7\n1,5\n") == [5, 7, 5]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no numbers"),
        ("codon,rate\n", "holds no numbers"),
        ("1.8\n", "a list of 1"),
        ("1.8\n1.5x\n2\n1.4\n", "line 2: '1.5x' is not a number"),
        ("1.8x\n1.5\n2\n1.4\n", "line 1: '1.8x' is not a number"),
        ("1.8\n1.5\n2\ntotal\n", "line 4 is called 'total'"),
        ("#DIV/0!\n1.5\n2\n", "line 1: '#DIV/0!' is not a number"),
        ("about 1.8\n1.5\n2\n", "line 1 could be a header or the first site"),
        ("AUG,1.8\nGCU,1.5\nTotal,3.3\n", "line 3 is called 'Total'"),
        ("site,rate\n1,1.8±0.1\n2,1.5±0.1\n", "line 2: '1.8±0.1' is not a number"),
        ("site,rate\n1,\n2,\n3,\n", "line 2 has no value in column 2"),
        ("0,np.float64(1.8)\n1,np.float64(1.5)\n", "line 1: 'np.float64"),
        ("0,1\nAUG,1.8\nAAA,1.5\n", "line 1 could be a header or the first site"),
        pytest.param("1\n" * 1_000_001, "a list can have 1,000,000", id="too long"),
        ("nan\n1.5\n2\n", "line 1: 'nan' is not a number"),
        ("0,#DIV/0!\n1,1.5\n2,2.5\n", "line 1: '#DIV/0!' is not a number"),
        ("0,1.8\n1,\n2,2\n3,1.4\n", "line 2 has no value in column 2"),
        ("AUG,\nGCU,1.5\nAAA,2\n", "line 1 has no value in column 2"),
        ("codon,rate\nAUG,fast\nGCU,1.5\nAAA,2\n", "line 2: 'fast' is not a number"),
        ("0,1.8\n1,x\n2,y\n3,z\n", "line 2: 'x' is not a number"),
        ("1,8\n1,5\n2,0\n1,4\n", "two columns or 1.8 with a decimal comma"),
        ("site,2019\n0,1.8\n1,1.5\n", "line 1 could be a header or the first site"),
        ("0,fast\n1,1.5\n2,2\n", "line 1: 'fast' is not a number"),
        ("AUG,1,8\nGCU,1,5\nAAA,2\n", "line 3 has 2 columns and line 1 has 3"),
        ("1.8 1.5 2\n1.4\n", "one line for each site"),
        ("1.8\n-1.5\n", "at site 1 is negative"),
        ("1.8\n1e999\n", "line 2: .* is outside"),
        ("1.8\n1/0\n", "line 2: .* is not finite"),
        (b"PK\x03\x04\x14\x00\x00\x00", "not text"),
    ],
)
def test_a_fault_is_named_with_its_line(read, content, cause):
    with pytest.raises(ab.InputError, match=cause):
        read(content)


def test_a_lone_first_zero_may_be_a_header(read):
    with pytest.warns(ab.InputWarning, match="not as a header"):
        assert read("0\n1.5\n2\n") == [0, Fraction(3, 2), 2]


def test_a_column_that_is_not_there_is_named(read):
    with pytest.raises(ab.InputError, match="no value in column 3"):
        read("AUG,1.8\nGCU,1.5\n", column=3)
    with pytest.raises(ab.InputError, match="Did you mean 'rate'"):
        read("codon,rate\nAUG,1.8\nGCU,1.5\n", column="rates")
