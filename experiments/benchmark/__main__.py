"""`python -m experiments.benchmark`."""

import pathlib

from experiments.benchmark import (
    accuracy,
    collisions,
    molecules,
    notebook,
    plane,
    shapes,
    solvers,
    start_up,
    steady,
)
from experiments.common import experiment, report

TABLES = {
    notebook.edits: "step,seconds,ratio",
    steady.steady_sweeps: "work,a sample (ms),NumPy (ms),ratio,compiling (s)",
    steady.steady_gradients: "solver,forward (ms),gradient (ms),ratio",
    steady.steady_growth: "elements,time ratio",
    molecules.molecule_costs: "work,argon (ms),nitrogen's time,its memory,Cercignani-Lampis's time",
    plane.cavities: "solver,a solve (ms),NumPy (ms),ratio,in a sweep,gradient,compiling (s)",
    plane.cavity_growth: "solver,elements,seconds,peak memory (GB)",
    shapes.shape_costs: "shape,straight (ms),its own (ms),ratio",
    shapes.shape_memory: "solver,peak memory (GB)",
    solvers.sweeps: "work,NumPy (ms),float64 (ms),ratio,float32 (ms),compiling (s)",
    solvers.gradients: "steps,forward (ms),gradient (ms),ratio,memory (MB)",
    start_up.second_process: "work,first (s),second (s),ratio",
    solvers.growth: "ten times the,time ratio",
    solvers.single_runs: "work,seconds,compiling (s),memory (MB)",
    collisions.transforms: "grid,matrices (us),3/4 of the modes,float32,FFT,share,GFLOP/s",
    collisions.one_cell: "kernel,grid,alone (ms),in a batch (ms),ratio,compressed (ms),ratio",
    accuracy.steady_resolved: "case,tolerance,chosen,time over the default's,error,default's error",
}


@experiment("benchmark")
def main(out: pathlib.Path, quick: bool) -> None:
    """Time the solvers beside the NumPy baseline. Run nothing else meanwhile."""
    for measure, header in TABLES.items():
        report(out / measure.__name__, header.split(","), measure(1 if quick else 5))
    accuracy.error_against_time(out, quick)


if __name__ == "__main__":
    main()
