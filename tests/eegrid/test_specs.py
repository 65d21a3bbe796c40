import pytest

from eegrid import FFT, FreqCorrelation, InputError, Magnitude, Pipeline, Slice, Stats
from eegrid.names.specs import as_classifier, as_pipeline


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("gen_fft_slice1-48", Pipeline(True, [FFT(), Slice(1, 48)])),
        ("fft_mag + stats", (FFT() | Magnitude()) + Stats()),
        (" FFT()\n | Slice(end=9, start=2) ", FFT() | Slice(2, 9)),
        ("Pipeline(gen_ictal=False, pipeline=[FFT()])", Pipeline(pipeline=[FFT()])),
        (
            "freq-correlation-2-30-withfft-none-noeig",
            Pipeline(pipeline=[FreqCorrelation(2, 30, "none", with_fft=True, with_eigen=False)]),
        ),
    ],
)
def test_names_and_expressions(spec, expected):
    assert as_pipeline(spec) == expected


def test_the_reports_spellings_are_accepted():
    assert as_pipeline("dwt4stats").get_name() == "dwtdb4stats"
    report, current = as_classifier("rf3000mss1Bfrs0"), as_classifier("rf3000mss2Bfrs0")
    assert report.recipe.key == current.recipe.key


def test_a_forests_name_sets_each_of_its_parameters():
    forest = as_classifier("rf7mss4Bfrs3").prototype.build()
    found = forest.n_estimators, forest.min_samples_split, forest.bootstrap, forest.random_state
    assert found == (7, 4, False, 3)


@pytest.mark.parametrize(
    "spec",
    [
        "open('made', 'w')",
        "__import__('pathlib').Path('made').touch()",
        "Slice(1, open('made', 'w'))",
        "FFT().transform([])",
        "Slice(**{'start': 1, 'end': 2})",
        "Slice(1, 9**9**9)",
        "Slice(1, 2",
        "Slice(1)",
        "Slice({[]: 1}, 2)",
        "FFT | Magnitude()",
        "SVC()",
        "fft__mag",
        "",
        pytest.param("(" * 500 + "FFT()" + ")" * 500, id="deep"),
        pytest.param("Slice(" + "-" * 9000 + "1, 2)", id="signs"),
        pytest.param("fft_" * 2000 + "fft", id="many steps"),
        pytest.param("x" * 10**6, id="long"),
    ],
)
def test_anything_else_is_refused_and_never_run(spec, tmp_path):
    with pytest.raises(InputError):
        as_pipeline(spec)
    assert not list(tmp_path.iterdir())
