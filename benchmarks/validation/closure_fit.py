"""Fit the folders that closure.py wrote, from those files alone. It needs victor, and not pversus.

The fit minimises χ², with the covariance held at the middle β. Errors are those of one mock, from the slopes
of the model and of the data, with Hartlap's factor. An offset is the fit less the truth, over that error.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import yaml
from scipy import optimize
from victor import CCFFit

NAMES = "fsigma8", "epsilon", "sigma_v", "beta"
START, STEPS = np.array([0.47, 1.0, 250.0, 0.38]), np.array([0.02, 0.005, 10.0, 0.02])
BOUNDS = np.array([(0.0, 1.5), (0.7, 1.3), (50.0, 600.0), (0.0, 1.0)])


def fit(folder: Path, args: argparse.Namespace) -> tuple[np.ndarray, np.ndarray, float]:
    """The best values of NAMES, without β if there is no grid; their errors; and χ²."""
    settings = yaml.safe_load((folder / "victor.yaml").read_text())
    settings["model"]["realspace_ccf"]["assume_isotropic"] = not args.anisotropic
    ccf = CCFFit(settings["model"], settings["data"])
    free = 3 if ccf.fixed_data else 4
    bounds, steps = BOUNDS[:free].copy(), STEPS[:free]
    if not ccf.fixed_data:
        bounds[3] = ccf.beta_ccf[[0, -1]]
    precision = ccf.icov if ccf.fixed_data else ccf.icov[len(ccf.icov) // 2]
    mocks = settings["data"]["likelihood"]["nmocks"]
    whitening = np.linalg.cholesky(precision * (mocks - len(precision) - 2) / (mocks - 1)).T

    def residuals(values: np.ndarray) -> np.ndarray:
        parameters = dict(zip(NAMES, values, strict=False))
        model = ccf.theory_multipole_vector(ccf.s, parameters, ccf.poles_s)
        return whitening @ (model - ccf.multipole_datavector(parameters.get("beta")))

    def slopes(values: np.ndarray) -> np.ndarray:
        differences = [residuals(values + step) - residuals(values - step) for step in np.diag(steps)]
        return np.transpose(differences) / (2 * steps)

    def cost(in_steps: np.ndarray) -> float:
        return -ccf.log_likelihood(dict(zip(NAMES, in_steps * steps, strict=False)))[0]

    best = optimize.least_squares(residuals, START[:free], slopes, bounds.T, x_scale=steps, ftol=1e-4).x
    if args.likelihood:
        limits, options = bounds / steps[:, None], {"xatol": 0.05, "fatol": 1e-3}
        best = (
            steps * optimize.minimize(cost, best / steps, (), "Nelder-Mead", bounds=limits, options=options).x
        )
    jacobian = slopes(best)
    return best, np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian))), np.sum(residuals(best) ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument(
        "--anisotropic", action="store_true", help="keep the real-space quadrupole in the model"
    )
    parser.add_argument("--likelihood", action="store_true", help="take the peak of victor's own likelihood")
    args = parser.parse_args()
    warnings.simplefilter("ignore", DeprecationWarning)  # of the functions of scipy that victor calls
    for folder in args.folders:
        best, errors, chi_squared = fit(folder, args)
        truth = dict(zip(("fsigma8", "epsilon", "beta"), np.loadtxt(folder / "truth.txt"), strict=True))
        print(f"{folder.name}: chi2 = {chi_squared:.2f}")
        for name, value, error in zip(NAMES, best, errors, strict=False):
            line = f"  {name:<8} {value:8.3f} +- {error:7.3f}"
            if name in truth:
                line += f"   truth {truth[name]:.3f}   offset {(value - truth[name]) / error:+.2f}"
            print(line, flush=True)


if __name__ == "__main__":
    main()
