import numpy as np
import pandas as pd
import pytest

import corrmodels as cm
import corrmodels_desk as desk

MATRIX = [[1, 0.55, -0.4], [0.55, 1, 0.0], [-0.4, 0.0, 1]]
NAMES = ["A", "NA", "C"]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("name,A,NA,C\nA,1,0.55,-0.4\nNA,0.55,1,0\nC,-0.4,0,1", NAMES),
        (",c,a,na\nA,-0.4,1,0.55\nNA,0,0.55,1\nC,1,-0.4,0", NAMES),
        ("A,NA,C\nA,1,0.55,-0.4\nNA,0.55,1,0\nC,-0.4,0,1", NAMES),
        ("A,NA,C\n1,0.55,-0.4\n0.55,1,0\n-0.4,0,1", NAMES),
        ("A,1,0.55,-0.4\nNA,0.55,1,0\nC,-0.4,0,1", NAMES),
        ("Correlations\n\n;;A;NA;C\n;A;1;;\n;NA;0,55;1;\n;C;-0,4;0;1", NAMES),
        (",A,NA,C\nA,100,55,-40\nNA,,100,0\nC,,,100", NAMES),
        (",A,NA,C\nA,-\nNA,55%,-\nC,-40%,0%,-", NAMES),
        (",7203,0700,9984\n7203,1,0.55,-0.4\n0700,0.55,1,0\n9984,-0.4,0,1", ["7203", "0700", "9984"]),
        ("7203,0700,9984\n1,0.55,-0.4\n0.55,1,0\n-0.4,0,1", ["7203", "0700", "9984"]),
        ("1,0.55,-0.4\n0.55,1,0\n-0.4,0,1", [0, 1, 2]),
        ("1.000\t0.550\t-0.400\n\t1.000\t0.000\n\t\t1.000", [0, 1, 2]),
        ("1\n0,55;1\n-0,4;0;1", [0, 1, 2]),
        ("100,55,-40\n55,100,0\n-40,0,100", [0, 1, 2]),
        ("1.0e+00 5.5e-01 -4.0e-01\n5.5e-01 1.0e+00 0.0e+00\n-4.0e-01 0.0e+00 1.0e+00", [0, 1, 2]),
        (",0,1,2\n0,1,0.55,-0.4\n1,0.55,1,0\n2,-0.4,0,1", [0, 1, 2]),
        ("0,1,2\n1,0.55,-0.4\n0.55,1,0\n-0.4,0,1", [0, 1, 2]),
    ],
)
def test_every_form_gives_the_whole_matrix(write, text, labels):
    matrix = desk.read_correlation(write(text))
    assert matrix.to_numpy().tolist() == MATRIX
    assert list(matrix.index) == list(matrix.columns) == labels


@pytest.mark.parametrize("size", [1, 2, 3])
def test_all_ones(write, size):
    assert desk.read_correlation(write("\n".join([",".join("1" * size)] * size))).to_numpy().sum() == size**2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n/a,0.55,0.4\n0.55,1,0.6\n0.4,0.6,1", "cell"),
        (",0.55,0.4\n0.55,1,0.6\n0.4,0.6,1", "cell"),
        ("1,0.5,0.4\n0.5,1,0.6", "cell C1: .* outside a square matrix"),
        (",A,B,C\nA,1,0.5,0.4\nB,0.5,1,0.6", "square"),
        (",A,B\nA,1,\nB,,1", "cell C2: an empty cell"),
        (",A,B\nA,1,0.5\nD,0.5,1", "cell A3: 'D' heads a row but no column"),
        (",A,a\nA,1,0.5\na,0.5,1", "named twice"),
        (",A,B\nA,1,0.5\nB,0.6,1", "not symmetric"),
        (",A,B\nA,1,55\nB,55,1", "between -1 and 1"),
        ("0.5\n0.4,0.6", "diagonal must be 1"),
        ("just words", "no matrix"),
    ],
)
def test_faults_are_refused(write, text, message):
    with pytest.raises(cm.CorrModelsError, match=rf"table\.csv.*{message}"):
        desk.read_correlation(write(text))


def test_a_real_matrix(shared):
    path = shared / "data" / "as-saved" / "nifty50_pandas_corr.csv"
    file = pd.read_csv(path, index_col=0).rename_axis(None)
    pd.testing.assert_frame_equal(desk.read_correlation(path), file, rtol=1e-13)


@pytest.mark.parametrize("name", ["beyu11", "bhwi01", "fing97", "high02", "mmb13", "tec03"])
def test_invalid_matrices_from_practice_are_refused_and_can_be_mended(shared, name):
    path = shared / "data" / "as-saved" / "invalid-correlations" / f"{name}.csv"
    with pytest.raises(cm.CorrModelsError, match=r"(not positive semidefinite|between -1 and 1).*check=False"):
        desk.read_correlation(path)
    matrix = desk.read_correlation(path, check=False)
    np.testing.assert_array_equal(matrix, np.loadtxt(path, delimiter=","))
    mended = cm.nearest_correlation(matrix).to_numpy()
    assert np.linalg.eigvalsh(mended)[0] > -1e-12
    assert (np.diag(mended) == 1).all()


def test_percent_with_no_diagonal_to_show_it_must_be_set(write):
    path = write(",A,B\nA,,55\nB,,\n")
    with pytest.raises(cm.CorrModelsError, match=r"cell C2: .* set units"):
        desk.read_correlation(path, check=False)
    assert desk.read_correlation(path, units="percent").loc["B", "A"] == 0.55
