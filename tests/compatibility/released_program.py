"""A user's program, written against release 0.1.0. Never edit it to suit new code.

Run as a script, it saves its work for `test_releases.py`. To record a release, go to
the root of its checkout, so that its code is the one imported, and run:

    PYTHONPATH=. python PATH/released_program.py PATH/saved/VERSION
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from geomstats.geometry.spd_matrices import SPDMatrices

import geomstats_covpath as cp
from geomstats_covpath import datasets, visualization
from geomstats_covpath.cli import main

TIMES = np.array([40.0, 170.0, 300.0])
START, END = np.array([[3.0, 0.4], [0.4, 1.0]]), np.array([[1.2, -0.5], [-0.5, 2.0]])
FLAGS = ["--windows", "8", "--tr", "2", "--epsilon", "1", "--no-bands"]


def write_recording(file):
    """Write two channels whose correlation grows, with one sample missing."""
    series = np.random.default_rng(0).standard_normal((200, 2))
    series[:, 1] += np.linspace(-1.5, 1.5, 200) * series[:, 0]
    series[17] = np.nan
    np.savetxt(file, series, "%.3f", ",", header="left,right", comments="")


def spaces():
    yield "bw", cp.spd_space(2, "bures-wasserstein", weight=np.diag([1.0, 2.0]))
    yield "ai", SPDMatrices(2, equip=False).equip_with_metric(cp.AffineInvariantMetric)
    yield "wls", cp.spd_space(2, "wls", epsilon=0.5)


def make_objects(recording):
    """Return, by name, whatever the user would want to keep."""
    windows = cp.window_covariances(cp.read_series(recording), 8, sampling_interval=2)
    made = {"windows": windows}
    for name, space in spaces():
        made[f"{name}_space"] = space
        made[f"{name}_geodesic"] = space.metric.geodesic(START, end_point=END)
        learners = {
            "regression": cp.CovariancePathRegression(space, penalty=0.1),
            "validated": cp.CovariancePathRegressionCV(
                space,
                penalties=[1, 0.05],
                epsilons=[2] if name == "wls" else None,
                cv=3,
            ),
            "smoother": cp.CovarianceSmoother(space, penalty=0.02),
        }
        for kind, model in learners.items():
            model.fit(windows.times, windows.covariances, spans=windows.spans)
            made[f"{name}_{kind}"] = model
    space = made["wls_space"]
    made["log"] = cp.ShootingLogSolver(space, search="deep").solve(END, START)
    made["continued_log"] = cp.ContinuationLogSolver(space).solve(END, START)
    made["branch"] = cp.trace_branch(END, START, epsilons=[0.5, 1.0])
    made["test"] = cp.stationarity_test(windows, n_surrogates=19)
    made["bands"] = cp.bootstrap_bands(
        made["ai_regression"], windows, TIMES, n_resamples=19
    )
    return made


def use_path(path):
    times = np.linspace(*path.interval, 5)[1:-1]
    parts = path(times), path.velocity(times), path.system_matrix(times)
    return np.append([*parts, path.transition(times)], path.action())


def use_objects(made):
    """Return, by name, the numbers that the user reads from those objects."""
    windows, numbers = made["windows"], {}
    for name, thing in made.items():
        if name.endswith("_space"):
            metric = thing.metric
            tangent = metric.log(END, START)
            numbers[name] = np.concatenate(
                [
                    tangent,
                    metric.exp(tangent / 2, START),
                    metric.system_matrix(tangent, START),
                    metric.parallel_transport(START, START, end_point=END),
                    cp.frechet_mean(thing, windows.covariances),
                    cp.pyriemann_metric(thing)["distance"](START, END),
                ],
                axis=None,
            )
        elif name.endswith("_geodesic"):
            numbers[name] = use_path(thing)
        elif hasattr(thing, "predict"):
            score = thing.score(windows.times, windows.covariances)
            numbers[name] = np.append(thing.predict(TIMES), score)
            numbers[f"{name}_path"] = use_path(thing.path_)
    numbers["windows"] = np.append(windows.covariances, [*windows.times, len(windows)])
    numbers["censored"] = windows.dropped.censored_samples
    for name in "log", "continued_log", "branch":
        numbers[name] = np.append(made[name].tangent_vec, made[name].squared_dist)
    numbers["test"] = made["test"].p_value
    numbers["bands"] = made["bands"].covariance
    numbers["shooting"] = cp.shooting_map(np.eye(2) / 10, START, 0.3)
    numbers["bound"] = cp.uniqueness_bound(START, END)
    numbers["fmri"] = datasets.load_fmri(["LCau", "RMTG"]).to_numpy()[::50]
    return {name: np.ravel(value).tolist() for name, value in numbers.items()}


def paths_among(made):
    for name, thing in made.items():
        if hasattr(thing, "path_"):
            yield f"{name}_path", thing.path_
        elif name.endswith("_geodesic"):
            yield name, thing


def parameters_of(function):
    """Return each parameter's name, whether it has a position, and its default."""
    with contextlib.suppress(ValueError):  # warnings have no signature
        return [
            [p.name, p.kind is not p.KEYWORD_ONLY, repr(p.default)]
            for p in inspect.signature(function).parameters.values()
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        ]
    return []


def signatures():
    """Return the parameters of all that is public, under each way to import it."""
    found = {}
    for module in cp, datasets, visualization:
        for name in module.__all__:
            thing = getattr(module, name)
            for home in module.__name__, thing.__module__:
                found[f"{home}:{name}"] = parameters_of(thing)
            for key, method in inspect.getmembers(thing, inspect.isfunction):
                if key[0] != "_" and method.__module__.startswith(cp.__name__):
                    found[f"{module.__name__}:{name}.{key}"] = parameters_of(method)
    return found


def command_flags():
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.suppress(SystemExit):
        main(["fit", "--help"])
    return sorted(set(re.findall(r"--[a-z]+(?:-[a-z]+)*", text.getvalue())))


def run_command(recording, folder, *flags):
    """Run ``covpath fit`` in `folder`, into its subfolder "results"."""
    shutil.copy(recording, folder)
    with contextlib.chdir(folder):
        return main(["fit", recording.name, "--out", "results", *FLAGS, *flags])


def record(folder):
    folder.mkdir(parents=True)
    write_recording(folder / "recording.csv")
    made = make_objects(folder / "recording.csv")
    (folder / "objects.pickle").write_bytes(pickle.dumps(made))
    for name, path in paths_among(made):
        cp.save(path, folder / f"{name}.npz")
    with tempfile.TemporaryDirectory() as scratch:
        run_command(folder / "recording.csv", scratch)
        figures = shutil.ignore_patterns("*.png", "*.html")
        shutil.copytree(Path(scratch, "results"), folder / "results", ignore=figures)
    summary = folder / "results" / "summary.json"
    summary.write_text(summary.read_text().replace(f"{scratch}/", ""))
    facts = {
        "signatures": signatures(),
        "flags": command_flags(),
        "numbers": use_objects(made),
        "attributes": {
            name: [key for key in dir(thing) if key[0] != "_"]
            for name, thing in made.items()
            if not name.endswith("_space")
        },
    }
    (folder / "facts.json").write_text(json.dumps(facts) + "\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
