"""Run the benchmarks, all or those named, on an otherwise idle machine. All take about an hour and 24 GiB.

Writes out/benchmarks/: results.json, table.md and sweeps.png.
"""

import argparse
import contextlib
import json
import os
import tempfile
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", QULACS_NUM_THREADS="1")  # before the peers load

import clusters  # noqa: E402
import farm  # noqa: E402
import kernels  # noqa: E402
import molecules  # noqa: E402
import powders  # noqa: E402
import whole_runs  # noqa: E402
from figures import draw, row  # noqa: E402

SECTIONS = {
    section.__name__: section
    for section in (
        kernels.limits,
        kernels.sweeps,
        kernels.materials,
        kernels.qulacs,
        kernels.avx2,
        kernels.growth,
        kernels.matvec,
        kernels.large_spins,
        kernels.spectrum,
        powders.powders,
        molecules.molecules,
        molecules.lowest_levels,
        whole_runs.parallel,
        whole_runs.field_sweep,
        whole_runs.small,
        whole_runs.start_up,
        whole_runs.planning,
        whole_runs.largest,
        whole_runs.traffic,
        farm.farm,
        clusters.network,
        clusters.uneven,
        clusters.checkpoint,
        clusters.stop,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}. Choose from {', '.join(SECTIONS)}.")
    folder = Path("out/benchmarks").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    stored = folder / "results.json"
    results = json.loads(stored.read_text()) if stored.exists() else {}
    for section in chosen:
        results[section] = []
        # The peers get one thread. Whole runs of hpcesr would obey that too, and must have their cores.
        is_whole = SECTIONS[section].__module__ in (whole_runs.__name__, clusters.__name__)
        os.environ["OMP_NUM_THREADS"] = str(os.cpu_count() if is_whole else 1)
        with tempfile.TemporaryDirectory(dir=folder) as scratch, contextlib.chdir(scratch):
            for name, values, unit in SECTIONS[section]():
                results[section].append((name, values.tolist(), unit))
                print(row(section, *results[section][-1]), flush=True)
        stored.write_text(json.dumps(results, indent=1))
    lines = [row(section, *figure) for section in SECTIONS for figure in results.get(section, [])]
    (folder / "table.md").write_text(
        "\n".join(["| Section | Work | Median | Range |", "|---|---|---|---|", *lines, ""])
    )
    if "sweeps" in results:
        draw(results, folder / "sweeps.png")


if __name__ == "__main__":
    main()
