"""The time and traffic of an AC step with one state on all ranks of this launch. jobs/scaling.sbatch calls it.

mpirun -n P python benchmarks/scaling.py strong|weak|farm SPINS TABLE.csv    adds a row (farm: a state on each rank)
python benchmarks/scaling.py plot SPINS TABLE.csv                            draws TABLE.png
"""

import argparse
from pathlib import Path

import numpy as np
from workloads import our_steps, race

from hpcesr.engine.program import swap_bytes
from hpcesr.parallel.machine import share
from hpcesr.parallel.world import together, world

STEPS, RUNS = 32, 3  # steps of a program, and its timed runs


def measure(kind: str, spins: int, table: Path, threads: int | None) -> None:
    group = world()
    with together(group):
        if kind == "weak":
            spins += group.size.bit_length() - 1
        threads = threads or (share(group).cores if group.comm else 1)
        evolution = our_steps(spins, STEPS, 1, threads, None if kind == "farm" else group)
        group.barrier()
        seconds = race({"": lambda: (evolution.advance(0, STEPS), group.barrier())}, RUNS)[""] / STEPS
        model = swap_bytes(evolution.state.layout, evolution.operations(STEPS), 1, RUNS) / STEPS / RUNS
        row = [group.size, threads, spins, *np.quantile(seconds, [0.5, 0, 1])]
        row += [evolution.state.group.bytes_sent / STEPS / len(seconds), model]
    if group.rank == 0:
        title = "" if table.exists() else "ranks,threads,spins,seconds,fastest,slowest,bytes_counted,bytes_model\n"
        with table.open("a") as file:
            file.write(title + ",".join(f"{value:.12g}" for value in row) + "\n")


def plot(table: Path) -> None:
    from hpcesr.figures.canvas import canvas, save

    rows = np.atleast_1d(np.genfromtxt(table, delimiter=",", names=True))
    cost = rows["seconds"] * rows["ranks"] * rows["threads"] / (2 ** rows["spins"] * (rows["spins"] - 1))
    figure, (axis,) = canvas()
    axis.semilogx(rows["ranks"], cost[0] / cost, "o-", base=2)
    axis.set(xlabel="ranks", ylabel="parallel efficiency (per amplitude and bond)", ylim=(0, None))
    save(figure, table.with_suffix(".png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kind", choices=["strong", "weak", "farm", "plot"])
    parser.add_argument("spins", type=int)
    parser.add_argument("table", type=Path)
    parser.add_argument("--threads", type=int)
    arguments = parser.parse_args()
    if arguments.kind == "plot":
        plot(arguments.table)
    else:
        measure(arguments.kind, arguments.spins, arguments.table, arguments.threads)
