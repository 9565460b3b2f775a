"""Wall time and peak memory of `covpath fit` on a long EEG, with its default flags.

python benchmarks/reading.py [--samples 100000 1000000] [--files npy ...]

The recording is 64 mixed channels of white noise at 500 Hz, eight of which grow by half
in the middle. "raw" adds settling electrodes, mains hum and 20 gaps. The peer only
loads the same file, with NumPy, MNE or pandas, in a process of its own.
"""

import argparse
import json
import multiprocessing
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from harness import in_new_process, print_table

N_CHANNELS, RATE = 64, 500
PEERS = {
    "npy": "import numpy; numpy.load({!r})",
    "raw.npy": "import numpy; numpy.load({!r})",
    "fif": "import mne; mne.io.read_raw({!r}, preload=True, verbose='error')",
    "csv": "import pandas; pandas.read_csv({!r})",
}
READ = "import geomstats_covpath as cp; cp.read_series({!r})"


def write(file: Path, n_samples: int) -> None:
    """Write the recording, in the format that the file's name asks for."""
    rng = np.random.default_rng(0)
    mixing = rng.standard_normal((N_CHANNELS, N_CHANNELS), "f4")
    series = rng.standard_normal((n_samples, N_CHANNELS), "f4") @ mixing
    series[n_samples // 2 :, :8] *= 1.5
    if file.name.endswith("raw.npy"):
        seconds = np.arange(n_samples) / RATE
        artefact = 500 * np.exp(-seconds / 60) + 30 * np.sin(2 * np.pi * 50 * seconds)
        series += artefact.astype("f4")[:, None]
        for start in rng.integers(n_samples, size=20):
            series[start : start + rng.integers(1, RATE)] = np.nan
    if file.suffix == ".npy":
        np.save(file, series)
    elif file.suffix == ".csv":
        names = ",".join(f"E{k + 1}" for k in range(N_CHANNELS))
        np.savetxt(file, series, "%.2f", ",", header=names, comments="")
    else:
        import mne

        info = mne.create_info(N_CHANNELS, RATE, "eeg")
        mne.io.RawArray(series.T * 1e-6, info, verbose="error").save(file, verbose=0)


def rows(lengths: list[int], kinds: list[str]) -> Iterator[list]:
    """Yield a row for each length and kind of file."""
    for n_samples in lengths:
        for kind in kinds:
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder, f"long_eeg.{kind}")
                # A child's peak memory starts from its parent's, which must stay small.
                writer = multiprocessing.Process(target=write, args=(file, n_samples))
                writer.start()
                writer.join()
                fit = "fit", file, "--tr", 1 / RATE, "--out", f"{folder}/out"
                runs = [
                    in_new_process("-c", PEERS[kind].format(str(file))),
                    in_new_process("-W", "ignore", "-c", READ.format(str(file))),
                    in_new_process("-m", "geomstats_covpath", *fit),
                ]
                summary = json.loads(Path(folder, "out", "summary.json").read_text())
                yield [
                    f"{n_samples:,}",
                    f"{kind}, {file.stat().st_size / 1e6:.0f} MB",
                    *(
                        f"{run.cpu_seconds:.1f} s, {run.peak_mb:,.0f} MB"
                        for run in runs
                    ),
                    f"{runs[-1].seconds:.0f} s",
                    ", ".join(f"{time:.0f} s" for time in summary["change_points"]),
                ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--files", nargs="+", choices=PEERS, default=[*PEERS])
    arguments = parser.parse_args()
    print_table(
        f"{N_CHANNELS} channels: CPU time and peak memory, and the wall time of `fit`",
        ["Samples", "File", "Peer", "`read_series`", "`fit`", "Wall time", "Changes"],
        rows(arguments.samples, arguments.files),
    )
