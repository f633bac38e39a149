import codecs
from contextlib import suppress

import pytest

from robust_pose_ros.core.errors import InputError
from robust_pose_ros.io.files import limits
from robust_pose_ros.io.files.text import read_lines, read_text, read_yaml

from support.mutation import little_memory, mistyped, rounds

TEXT = "# Größe\nsize: 1e-3\nnames: [a, b]\n"


def parsed(tmp_path, content):
    path = tmp_path / "file.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_yaml(path)


@pytest.mark.parametrize(
    "saved",
    [
        *(
            TEXT.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\u00a0"),
        "%YAML:1.0\n" + TEXT,
        "%YAML:1.0\n---\n" + TEXT + "\n---\n",
        TEXT + "\0" * 50,
    ],
)
def test_every_way_of_saving_gives_the_same_content(tmp_path, saved):
    assert parsed(tmp_path, saved) == {"size": 0.001, "names": ["a", "b"]}


def test_scalars_mean_what_they_look_like(tmp_path):
    values = parsed(tmp_path, "[1e-3, 1E3, -.5, 2., 010, 0x10, 1:30, 2024-01-02, 1_000, true, ~]")
    assert values == [0.001, 1000.0, -0.5, 2.0, 10, 16, "1:30", "2024-01-02", "1_000", True, None]


def test_opencv_matrices_and_merges_are_plain_mappings(tmp_path):
    content = parsed(tmp_path, "a: &k !!opencv-matrix\n  data: [1]\nb: {<<: *k, rows: 1}")
    assert content == {"a": {"data": [1]}, "b": {"data": [1], "rows": 1}}


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1},' * 9}]\n" for i in range(1, 12))
TOWER = "a0: &a0 [x]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}]\n" for i in range(1, 99))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a: 1\nb: 2\na: 3", "line 3: 'a' is set twice"),
        ("a:\n\tb: 1", "line 2 .* not tabs"),
        ("a: 1\n---\na: 2", "2 YAML documents"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("[" * 100_000, "nesting"),
        (TOWER, "levels of nesting"),
        (LAUGHS, "values is over the limit"),
        ("&a [*a]", "holds itself"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
    ids=range(9),
)
def test_bad_yaml_is_refused_by_name_in_little_memory(tmp_path, content, cause):
    with little_memory(), pytest.raises(InputError, match=f"file.yaml: .*{cause}"):
        parsed(tmp_path, content)


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(100 * limits.YAML_BYTES)
    with little_memory(2**20), pytest.raises(InputError, match="over the limit"):
        read_text(tmp_path / "huge")


def test_an_endless_line_is_refused():
    with little_memory(), pytest.raises(InputError, match="characters in a line"):
        list(read_lines("/dev/zero"))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


def test_mistyped_yaml_raises_nothing_but_input_errors(tmp_path):
    text = b"a: &x {b: [1, 2.5], c: text}\nd:\n  - *x\n  - {<<: *x, e: true}\n"
    outcomes = set()
    for seed in rounds(400):
        with suppress(InputError):
            outcomes.add(repr(parsed(tmp_path, mistyped(text, seed))))
    assert len(outcomes) > 50
