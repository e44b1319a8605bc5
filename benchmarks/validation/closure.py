"""From Zel'dovich mocks to victor's files, by the commands that a user types. closure_fit.py fits them.

`survey` is the closure test itself: two-cap mocks, in their true cosmology and in a wrong one. `boxes` are
its controls, in which one step at a time is made exact. Run it without a launcher. A second run goes on from
where the first stopped.
"""

import argparse
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
from closure_boxes import SIDE, SMOOTHING, write_control
from scipy import integrate

from pversus import load

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
sys.path.insert(0, str(EXAMPLES))
import two_caps  # noqa: E402
from two_caps import BIAS, GROWTH_RATE, OMEGA_M, REDSHIFT, SIGMA8  # noqa: E402

WRONG_OMEGA_M, TEMPLATE_BOXES, BOX_EPSILON = 0.6, 4, 0.92
Q_PAR, Q_PERP = BOX_EPSILON ** (-2 / 3), BOX_EPSILON ** (1 / 3)  # they keep the volume
SEARCH = "--cellsize 6 --radii 20:44:3"
MEDIAN = "--radius-range median inf"
PAIRS = "--s-edges 0:84:6 --nmu 40 --ells 0 2"
GRID = "--reconstruct rsd --beta 0.14:0.62:0.12"
MOVED = f"--redshift {REDSHIFT} --omega-m {OMEGA_M}"


def pversus(command: str, output: str, launcher: str = "") -> None:
    if not os.path.exists(output):
        words = [*shlex.split(launcher), sys.executable, "-m", "pversus", *shlex.split(command), "-o", output]
        print("pversus", command, "-o", output, flush=True)
        subprocess.run(words, check=True)


def templates(folder: str) -> str:
    """The flags of `pversus victor` that name them."""
    stems = [f"{folder}/box_{number}" for number in range(TEMPLATE_BOXES)]
    for stem in stems:
        pversus(f"find -q --data {stem}_galaxies.fits --boxsize {SIDE} {SEARCH}", f"{stem}.h5")
        matter = f"--data {stem}_matter.fits --s-edges 0:120:3 --jackknife 0"
        pversus(f"correlate {stem}.h5 {matter} {MEDIAN}", f"{stem}_matter.h5")
        pversus(f"velocities {stem}.h5 --r-edges 0:120:6 {MEDIAN}", f"{stem}_velocities.h5")
    named = (
        f"--{kind} " + " ".join(f"{stem}_{kind}.h5" for stem in stems) for kind in ("matter", "velocities")
    )
    return " ".join([*named, f"--sigma8 {SIGMA8}"])


def for_victor(name: str, inputs: str, template: str, epsilon: float = 1.0) -> None:
    """The files of one fit of the mocks' mean, and beside them the truth that it should find."""
    pversus(f"victor {inputs} --mean {template} --redshift {REDSHIFT} --s-range 6 72", f"fits/{name}")
    Path(f"fits/{name}/truth.txt").write_text(f"{GROWTH_RATE * SIGMA8} {epsilon} {GROWTH_RATE / BIAS}\n")


def anisotropy(omega_m: float) -> float:
    """D_M H / c at the survey's redshift. ε is the true one over the fiducial one."""
    distance = integrate.quad(lambda z: 1 / two_caps.expansion(z, omega_m), 0, REDSHIFT)[0]
    return distance * two_caps.expansion(REDSHIFT, omega_m)


def generate(folder: str, flags: str) -> None:
    if not os.path.exists(folder):
        subprocess.run(
            [sys.executable, EXAMPLES / "two_caps.py", f"{folder}.new", *flags.split()], check=True
        )
        os.rename(f"{folder}.new", folder)


def survey(args: argparse.Namespace, template: str) -> None:
    generate("caps", f"--mocks {args.mocks} --width {args.width} --boxes 0")
    weights = {"weights": "WEIGHT*WEIGHT_FKP", "random_weights": "WEIGHT_FKP"}
    recon = {"bias": BIAS, "smoothing_radius": SMOOTHING} | weights
    batch = (
        f'batch -q --table mocks.txt {SEARCH} {PAIRS} {MEDIAN} {GRID} --recon-args "{recon}" '
        "--data-weights WEIGHT --pair-weights WEIGHT*WEIGHT_FKP --random-pair-weights WEIGHT_FKP "
        f"--void-randoms {args.void_randoms}"
    )
    epsilon = anisotropy(OMEGA_M) / anisotropy(WRONG_OMEGA_M)
    for name, omega_m, truth in ("true", OMEGA_M, 1.0), ("wrong", WRONG_OMEGA_M, epsilon):
        os.chdir("caps")  # where the table's files are
        pversus(f"{batch} --omega-m {omega_m}", f"{name}.h5", args.launcher)
        os.chdir("..")
        for_victor(f"survey_{name}", f"caps/{name}.h5 --mocks caps/{name}.h5", template, truth)
    # Real data are like this: only they are in a wrong cosmology, and the mocks in their own.
    mixed = "caps/wrong.h5 --mocks caps/true.h5 --accept cosmology"
    for_victor("survey_wrong_data_only", mixed, template, epsilon)


def boxes(args: argparse.Namespace, template: str) -> None:
    os.makedirs("boxes", exist_ok=True)
    files = [f"boxes/box_{number:02}.fits" for number in range(args.mocks)]
    for number, file in enumerate(files):
        if not os.path.exists(file):
            write_control(file, number)
    common = f"batch -q --boxsize {SIDE} {SEARCH} {PAIRS}"
    every_box = f"{common} --data boxes/box_*.fits {MEDIAN}"

    def given_voids(name: str, batch: str, kind: str = "", epsilon: float = 1.0, more: str = "") -> None:
        """Voids in the positions of this `kind`, paired with the tracers in redshift space."""
        batch += f" --columns X Y Z{kind}"
        pversus(f"{batch} --catalogues boxes/{name}", f"boxes/{name}_real.h5", args.launcher)
        moved = f"--pair-rsd --data-velocities VX VY VZ{kind} {MOVED}"
        pversus(f"{batch} {moved}", f"boxes/{name}.h5", args.launcher)
        inputs = f"boxes/{name}.h5 --mocks boxes/{name}.h5 --real boxes/{name}_real.h5 {more}"
        for_victor(f"box_{name}", inputs, template, epsilon)

    def reconstructed(name: str, grid: str, smoothing: float) -> None:
        recon = {"bias": BIAS, "smoothing_radius": smoothing, "los": "z"}
        batch = f'{every_box} --columns X Y Z --rsd {MOVED} {grid} --recon-args "{recon}"'
        pversus(batch, f"boxes/{name}.h5", args.launcher)
        for_victor(f"box_{name}", f"boxes/{name}.h5 --mocks boxes/{name}.h5", template)

    given_voids("real_space", every_box)
    reconstructed("reconstructed", GRID, SMOOTHING)
    true_beta = f"--reconstruct rsd --beta {GROWTH_RATE / BIAS}"
    reconstructed("true_beta", true_beta, SMOOTHING)
    given_voids("plain_reconstruction", every_box, "_PLAIN")
    given_voids("smoothed_flows", every_box, "_SMOOTH")
    reconstructed("half_smoothing", true_beta, SMOOTHING / 2)

    stretch = f"--q-par {Q_PAR} --q-perp {Q_PERP}"
    given_voids("stretched_before_search", f"{every_box} {stretch}", epsilon=BOX_EPSILON)
    Path("boxes/centres.txt").write_text("\n".join(["file centres", *map(with_its_centres, files)]))
    after = f"{common} --table boxes/centres.txt {stretch}"
    accepted = "--accept template_radius_range template_centres"
    given_voids("stretched_after_search", after, epsilon=BOX_EPSILON, more=accepted)


def with_its_centres(file: str) -> str:
    """A table's row that names the larger half of the real-space voids, at their places once stretched."""
    voids = load(f"boxes/real_space/{Path(file).stem}.h5")
    centres = f"boxes/centres_{Path(file).stem}.npy"
    np.save(centres, voids.position[voids.radius >= np.median(voids.radius)] / [Q_PERP, Q_PERP, Q_PAR])
    return f"{file} {centres}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["survey", "boxes"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--mocks", type=int, default=60)
    parser.add_argument("--width", type=float, default=26, help="of the larger cap, in degrees")
    parser.add_argument("--void-randoms", type=int, default=30, help="another number needs a new folder")
    parser.add_argument("--launcher", default="", help="for the batches, such as 'mpiexec -n 4'")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(args.folder)
    generate("templates", f"--mocks 0 --width 1 --boxes {TEMPLATE_BOXES} --boxsize {SIDE} --seed 2")
    {"survey": survey, "boxes": boxes}[args.part](args, templates("templates"))


if __name__ == "__main__":
    main()
