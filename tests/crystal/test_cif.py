"""CIFs as they come. All are written here."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from models import magnet, problem, run, stop_after

from hpcesr import InputError, Stopped, load
from hpcesr.runfile.source import as_text

CELL = """data_chain
_cell_length_a 9.00(2)
_cell_length_b 6.0
_cell_length_c 8.
_cell_angle_alpha 90
_cell_angle_beta 100.00(11)
_cell_angle_gamma 90
"""
SYMBOL = "_symmetry_space_group_name_H-M 'P 1 21/m 1'\n"
OPERATIONS = "loop_\n_symmetry_equiv_pos_as_xyz\n'x, y, z'\n'-x, 1/2+y, -z'\n'-x, -y, -z'\n'x, 1/2-y, z'\n"
COLUMNS = "loop_\n" + "".join(
    f"_atom_site_{name}\n" for name in ("label", "fract_x", "fract_y", "fract_z", "occupancy")
)
ATOMS = COLUMNS + "Cu1 0 0.0000(3) 0 1.0\nO1 0.1 0.25 0.1 0.5\nC1 ? ? ? ?\n"
CHAIN = CELL + SYMBOL + OPERATIONS + ATOMS
CUBIC = "data_x\n" + "".join(f"_cell_length_{axis} 10\n" for axis in "abc")
SYSTEM = {"structure": "x.cif", "magnetic": ["Cu"], "size": [1, 1, 1], "boundary": "open"}
EXPERIMENT = {"field": 1.0, "temperature": 2.0}


def sites(text, **more):
    Path("x.cif").write_bytes(text if isinstance(text, bytes) else text.encode())
    return problem(magnet(SYSTEM | more, EXPERIMENT, 0.1, "ed")).system.positions


SAME = {
    "as it is": (CHAIN, {}),
    "a symbol alone": (CELL + SYMBOL + ATOMS, {}),
    "a symbol with brackets": (CELL + "_symmetry_space_group_name_H-M P2(1)/m\n" + ATOMS, {}),
    "a Hall symbol alone": (CELL + "_space_group_name_Hall '-P 2yb'\n" + ATOMS, {}),
    "a number alone": (CELL + "_space_group_IT_number 11\n" + ATOMS, {}),
    "no symmetry but the run file's": (CELL + ATOMS, {"space_group": "P21/m"}),
    "a block of text first": ("data_global\n_publ_author_name 'M\xfcller'\n" + CHAIN, {}),
    "one of two blocks": (CHAIN.replace("6.0", "7.0").replace("chain", "hot") + CHAIN, {"block": "chain"}),
    "copies among the atoms": (CHAIN + "Cu2 0 0.5 0 1\nCu3 1 -0.5 0 1\n", {}),
    "a charge in the label": (CHAIN.replace("Cu1", "Cu2+"), {}),
    "capitals, and by label": (CHAIN.replace("Cu1", "CU1"), {"magnetic": "Cu1"}),
    "partly occupied, taken as full": (CHAIN.replace("0 1.0", "0 0.8"), {"atom": [{"label": "Cu1", "occupancy": 1}]}),
    "from Windows": (("\ufeff" + CHAIN.replace("\n", "\r\n")).encode("utf-16-le"), {}),
}


@pytest.mark.parametrize("case", SAME)
def test_each_gives_the_two_sites_of_the_chain(folder, case):
    assert sites(SAME[case][0], **SAME[case][1]) == pytest.approx(np.array([[0, 0, 0], [0, 3, 0]]))


def test_settings_and_origins(folder):
    def cubic(symbol):
        return sites(CUBIC + f"_space_group_name_H-M_alt '{symbol}'\n" + COLUMNS + "Cu 0 0 0 1\n")

    assert [len(cubic(symbol)) for symbol in ("F d -3 m :1", "F d -3 m S", "F d -3 m:2", "Fd-3m Z")] == [8, 8, 16, 16]
    assert len(cubic("R -3 m")) == 1  # on rhombohedral axes
    other = sites(CELL + "_symmetry_space_group_name_H-M 'P 21/n'\n" + ATOMS)[1]
    assert other == pytest.approx([4.5 + 4 * np.cos(np.radians(100)), 3, 4 * np.sin(np.radians(100))])


def test_a_threefold_axis_in_an_orthogonal_cell(folder, cli, write):
    turns = ["x{},y{},z", "-1/2x-3/2y{},1/2x-1/2y{},z", "-1/2x+3/2y{},-1/2x-1/2y{},z"]
    operations = "".join(f"'{turn.format(shift, shift)}'\n" for turn in turns for shift in ("", "+1/2"))
    cell = "data_x\n_cell_length_a 4\n_cell_length_b 6.9282\n_cell_length_c 7\n_space_group_name_H-M_alt 'P 3'\n"
    found = sites(cell + "loop_\n_space_group_symop_operation_xyz\n" + operations + COLUMNS + "Cu 0 0.333 0.1 1\n")
    assert found == pytest.approx(np.array([[0, 4 / 3**0.5, 0.7], [2, 10 / 3**0.5, 0.7]]), abs=1e-4)
    assert "4.00000 Å, coordination 6" in cli(f"bonds {write({'system': SYSTEM})}")


def test_a_tensor_on_a_listed_copy_holds_for_that_copy(folder):
    Path("x.cif").write_text(CHAIN + "Cu2 0 0.5 0 1\n")
    g = [[2, 0.1, 0], [0.1, 2, 0], [0, 0, 2]]
    system = problem(magnet(SYSTEM | {"atom": [{"label": "Cu2", "g": g}]}, EXPERIMENT, 0.1, "ed")).system
    assert system.g[:, 0, 1] == pytest.approx([-0.1, 0.1])


REFUSED = {
    "holds 2 structures.*hot, chain.*block": CHAIN.replace("chain", "hot") + CHAIN,
    "partial occupancy 0.8.*occupancy = 1": CHAIN.replace("0 1.0", "0 0.8"),
    "two origins.*does not say": CUBIC + "_space_group_IT_number 227\n" + ATOMS,
    "only as the number 14.*P 1 21/n 1": CELL + "_space_group_IT_number 14\n" + ATOMS,
    "names no space group": CELL + ATOMS,
    "lists 2 symmetry operations, but": CHAIN.replace("'-x, 1/2+y, -z'\n", "").replace("'x, 1/2-y, z'\n", ""),
    "make no group": CHAIN.replace("'-x, -y, -z'", "'-x, -y, 1/3-z'"),
    "is no symmetry operation": CHAIN.replace("-x, -y, -z", "-x, -y"),
    "lacks the symmetry": CHAIN.replace("gamma 90", "gamma 95"),
    "_cell_length_b is missing": CHAIN.replace("6.0", "?"),
    "between 0.1 and 1000": CHAIN.replace("6.0", "6e9"),
    "position of Cu1 is unknown": CHAIN.replace("0.0000(3)", "?"),
    'no element or label "Cu"': CHAIN.replace("Cu1", "Co1"),
    "not a valid CIF .line": CHAIN + "Cu2 0 0",
    "holds no structure": "data_x\n_journal_year 1999\n",
    "no CIF": "<html>Not found</html>",
    "not a text file": b"\x00\x01\x02\xff" + bytes(range(1, 256)) * 8,
    "6003 atoms, above the limit": CHAIN + 6000 * "H 0.3 0.3 0.3 1\n",
    "larger than the limit": CHAIN + "#" * (33 << 20),
}


@pytest.mark.parametrize("message", REFUSED)
def test_each_names_its_cause(folder, message):
    with pytest.raises(InputError, match=message):
        sites(REFUSED[message])


def test_a_result_is_shown_resumed_and_merged_without_the_cif(cli, monkeypatch):
    Path("input").mkdir()
    Path("input/x.cif").write_text(CHAIN.replace("Cu1", "Cu$1$"))
    coupling = {"bond": 1, "exchange": 1, "dm": [0.1, 0, 0]}
    system = SYSTEM | {"size": [1, 3, 1], "boundary": "periodic", "coupling": [coupling]}
    path = "input/run.toml"
    Path(path).write_text(as_text(magnet(system, EXPERIMENT | {"field_direction": "c*"}, 0.2)))
    cli(f"plot {path} -o sites.svg")
    assert "Cu$1$" in Path("sites.svg").read_text()
    whole = run(path, "other.h5", settings={"method.seed": 2})
    with monkeypatch.context() as patch, pytest.raises(Stopped):
        stop_after(patch, 2)
        run(path, "out.h5")
    Path("input/x.cif").unlink()
    assert "there is no file" in cli(f"run {path} -o new.h5", 2)
    cli(f"run {path} -o out.h5 --resume")
    assert "16 samples" in cli("merge out.h5 other.h5 -o both.h5")
    assert "P 1 21/m 1" in cli("show both.h5") and "Bond 1: 3.00000" in cli("bonds both.h5")
    Path("again.toml").write_text(cli("show other.h5 --run-file"))
    assert run("again.toml").chi == pytest.approx(whole.chi)


@pytest.mark.slow
def test_the_tutorial(cli):
    page = (Path(__file__).parents[2] / "docs/crystal-tutorial.md").read_text("utf-8")
    Path("screw.cif").write_text(re.findall(r"```cif\n(.*?)```", page, re.S)[0])
    run_file = "\n".join(re.findall(r"```toml\n(.*?)```", page, re.S))
    Path("screw.toml").write_text(run_file.replace("[1, 8, 1]", "[1, 6, 1]"), "utf-8")  # the commands are the same
    said = ""
    for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines():
        words = shlex.split(line, comments=True)
        said += cli(words[words.index("hpcesr") + 1 :])
    assert all(line in said for line in re.findall(r"```text\n(.*?)```", page, re.S)[0].splitlines())
    assert all(Path(name).exists() for name in re.findall(r"figures/screw-(\S+?\.png)", page))
    widths = load("cooling.h5")["line/fwhm"]
    assert widths[0] > 2 * widths[-1] > 0  # the staggered field broadens the line as the chain cools
