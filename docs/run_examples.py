"""Run the code blocks of the README and the manual, or of the pages given.

Each page gets an empty folder. Its Python blocks run in order, as one script. Its
`covpath` commands run on two copies of the bundled recording, except those that need
a cluster.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from geomstats_covpath.datasets import load_fmri

DOCS = Path(__file__).resolve().parent
SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def blocks(page: Path, language: str) -> list[str]:
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def commands(page: Path) -> list[list[str]]:
    script = "\n".join(blocks(page, "python"))
    lines = "".join(blocks(page, "sh")).splitlines()
    return [[sys.executable, "-c", script]] * bool(script) + [
        ["sh", "-c", line]
        for line in lines
        if line.startswith("covpath ") and "--scheduler" not in line
    ]


def passes(page: Path) -> bool:
    environment = os.environ | {"MPLBACKEND": "Agg", "PATH": SEARCH_PATH}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("sub-01.tsv", "sub-02.tsv"):
            load_fmri().to_csv(Path(folder, name), sep="\t", index=False)
        print(f"--- {page.name}", flush=True)
        return all(
            subprocess.run(command, cwd=folder, env=environment).returncode == 0
            for command in commands(page)
        )


if __name__ == "__main__":
    everything = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
    pages = list(map(Path, sys.argv[1:])) or everything
    failed = [page.name for page in pages if not passes(page)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
