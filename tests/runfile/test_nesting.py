"""Keys and values of absurd depth or length get one short message."""

import pytest
from models import ring

from hpcesr import InputError
from hpcesr.runfile.problem import problem_from
from hpcesr.runfile.source import parse

MANY = 40_000
DOTTED = ".".join(["k"] * MANY)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"{DOTTED} = 1", "line 2.*parts"),
        (" . ".join(['"k"', "'k'"] * MANY) + " = 1", "parts"),
        (f"[{DOTTED}]", "parts"),
        (f"[[{DOTTED}]]", "parts"),
        (f"g = {{{DOTTED} = 1}}", "parts"),
        ("g = " + "[" * MANY + "]" * MANY, "nested"),
        ("g = " + "[\n" * MANY, "line 12.*nested"),
        ("g = " + "{k = " * MANY + "1" + "}" * MANY, "nested"),
        ("k" * MANY + " = 1", "longer"),
        ("size = 0x" + "f" * MANY, "longer"),
        (f'"{DOTTED}" = 1\n[experiment]\n[method]', "unknown key"),
        (f'size = 1\nunit = "{"K " * MANY}"\n[experiment]\n[method]', "unknown unit.*Use one of"),
        ("g = " + '"\\' * MANY, "not valid TOML"),
    ],
    ids=range(13),
)
def test_in_a_run_file(folder, line, words):
    (folder / "run.toml").write_text(f"[system]\n{line}\n")
    with pytest.raises(InputError, match=words) as refusal:
        problem_from("run.toml")
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        (f"system.g.{DOTTED}=1", "parts"),
        (f"{DOTTED}=", "parts"),
        (f"system.g={{{DOTTED} = 1}}", "parts"),
        ("system.g=" + "[" * MANY, "nested"),
        (f"system.g={DOTTED}", "system.g: expected a number"),
    ],
    ids=range(5),
)
def test_through_set(cli, write, setting, words):
    said = cli(["plan", write(ring(4, "ed")), "--set", setting], 2)
    assert words in said and len(said) < 500


def test_a_list_that_holds_itself():
    endless = []
    endless.append(endless)
    with pytest.raises(InputError, match="system.g: lists or tables are nested"):
        problem_from(ring(4, "ed"), {"system.g": endless})


def test_dots_and_brackets_in_strings_and_comments_do_not_count():
    text = "../" * 30 + ".k" * 30 + "[" * 30
    lines = [f"# it's {text}", f'a = "\\"{text}"', f"b = '{text}'", f'c = """\n"{text}"""', f"d = '''\n'{text}'''"]
    found = parse("\n".join([*lines, f"e = {[0.5] * 30}"]), "run.toml")
    assert found == {"a": f'"{text}', "b": text, "c": f'"{text}', "d": f"'{text}", "e": [0.5] * 30}
