import json

import pytest

from eegrid import InputError
from eegrid.settings import load_settings


def write(path, content, encoding="utf-8"):
    path.parent.mkdir(exist_ok=True)
    text = content if isinstance(content, str) else json.dumps(content, ensure_ascii=False)
    path.write_text(text, encoding=encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_paths_are_relative_to_the_file_in_any_unicode_encoding(tmp_path, encoding):
    content = {"competition-data-dir": "données\\clips", "grid": "grid.py"}
    settings = load_settings(write(tmp_path / "sub" / "s.json", content, encoding))
    assert settings.given_data() == tmp_path / "sub" / "données" / "clips"
    assert settings.data_cache_dir == tmp_path / "sub" / "data-cache"
    assert settings.grid == str(tmp_path / "sub" / "grid.py")


def test_options_override_the_file_and_are_relative_to_the_current_folder(tmp_path):
    content = {"data": "a", "pipeline": "stats", "classifier": ["lr", "svm"], "jobs": 3}
    path = write(tmp_path / "sub" / "s.json", content)
    settings = load_settings(path, data="b", classifier=["rf5"], pipeline=(), jobs=None)
    assert settings.given_data() == tmp_path / "b"
    assert (settings.pipeline, settings.classifier, settings.jobs) == (["stats"], ["rf5"], 3)
    assert load_settings(path, grid="hills-table").pipeline == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"competiton-data-dir": "x"}, "Did you mean 'competition-data-dir'"),
        ({"data_cache_dir": "x"}, "Did you mean 'data-cache-dir'"),
        ({"pipelines": ["stats"]}, "Did you mean 'pipeline'"),
        ({"jobs": "many"}, "'jobs' in .* cannot be 'many'"),
        ({"jobs": True}, "must be a number"),
        ({"submission-dir": 5}, "must be a path"),
        ({"data-cache-dir": " "}, "must be a path"),
        ('{"data": "C:\\new"}', "backslash"),
        ('{"data": "C:\\data"}', "backslash"),
        ('{"jobs": 1, "jobs": 2}', "'jobs' twice"),
        ('{\n"jobs": 1,\n}', "line [23], column"),
        ("[]", "one object"),
        ("", "not valid JSON"),
        pytest.param("[" * 100_000, "nested too deeply|not valid JSON", id="deep"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        load_settings(write(tmp_path / "s.json", content))
    assert "s.json" in str(refusal.value)


def test_a_code_page_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load_settings(write(tmp_path / "s.json", {"data": "données"}, "cp1252"))
