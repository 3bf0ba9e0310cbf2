"""python -m benchmarks.fitting exact|noisy|coverage|nist. The first two need DFO-LS."""

import argparse
import warnings
from pathlib import Path

import numpy as np

from benchmarks.fitting import nist
from benchmarks.fitting.cases import Case
from benchmarks.fitting.models import NOISY, TUNED_ON, UNSEEN


def exact(models, options):
    print("Campaigns of 12(k + 1) runs that end within 1 of the least chi-square")
    print("model, of, rsmflow, DFO-LS, least_squares, rsmflow's runs / (k + 1)")
    for name, model in models.items():
        rows = []
        for case in (Case(model, seed) for seed in range(options.repeats)):
            budget = 12 * (case.size + 1)
            ours = case.ours(budget)
            answers = [np.array(list(ours.inputs.values()))]
            answers += [case.peer(peer, budget) for peer in ("DFO-LS", "least_squares")]
            found = np.array([case.chi_square(answer) for answer in answers])
            rows.append([*(found < min(case.least, *found) + 1), ours.runs / (case.size + 1)])
        *counts, runs = np.sum(rows, axis=0)
        print(name, len(rows), *map(int, counts), f"{runs / len(rows):.1f}", sep=", ", flush=True)


def noisy(models, options):
    print("Excess chi-square of the true mean after 200 runs: median (mean)")
    for name, model in models.items():
        rows = []
        for case in (Case(model, seed) for seed in range(options.repeats)):
            answers = [np.array(list(case.ours(200).inputs.values()))]
            answers += [case.peer(peer, 200) for peer in ("DFO-LS", "least_squares")]
            found = np.array([case.chi_square(answer) for answer in answers])
            rows.append(found - min(case.least, *found))
        columns = zip(("rsmflow", "DFO-LS", "least_squares"), np.transpose(rows), strict=True)
        said = (f"{who} {np.median(each):.3g} ({each.mean():.3g})" for who, each in columns)
        print(name, *said, sep=", ", flush=True)


def coverage(models, options):
    print("model, data sets, 95% intervals that cover, called inadequate")
    for name, model in models.items():
        covered, inadequate = [], []
        for case in (Case(model, seed) for seed in range(options.repeats)):
            _spoil(case, options)
            budget = 200 if model.noisy else 12 * (case.size + 1)
            found = case.ours(budget, with_sd=not options.no_sd).calibration
            pairs = zip(found.inputs.values(), case.truth, strict=True)
            covered += [each.low <= truth <= each.high for each, truth in pairs]
            inadequate.append(found.fit == "inadequate")
        shares = (f"{np.mean(each):.1%}" for each in (covered, inadequate))
        print(name, len(inadequate), *shares, sep=", ", flush=True)


def _spoil(case, options):
    """Correlate the errors, or add a wave of so many sd at its peaks that the model lacks."""
    exact = case.mean(case.truth)
    errors, rho = case.data - exact, options.correlation
    for j in range(1, errors.shape[1]):
        errors[:, j] = rho * errors[:, j - 1] + np.sqrt(1 - rho**2) * errors[:, j]
    wave = np.sin(np.linspace(0, 5 * np.pi, errors.shape[1]) + case.seed)
    case.data = exact + errors + options.misfit * case.sd * wave


def certified(_, options):
    print("problem, start, runs, worst estimate in certified sd, worst error of an sd, fit")
    for name in options.only or nist.MODELS:
        for start in (1, 2):
            result, off, error = nist.fitted(options.folder, name, start, runs_each=30)
            row = name, start, result.runs, f"{off:.2g}", f"{error:.1%}", result.calibration.fit
            print(*row, sep=", ", flush=True)


def main():
    studies = {"exact": exact, "noisy": noisy, "coverage": coverage, "nist": certified}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--only", nargs="+", help="models by name")
    parser.add_argument("--repeats", type=int, default=30)
    parser.add_argument("--no-sd", action="store_true")
    parser.add_argument("--misfit", type=float, default=0.0)
    parser.add_argument("--correlation", type=float, default=0.0)
    parser.add_argument("--folder", type=Path, help="of NIST's files, as in lmfit's source archive")
    options = parser.parse_args()
    warnings.simplefilter("ignore")  # of the solvers of differential equations, far from the fit
    every = TUNED_ON | UNSEEN | NOISY
    names = options.only or (NOISY if options.study == "noisy" else TUNED_ON | UNSEEN)
    studies[options.study]({name: every.get(name) for name in names}, options)


if __name__ == "__main__":
    main()
